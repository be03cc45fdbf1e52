"""Bounds on what a bundle's schedules can be worth under a given plan."""

import math
from collections.abc import Collection
from dataclasses import replace
from enum import IntEnum

import numpy as np

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.relaxations import Level, levels, relaxation
from sdmgbs_decomp.algorithms.schedules.branching import fractional_columns
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.pooled.program import pooled
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.solvers.highs import Relaxation, Solution, dual_cut
from sdmgbs_decomp.solvers.presolve import Presolved

_MILP_SECONDS = 0.5  # For each scenario of a bundle,
_MILP_GAP = 0.05  # or until this share of the target gap is left.


class Depth(IntEnum):
    """The relaxation that a bound comes from. Each is slower than the one before."""

    LP = 0  # The quickest that covers the case.
    WHOLE_BLOCKS = 1  # The pooled one as a MILP.
    EACH_BATTERY = 2  # The coarse LP.


@pulse.during("bounding schedules")
def relaxed_bounds(
    job: Job, plan: Plan, names: Collection[str], depth: Depth = Depth.LP
) -> dict[str, float]:
    """Collective. It leaves out the bundles that time runs out for, and all if it adds nothing."""
    space, known = PlanSpace.only(job.case, plan), levels(job.case)
    if depth is not Depth.LP and known[0] is not Level.POOLED:
        return {}
    level = known[-1] if depth is Depth.EACH_BATTERY else known[0]

    def bound(bundle: Bundle) -> float:
        program = relaxation(job, bundle, space, level)
        if depth is Depth.WHOLE_BLOCKS:
            return solve_whole(job, bundle, program).bound
        return solve_relaxed(job, program, level).bound

    return job.bundles.for_each(bound, names)


def islanded_shares(job: Job, plan: Plan, bundle: Bundle, depth: Depth) -> dict[str, Floats] | None:
    """By scenario, step and block, in a solution of the pooled relaxation."""
    if levels(job.case)[0] is not Level.POOLED:
        return None
    model = pooled(job.case, PlanSpace.only(job.case, plan), bundle, job.risk.shares(bundle))
    whole = depth is Depth.WHOLE_BLOCKS
    x = (solve_whole(job, bundle, model.program) if whole else solve_relaxed(job, model.program)).x
    return (
        None if x is None else {name: live.islanded.value(x) for name, live in model.live.items()}
    )


def solve_whole(job: Job, bundle: Bundle, program: Program) -> Solution:
    """As a MILP, for a moment. If that finds no point, it is the LP's."""
    found = solve_relaxed(job, program)
    if found.x is None or not fractional_columns(program, found.x).size:
        return found
    seconds = min(_MILP_SECONDS * len(bundle.members), job.deadline.seconds_left())
    whole = job.milp(program, _MILP_GAP * job.target.precision * abs(found.bound), seconds)
    # Staying dark is always feasible, so a claim of infeasibility is not believed.
    bound = max(found.bound, whole.bound if whole.bound < math.inf else -math.inf)
    return replace(found if whole.x is None else whole, bound=bound)


def solve_relaxed(job: Job, program: Program, level: Level = Level.POOLED) -> Solution:
    """The LP's solution, with a bound from its dual values."""
    seconds, nothing = job.deadline.seconds_left(), np.arange(0)
    if level is Level.POOLED or program.size.rows <= TUNING.improvement.most_rows_for_simplex:
        lp = Presolved(program)
        if (found := lp.solve(program, seconds)).x is not None:
            return replace(found, bound=lp.cut(nothing).constant) if lp.has_freedom else found
    # With a battery too small to start, the simplex method can stall.
    relaxation = Relaxation(program)
    found = relaxation.solve(program, seconds, interior=True, basis=False)
    return replace(found, bound=dual_cut(program, relaxation.row_prices(), nothing).constant)
