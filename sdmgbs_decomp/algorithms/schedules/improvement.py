"""A second look at a plan's schedules that are far from their own bounds.

A rare scenario hardly moves the objective, yet it is the one that the batteries are bought for.
"""

import math
from collections.abc import Collection

from sdmgbs_decomp.algorithms.problem.approach import is_hinted
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import most_value
from sdmgbs_decomp.algorithms.problem.relaxations import relaxation_alone
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation, pooled, scheduled_afresh
from sdmgbs_decomp.algorithms.schedules.guidance import Depth, relaxed
from sdmgbs_decomp.algorithms.schedules.milp import (
    best_of,
    relaxed_bounds,
    solve_as_milps,
)
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.model.scope import COARSE, PlanSpace
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.results.summary import FAR_FROM_BOUND, shortfall


def with_bounds(job: Job, known: Evaluation) -> Evaluation:
    """Each bundle that has no bound of its own gets that of its LP relaxation."""
    names = [name for name in job.case.bundles if known.outcomes[name].bound == -math.inf]
    return best_of(job, known, {}, relaxed_bounds(job, known.plan, names))


@pulse.during("improving schedules")
def improve_the_mean(job: Job, known: Evaluation, tolerance: float) -> Evaluation:
    """Search again for those that hold most of the distance between objective and bound."""
    known = with_bounds(job, known)
    costs, bounds = pooled(job, known.outcomes)
    lost = {n: x.probability * (costs[n] - bounds[n]) for n, x in job.case.bundles.items()}
    few = is_hinted(job.case)
    names, left = [], (0 if few else 1 - TUNING.improvement.share_of_distance) * sum(lost.values())
    for name in sorted(lost, key=lost.__getitem__):
        if (left := left - lost[name]) < 0 and costs[name] - bounds[name] > tolerance:
            names.append(name)
    return _searched_again(job, known, names, tolerance)


@pulse.during("improving schedules")
def improve_the_furthest(job: Job, known: Evaluation, tolerance: float) -> Evaluation:
    """Search again for those that are far from their bounds, and then ask the MILP solver."""
    known = with_bounds(job, known)
    if far := _far(job, known):
        bounds = pooled(job, known.outcomes)[1]
        tolerance = min(tolerance, FAR_FROM_BOUND * min(abs(bounds[x]) for x in far) / 10)
        tolerance = max(tolerance, TUNING.run.smallest_gap)
        known = _searched_again(job, known, far, tolerance)
    known = _tightened(job, known, _far(job, known), Depth.EACH_BATTERY)
    if far := _far(job, known)[: TUNING.improvement.most_milps]:
        known = solve_as_milps(job, known, COARSE, tolerance, TUNING.improvement.milp_seconds, far)
    return known


def _far(job: Job, known: Evaluation) -> list[str]:
    """The furthest first."""
    costs, bounds = pooled(job, known.outcomes)
    short = {name: shortfall(-costs[name], -bounds[name]) for name in costs}
    far = sorted((x for x in short if short[x] > FAR_FROM_BOUND), key=lambda x: -short[x])
    return far[: TUNING.improvement.most_schedules]


def _searched_again(
    job: Job, known: Evaluation, names: Collection[str], tolerance: float
) -> Evaluation:
    found, bounds = (
        scheduled_afresh(job, known.plan, tolerance, names),
        pooled(job, known.outcomes)[1],
    )
    # A dive proves a bound too.
    proven = pooled(job, known.outcomes | found)[1]
    known = best_of(job, known, found, {x: max(bounds[x], proven[x]) for x in names})
    return _tightened(job, known, names, Depth.WHOLE_BLOCKS)


def _tightened(job: Job, known: Evaluation, names: Collection[str], depth: Depth) -> Evaluation:
    bounds, others = pooled(job, known.outcomes)[1], relaxed_bounds(job, known.plan, names, depth)
    return best_of(job, known, {}, {name: max(x, bounds[name]) for name, x in others.items()})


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
        return {name: relaxed(job, program).bound for name, program in programs}

    with pulse.during("bounding schedules"):
        bounds |= job.bundles.for_scenarios(each_alone, case.bundles.keys() - bounds.keys())
    return {x: min(-bounds.get(x, -math.inf), most_value(case, x)) for x in case.scenarios}
