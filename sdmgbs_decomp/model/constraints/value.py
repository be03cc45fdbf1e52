"""The value of restored energy. The paper's (16)."""

from typing import Any

import pyomo.environ as pyo

from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.levels import add_level


def add_value(m: Block, data: Inputs) -> None:
    case, steps, weights = data.case, data.steps, data.case.settings.prices
    on = {"critical": m.block_live, "other": m.load_on}
    keys = [("critical", x) for x in case.feeder.blocks] + [("other", x) for x in data.non_critical]
    served = {"grid_out": lambda kind, key, t: on[kind][key, t]}
    add_level(m, data, ("served_level", "served_demand"), [] if case.values_surge else keys, served)
    # A compiled program has no constant term, so the load that the grid brings back has a column.
    m.all_load = pyo.Var(["all"] if weights.lost_load else [], bounds=(1, 1))
    returned = {"grid_back": lambda key, _: m.all_load[key]}
    add_level(m, data, ("returned_level", "returned_demand"), list(m.all_load), returned)

    def counted(kind: str, level: Any, key: str, t: int) -> Expr:
        return level[key, t] if case.values_surge else m.served_level[kind, key, t]

    critical = pyo.quicksum(
        float(x.critical.mw.sum()) * counted("critical", m.critical_level, block, t)
        for block, x in data.draws.items()
        for t in steps
    )
    non_critical = pyo.quicksum(
        x.total_mw * counted("other", m.non_critical_level, key, t)
        for key, x in data.non_critical.items()
        for t in steps
    )
    weighted = weights.critical_weight * critical + weights.non_critical_weight * non_critical
    weighted += case.weighted_mw * pyo.quicksum(m.returned_level.values())
    m.restored_value = pyo.Expression(
        expr=weights.value_per_weighted_mwh * case.settings.horizon.step_hours * weighted
    )
