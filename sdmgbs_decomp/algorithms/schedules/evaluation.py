"""The exact value of a plan: one verified schedule per scenario, found across the ranks."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

from sdmgbs_decomp.algorithms.problem.false_bounds import at_most
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import least_costs
from sdmgbs_decomp.algorithms.problem.risk import Risk
from sdmgbs_decomp.algorithms.problem.scenario_tree import (
    Amend,
    History,
    has_free_set_points,
    in_turn,
    reserves_for,
)
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.scheduler import Outcome, Retry, Scheduler
from sdmgbs_decomp.algorithms.schedules.simulation.tables import Permits
from sdmgbs_decomp.algorithms.schedules.warm_starts import WarmStart, proposed
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.scope import LUMPED, Detail, PlanSpace
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.results.schedule import Schedule

_AFTER_OUTAGE = 0.1  # In money: the value of load after the outage, as a share of that during it.
_PILOTS = 8
_MORE_ATTEMPTS, _FEW_LATE = 4, 1 / 8  # For late bundles, if they are at most this share.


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
    job: Job,
    plan: Plan,
    tolerance: float,
    starts: Mapping[str, WarmStart] = {},
    permits: Mapping[str, Permits] = {},
) -> Evaluation | None:
    """None if a scenario gets no schedule."""
    outcomes = schedule(job, plan, tolerance, job.case.bundles, starts, permits)
    if not job.bundles.covers(outcomes):
        return None
    found, bundles = total(job, plan, outcomes), job.case.bundles
    # A deadline that few bundles miss may be the search's fault, and a plan is dear to give up.
    for attempt in range(1, _MORE_ATTEMPTS + 1):
        late = late_bundles(job, found)
        if not 0 < len(late) <= _FEW_LATE * len(bundles) or job.deadline.has_passed():
            break
        again = proposed(job, plan, late, {}, 10 * attempt)
        found = best_of(job, found, schedule(job, plan, tolerance, late, again))
    return found


def late_bundles(job: Job, found: Evaluation) -> list[str]:
    missed = found.missed
    return [n for n, x in job.case.bundles.items() if any(s.name in missed for s in x.members)]


def schedule(
    job: Job,
    plan: Plan,
    tolerance: float,
    names: Collection[str],
    starts: Mapping[str, WarmStart] = {},
    permits: Mapping[str, Permits] = {},
) -> dict[str, Outcome]:
    """Collective. For bundles without warm starts, the simulator searches from `permits`."""
    if not names:
        return {}
    full = Detail(lazy_limits=job.lazy_limits, effort=True)
    job.prepare(PlanSpace.only(job.case, plan), full, LUMPED)
    every = proposed(job, plan, [x for x in names if x not in starts], permits) | dict(starts)
    outcomes = until_verified(job, plan, tolerance, names, every)
    from_milps = [x for x in names if x in starts and x in outcomes and starts[x].decisions.loads]
    return outcomes | after_the_outage(job, plan, tolerance, from_milps, outcomes)


def pooled(job: Job, outcomes: dict[str, Outcome]) -> tuple[dict[str, float], dict[str, float]]:
    """Each bundle's cost, and the bound on it."""
    costs = job.risk.pooled({name: x.cost for name, x in outcomes.items()})
    bounds = job.risk.pooled(
        {n: at_most(x.bound, x.cost, f"the bound for scenario {n}") for n, x in outcomes.items()}
    )
    floors = least_costs(job.case) if len(costs) < len(outcomes) else bounds
    return costs, {name: max(bound, floors[name]) for name, bound in bounds.items()}


def after_the_outage(
    job: Job, plan: Plan, tolerance: float, names: Collection[str], outcomes: dict[str, Outcome]
) -> dict[str, Outcome]:
    """In money, a MILP sees no value in what comes on once the grid is back. Do it all the same."""
    case = job.case
    ending = [
        name
        for name in names
        if case.settings.prices.lost_load
        and not case.clock(case.bundles[name].members[-1]).outage_share[-1]
    ]
    settled = {
        name: partial(Subproblem.settle_outage, decisions=x.decisions, added_cost=x.added_cost)
        for name, x in outcomes.items()
    }
    finished = until_verified(job, plan, tolerance / _AFTER_OUTAGE, ending, {}, settled)
    # The search goes on from the decisions that earn the value, which ask less of the batteries.
    return {
        name: replace(
            x, decisions=outcomes[name].decisions, network_loss=outcomes[name].network_loss
        )
        for name, x in finished.items()
    }


