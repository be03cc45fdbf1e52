"""Depth-first branch and bound on a warm-started LP, in the order of the clock."""

import heapq
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Columns, Program
from sdmgbs_decomp.solvers.highs import NOTHING, Solution
from sdmgbs_decomp.solvers.presolve import Presolved

Clock = Callable[[], float]

INTEGRAL = 1e-6


def branch_in_order(
    program: Program, order: Columns, tolerance: float, solves: int, seconds_left: Clock
) -> Solution:
    """Branch and bound that dives on the earliest fractional column, with a budget of LPs.

    The bound holds whenever the search stops.
    """
    lp = Presolved(program)
    best, bound = NOTHING, math.inf
    waiting: list[tuple[float, float, Program]] = [(-math.inf, 0, program)]

    # No dive on binaries is longer. One on a creator's whole variables might never end.
    budget, longest_dive = 4 * solves, 2 * np.count_nonzero(program.integer)

    def solve(node: Program, parent_bound: float) -> Solution:
        found = lp.solve(node, seconds_left(), cutoff=best.value - tolerance)
        return replace(found, bound=max(found.bound, parent_bound))

    while waiting and waiting[0][0] < best.value - tolerance and seconds_left() > 0:
        if lp.solves >= budget:
            break
        parent_bound, _, node = heapq.heappop(waiting)
        here = solve(node, parent_bound)
        while here.x is not None and here.value < best.value - tolerance:
            fractional = fractional_columns(program, here.x)
            if not fractional.size:
                budget = budget if best.x is not None else lp.solves + solves
                best = here
                break
            if lp.solves > budget + longest_dive:
                break
            column = _branching_column(here.x % 1, fractional, order)
            below, share = divmod(here.x[column[0]], 1)
            behind = waiting and here.value > waiting[0][0] + TUNING.scheduling.plunge * tolerance
            if behind and best.x is None and lp.solves < budget // 2:
                heapq.heappush(waiting, (here.bound, -lp.solves - 0.5, node))
                here = Solution(None, math.inf, math.inf)
                break
            down, up = node.bounded(column, -np.inf, below), node.bounded(column, below + 1, np.inf)
            taken, left = (up, down) if share > 0.3 else (down, up)
            outcome, other = solve(taken, here.bound), Solution(None, math.inf, here.bound)
            if outcome.value > here.value + tolerance / 20:
                other = solve(left, here.bound)
                if other.value < outcome.value:
                    taken, left, outcome, other = left, taken, other, outcome
            heapq.heappush(waiting, (other.bound, -lp.solves, left))
            node, here = taken, outcome
        bound = min(bound, here.bound)
    bound = min([bound, *(entry[0] for entry in waiting)])
    if best.x is None and bound < math.inf:
        best = _round_down(lp, program, order, seconds_left)
    return replace(best, bound=bound)


def _round_down(lp: Presolved, program: Program, order: Columns, seconds_left: Clock) -> Solution:
    """The last resort: put off every decision that is open, which leaves less to supply."""
    while (here := lp.solve(program, seconds_left())).x is not None:
        if not (fractional := fractional_columns(program, here.x)).size:
            break
        run = _earliest_run(here.x % 1, fractional, order)
        program = program.fixed(run, np.floor(here.x[run]))
    return here


def eased(tolerance: float, lp: Presolved) -> float:
    """It doubles with the work done, so that hundreds of like loads do not take an LP each."""
    return float(tolerance * 2 ** min(lp.work / TUNING.scheduling.work_per_doubling, 30))


def fractional_columns(program: Program, x: Floats) -> Columns:
    return np.flatnonzero(program.integer & (np.abs(x - np.rint(x)) > INTEGRAL))


def _branching_column(x: Floats, fractional: Columns, order: Columns) -> Columns:
    """Take the earliest open decision, at the step that would give the same total as the LP's.

    Short of energy, the LP holds a block part-live for hours. Branching on the first of those
    steps would only move the fraction to the next.
    """
    run = _earliest_run(x, fractional, order)
    return run[[min(round(len(run) - x[run].sum()), len(run) - 1)]]


def _earliest_run(x: Floats, fractional: Columns, order: Columns) -> Columns:
    """The consecutive steps at which the earliest open decision is fractional."""
    earliest = fractional[order[fractional] == order[fractional].min()]
    later = fractional[fractional >= earliest[x[earliest].argmax()]]
    offset = np.arange(len(later))
    run: Columns = later[(later - later[0] == offset) & (order[later] - order[later[0]] == offset)]
    return run
