"""Loads with cold-load pick-up, PV, and the value of restored energy. (9), (10), (16) and (30).

A level is the multiple of the nominal load or installed PV that flows at a step.
"""

from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from sdmgbs_decomp.model.inputs import Block, Expr, Inputs


def add_demand(m: Block, data: Inputs) -> None:
    feeder, settings, scenario = data.case.feeder, data.case.settings, data.scenario
    steps, blocks = data.steps, list(feeder.blocks)
    load_pu, pv_pu = scenario.load_pu.tolist(), scenario.pv_pu.tolist()
    # A load's multiple of normal demand changes by these amounts from its pick-up on.
    multiples = [0.0, *(1 + surge for surge in settings.loads.cold_load_surge), 1.0]
    changes = [after - before for before, after in pairwise(multiples)]

    def level(on: Any, key: str, t: int) -> Expr:
        ages = enumerate(changes[: t + 1])
        return pyo.quicksum(load_pu[t] * change * on[key, t - age] for age, change in ages)

    m.load_on = pyo.Var(
        data.non_critical,
        steps,
        within=pyo.Binary,
        bounds=lambda _, bus, t: (0, int(t >= data.earliest_live[feeder.block_of(bus)])),
    )

    @m.Constraint(data.non_critical, steps)
    def load_on_live_block(_: Block, bus: str, t: int) -> Expr:
        return m.load_on[bus, t] <= m.block_live[feeder.block_of(bus), t]

    @m.Constraint(data.non_critical, steps[1:])
    def load_stays_on(_: Block, bus: str, t: int) -> Expr:
        return m.load_on[bus, t] >= m.load_on[bus, t - 1]

    m.critical_level = pyo.Expression(blocks, steps, rule=lambda _, b, t: level(m.block_live, b, t))
    m.non_critical_level = pyo.Expression(
        data.non_critical, steps, rule=lambda _, bus, t: level(m.load_on, bus, t)
    )
    m.pv_level = pyo.Expression(
        blocks, steps, rule=lambda _, b, t: pv_pu[t] * m.block_live[b, t - 1] if t else 0
    )

    if settings.pv.curtailment:
        m.pv_curtailed = pyo.Var(
            list(feeder.pv_mw), data.power_steps, bounds=lambda _, bus, t: (0, pv_pu[t])
        )

        @m.Constraint(list(feeder.pv_mw), data.power_steps)
        def curtail_what_is_produced(_: Block, bus: str, t: int) -> Expr:
            return m.pv_curtailed[bus, t] <= m.pv_level[feeder.block_of(bus), t]

    weights = settings.objective
    critical_mw = dict.fromkeys(blocks, 0.0)
    for bus, load in feeder.loads.items():
        critical_mw[feeder.block_of(bus)] += load.critical * float(load.demand_mw.sum())
    critical = pyo.quicksum(critical_mw[b] * m.critical_level[b, t] for b in blocks for t in steps)
    non_critical = pyo.quicksum(
        float(feeder.loads[bus].demand_mw.sum()) * m.non_critical_level[bus, t]
        for bus in data.non_critical
        for t in steps
    )
    m.restored_value = pyo.Expression(
        expr=weights.value_per_weighted_mwh
        * settings.horizon.step_hours
        * (weights.critical_weight * critical + weights.non_critical_weight * non_critical)
    )
