"""The exact value of a plan: one verified schedule per scenario, found across the ranks."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.scheduling.scheduler import Amend, Lead, Outcome, Retry, Scheduler
from sdmgbs_decomp.algorithms.subproblem import Decisions, Subproblem
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.grouping import single_loads_solvable
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, LUMPED, Detail, PlanSpace
from sdmgbs_decomp.results.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Evaluation:
    plan: Plan
    outcomes: dict[str, Outcome]
    objective: float
    bound: float  # For this plan alone.

    @property
    def values(self) -> dict[str, float]:
        return {name: -outcome.cost for name, outcome in self.outcomes.items()}

    @property
    def added_costs(self) -> dict[str, float]:
        return {name: outcome.added_cost for name, outcome in self.outcomes.items()}

    @property
    def schedules(self) -> dict[str, Schedule]:
        return {name: outcome.schedule for name, outcome in self.outcomes.items()}

    @property
    def decisions(self) -> dict[str, Decisions]:
        return {name: outcome.decisions for name, outcome in self.outcomes.items()}


def evaluate_plan(
    job: Job, plan: Plan, tolerance: float, leads: dict[str, Lead], to_beat: float = math.inf
) -> Evaluation | None:
    """Schedules that follow the leads, where there are any. None if a scenario gets none.

    A plan that is no better than `to_beat` is wanted only for its value.
    """
    guides = (LUMPED,) if job.covers(leads) else (LUMPED, COARSE)
    job.prepare(
        PlanSpace.only(job.case, plan), Detail(lazy_limits=job.lazy_limits, effort=True), *guides
    )
    outcomes = _until_verified(job, plan, tolerance, job.case.scenarios, leads)
    if not job.covers(outcomes):
        return None
    if total(job, plan, outcomes).objective < to_beat:
        outcomes = _after_the_outage(job, plan, tolerance, outcomes)
    return total(job, plan, outcomes)


def proofs(
    job: Job, known: Evaluation, allowance: float, seconds_each: float, first: int = 0
) -> Iterator[Evaluation]:
    """Close in on each optimum with the MILP solver: on the coarse model, by block, then in full.

    The first of these sees the cliffs of a plan that is too small, and is much the fastest. A
    feeder with very many loads gets only that.
    """
    tolerance = 0.95 * allowance / (1 + job.risk.weight)
    finer = single_loads_solvable(job.case.feeder)
    for level in range(first, 3 if finer else 1):
        if known.objective - known.bound > allowance and not job.out_of_time():
            detail = (COARSE, BLOCKS, replace(BLOCKS, lazy_limits=job.lazy_limits))[level]
            known = _proved(job, known, detail, tolerance, seconds_each)
            yield known


def _proved(
    job: Job, known: Evaluation, detail: Detail, tolerance: float, seconds: float
) -> Evaluation:
    plan, outcomes = known.plan, known.outcomes
    names = {name for name, x in outcomes.items() if x.cost - x.bound > tolerance}
    waiting = math.ceil(len(names) / job.comm.size)

    def challenge(scenario: Scenario) -> Lead:
        # Each gets half its share of the time left; the rest turns the leads into schedules.
        nonlocal waiting
        share, waiting = job.seconds_left() / (2 * max(waiting, 1)), waiting - 1
        scheduler = Scheduler(job, plan, scenario, tolerance)
        return scheduler.challenge(outcomes[scenario.name], detail, min(seconds, share))

    leads = job.for_each(challenge, names)
    better = {name for name, x in leads.items() if x.cost < outcomes[name].cost - tolerance / 100}
    found = _until_verified(job, plan, tolerance, better, leads)
    found = _after_the_outage(job, plan, tolerance, found)
    revised = {
        name: replace(
            min(outcomes[name], found.get(name, outcomes[name]), key=lambda x: x.cost),
            bound=lead.bound,
        )
        for name, lead in leads.items()
    }
    return total(job, plan, outcomes | revised)


def _after_the_outage(
    job: Job, plan: Plan, tolerance: float, outcomes: dict[str, Outcome]
) -> dict[str, Outcome]:
    """Lost load gives no value to what is switched on once the grid is back. Do it all the same."""
    settings = job.case.settings
    minutes = (settings.horizon.steps - 1) * settings.horizon.step_minutes
    settled = {
        name: partial(
            Subproblem.settle_outage, decisions=outcome.decisions, added_cost=outcome.added_cost
        )
        for name, outcome in outcomes.items()
        if settings.prices.lost_load and job.case.scenarios[name].outage_minutes <= minutes
    }
    finished = _until_verified(job, plan, tolerance, settled, {}, settled)
    # The search goes on from the decisions that earn the value, which ask less of the batteries.
    return outcomes | {
        name: replace(
            x,
            decisions=outcomes[name].decisions,
            bound=outcomes[name].bound,
            network_loss=outcomes[name].network_loss,
        )
        for name, x in finished.items()
    }


def _until_verified(
    job: Job,
    plan: Plan,
    tolerance: float,
    names: Collection[str],
    leads: dict[str, Lead],
    amend: Mapping[str, Amend] | None = None,
) -> dict[str, Outcome]:
    """Schedule each scenario, and again wherever that broke a limit that the model did not have."""
    outcomes: dict[str, Outcome] = {}

    def schedule(scenario: Scenario) -> Outcome | Retry | None:
        scheduler = Scheduler(job, plan, scenario, tolerance, (amend or {}).get(scenario.name))
        return scheduler.complete(leads.get(scenario.name) or scheduler.propose())

    while names:
        results = job.for_each(schedule, names)
        outcomes |= {name: x for name, x in results.items() if isinstance(x, Outcome)}
        retries = {name: x for name, x in results.items() if isinstance(x, Retry)}
        names = leads = {name: retry.lead for name, retry in retries.items()}
        for retry in retries.values():
            job.lazy_limits |= retry.lazy_limits
    return {name: outcomes[name] for name in job.case.scenarios if name in outcomes}


def total(job: Job, plan: Plan, outcomes: dict[str, Outcome]) -> Evaluation:
    paid = investment(job.case, plan)
    objective = paid + job.risk.total({name: x.cost for name, x in outcomes.items()})
    bound = paid + job.risk.total({name: min(x.bound, x.cost) for name, x in outcomes.items()})
    return Evaluation(plan, outcomes, objective, bound)
