"""Searches for integer schedules on a warm-started LP.

A general MILP solver spends most of its time on these models finding any good schedule. Settling
the decisions in the order of the clock finds one in a few dozen short re-solves.
"""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.branching import (
    INTEGRAL,
    Clock,
    branch_in_order,
    eased,
    fractional_columns,
)
from sdmgbs_decomp.algorithms.schedules.coarse import one_at_a_time
from sdmgbs_decomp.algorithms.schedules.construction import Construction
from sdmgbs_decomp.algorithms.schedules.intervals import dive_by_intervals
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.model.compile.program import Columns, Program
from sdmgbs_decomp.solvers.highs import NOTHING, Solution
from sdmgbs_decomp.solvers.presolve import Presolved


def search_switching(
    problem: Subproblem, program: Program, tolerance: float, seconds_left: Clock
) -> Solution:
    """Whole switching decisions, with loads that may still be picked up in part."""
    if problem.data.case.sheds:
        divisible = problem.with_divisible_loads(program)
        return _switching_with_shedding(problem, divisible, tolerance, seconds_left)
    program = program if problem.may_rest_on_loads else problem.with_loads_off(program)
    solves = (
        TUNING.scheduling.coarse_solves
        if problem.data.detail.coarse
        else TUNING.scheduling.exact_solves
    )
    # Preferring early synchronisation also steers the LP to whole closings.
    nudge = problem.delay * (tolerance / 20 / max(-problem.delay.sum(), 1))
    nudged = problem.with_divisible_loads(replace(program, cost=program.cost + nudge))
    found = branch_in_order(nudged, problem.order, tolerance, solves, seconds_left)
    # The nudge is never positive, so the bound holds without it too.
    bound = found.bound
    # The coarse model lets an island synchronise twice in one step; put such closings off.
    for _ in range(TUNING.scheduling.most_repairs if problem.data.detail.coarse else 0):
        if found.x is None or (latest := one_at_a_time(problem, found.x)) is None:
            break
        nudged = nudged.bounded(problem.syncs, 0, latest)
        repaired = branch_in_order(nudged, problem.order, tolerance, solves, seconds_left)
        found = found if repaired.x is None else repaired
    return Solution(found.x, math.inf if found.x is None else float(program.cost @ found.x), bound)


def search_starts(
    problem: Subproblem, program: Program, tolerance: float, seconds_left: Clock
) -> Solution:
    """As `search_switching`, but if that ends far from its bound, for each choice of batteries.

    The LP starts a battery that is too small in part, which misleads a dive at its first step.
    """
    best = search_switching(problem, program, tolerance, seconds_left)
    if problem.data.case.sheds or best.value - best.bound <= TUNING.scheduling.far * tolerance:
        return best
    lp, numbers = Presolved(problem.with_divisible_loads(program)), itertools.count(1)
    waiting, bounds = [(best.bound, 0, 0, program)], list[float]()
    while (
        waiting
        and waiting[0][0] < best.value - TUNING.scheduling.far * tolerance
        and seconds_left() > 0
    ):
        if (
            len(bounds) >= TUNING.scheduling.most_dives
            or lp.solves >= TUNING.scheduling.most_start_solves
        ):
            break
        bound, _, settled, node = heapq.heappop(waiting)
        if settled == len(problem.started):
            found = search_switching(problem, node, tolerance, seconds_left)
            bounds.append(max(found.bound, bound))
            best = replace(found, bound=best.bound) if found.value < best.value else best
            continue
        for side in (1, 0):
            child = node.fixed(problem.started[[settled]], side)
            least = max(lp.solve(child, seconds_left()).bound, bound)
            heapq.heappush(waiting, (least, -next(numbers), settled + 1, child))
    return replace(best, bound=min([*bounds, *(entry[0] for entry in waiting)]))


def search_loads(
    problem: Subproblem, program: Program, tolerance: float, seconds_left: Clock
) -> Solution:
    """Whole load pick-ups for a program whose switching is fixed."""
    if problem.data.case.sheds:
        return _with_shedding(problem, program, problem.loads, tolerance, seconds_left)
    found = _round_loads(program, problem.loads, tolerance, seconds_left)
    if found.x is None and found.bound < math.inf:
        return branch_in_order(
            program, problem.order, tolerance, TUNING.scheduling.exact_solves, seconds_left
        )
    return found


