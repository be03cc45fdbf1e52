"""A first plan from rules of thumb and rollouts.

Where energy is short or the model is large, drafting a plan by dives takes minutes. This one is
verified within seconds, so that a run has an answer whenever it is stopped.
"""

from collections.abc import Iterable

from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.planning.screening import climber_for, judged, sample
from sdmgbs_decomp.algorithms.scheduling.evaluation import (
    Evaluation,
    evaluate_plan,
    evaluate_quickly,
)
from sdmgbs_decomp.algorithms.scheduling.scheduler import Lead, Scheduler
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.plan import Plan, plan_faults
from sdmgbs_decomp.parallel import pulse


@pulse.during("rolling out a first plan")
def stopgap(job: Job, plans: Iterable[Plan], tolerance: float) -> Evaluation | None:
    case, tuning = job.case, TUNING.screening
    allowed = (x for x in plans if not any(plan_faults(case, x)))
    few = sample(job)
    best = min((judged(few, x, {}, 0) for x in allowed), key=lambda x: x.cost, default=None)
    if best is None:
        return None
    plan, loose = best.plan, tuning.looseness * tolerance
    if case.sheds:
        return evaluate_quickly(job, plan, tolerance, best.policies, hurried=True)

    def lead(bundle: Bundle) -> Lead:
        climber = climber_for(case, plan, bundle.trunk)
        found = climber.climb(climber.first_policies([]), tuning.rollouts)
        scheduler = Scheduler(job, plan, bundle.trunk, loose)
        return scheduler.with_any_loads(climber.decisions(found.steps))

    leads = job.bundles.for_each(lead)
    return evaluate_plan(job, plan, loose, leads) if job.bundles.covers(leads) else None
