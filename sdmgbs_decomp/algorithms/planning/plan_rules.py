"""A user's rules on the first stage, which every plan must keep before it is evaluated."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sdmgbs_decomp.algorithms.master import FirstStage
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, plan_faults
from sdmgbs_decomp.model.compile.program import Program, sparse_rows
from sdmgbs_decomp.model.constraints.investment import catalogue_keys
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.solvers.highs import solve_milp

# What a plan would rather keep, in units of an MVA or an MWh: its blocks, its buses, its switches.
_BLOCK, _BUS, _SWITCH = 100.0, 0.01, 1.0


@lru_cache(maxsize=4)
def _ruled(case: Case) -> tuple[FirstStage, Program] | None:
    """The first stage on every bus with these rules, if there are any."""
    scenarios = case.additions.by_scenario.values() if case.additions else ()
    rules = dict.fromkeys(
        (tuple((added.variables[j], weight) for j, weight in x.terms), x.lower, x.upper)
        for added in scenarios
        for x in added.on_the_plan()
        if x.terms
    )
    if not rules:
        return None
    stage = FirstStage(case, PlanSpace.every_bus(case))
    keys = [(x, (bus,)) for x in ("built", "power_mva", "energy_mwh") for bus in stage.space.sites]
    keys += [("sync_switch", (name,)) for name in stage.space.sync_switches]
    keys += [(x, key) for x in ("product", "units") for key in catalogue_keys(case, stage.space)]  # type: ignore[misc]
    own = list(dict.fromkeys(x for terms, *_ in rules for x, _ in terms if x.own))
    column = {key: j for j, key in enumerate([*keys, *((x.name, x.at) for x in own)])}
    lower, upper = np.array([x.lower for x in own]), np.array([x.upper for x in own])
    program = stage.program.with_columns(lower, upper, 0 * lower)
    program.integer[len(keys) :] = [x.integer for x in own]
    rows = [{column[x.name, x.at]: weight for x, weight in terms} for terms, *_ in rules]
    limits = np.array([rule[1:] for rule in rules]).T
    return stage, program.with_rows(sparse_rows(rows, len(column)), *limits)


def admitted(case: Case, plan: Plan) -> Plan | None:
    """The plan if it keeps the rules, or else the nearest that does. None if none does."""
    if not (ruled := _ruled(case)):
        return None if any(plan_faults(case, plan)) else plan
    (stage, program), block_of = ruled, case.feeder.block_of
    point = stage.point(plan)
    if solve_milp(program.fixed(stage.columns, point), math.inf, math.inf).x is not None:
        return plan
    blocks = np.array([block_of(bus) for bus in stage.space.sites])
    kept = np.isin(blocks, [block_of(battery.bus) for battery in plan.batteries])
    cost = np.zeros(len(program.cost))
    cost[stage.built] = _BLOCK * (1 - 2 * kept) - _BUS * point[stage.built]
    cost[stage.upgraded] = _SWITCH * (1 - 2 * point[stage.upgraded])
    program = replace(program, cost=cost)
    for battery in plan.batteries:
        for sizes, size in ((stage.power, battery.power_mva), (stage.energy, battery.energy_mwh)):
            width, most = len(program.cost), np.full(2, program.upper[sizes].max())
            row = dict.fromkeys(sizes[blocks == block_of(battery.bus)].tolist(), 1.0)
            program = program.with_columns(np.zeros(2), most, np.ones(2))
            distance = sparse_rows([row | {width: 1, width + 1: -1}], width + 2)
            program = program.with_rows(distance, np.array([size]), np.array([size]))
    found = solve_milp(program, _BUS / 10, math.inf).x
    return None if found is None else stage.plan(found[stage.columns])
