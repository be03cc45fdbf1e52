"""The exact value of a plan: one verified schedule per scenario, found across the ranks."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

from sdmgbs_decomp.algorithms.problem.approach import Approach, approach, is_hinted
from sdmgbs_decomp.algorithms.problem.false_bounds import at_most
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import least_costs
from sdmgbs_decomp.algorithms.problem.policy import Policy
from sdmgbs_decomp.algorithms.problem.risk import Risk
from sdmgbs_decomp.algorithms.problem.scenario_tree import Amend, History, in_turn
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.borrowing import on_offer
from sdmgbs_decomp.algorithms.schedules.guidance import guides
from sdmgbs_decomp.algorithms.schedules.scheduler import (
    NO_START,
    Outcome,
    Retry,
    Scheduler,
    WarmStart,
)
from sdmgbs_decomp.algorithms.schedules.timetabled import timetabled
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.scope import COARSE, LUMPED, Detail, PlanSpace
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.results.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Evaluation:
    plan: Plan
    outcomes: dict[str, Outcome]
    objective: float
    bound: float  # For this plan alone.

    @property
    def values(self) -> dict[str, float]:
        return {name: x.energy.value - x.added_cost for name, x in self.outcomes.items()}

    @property
    def missed(self) -> dict[str, dict[str, int]]:
        """The deadlines, by scenario. With any, the plan is no answer and `objective` no value."""
        return {name: outcome.missed for name, outcome in self.outcomes.items() if outcome.missed}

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
    job: Job, plan: Plan, tolerance: float, leads: dict[str, WarmStart], to_beat: float = math.inf
) -> Evaluation | None:
    """Schedules that follow the leads, where there are any. None if a scenario gets none.

    A plan that is no better than `to_beat` is wanted only for its value.
    """
    if approach(job.case) is Approach.SCREENING and not leads:
        return evaluate_quickly(job, plan, tolerance, {})
    # A first plan is wanted soon, and a later one has to beat schedules that have had hints.
    hinted = to_beat < math.inf and is_hinted(job.case)
    names = job.case.bundles.keys() - leads.keys()
    leads = timetabled(job, plan, names, afresh=False, hinted=hinted) | leads
    details = (LUMPED,) if len(leads) == len(job.case.scenarios) else (LUMPED, COARSE)
    job.prepare(
        PlanSpace.only(job.case, plan), Detail(lazy_limits=job.lazy_limits, effort=True), *details
    )
    outcomes = until_verified(job, plan, tolerance, job.case.bundles, leads)
    if not job.bundles.covers(outcomes):
        return None
    if total(job, plan, outcomes).objective < to_beat:
        outcomes = after_the_outage(job, plan, tolerance, outcomes)
    return total(job, plan, outcomes)


def evaluate_quickly(
    job: Job, plan: Plan, tolerance: float, policies: dict[str, Policy]
) -> Evaluation | None:
    """`policies` are those that screening has found, by bundle."""
    tuning, names = TUNING.screening, job.case.bundles
    job.prepare(
        PlanSpace.only(job.case, plan), Detail(lazy_limits=job.lazy_limits, effort=True), LUMPED
    )
    guided = _guided(job, plan, _likeliest(job.case, tuning.guided_share))

    def briefly(name: str, problem: Subproblem) -> None:
        guided[name](problem)
        problem.policies += filter(None, [policies.get(name)])
        problem.most_rollouts = tuning.rollouts

    each = {name: partial(briefly, name) for name in job.case.scenarios}
    outcomes = _in_one_pass(job, plan, tuning.looseness * tolerance, names, each)
    return total(job, plan, outcomes) if job.bundles.covers(outcomes) else None


def _likeliest(case: Case, share: float) -> list[str]:
    """The fewest bundles that hold this share of the probability."""
    names, left = [], share
    for bundle in sorted(case.bundles.values(), key=lambda x: -x.probability):
        names += [bundle.name] * (left > 0)
        left -= bundle.probability
    return names


def scheduled_afresh(
    job: Job, plan: Plan, tolerance: float, names: Collection[str]
) -> dict[str, Outcome]:
    """These bundles, by the whole search and with nothing to go by but their LP relaxations."""
    guided = _guided(job, plan, names)
    if approach(job.case) is Approach.SCREENING:
        return _in_one_pass(job, plan, tolerance, names, guided)
    leads = timetabled(job, plan, names, afresh=True)
    found = until_verified(job, plan, tolerance, names, leads, guided)
    return after_the_outage(job, plan, tolerance, found)


def _guided(job: Job, plan: Plan, names: Collection[str]) -> dict[str, Amend]:
    """By scenario. A branch has no choices left that its bundle's guide speaks of."""
    rolls_out = job.case.sheds and approach(job.case) is not Approach.TIMETABLES
    found = guides(job, plan, names) if rolls_out else {}

    def amend(name: str, problem: Subproblem) -> None:
        problem.policies += found[name].policies if name in found else ()

    return {name: partial(amend, name) for name in job.case.scenarios}


