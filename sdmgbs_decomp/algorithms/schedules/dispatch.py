"""The dispatch for given decisions, with the tie-breaks of an operator."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.problem.subproblem import Limits, Subproblem
from sdmgbs_decomp.algorithms.schedules.synchronising import joins_distinct_islands
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.series import Series, as_mask, as_series, intervals
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.solvers.highs import Solution


def dispatch(
    full: Subproblem,
    relaxed: Callable[[], Subproblem],
    decisions: Decisions,
    solve: Callable[..., Solution],
) -> Floats | None:
    """None if the decisions break a rule of `full`. `relaxed` rules most out at less cost."""

    def plausible(trial: Decisions) -> bool:
        return solve(relaxed().with_all(trial)).x is not None

    def feasible(trial: Decisions) -> bool:
        return plausible(trial) and solve(full.with_all(trial)).x is not None

    hoped = _earliest(full, decisions, plausible)
    x = solve(*full.least_effort(hoped)).x
    if x is None and hoped != decisions:
        x = solve(*full.least_effort(_earliest(full, decisions, feasible))).x
    return x


def dispatch_with_additions(
    full: Subproblem,
    decisions: Decisions,
    solve: Callable[..., Solution],
    solve_whole: Callable[[Program], Solution],
) -> Floats | None:
    """As `polished`, where the cost depends on the dispatch too. A tie-break must not raise it."""
    assert full.extension is not None
    first = full.extension.cost_column
    own = first + np.flatnonzero(full.program.integer[first:])

    def cheapest(trial: Decisions) -> Solution:
        return (solve_whole if own.size else solve)(full.with_all(trial))

    found = cheapest(decisions)
    if found.x is None:
        return None
    hoped = _earliest(full, decisions, lambda trial: cheapest(trial).value <= found.value + 1e-7)
    x = found.x if hoped == decisions else cheapest(hoped).x
    if x is None:
        return found.x
    program, seldom = full.least_effort(hoped)
    tidy = solve(full.at_most(program, x[first]).fixed(own, np.rint(x[own])), seldom).x
    return x if tidy is None else tidy


def with_fewer_operations(
    problem: Subproblem, decisions: Decisions, solve_whole: Callable[[Program], Solution]
) -> Decisions:
    program = replace(problem.program, integer=problem.program.integer | problem.ahead)
    held = replace(problem.with_all(decisions), integer=program.integer)
    if not decisions.goes_off or (cost := solve_whole(held).value) == np.inf:
        return decisions
    ceiling = np.array([cost + 1e-7 * max(abs(cost), 1)])
    program = program.with_rows(program.cost[None], np.array([-np.inf]), ceiling)
    found = solve_whole(replace(program, cost=problem.operations + problem.delay / 2))
    return decisions if found.x is None else problem.decisions(found.x)


def without_burning(problem: Subproblem) -> None:
    """Keep each battery so far from full that it would not overflow even without its losses."""
    limits, hours = problem.data.case.settings.battery, problem.clock.hours.tolist()
    rows = [
        {
            size: limits.soc_start - limits.soc_max,
            **dict(zip(row[: t + 1], -np.array(hours), strict=False)),
        }
        for size, row in zip(
            problem.layout.columns("running_mwh"), problem.table("output_mw"), strict=True
        )
        for t in range(problem.first_free_step, problem.steps)
    ]
    problem.limit(Limits(problem.rows(rows), np.zeros(len(rows))))


def _earliest(
    problem: Subproblem, decisions: Decisions, allowed: Callable[[Decisions], bool]
) -> Decisions:
    """Move one synchronisation at a time to its first allowed step, the grid tie first."""
    moved = True
    while moved:
        moved = False
        for switch in problem.data.sync_switches:
            for series in _earlier_closings(problem, decisions, switch):
                trial = decisions.changed(
                    "synchronised", decisions["synchronised"] | {switch: series}
                )
                if joins_distinct_islands(problem, trial) and allowed(trial):
                    decisions, moved = trial, True
                    break
    return decisions


def _earlier_closings(problem: Subproblem, decisions: Decisions, switch: str) -> Iterator[Series]:
    """Closed for good, from each step in turn at which that may be possible.

    With load shedding an earlier closing could cost an opening, so it waits for the grid.
    """
    steps, live = problem.steps, decisions.live | {GRID: (problem.grid_step,)}
    both = np.all([as_mask(live.get(x, ()), steps) for x in problem.data.ends[switch]], axis=0)
    picked = [decisions["picked_up"].get(x, ()) for x in problem.data.pickups_through[switch]]
    closed = as_mask(decisions["synchronised"].get(switch, ()), steps)
    if not both[-1] or any(len(series) % 2 for series in picked):
        return
    if not closed[-1] and _joined_in_the_end(problem, decisions, switch):
        return
    first = max(intervals(as_series(both), steps)[-1][0] + 1, problem.first_free_step)
    now = as_series(closed)[-1] if closed[-1] else steps
    mended = problem.program.upper[problem.syncs[problem.data.sync_switches.index(switch)]].argmax()
    for t in range(max(first, mended, problem.grid_step * problem.data.case.sheds), now):
        yield as_series(closed | (np.arange(steps) >= t))


def _joined_in_the_end(problem: Subproblem, decisions: Decisions, switch: str) -> bool:
    """Whether closing it would make a loop."""
    data, islands = problem.data, nx.utils.UnionFind()
    picked, synchronised = decisions["picked_up"], decisions["synchronised"]
    closed = [x.switch for x in data.pickups if len(picked.get(x, ())) % 2]
    for name in closed + [x for x in data.sync_switches if len(synchronised.get(x, ())) % 2]:
        islands.union(*data.ends[name])
    return len({islands[block] for block in data.ends[switch]}) == 1
