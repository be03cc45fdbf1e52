"""The best schedules of a given plan, and a bound on its value."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

from sdmgbs_decomp.algorithms.problem.approach import is_hinted
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import as_trunk, whole
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.evaluation import (
    Evaluation,
    after_the_outage,
    evaluate_plan,
    pooled,
    scheduled_afresh,
    total,
    until_verified,
)
from sdmgbs_decomp.algorithms.schedules.guidance import Depth, guides
from sdmgbs_decomp.algorithms.schedules.no_shedding import with_shedding, without_shedding
from sdmgbs_decomp.algorithms.schedules.scheduler import Outcome, Scheduler, WarmStart
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.grouping import single_loads_solvable
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, LUMPED, Detail, PlanSpace
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.solvers.presolve import Presolved


def first_schedules(job: Job, plan: Plan, tolerance: float) -> Evaluation | None:
    """Verified schedules, each bundle's with a bound that took no MILP."""
    found = None
    if (stricter := without_shedding(job, plan)) and (
        found := evaluate_plan(stricter, plan, tolerance, {})
    ):
        found, job.lazy_limits = with_shedding(job, found), stricter.lazy_limits
    if not (first := found or evaluate_plan(job, plan, tolerance, {})):
        return None

    unbounded = [name for name in job.case.bundles if first.outcomes[name].bound == -math.inf]
    bounds, (costs, _) = relaxed_bounds(job, plan, unbounded), pooled(job, first.outcomes)
    short = [name for name in bounds if costs[name] - bounds[name] > tolerance]
    hinted = is_hinted(job.case) and bool(plan.batteries)
    better = scheduled_afresh(job, plan, tolerance, short if found or hinted else [])
    bounds |= relaxed_bounds(job, plan, short, Depth.EACH_BATTERY)
    return best_of(job, first, better, bounds)


def relaxed_bounds(
    job: Job, plan: Plan, names: Collection[str], depth: Depth = Depth.LP
) -> dict[str, float]:
    return {name: guide.bound for name, guide in guides(job, plan, names, depth).items()}


def with_fewest_operations(job: Job, known: Evaluation, tolerance: float) -> Evaluation:
    """The same value or more. The schedules of a large model are left as the search made them."""
    case, outcomes = job.case, known.outcomes
    names = [
        name
        for name, bundle in case.bundles.items()
        if any(outcomes[s.name].decisions.goes_off for s in bundle.members)
    ]
    if not names or case.additions or job.deadline.has_passed():
        return known
    first = job.subproblem(case.bundles[names[0]].trunk, PlanSpace.only(case, known.plan), LUMPED)
    if first.program.size.binaries > TUNING.scheduling.most_binaries_to_tidy:
        return known
    leads = {name: WarmStart(x.decisions, math.inf) for name, x in outcomes.items()}
    found = until_verified(job, known.plan, tolerance, names, leads, simplify=True)
    bounds = pooled(job, outcomes)[1]
    found = after_the_outage(job, known.plan, tolerance, found)
    return best_of(job, known, found, {name: bounds[name] for name in names})


def best_of(
    job: Job, known: Evaluation, others: dict[str, Outcome], bounds: dict[str, float]
) -> Evaluation:
    """For each of these bundles, its better schedules and this bound."""
    old, new = known.outcomes, known.outcomes | others
    (old_costs, _), (new_costs, _), revised = pooled(job, old), pooled(job, new), dict(old)
    for name, bound in bounds.items():
        chosen, costs = (
            (new, new_costs)
            if new_costs[name] < old_costs[name] + 1e-9 * abs(old_costs[name])
            else (old, old_costs)
        )
        bundle = job.case.bundles[name]
        for member in (s.name for s in bundle.members):
            # Only their weighted mean is bounded, so each is as far from its bound as that is.
            own = bound + (chosen[member].cost - costs[name]) * bool(bundle.branches)
            revised[member] = replace(chosen[member], bound=own)
    return total(job, known.plan, revised)


def proofs(
    job: Job, known: Evaluation, absolute_gap: float, seconds_each: float, first: int = 0
) -> Iterator[Evaluation]:
    """Close in on each optimum with the MILP solver: on the coarse model, by block, then in full.

    The first of these sees the cliffs of a plan that is too small, and is much the fastest. A
    feeder with very many loads gets only that.
    """
    tolerance = 0.95 * absolute_gap / (1 + job.risk.weight)
    finer = single_loads_solvable(job.case.feeder)
    for level in range(first, 3 if finer else 1):
        if known.objective - known.bound > absolute_gap and not job.deadline.has_passed():
            detail = (COARSE, BLOCKS, replace(BLOCKS, lazy_limits=job.lazy_limits))[level]
            known = solve_as_milps(job, known, detail, tolerance, seconds_each, job.case.bundles)
            yield known


@pulse.during("solving schedules as MILPs")
def solve_as_milps(
    job: Job,
    known: Evaluation,
    detail: Detail,
    tolerance: float,
    seconds: float,
    among: Collection[str],
) -> Evaluation:
    """With what the MILP solver finds and proves for these bundles, in so many seconds each."""
    plan, outcomes = known.plan, known.outcomes
    costs, bounds = pooled(job, outcomes)
    names = {name for name in among if costs[name] - bounds[name] > tolerance}
    waiting, space = math.ceil(len(names) / job.comm.size), PlanSpace.only(job.case, plan)

    def challenge(bundle: Bundle) -> tuple[float, dict[str, WarmStart]]:
        """What the MILP solver makes of the known schedules: a bound, and any better decisions."""
        # Each gets half its share of the time left; the rest turns the leads into schedules.
        nonlocal waiting
        share, waiting = job.deadline.seconds_left() / (2 * max(waiting, 1)), waiting - 1
        keep = Subproblem.with_switching if detail.coarse else Subproblem.with_all
        held = whole(
            job, bundle, space, detail, lambda x: keep(x, outcomes[x.scenario.name].decisions)
        )
        start = Presolved(held.program).solve(held.program, job.deadline.seconds_left()).x
        free, cost = whole(job, bundle, space, detail), costs[bundle.name]
        if start is not None and bundle.branches:
            start = free.assembled({s.name: held.part(s.name, start) for s in bundle.members})
        found = job.milp(free.program, 0.9 * tolerance, min(seconds, share), start)
        # A claim of infeasibility is the solver's round-off, as there is a schedule.
        bound = max(bounds[bundle.name], found.bound if found.bound < math.inf else -math.inf)
        if found.x is None or found.value >= cost - tolerance / (1 if detail.coarse else 100):
            return bound, {}
        x = found.x
        parts = {
            s: job.subproblem(s, space, detail).decisions(free.part(s.name, x))
            for s in bundle.members
        }
        if not detail.coarse:
            promised = math.inf if bundle.branches else found.value
            return bound, {s.name: WarmStart(part, promised) for s, part in parts.items()}
        amend = partial(as_trunk, job, bundle)
        lead = Scheduler(job, plan, bundle.trunk, tolerance, amend).refined(parts[bundle.trunk])
        better = lead.cost < (math.inf if bundle.branches else cost - tolerance / 100)
        return bound, {bundle.name: lead} if better else {}

    results = job.bundles.for_each(challenge, names)
    leads = {name: lead for _, part in results.values() for name, lead in part.items()}
    found = until_verified(job, plan, tolerance, leads.keys() & names, leads)
    found = after_the_outage(job, plan, tolerance, found)
    return best_of(job, known, found, {name: x for name, (x, _) in results.items()})
