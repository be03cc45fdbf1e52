"""The forms of the objective's risk agree with each other, and with the replay's own."""

import numpy as np
import pytest

from sdmgbs_decomp.algorithms.problem.risk import Risk
from sdmgbs_decomp.case.folder import demand_value, load_case
from sdmgbs_decomp.case.variants import with_changes
from sdmgbs_decomp.verification.accounts import unserved_cvar


@pytest.mark.parametrize("level", [0, 0.25, 0.5, 0.9, 0.999])
def test_the_terms_are_least_at_the_value_at_risk(demo, level):
    case = with_changes(load_case(demo), {"risk.cvar_weight": 2, "risk.cvar_level": level})
    draw, risk = np.random.default_rng(1), Risk(case)
    values = {n: draw.uniform() * demand_value(case, s) for n, s in case.scenarios.items()}

    def mean(by_scenario):
        return sum(s.probability * by_scenario[n] for n, s in case.scenarios.items())

    total, threshold = 2 * unserved_cvar(case, values) - mean(values), risk.value_at_risk(values)
    assert risk.total({name: -x for name, x in values.items()}) == pytest.approx(total)
    assert mean(risk.terms(values, threshold)) == pytest.approx(total)
    assert all(
        mean(risk.terms(values, x * threshold)) >= total - 1e-9 for x in (0.5, 0.99, 1.01, 2)
    )
