"""Searches for integer schedules on a warm-started LP.

A general MILP solver spends most of its time on these models finding any good schedule. Settling
the decisions in the order of the clock finds one in a few dozen short re-solves.
"""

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
from sdmgbs_decomp.algorithms.schedules.intervals import dive_by_intervals
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.model.compile.program import Columns, Program
from sdmgbs_decomp.solvers.highs import Solution
from sdmgbs_decomp.solvers.presolve import Presolved


def dives_quickly(problem: Subproblem, program: Program) -> bool:
    """With load shedding, a dive takes an LP for nearly every free switching decision."""
    free = np.count_nonzero((program.upper > program.lower)[problem.switching])
    return bool(not problem.data.case.sheds or free <= TUNING.scheduling.most_binaries_to_dive)


def search_switching(
    problem: Subproblem, program: Program, tolerance: float, seconds_left: Clock
) -> Solution:
    """Whole switching decisions, with loads that may still be picked up in part."""
    program, tuning = problem.with_divisible_loads(program), TUNING.scheduling
    if problem.data.case.sheds:
        return _with_shedding(problem, program, problem.switching, tolerance, seconds_left)
    # Preferring early synchronisation also steers the LP to whole closings.
    nudge = problem.delay * (tolerance / 20 / max(-problem.delay.sum(), 1))
    nudged = replace(program, cost=program.cost + nudge)
    found = branch_in_order(nudged, problem.order, tolerance, tuning.exact_solves, seconds_left)
    # The nudge is never positive, so the bound holds without it too.
    return replace(found, value=math.inf if found.x is None else float(program.cost @ found.x))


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
