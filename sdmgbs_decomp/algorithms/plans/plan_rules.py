"""A user's rules on the first stage, which every plan must keep before it is evaluated."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.case.additions import Variable
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, plan_faults
from sdmgbs_decomp.model.compile.program import Program, sparse_rows
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.solvers.highs import solve_milp

# What a plan would rather keep, in units of an MVA or an MWh: its blocks, its buses, its switches.
_BLOCK, _BUS, _SWITCH = 100.0, 0.01, 1.0
# These programs are tiny, but a solver may branch without end on whole variables with no bounds.
_SECONDS = 10.0

_Rule = tuple[str, tuple[tuple[Variable, float], ...], float, float]


@lru_cache(maxsize=4)
def _ruled(case: Case) -> tuple[FirstStage, Program, list[str]] | None:
    """The first stage on every bus, then these rules if there are any, and their names."""
    # Scenarios with the same rules need only one copy of them, and of their own variables.
    distinct: dict[tuple[_Rule, ...], str] = {}
    for scenario, added in case.additions.by_scenario.items() if case.additions else ():
        given = tuple(
            (name, tuple((added.variables[j], weight) for j, weight in terms), lower, upper)
            for name, terms, lower, upper in added.on_the_plan()
        )
        distinct.setdefault(given, scenario)
    rules = [(scenario, *rule) for given, scenario in distinct.items() for rule in given]
    if not rules:
        return None
    stage = FirstStage(case, PlanSpace.every_bus(case))
    own = list(dict.fromkeys((s, x) for s, _, terms, *_ in rules for x, _ in terms if x.own))
    column = {key: j for j, key in enumerate(own, len(stage.columns))}
    lower, upper = np.array([x.lower for _, x in own]), np.array([x.upper for _, x in own])
    program = stage.program.with_columns(lower, upper, 0 * lower)
    program.integer[len(stage.columns) :] = [x.integer for _, x in own]
    rows = [
        {column[s, x] if x.own else stage.column[x.name, *x.at]: weight for x, weight in terms}
        for s, _, terms, *_ in rules
    ]
    limits = np.array([rule[3:] for rule in rules]).T
    names = [f"{name} in {s}" if len(distinct) > 1 else name for s, name, *_ in rules]
    return stage, program.with_rows(sparse_rows(rows, len(program.cost)), *limits), names


def conflicting_rules(case: Case) -> list[str]:
    """Rules that no plan keeps together, with none to spare. Empty if some plan keeps all."""
    if not (ruled := _ruled(case)):
        return []
    _, program, names = ruled
    kept = np.ones(len(program.row_lower), dtype=bool)
    first = len(kept) - len(names)

    def conflict() -> bool:
        return solve_milp(program.only_rows(kept), math.inf, _SECONDS).bound == math.inf

    if not conflict():
        return []
    for row in range(first, len(kept)):
        kept[row] = False
        kept[row] = not conflict()
    return [name for name, needed in zip(names, kept[first:], strict=True) if needed]


def admitted(case: Case, plan: Plan) -> Plan | None:
    """The plan if it keeps the rules, or else the nearest that does. None if none does."""
    if not (ruled := _ruled(case)):
        return None if any(plan_faults(case, plan)) else plan
    (stage, program, _), block_of = ruled, case.feeder.block_of
    point = stage.point(plan)
    if solve_milp(program.fixed(stage.columns, point), math.inf, _SECONDS).x is not None:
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
    found = solve_milp(program, _BUS / 10, _SECONDS).x
    return None if found is None else stage.plan(found[stage.columns])
