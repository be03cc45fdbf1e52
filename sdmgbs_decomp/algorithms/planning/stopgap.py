"""A first plan from rules of thumb and rollouts.

Where energy is short or the model is large, drafting a plan by dives takes minutes. This one is
verified within seconds, so that a run has an answer whenever it is stopped.
"""

from collections.abc import Iterable

from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.planning.screening import judged, sample
from sdmgbs_decomp.algorithms.scheduling.evaluation import (
    Evaluation,
    evaluate_quickly,
)
from sdmgbs_decomp.case.plan import Plan, plan_faults
from sdmgbs_decomp.parallel import pulse


@pulse.during("rolling out a first plan")
def stopgap(job: Job, plans: Iterable[Plan], tolerance: float) -> Evaluation | None:
    case = job.case
    allowed = (x for x in plans if not any(plan_faults(case, x)))
    few = sample(job)
    best = min((judged(few, x, {}, 0) for x in allowed), key=lambda x: x.cost, default=None)
    if best is None:
        return None
    return evaluate_quickly(job, best.plan, tolerance, best.policies, hurried=True)
