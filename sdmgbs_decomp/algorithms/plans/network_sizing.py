"""Batteries sized on the lumped model, enlarged until their schedules also work on the network.

The lumped model sees no capacitor, no voltage and no reactive power of the lines. Each scenario
says what it would need on top, and the plan takes the most of each.
"""

import math
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.algorithms.plans.sizing import enlarged
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import as_trunk
from sdmgbs_decomp.algorithms.schedules.diving import search_loads
from sdmgbs_decomp.algorithms.schedules.scheduler import WarmStart
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.scope import Detail, PlanSpace
from sdmgbs_decomp.solvers.presolve import Presolved


def reinforced(
    job: Job, plan: Plan, leads: dict[str, WarmStart], tolerance: float
) -> tuple[Plan, dict[str, WarmStart]]:
    """First each rating grows alone. That changes how load is shared, so then all grow alike."""
    if job.case.products or not plan.batteries:
        return plan, leads
    if len(plan.batteries) > 1 or job.case.feeder.forming:
        space = PlanSpace.resized(job.case, plan, TUNING.planning.most_growth, 1)
        plan, leads = _grown(job, plan, space, leads, tolerance)
    plan, leads = _grown(job, plan, PlanSpace.scaled(job.case, plan), leads, tolerance)
    return enlarged(job.case, plan, TUNING.planning.growth_room, 1 + 1e-5), leads


def _grown(
    job: Job, plan: Plan, space: PlanSpace, leads: dict[str, WarmStart], tolerance: float
) -> tuple[Plan, dict[str, WarmStart]]:
    stage = FirstStage(job.case, space)
    least = stage.point(plan)

    def need(bundle: Bundle) -> tuple[Floats, WarmStart] | None:
        problem, lead = (
            job.subproblem(bundle.trunk, space, Detail(lazy_limits=job.lazy_limits)),
            leads[bundle.name],
        )
        as_trunk(job, bundle, problem)
        assert lead.decisions is not None
        cost = problem.program.cost.copy()
        cost[problem.plan] = stage.program.cost + 1e-3
        problem.program = replace(problem.program, cost=cost).bounded(
            problem.plan, least - 1e-7, math.inf
        )
        switched = problem.with_switching(lead.decisions)
        whole = problem.with_loads(switched, lead.decisions, aids=False)
        if (x := search_loads(problem, whole, tolerance, job.deadline.seconds_left).x) is not None:
            return x[problem.plan], lead._replace(decisions=problem.decisions(x))
        x = Presolved(switched).solve(switched, job.deadline.seconds_left()).x
        return None if x is None else (x[problem.plan], lead)

    needs = job.bundles.for_each(need, leads)
    most = np.max([least, *(point for point, _ in needs.values())], axis=0)
    return enlarged(job.case, stage.plan(most), 1, 1), leads | {n: x for n, (_, x) in needs.items()}
