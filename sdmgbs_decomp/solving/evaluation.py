"""The exact value of a plan: one verified schedule per scenario, found across the ranks."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.solving.job import Job
from sdmgbs_decomp.solving.scheduling import Lead, Outcome, Scheduler
from sdmgbs_decomp.solving.subproblem import Decisions


@dataclass(frozen=True, eq=False)
class Evaluation:
    plan: Plan
    outcomes: dict[str, Outcome]
    objective: float
    bound: float  # For this plan alone.

    @property
    def decisions(self) -> dict[str, Decisions]:
        return {name: outcome.decisions for name, outcome in self.outcomes.items()}


def evaluate_plan(
    job: Job, plan: Plan, tolerance: float, leads: dict[str, Lead | None]
) -> Evaluation | None:
    """Schedules that follow the leads, where there are any. None if time runs out first."""

    def schedule(scenario: Scenario) -> Outcome | None:
        if job.seconds_left() <= 0:
            return None
        scheduler, lead = Scheduler(job, plan, scenario, tolerance), leads.get(scenario.name)
        return scheduler.complete(lead) if lead else scheduler.find()

    outcomes = {name: found for name, found in job.for_each(schedule).items() if found}
    return _total(job, plan, outcomes) if len(outcomes) == len(job.case.scenarios) else None


def prove_plan(job: Job, known: Evaluation, tolerance: float, seconds_each: float) -> Evaluation:
    return _revise(job, known, tolerance, lambda scheduler, old: scheduler.prove(old, seconds_each))


def polish_plan(job: Job, known: Evaluation) -> Evaluation:
    return _revise(job, known, 0.0, Scheduler.polish)


def _revise(
    job: Job, known: Evaluation, tolerance: float, step: Callable[[Scheduler, Outcome], Outcome]
) -> Evaluation:
    outcomes = job.for_each(
        lambda s: step(Scheduler(job, known.plan, s, tolerance), known.outcomes[s.name])
    )
    return _total(job, known.plan, outcomes)


def _total(job: Job, plan: Plan, outcomes: dict[str, Outcome]) -> Evaluation:
    job.watched = reduce(operator.or_, job.team.gather(job.watched))
    paid = investment(job.case, plan)
    objective = paid + job.expectation({name: x.cost for name, x in outcomes.items()})
    bound = paid + job.expectation({name: min(x.bound, x.cost) for name, x in outcomes.items()})
    return Evaluation(plan, outcomes, objective, bound)
