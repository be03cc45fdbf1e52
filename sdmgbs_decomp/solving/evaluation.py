"""The exact value of a plan: one verified schedule per scenario, found across the ranks."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, LUMPED, Detail, PlanSpace
from sdmgbs_decomp.solving.job import Job
from sdmgbs_decomp.solving.scheduling import Lead, Outcome, Retry, Scheduler
from sdmgbs_decomp.solving.subproblem import Decisions

_Step = Callable[[Scheduler], Outcome | Retry | None]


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
    job: Job, plan: Plan, tolerance: float, leads: dict[str, Lead]
) -> Evaluation | None:
    """Schedules that follow the leads, where there are any. None if time runs out first."""

    def schedule(scheduler: Scheduler) -> Outcome | Retry | None:
        return scheduler.complete(leads.get(scheduler.scenario.name) or scheduler.propose())

    guides = (LUMPED,) if job.covers(leads) else (LUMPED, COARSE)
    job.prepare(PlanSpace.only(job.case, plan), Detail(watched=job.watched, effort=True), *guides)
    outcomes = _until_verified(job, plan, tolerance, job.case.scenarios, schedule)
    return _total(job, plan, outcomes) if job.covers(outcomes) else None


def prove_plan(job: Job, known: Evaluation, allowance: float, seconds_each: float) -> Evaluation:
    """Close in on each optimum with the MILP solver: on the block model, then in full."""
    for full in (False, True):
        if known.objective - known.bound > allowance:
            detail = Detail(watched=job.watched, effort=True) if full else BLOCKS
            known = _proved(job, known, detail, 0.95 * allowance, seconds_each)
    return known


def _proved(
    job: Job, known: Evaluation, detail: Detail, tolerance: float, seconds: float
) -> Evaluation:
    plan, outcomes = known.plan, known.outcomes
    leads = job.for_each(
        lambda s: Scheduler(job, plan, s, tolerance).challenge(outcomes[s.name], detail, seconds),
        {name for name, x in outcomes.items() if x.cost - x.bound > tolerance},
    )
    better = {name for name, x in leads.items() if x.cost < outcomes[name].cost - tolerance / 100}
    found = _until_verified(
        job, plan, tolerance, better, lambda s: s.complete(leads[s.scenario.name])
    )
    revised = {
        name: replace(
            min(outcomes[name], found.get(name, outcomes[name]), key=lambda x: x.cost),
            bound=lead.bound,
        )
        for name, lead in leads.items()
    }
    return _total(job, plan, outcomes | revised)


def _until_verified(
    job: Job,
    plan: Plan,
    tolerance: float,
    names: Collection[str],
    first: _Step,
) -> dict[str, Outcome]:
    """Take a step in each scenario, and again wherever that broke a limit that was not watched."""
    outcomes: dict[str, Outcome] = {}
    retries: dict[str, Retry] = {}

    def resume(scheduler: Scheduler) -> Outcome | Retry | None:
        return scheduler.complete(retries[scheduler.scenario.name].lead)

    def run(step: _Step) -> dict[str, Outcome | Retry]:
        return job.for_each(lambda s: step(Scheduler(job, plan, s, tolerance)), names)

    while names:
        results = run(resume if retries else first)
        outcomes |= {name: x for name, x in results.items() if isinstance(x, Outcome)}
        names = retries = {name: x for name, x in results.items() if isinstance(x, Retry)}
        for retry in retries.values():
            job.watched |= retry.watched
    return {name: outcomes[name] for name in job.case.scenarios if name in outcomes}


def _total(job: Job, plan: Plan, outcomes: dict[str, Outcome]) -> Evaluation:
    paid = investment(job.case, plan)
    objective = paid + job.expectation({name: x.cost for name, x in outcomes.items()})
    bound = paid + job.expectation({name: min(x.bound, x.cost) for name, x in outcomes.items()})
    return Evaluation(plan, outcomes, objective, bound)
