"""Scheduling the plan that buys nothing, in a share of the time. Benefits are measured from it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sdmgbs_decomp.algorithms.engine.do_nothing import is_unfinished, is_unruled
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import least_costs
from sdmgbs_decomp.algorithms.run.missed_deadlines import out_of_reach
from sdmgbs_decomp.algorithms.schedules.dark import dark_outcome, is_unsolved
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation, schedule, total
from sdmgbs_decomp.algorithms.schedules.improvement import with_bounds
from sdmgbs_decomp.algorithms.schedules.milp import close_in
from sdmgbs_decomp.algorithms.schedules.scheduler import Outcome
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.deadlines import without_deadlines
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, investment

_MOST_BLOCK_STEPS = 300


class Scheduled(NamedTuple):
    baseline: Evaluation
    late: Evaluation | None = None  # Its attempt at the deadlines, if that missed some.


def may_buy_nothing(case: Case) -> bool:
    """Otherwise the case demands a battery."""
    return bool(case.settings.money or case.has_sources)


def schedule_baseline(
    job: Job, known: Evaluation | None, seconds: float, share: float
) -> Scheduled:
    """Collective. The scenarios that `seconds` do not suffice for are left dark.

    Better schedules and bounds are sought only for the first `share` seconds. `known` is what
    an earlier call left unfinished.
    """
    case, plan = job.case, RulesOfThumb(job.case).owned_only()
    possible = may_buy_nothing(case) and not out_of_reach(case, plan)
    bound, late = -math.inf if possible else math.inf, None
    scheduled = partial(_scheduled, plan=plan, improve_until=time.monotonic() + share)
    with _within(job, seconds, share):
        if possible and (found := scheduled(job, known if _can_go_on(case) else None)):
            if not is_unfinished(found):
                return Scheduled(found)
            bound, late = found.bound, found if found.missed else None
            known = found if _can_go_on(case) else known
        elif possible and not (
            job.deadline.has_passed() or any(job.comm.gather(job.deadline.timed_out))
        ):
            # The MILP solver has shown that no schedule keeps the creator's rules.
            bound = math.inf
        # A copy, as the limits that only the measure meets would slow the search.
        free = replace(job, case=without_deadlines(case) if case.feeder.deadlines else case)
        found = scheduled(free, known if _can_go_on(free.case) else None)
        if found is None:
            free = replace(free, case=replace(free.case, additions=None))
            found = scheduled(free, known if known and is_unruled(case, known) else None)
    assert found is not None
    floor = investment(case, plan) + job.risk.total(least_costs(case))
    return Scheduled(replace(found, objective=math.inf, bound=max(bound, floor)), late)


def _tolerance(job: Job) -> float:
    return job.target.precision * abs(job.bundles.expectation(least_costs(job.case))) / 10


def _search_tolerance(job: Job) -> float:
    """Its own bound shows what a quick search has missed, and as an answer it is searched again.

    Only money, and a gap on the benefit, call for more care.
    """
    if job.case.settings.money:
        return 3 * _tolerance(job)
    rough = 1 if job.target.benefit_gap else TUNING.planning.rough_gap / job.target.precision
    return TUNING.run.baseline_looseness * max(rough, 1) * _tolerance(job)


def _can_go_on(case: Case) -> bool:
    """Whether staying dark keeps its rules, and so can stand in for a missing schedule."""
    return not (case.additions or case.feeder.deadlines)


@contextmanager
def _within(job: Job, seconds: float, for_milps: float) -> Iterator[None]:
    """No bundle's MILP may use up the time of the others."""
    before = job.most_milp_seconds
    each = for_milps / (3 * math.ceil(len(job.case.bundles) / job.comm.size))
    job.most_milp_seconds = min(each, TUNING.run.baseline_seconds)
    try:
        with job.deadline.within(seconds):
            yield
    finally:
        job.most_milp_seconds = before


def _scheduled(
    job: Job, known: Evaluation | None, plan: Plan, improve_until: float
) -> Evaluation | None:
    case, gap = job.case, _tolerance(job)
    if not (found := _filled(job, plan, _search_tolerance(job), known)):
        return None
    found = with_bounds(job, found)
    if any(map(is_unsolved, found.outcomes.values())):
        return found
    seconds = min(improve_until - time.monotonic(), TUNING.run.baseline_proof_seconds)
    with _within(job, seconds, math.inf):
        # MILPs would add little where the grid alone is held back by voltages, or on a large case.
        if case.block_steps <= _MOST_BLOCK_STEPS and (
            case.has_sources or not job.lazy_limits.buses
        ):
            *_, found = found, *close_in(job, found, gap, TUNING.run.baseline_seconds)
    return found


def _filled(job: Job, plan: Plan, tolerance: float, known: Evaluation | None) -> Evaluation | None:
    case, outcomes = job.case, dict[str, Outcome]()
    if known and not known.missed:
        outcomes = {name: x for name, x in known.outcomes.items() if not is_unsolved(x)}
    outcomes |= schedule(job, plan, tolerance, case.bundles.keys() - outcomes.keys())
    if not (job.bundles.covers(outcomes) or _can_go_on(case)):
        return None
    every = {n: outcomes.get(n) or dark_outcome(case, plan, s) for n, s in case.scenarios.items()}
    return total(job, plan, every)
