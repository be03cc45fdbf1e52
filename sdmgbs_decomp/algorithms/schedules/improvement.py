"""A second look at a plan's schedules that are far from their own bounds.

A rare scenario hardly moves the objective, yet it is the one that the batteries are bought for.
"""

import math
from collections.abc import Collection

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import least_costs, most_value
from sdmgbs_decomp.algorithms.problem.relaxations import level_alone, relaxation_alone
from sdmgbs_decomp.algorithms.schedules.bounds import Depth, relaxed_bounds, solve_relaxed
from sdmgbs_decomp.algorithms.schedules.evaluation import (
    Evaluation,
    best_of,
    evaluate_plan,
    pooled,
    schedule,
)
from sdmgbs_decomp.algorithms.schedules.milp import solve_as_milps
from sdmgbs_decomp.algorithms.schedules.warm_starts import better_proposed
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.scope import COARSE, PlanSpace
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.results.summary import FAR_FROM_BOUND, shortfall


def with_bounds(job: Job, known: Evaluation) -> Evaluation:
    """Each bundle that has no bound of its own gets that of its LP relaxation."""
    names = [name for name in job.case.bundles if known.outcomes[name].bound == -math.inf]
    return best_of(job, known, {}, relaxed_bounds(job, known.plan, names))


def first_schedules(job: Job, plan: Plan, tolerance: float) -> Evaluation | None:
    """Verified schedules for a given plan, each bundle's with a bound that took no MILP."""
    if not (found := evaluate_plan(job, plan, tolerance)):
        return None
    return improve_the_mean(job, found, tolerance, Depth.LP)


@pulse.during("improving schedules")
def improve_the_mean(job: Job, known: Evaluation, tolerance: float, depth: Depth) -> Evaluation:
    """Search again for the bundles that hold most of the distance between objective and bound."""
    known = with_bounds(job, known)
    costs, bounds = pooled(job, known.outcomes)
    lost = {n: x.probability * (costs[n] - bounds[n]) for n, x in job.case.bundles.items()}
    names = sorted((x for x in lost if costs[x] - bounds[x] > tolerance), key=lambda x: -lost[x])
    return _search_again(job, known, names[: TUNING.improvement.most_schedules], tolerance, depth)


@pulse.during("improving schedules")
def improve_the_furthest(job: Job, known: Evaluation, tolerance: float) -> Evaluation:
    """Search again for those that are far from their bounds, and then ask the MILP solver."""
    if job.target.gap > FAR_FROM_BOUND and not _far(job, known):
        return known
    known, tuning = with_bounds(job, known), TUNING.improvement
    if far := _far(job, known):
        bounds = pooled(job, known.outcomes)[1]
        tolerance = min(tolerance, FAR_FROM_BOUND * min(abs(bounds[x]) for x in far) / 10)
        tolerance = max(tolerance, TUNING.run.smallest_gap)
        known = _search_again(job, known, far, tolerance, Depth.WHOLE_BLOCKS)
    for depth in (Depth.WHOLE_BLOCKS, Depth.EACH_BATTERY):
        known = best_of(job, known, {}, relaxed_bounds(job, known.plan, _far(job, known), depth))
    if far := _far(job, known)[: tuning.most_milps]:
        known = solve_as_milps(job, known, COARSE, tolerance, tuning.milp_seconds, far)
    return known


def _far(job: Job, known: Evaluation) -> list[str]:
    """The furthest first. A run that asks for a wide gap asks no more of one bundle."""
    (costs, bounds), floors = pooled(job, known.outcomes), least_costs(job.case)
    short = {x: shortfall(-costs[x], -max(bounds[x], floors[x])) for x in costs}
    most = max(FAR_FROM_BOUND, job.target.gap)
    far = sorted((x for x in short if short[x] > most), key=lambda x: -short[x])
    return far[: TUNING.improvement.most_schedules]


def _search_again(
    job: Job, known: Evaluation, names: Collection[str], tolerance: float, depth: Depth
) -> Evaluation:
    starts = better_proposed(job, known.plan, names, known.decisions, depth, tolerance)
    found = schedule(job, known.plan, tolerance, [x for x in names if x in starts], starts)
    return best_of(job, known, found)


def value_bounds(job: Job, known: Evaluation, *, trusted: bool = True) -> dict[str, float]:
    """By scenario, a value that no schedule for this plan exceeds, even with foresight.

    If `trusted`, the bounds that came with the schedules are for this plan.
    """
    case = job.case
    bounds = {
        name: known.outcomes[name].bound
        for name, bundle in case.bundles.items()
        if trusted and not bundle.branches and known.outcomes[name].bound > -math.inf
    }
    space = PlanSpace.only(case, known.plan)

    def each_alone(bundle: Bundle) -> dict[str, float]:
        programs = ((s.name, relaxation_alone(job, s, space)) for s in bundle.members)
        return {name: solve_relaxed(job, x, level_alone(case)).bound for name, x in programs}

    with pulse.during("bounding schedules"):
        bounds |= job.bundles.for_scenarios(each_alone, case.bundles.keys() - bounds.keys())
    return {x: min(-bounds.get(x, -math.inf), most_value(case, x)) for x in case.scenarios}
