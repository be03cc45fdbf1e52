"""The limits of an island in the random cases: against the extensive form, and level by level."""

import math
import re

import numpy as np
import pytest
from model.test_formulations import assert_template_is_the_model
from solving.test_all_plans import assert_agrees
from support.small_cases import ISLAND_RULES, small_case

from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.scope import (
    BLOCKS,
    BOUNDING,
    COARSE,
    LUMPED,
    Detail,
    LazyLimits,
    PlanSpace,
)
from sdmgbs_decomp.solvers.highs import solve_milp


def first_plan(case):
    rules = RulesOfThumb(case)
    return rules.plan_for(next(rules.first_sitings()))


@pytest.mark.parametrize(("rule", "seed"), [*zip(ISLAND_RULES, (18, 1, 18, 18), strict=True)])
def test_a_random_case_agrees_with_its_plain_extensive_form(tmp_path, rule, seed):
    """In each of these, the rule changes the optimum."""
    creator = small_case(tmp_path / "case", seed, [rule])
    assert_agrees(tmp_path / "case", tmp_path / "run", creator)


@pytest.mark.parametrize("seed", [1, 2])
def test_each_model_relaxes_the_next(tmp_path, seed):
    small_case(tmp_path / "case", seed, ISLAND_RULES)
    case = load_case(tmp_path / "case")
    space, scenario = PlanSpace.only(case, first_plan(case)), [*case.scenarios.values()][-1]
    values = [
        solve_milp(Template(case, space, detail).program(scenario), 1e-7, math.inf).value
        for detail in (BOUNDING, COARSE, LUMPED, BLOCKS)
    ]
    assert values == pytest.approx(sorted(values), abs=1e-5)
    assert values[-1] < 0


def test_a_template_repeats_the_rows(tmp_path):
    small_case(folder := tmp_path / "case", 2, ISLAND_RULES)
    settings = folder / "case.toml"
    settings.write_text(re.sub(r"(?m)^steps = \d+", "steps = 9", settings.read_text()))
    case = load_case(folder)
    vars(case)["peak_curves"] = [np.full(len(x), x.max()) for x in case.peak_curves]
    assert_template_is_the_model(case, PlanSpace.every_block(case), BOUNDING)
    for detail in (LUMPED, Detail(lazy_limits=LazyLimits())):
        assert_template_is_the_model(case, PlanSpace.only(case, first_plan(case)), detail)
