"""The dispatch for given decisions, with the tie-breaks of an operator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.algorithms.subproblem import Decisions, Subproblem
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.solvers.highs import Solution


def polished(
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


def polished_with_additions(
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


def _earliest(
    problem: Subproblem, decisions: Decisions, allowed: Callable[[Decisions], bool]
) -> Decisions:
    """Move one synchronisation at a time to its first allowed step, the grid tie first."""
    data, moved = problem.data, True
    live = decisions.live_from | {GRID: problem.grid_step}
    never = len(data.steps)
    while moved:
        moved = False
        for switch in data.sync_switches:
            first = 1 + max(live.get(block, never) for block in data.ends[switch])
            for t in range(first, decisions.synchronised.get(switch, never)):
                trial = replace(decisions, synchronised=decisions.synchronised | {switch: t})
                if problem.joins_distinct_islands(trial) and allowed(trial):
                    decisions, moved = trial, True
                    break
    return decisions
