"""The exact value of a plan: one verified schedule per scenario, found across the ranks."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.solve.job import Job
from sdmgbs_decomp.solve.scheduling import Lead, Outcome, Scheduler
from sdmgbs_decomp.solve.subproblem import Decisions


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
    job: Job, plan: Plan, tolerance: float, hints: dict[str, Decisions] | None = None
) -> Evaluation | None:
    """None if time runs out before every scenario has a schedule."""

    def find(scheduler: Scheduler, name: str) -> Outcome | None:
        return scheduler.find(hints[name] if hints else None)

    return _schedule(job, plan, tolerance, find)


def repeat_plan(job: Job, plan: Plan, earlier: Evaluation, tolerance: float) -> Evaluation | None:
    """Evaluate a resized plan by keeping the earlier schedules wherever they still work."""

    def repeat(scheduler: Scheduler, name: str) -> Outcome | None:
        old = earlier.outcomes[name]
        return scheduler.complete(Lead(old.decisions, old.cost))

    return _schedule(job, plan, tolerance, repeat)


def _schedule(
    job: Job, plan: Plan, tolerance: float, step: Callable[[Scheduler, str], Outcome | None]
) -> Evaluation | None:
    found = job.for_each(
        lambda s: step(Scheduler(job, plan, s, tolerance), s.name) if job.seconds_left() > 0 else None
    )
    outcomes = {name: outcome for name, outcome in found.items() if outcome is not None}
    return _total(job, plan, outcomes) if len(outcomes) == len(found) else None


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