def value_after_outage(problem: Subproblem) -> None:
    """In money it has none. A little brings its load on, and takes nothing from the outage's."""
    if problem.data.case.settings.prices.lost_load:
        problem.value_every_step(_AFTER_OUTAGE)


@pulse.during("scheduling")
def until_verified(
    job: Job,
    plan: Plan,
    tolerance: float,
    names: Collection[str],
    starts: dict[str, WarmStart],
    amend: Mapping[str, Amend] = {},
    *,
    simplify: bool = False,
) -> dict[str, Outcome]:
    """Schedule these bundles, and again wherever that broke a limit that the model did not have."""
    outcomes: dict[str, Outcome] = {}
    on_network = False

    def schedule_bundle(bundle: Bundle) -> dict[str, Outcome | Retry] | None:
        given = {s.name: starts[s.name].decisions for s in bundle.members if s.name in starts}

        def solve(
            scenario: Scenario, place: Amend
        ) -> tuple[Outcome | Retry, History | None] | None:
            own, start = amend.get(scenario.name, value_after_outage), starts.get(scenario.name)
            scheduler = Scheduler(job, plan, scenario, tolerance, place, own)
            has_loads = bool(start and start.decisions.loads)
            may_fall_short = not has_loads or has_free_set_points(job.case, len(plan.batteries))
            if may_fall_short and scenario is bundle.trunk and len(given) == len(bundle.members):
                scheduler.reserves = reserves_for(
                    job, bundle, PlanSpace.only(job.case, plan), given
                )
            if not (has_loads or on_network):
                start = scheduler.with_loads(start)
            if simplify and start:
                start = scheduler.simplified(start.decisions)
            result = scheduler.complete(start)
            return None if result is None else (result, scheduler.history)

        return in_turn(job, bundle, solve)

    waiting, names, learning = [x for x in job.case.bundles if x in names], set(), True
    while names or waiting:
        # Of many, a few go first: the limits that they break, most of the others would break too.
        few = learning and len(waiting) > 4 * _PILOTS
        names = {*names, *waiting[:: len(waiting) // _PILOTS if few else 1]}
        waiting, known = [x for x in waiting if x not in names], job.lazy_limits
        results, names, starts = job.for_similar(schedule_bundle, names), set(), dict(starts)
        for name, found in results.items():
            if retries := {n: x for n, x in found.items() if isinstance(x, Retry)}:
                names = {*names, name}
            for member, x in found.items():
                if isinstance(x, Retry):
                    starts[member] = x.start
                    job.lazy_limits |= x.lazy_limits
                elif retries:
                    starts[member] = WarmStart(x.decisions)
                else:
                    outcomes[member] = x
        learning &= job.lazy_limits != known
        # The lumped model is a detour where the network undoes most of its schedules.
        losses = [x.network_loss > 1e-9 for x in outcomes.values()]
        on_network |= 2 * sum(losses) > len(losses)
    return {name: outcomes[name] for name in job.case.scenarios if name in outcomes}


def best_of(
    job: Job, known: Evaluation, others: dict[str, Outcome], bounds: Mapping[str, float] = {}
) -> Evaluation:
    """For each bundle, the better of its schedules and the higher of its bounds."""
    old, new = known.outcomes, known.outcomes | others
    (old_costs, old_bounds), revised = pooled(job, old), dict(old)
    new_costs = job.risk.pooled({name: x.cost for name, x in new.items()})
    for name, bundle in job.case.bundles.items():
        if name not in others and name not in bounds:
            continue
        better = new_costs[name] < old_costs[name] + 1e-9 * abs(old_costs[name])
        chosen, cost = (new, new_costs[name]) if better else (old, old_costs[name])
        had = old_bounds[name] if old[name].bound > -math.inf else -math.inf
        bound = max(bounds.get(name, -math.inf), had)
        for member in (s.name for s in bundle.members):
            # Only their weighted mean is bounded, so each is as far from its bound as that is.
            own = bound + chosen[member].cost - cost if bundle.branches else bound
            revised[member] = replace(chosen[member], bound=own)
    return total(job, known.plan, revised)


def total(job: Job, plan: Plan, outcomes: dict[str, Outcome]) -> Evaluation:
    paid = investment(job.case, plan)
    objective = paid + Risk(job.case).total({name: x.cost for name, x in outcomes.items()})
    return Evaluation(plan, outcomes, objective, paid + job.risk.total(pooled(job, outcomes)[1]))
