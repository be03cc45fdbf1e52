"""A first plan from rules of thumb and rollouts, for a case that sheds no load.

Where energy is short or the model is large, drafting a plan by dives takes minutes. This one is
verified within seconds, so that a run has an answer whenever it is stopped.
"""

from collections.abc import Iterable

from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.planning.screening import climber_for, judged
from sdmgbs_decomp.algorithms.scheduling.evaluation import Evaluation, evaluate_plan
from sdmgbs_decomp.algorithms.scheduling.no_shedding import critical_mwh, usable_mwh
from sdmgbs_decomp.algorithms.scheduling.scheduler import Lead, Scheduler
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, plan_faults
from sdmgbs_decomp.parallel import pulse


def wants_stopgap(case: Case) -> bool:
    """A rollout that may drop nothing knows only batteries, and the length of the outage."""
    feeder, tuning = case.feeder, TUNING.screening
    if case.sheds or case.additions or case.damaged or feeder.generators or feeder.deadlines:
        return False
    size = case.block_steps
    if size <= tuning.least_block_steps or len(case.bundles) < len(case.scenarios):
        return False
    most = max(critical_mwh(case, s) for s in case.scenarios.values())
    return size > tuning.slow_block_steps or most > usable_mwh(case, case.budget("energy_mwh"))


@pulse.during("rolling out a first plan")
def stopgap(job: Job, plans: Iterable[Plan], tolerance: float) -> Evaluation | None:
    case, tuning = job.case, TUNING.screening
    allowed = (x for x in plans if not any(plan_faults(case, x)))
    best = min((judged(job, x, {}, 0) for x in allowed), key=lambda x: x.cost, default=None)
    if best is None:
        return None
    plan, loose = best.plan, tuning.looseness * tolerance

    def lead(bundle: Bundle) -> Lead:
        climber = climber_for(case, plan, bundle.trunk)
        found = climber.climb(climber.first_policies([]), tuning.rollouts)
        scheduler = Scheduler(job, plan, bundle.trunk, loose)
        return scheduler.with_any_loads(climber.decisions(found.steps))

    leads = job.bundles.for_each(lead)
    return evaluate_plan(job, plan, loose, leads) if job.bundles.covers(leads) else None