def _switching_with_shedding(
    problem: Subproblem, program: Program, tolerance: float, seconds_left: Clock
) -> Solution:
    """The best of some rollouts, and of a dive if that is cheap or a creator's rules need it."""
    best, free = NOTHING, np.count_nonzero((program.upper > program.lower)[problem.switching])
    if free <= TUNING.scheduling.most_binaries_to_dive or problem.extension:
        best = _with_shedding(problem, program, problem.switching, tolerance, seconds_left)
    fixed_plan = (program.upper - program.lower)[problem.layout.columns("power_mva")] < 1e-6
    held = program.upper[problem.switching] < problem.program.upper[problem.switching]
    if not free or best.value - best.bound <= tolerance or held.any() or not fixed_plan.all():
        return best

    def solve(fixed: Program) -> Solution:
        return Presolved(fixed).solve(fixed, seconds_left())

    construction, doubtful = Construction(problem, program), NOTHING
    for _ in range(TUNING.scheduling.most_constructions):
        for decisions in construction.candidates() if seconds_left() > 0 else ():
            wanted = problem.with_switching(decisions)
            held_to = (x[problem.switching] for x in (wanted.lower, wanted.upper))
            trial = program.bounded(problem.switching, *held_to)
            found = _with_shedding(problem, trial, problem.switching, tolerance, seconds_left)
            if found.value >= best.value:
                continue
            # Voltages that need parts of loads to even out the phases may fail with whole ones.
            if problem.data.detail.lumped or solve(problem.with_loads_off(trial)).x is not None:
                best = replace(found, bound=best.bound)
            elif found.value < doubtful.value and problem.may_rest_on_loads:
                doubtful = replace(found, bound=best.bound)
        if best.x is not None or not (
            construction.spare_the_network(solve)
            or (doubtful.x is None and construction.spare_the_batteries())
        ):
            break
    return doubtful if best.x is None and doubtful.x is not None else best


def _with_shedding(
    problem: Subproblem, program: Program, table: Columns, tolerance: float, seconds_left: Clock
) -> Solution:
    found, program = dive_by_intervals(problem, program, table, tolerance, seconds_left)
    if found.x is None or not fractional_columns(program, found.x).size:
        return found
    # A user's creator has binaries of its own.
    program, solves = program.fixed(table, np.rint(found.x[table])), TUNING.scheduling.exact_solves
    rest = branch_in_order(program, problem.order, tolerance, solves, seconds_left)
    return replace(rest, bound=found.bound)


def _round_loads(
    program: Program, loads: Columns, tolerance: float, seconds_left: Clock
) -> Solution:
    """Give the loads their pick-up steps: many at once where that costs little, else singly."""
    lp, steps = Presolved(program), np.arange(loads.shape[1])
    here = lp.solve(program, seconds_left())
    bound, everything = here.bound, np.arange(len(loads))
    while here.x is not None:
        share = here.x[loads]
        fractional = np.abs(share - np.rint(share)) > INTEGRAL
        if not fractional.any():
            break
        same_energy = len(steps) - np.rint(share.sum(axis=1))
        whole = len(steps) - (share > 1 - INTEGRAL).sum(axis=1)
        unsettled = np.flatnonzero(fractional.any(axis=1))
        begins = int(fractional.any(axis=0).argmax())
        load = int((share[:, begins] * fractional[:, begins]).argmax())

        # Each option is some loads, their steps, and the value that may be given up for it.
        each = eased(tolerance, lp) / 20
        spare = bound + TUNING.scheduling.rounding_share * eased(tolerance, lp) - here.value
        options = [(everything, whole, spare)]
        if len(unsettled) > 1:
            options += [(unsettled, x[unsettled], each) for x in (same_energy, whole)]
        firsts = (same_energy[load], same_energy[load] + 1, begins, whole[load], len(steps))
        options += [(np.array([load]), np.array([t]), each) for t in dict.fromkeys(firsts)]
        if program.cost[loads].ravel() @ ((steps >= whole[:, None]) - share).ravel() > spare:
            del options[0]

        singles = []
        for chosen, first, affordable in options:
            on = (steps >= first[:, None]).astype(float)
            # Loads that are all put off may come on together, and then some must wait longer.
            trial = program.bounded(loads[chosen], on * (chosen is not everything), on)
            found = lp.solve(trial, seconds_left())
            if found.value <= here.value + affordable:
                break
            singles += [(found, trial)] * (len(chosen) == 1 and chosen is not everything)
        else:
            found, trial = min(singles, key=lambda pair: pair[0].value)
        here, program = found, trial
    return replace(here, bound=bound)
