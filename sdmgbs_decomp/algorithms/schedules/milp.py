"""The MILP solver on a given plan: better schedules, and bounds that see whole decisions."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import whole
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.evaluation import (
    Evaluation,
    after_the_outage,
    best_of,
    pooled,
    schedule,
    until_verified,
)
from sdmgbs_decomp.algorithms.schedules.warm_starts import WarmStart
from sdmgbs_decomp.algorithms.schedules.windows import fits_one_window, solve_in_windows
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.grouping import single_loads_solvable
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, LUMPED, Detail, PlanSpace
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.solvers.presolve import Presolved

_MOST_BINARIES_TO_TIDY = 150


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
    trunk, space = case.bundles[names[0]].trunk, PlanSpace.only(case, known.plan)
    first = job.deadline.attempt(lambda: job.subproblem(trunk, space, LUMPED))
    if not all(job.comm.gather(first and first.program.size.binaries <= _MOST_BINARIES_TO_TIDY)):
        return known
    starts = {name: WarmStart(x.decisions) for name, x in outcomes.items()}
    found = until_verified(job, known.plan, tolerance, names, starts, simplify=True)
    names = [name for name in names if name in found]
    return best_of(job, known, found | after_the_outage(job, known.plan, tolerance, names, found))


def close_in(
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
        # Each gets half its share of the time left; the rest turns its decisions into schedules.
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
        limit, small = min(seconds, share), fits_one_window(free.program)
        own = limit / (1 if small else 2)
        found = job.milp(free.program, 0.9 * tolerance, own, start, proving=not detail.lumped)
        problems = {s.name: job.subproblem(s, space, detail) for s in bundle.members}
        if not small:
            orders = {name: x.order.astype(float) for name, x in problems.items()}
            steps = free.assembled(orders).astype(np.intp)
            found = solve_in_windows(job, free.program, steps, found, 0.9 * tolerance, limit / 2)
        # A claim of infeasibility is the solver's round-off, as there is a schedule.
        bound = found.bound if found.bound < math.inf else -math.inf
        if (x := found.x) is None or found.value >= cost - tolerance / (
            1 if detail.coarse else 100
        ):
            return bound, {}
        parts = {name: problem.decisions(free.part(name, x)) for name, problem in problems.items()}
        promised = math.inf if bundle.branches else found.value
        return bound, {
            name: WarmStart(Decisions(x.switching) if detail.coarse else x, promised)
            for name, x in parts.items()
        }

    results = job.bundles.for_each(challenge, names)
    starts = {name: start for _, part in results.values() for name, start in part.items()}
    better = [name for name in results if name in starts]
    found = schedule(job, plan, tolerance, better, starts)
    if detail.coarse:
        found |= after_the_outage(job, plan, tolerance, [x for x in better if x in found], found)
    return best_of(job, known, found, {name: x for name, (x, _) in results.items()})
