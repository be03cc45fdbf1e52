"""Levels: the only place where a scenario's curves and the lengths of its steps enter the model.

A level is the multiple of a nominal load or of installed PV that flows at a step. It is defined
as a sum of terms, each a curve times a linear expression.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.inputs import LASTING, Block, Expr, Inputs

DEFINES_A_LEVEL = "defines a level"


def curves(case: Case, scenario: Scenario, *, endless: bool = False) -> dict[str, Floats]:
    """If `endless`, the load of every step has its value, whether or not the grid is back."""
    clock, load = case.clock(scenario), scenario.load_pu
    out = clock.outage_share if case.settings.prices.lost_load and not endless else 1
    length, begins = clock.minutes / clock.step_minutes, np.array(clock.edges[:-1])
    found = {
        "load": load,
        "pv": scenario.pv_pu,
        "length": length,
        "grid_out": length * out * load,
        "grid_back": length * (load - out * load),
    }
    surges = np.append(case.settings.loads.cold_load_surge, 0)
    for age in range(len(surges) - 1):
        # The surge of a load that came on so many steps before.
        since = (begins - np.roll(begins, age)) // clock.step_minutes
        found[f"surge {age}"] = load * surges[since.clip(0, len(surges) - 1)]
    return found


def add_level(
    m: Block,
    data: Inputs,
    names: tuple[str, str],
    keys: list[Any],
    terms: Mapping[str, Callable[..., Expr]],
    reach: tuple[float, float] | None = None,
    steps: range | None = None,
) -> None:
    """`names` are the level's and its definition's. `terms` has an expression for each curve.

    `reach` is the level's range as multiples of the peak of its first curve. A stand-in has a row
    for each term, which the template scales and adds up.
    """
    own, steps = curves(data.case, data.scenario) if not data.stand_in else {}, steps or data.steps
    values = {curve: own[curve].tolist() for curve in terms if own}
    peak, (low, high) = max(values.get(next(iter(terms)), [1])), reach or (0, data.surge)
    level = pyo.Var(keys, steps, bounds=(low * peak, high * peak), doc=LASTING)
    m.add_component(names[0], level)

    def one_term(_: Block, curve: str, *index: Any) -> Expr:
        return level[index] - terms[curve](*index) == 0

    def all_terms(_: Block, *index: Any) -> Expr:
        return level[index] - sum(values[x][index[-1]] * terms[x](*index) for x in terms) == 0

    sets, rule = ((list(terms), keys), one_term) if data.stand_in else ((keys,), all_terms)
    m.add_component(names[1], pyo.Constraint(*sets, steps, rule=rule, doc=DEFINES_A_LEVEL))