def _in_one_pass(
    job: Job,
    plan: Plan,
    tolerance: float,
    names: Collection[str],
    amend: Mapping[str, Amend],
) -> dict[str, Outcome]:
    """In money, a little value for the load after the outage saves `after_the_outage`."""

    def prepare(name: str, problem: Subproblem) -> None:
        amend[name](problem)
        problem.value_every_step(TUNING.screening.after_outage * job.case.settings.prices.lost_load)

    each = {name: partial(prepare, name) for name in job.case.scenarios}
    return until_verified(job, plan, tolerance, names, {}, each)


def pooled(job: Job, outcomes: dict[str, Outcome]) -> tuple[dict[str, float], dict[str, float]]:
    """Each bundle's cost, and the bound on it."""
    costs = job.risk.pooled({name: x.cost for name, x in outcomes.items()})
    bounds = job.risk.pooled(
        {n: at_most(x.bound, x.cost, f"the bound for scenario {n}") for n, x in outcomes.items()}
    )
    floors = least_costs(job.case) if len(costs) < len(outcomes) else bounds
    return costs, {name: max(bound, floors[name]) for name, bound in bounds.items()}


def after_the_outage(
    job: Job, plan: Plan, tolerance: float, outcomes: dict[str, Outcome]
) -> dict[str, Outcome]:
    """Lost load gives no value to what is switched on once the grid is back. Do it all the same."""
    case = job.case
    settled = {
        name: partial(
            Subproblem.settle_outage, decisions=outcome.decisions, added_cost=outcome.added_cost
        )
        for name, outcome in outcomes.items()
        if case.settings.prices.lost_load
    }
    ending = {
        name
        for name, bundle in case.bundles.items()
        if name in settled and not case.clock(bundle.members[-1]).outage_share[-1]
    }
    loose = TUNING.scheduling.after_outage_looseness * tolerance
    # A timetable has seen to the restoration already.
    kept = outcomes.items() if approach(case) is Approach.TIMETABLES and plan.batteries else ()
    leads = {name: WarmStart(Decisions(x.decisions.switching), math.inf) for name, x in kept}
    finished = until_verified(job, plan, loose, ending, leads, settled)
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


@pulse.during("scheduling")
def until_verified(
    job: Job,
    plan: Plan,
    tolerance: float,
    names: Collection[str],
    leads: dict[str, WarmStart],
    amend: Mapping[str, Amend] | None = None,
    *,
    simplify: bool = False,
) -> dict[str, Outcome]:
    """Schedule these bundles, and again wherever that broke a limit that the model did not have."""
    outcomes: dict[str, Outcome] = {}
    offered = on_offer(job.case, {name: x.decisions for name, x in leads.items() if x.decisions})

    def schedule(bundle: Bundle) -> dict[str, Outcome | Retry] | None:
        def solve(
            scenario: Scenario, place: Amend
        ) -> tuple[Outcome | Retry, History | None] | None:
            own = [amend[scenario.name]] if amend else []
            scheduler = Scheduler(job, plan, scenario, tolerance, place, *own)
            others = offered.get(scenario.name, [])
            lead = leads.get(scenario.name) or (
                NO_START if on_network else scheduler.propose(others)
            )
            if lead.decisions and not lead.decisions.loads:
                lead = scheduler.with_loads(lead)
            if simplify and lead.decisions:
                lead = scheduler.simplified(lead.decisions)
            # What bounds one scenario of several, given the others, bounds nothing.
            result = scheduler.complete(lead._replace(bound=-math.inf) if bundle.branches else lead)
            return None if result is None else (result, scheduler.history)

        return in_turn(job, bundle, solve)

    pilots, waiting = TUNING.scheduling.pilots, [x for x in job.case.bundles if x in names]
    names, learning, on_network = set(), True, False
    while names or waiting:
        # Of many, a few go first: the limits that they break, most of the others would break too.
        few = learning and len(waiting) > 4 * pilots
        names = {*names, *waiting[:: len(waiting) // pilots if few else 1]}
        waiting, known = [x for x in waiting if x not in names], job.lazy_limits
        results, names, leads = job.for_similar(schedule, names), set(), dict(leads)
        for name, found in results.items():
            if retries := {n: x for n, x in found.items() if isinstance(x, Retry)}:
                names = {*names, name}
            for member, x in found.items():
                if isinstance(x, Retry):
                    leads[member] = x.lead
                    job.lazy_limits |= x.lazy_limits
                elif retries:
                    leads[member] = WarmStart(x.decisions, math.inf)
                else:
                    outcomes[member] = x
        learning &= job.lazy_limits != known
        # Rollouts need no lumped model, which is a detour where the network undoes its schedules.
        losses = [x.network_loss > 1e-9 for x in outcomes.values()]
        on_network |= job.case.sheds and 2 * sum(losses) > len(losses)
    return {name: outcomes[name] for name in job.case.scenarios if name in outcomes}


def total(job: Job, plan: Plan, outcomes: dict[str, Outcome]) -> Evaluation:
    paid = investment(job.case, plan)
    objective = paid + Risk(job.case).total({name: x.cost for name, x in outcomes.items()})
    return Evaluation(plan, outcomes, objective, paid + job.risk.total(pooled(job, outcomes)[1]))
