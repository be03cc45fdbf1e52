"""The plan that buys nothing. Avoided loss and customer-minutes are measured from it."""

import math
from dataclasses import replace

from sdmgbs_decomp.algorithms.approach import Approach, approach
from sdmgbs_decomp.algorithms.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.master import least_costs
from sdmgbs_decomp.algorithms.missed_deadlines import out_of_reach
from sdmgbs_decomp.algorithms.planning.initial_plan import Geography
from sdmgbs_decomp.algorithms.scheduling.evaluation import (
    Evaluation,
    evaluate_quickly,
)
from sdmgbs_decomp.algorithms.scheduling.proofs import first_schedules, proofs
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.deadlines import without_deadlines


def with_baseline(job: Job, saved: Checkpoint) -> Checkpoint:
    found = _scheduled(job)
    return replace(saved, baseline=found, lazy_limits=job.lazy_limits)


def _scheduled(job: Job) -> Evaluation | None:
    """Where the rules call for a purchase, it is still the measure. It then has no objective."""
    case, plan = job.case, Geography(job.case).owned_only()
    if out_of_reach(case, plan):
        return _as_measure(job, replace(job, case=without_deadlines(case)))
    most = job.bundles.expectation(least_costs(case))
    allowance = max(job.target_gap, 1e-5) * abs(most) / 10
    # With sources the search bounds this plan too, and MILPs on a large storm would add little.
    quick = case.has_sources and approach(case) is Approach.SCREENING
    found = (
        evaluate_quickly(job, plan, allowance / 2, {})
        if quick
        else first_schedules(job, plan, allowance)
    )
    if not found:
        unruled = case.additions and not job.deadline.has_passed()
        return (
            _as_measure(job, replace(job, case=replace(case, additions=None))) if unruled else None
        )
    if approach(case) is not Approach.SCREENING:
        *_, found = found, *proofs(job, found, allowance, TUNING.run.baseline_seconds)
    return found if case.settings.money or case.has_sources else _no_plan(found)


def _as_measure(job: Job, freer: Job) -> Evaluation | None:
    found = _scheduled(freer)
    job.lazy_limits |= freer.lazy_limits
    return found and _no_plan(found)


def _no_plan(found: Evaluation) -> Evaluation:
    return replace(found, objective=math.inf, bound=math.inf)
