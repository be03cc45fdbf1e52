"""Loads with cold-load pick-up, PV, and the value of restored energy. (9), (10), (16) and (30).

A level is the multiple of the nominal load or installed PV that flows at a step. A scenario's
curves enter the model only through the definitions of the levels.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from sdmgbs_decomp.model.inputs import Block, Expr, Inputs

# Each level's variable, the constraint that defines it, and the curve that it is proportional to.
LEVELS = {
    "critical_level": ("critical_demand", "load"),
    "non_critical_level": ("non_critical_demand", "load"),
    "pickup_level": ("pickup_demand", "load"),
    "pv_level": ("pv_output", "pv"),
    "served_level": ("served_demand", "grid_out"),
    "returned_level": ("returned_demand", "grid_back"),
}


def add_demand(m: Block, data: Inputs) -> None:
    feeder, settings = data.case.feeder, data.case.settings
    steps, blocks, loads = data.steps, list(feeder.blocks), list(data.non_critical)
    # A load's multiple of normal demand changes by these amounts from its pick-up on.
    multiples = [0.0, *(1 + surge for surge in settings.loads.cold_load_surge), 1.0]
    changes = [after - before for before, after in pairwise(multiples)]

    def cold(on: Any, key: str, t: int) -> Expr:
        return pyo.quicksum(x * on[key, t - age] for age, x in enumerate(changes[: t + 1]))

    def add_level(name: str, keys: list[Any], shape: Callable[..., Expr]) -> None:
        definition, curve = LEVELS[name]
        values = data.curves[curve].tolist()
        level = pyo.Var(keys, steps, bounds=(0, max(multiples) * max(values)))

        def rule(_: Block, *index: Any) -> Expr:
            return level[index] - values[index[-1]] * shape(*index) == 0

        m.add_component(name, level)
        m.add_component(definition, pyo.Constraint(keys, steps, rule=rule))

    # A block's merged loads stand for any choice among them, so they must be divisible.
    m.load_on = pyo.Var(loads, steps, within=pyo.UnitInterval if data.detail.coarse else pyo.Binary)

    @m.Constraint(loads, steps)
    def load_on_live_block(_: Block, bus: str, t: int) -> Expr:
        return m.load_on[bus, t] <= m.block_live[feeder.block_of(bus), t]

    @m.Constraint(loads, steps[1:])
    def load_stays_on(_: Block, bus: str, t: int) -> Expr:
        return m.load_on[bus, t] >= m.load_on[bus, t - 1]

    add_level("critical_level", blocks, lambda block, t: cold(m.block_live, block, t))
    add_level("non_critical_level", loads, lambda bus, t: cold(m.load_on, bus, t))
    add_level(
        "pickup_level",
        [(p.switch, p.source) for p in data.pickups if p.switch not in data.spurs],
        lambda s, b, t: multiples[1] * (m.picked_up[s, b, t] - m.picked_up[s, b, max(t - 1, 0)]),
    )
    add_level("pv_level", blocks, lambda block, t: m.block_live[block, t - 1] if t else 0)

    _add_curtailment(m, data)

    weights, on = settings.prices, {"critical": m.block_live, "other": m.load_on}
    keys = [("critical", block) for block in blocks] + [("other", key) for key in loads]
    add_level("served_level", keys if weights.lost_load else [], lambda x, k, t: on[x][k, t])
    # A compiled program has no constant term, so the load that the grid brings back has a column.
    m.all_load = pyo.Var(["all"] if weights.lost_load else [], bounds=(1, 1))
    add_level("returned_level", list(m.all_load), lambda key, _: m.all_load[key])

    def counted(kind: str, level: Any, key: str, t: int) -> Expr:
        return m.served_level[kind, key, t] if weights.lost_load else level[key, t]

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
    weighted += data.case.weighted_mw * pyo.quicksum(m.returned_level.values())
    m.restored_value = pyo.Expression(
        expr=weights.value_per_weighted_mwh * settings.horizon.step_hours * weighted
    )


def _add_curtailment(m: Block, data: Inputs) -> None:
    feeder, (_, peak_pv) = data.case.feeder, data.case.peak_curves
    m.pv_curtailed = pyo.Var(
        list(data.curtailable), data.power_steps, bounds=lambda _, bus, t: (0, float(peak_pv[t]))
    )

    @m.Constraint(list(data.curtailable), data.power_steps)
    def curtail_what_is_produced(_: Block, bus: str, t: int) -> Expr:
        return m.pv_curtailed[bus, t] <= m.pv_level[feeder.block_of(bus), t]
