"""A local search over plans, judged by rollouts alone. What comes out is only an estimate.

No model is built and no LP is solved, so a plan takes a fraction of a second to judge.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.plans.neighbours import resitings, resizings, reswitchings
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.policy import Policy
from sdmgbs_decomp.algorithms.schedules.climbing import Climber
from sdmgbs_decomp.algorithms.schedules.islands import Islands
from sdmgbs_decomp.algorithms.schedules.rollout import Rollouts
from sdmgbs_decomp.algorithms.schedules.situation import Situation
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan, investment, plan_faults
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.scope import LUMPED, PlanSpace


class Judged(NamedTuple):
    """`cost` leaves out what is the same for every plan. The `late` bundles miss a deadline."""

    plan: Plan
    cost: float
    policies: dict[str, Policy]
    late: list[str]


class Screening:
    def __init__(self, job: Job, tracker: Tracker, rules_of_thumb: RulesOfThumb) -> None:
        self._job, self._tracker, self._rules_of_thumb = job, tracker, rules_of_thumb
        self._sample = job.sample(TUNING.screening.clusters)
        self._seen: dict[Plan, Judged] = {}
        self._harmful: set[Battery] = set()  # Each has lost more than a whole plan costs.

    def best_from(self, plans: Iterable[Plan], *, resite: bool) -> Judged | None:
        """Descend on a sample. Scenarios in which the result misses a deadline join the sample."""
        job, tuning = self._job, TUNING.screening
        if not (starts := [x for x in plans if not any(plan_faults(job.case, x))]):
            return None
        self._seen = {x: self._judged(x, {}) for x in starts}
        if resite and job.case.feeder.deadlines and self._sample is not job:
            # A few steps shed what is plainly too much, which shows the scenarios that ask most.
            best = self._descended(resite, tuning.first_plans)
            self._add_late_scenarios(best, self.in_full(best.plan, best.policies))
        for _ in range(tuning.most_samples):
            best = self._descended(resite, tuning.most_plans)
            found = self.in_full(best.plan, best.policies)
            if best.late or not found.late or job.deadline.has_passed():
                break
            self._add_late_scenarios(best, found)
        return found

    def _add_late_scenarios(self, best: Judged, in_full: Judged) -> None:
        if best.late or not in_full.late:
            return
        late = (self._job.case.bundles[x] for x in in_full.late[: TUNING.screening.clusters])
        added, few = {s.name: s for bundle in late for s in bundle.members}, self._sample.case
        self._sample = replace(self._job, case=replace(few, scenarios=added | few.scenarios))
        self._seen = {}
        self._judged(best.plan, in_full.policies)

    def in_full(self, plan: Plan, policies: dict[str, Policy]) -> Judged:
        return judged(self._job, plan, policies, TUNING.screening.tries_in_full)

    def _judged(self, plan: Plan, policies: dict[str, Policy]) -> Judged:
        if plan not in self._seen:
            self._seen[plan] = judged(self._sample, plan, policies, TUNING.screening.tries)
        return self._seen[plan]

    def _descended(self, resite: bool, most_plans: int) -> Judged:
        case, tuning = self._job.case, TUNING.screening
        gained = 0
        for number in range(most_plans):
            origin, plan = next(self._untried(resite), (None, None))
            if origin is None or plan is None or self._job.deadline.has_passed():
                break
            least = min(x.cost for x in self._seen.values())
            if (found := self._judged(plan, origin.policies)).cost < least - 1e-9:
                gained = number
            elif number - gained >= tuning.patience:
                break
            if found.cost > origin.cost + investment(case, origin.plan) and not origin.late:
                self._harmful |= {*plan.batteries} - {*origin.plan.batteries}
            if len(self._seen) % tuning.plans_per_line == 0:
                self._tracker.note(f"screened {len(self._seen)} plans")
        return min(self._seen.values(), key=lambda x: x.cost)

    def _untried(self, resite: bool) -> Iterator[tuple[Judged, Plan]]:
        """The neighbours of the best few orders of batteries. Switches seldom gain as much."""
        case, orders = self._job.case, dict[object, Judged]()
        for found in sorted(self._seen.values(), key=lambda x: x.cost):
            orders.setdefault(found.plan.batteries, found)
        best = [*orders.values()][: TUNING.screening.origins]
        for origin, changes in itertools.product(best, (self._of_batteries, reswitchings)):
            plans = [*(changes if resite else resizings)(case, origin.plan)]
            if origin.late:
                # Any plan that keeps the deadlines is a gain, however dear.
                plans.sort(key=partial(investment, case))
            for plan in plans:
                if plan not in self._seen and self._harmful.isdisjoint(plan.batteries):
                    yield origin, plan

    def _of_batteries(self, case: Case, plan: Plan) -> list[Plan]:
        sited, sized = resitings(case, plan, self._rules_of_thumb), resizings(case, plan)
        if case.products:
            return [*sited, *sized]
        # Free sizes have many neighbours, and neither kind may use up a descent's patience.
        return [x for pair in itertools.zip_longest(sized, sited) for x in pair if x]


def climber_for(case: Case, plan: Plan, scenario: Scenario) -> Climber:
    situation = Situation.without_model(_inputs(case, plan), scenario)
    return Climber(Rollouts(Islands(situation, (1.0, 1.0))))


@lru_cache(maxsize=1)
def _inputs(case: Case, plan: Plan) -> Inputs:
    return Inputs(case, next(iter(case.scenarios.values())), PlanSpace.only(case, plan), LUMPED)


def judged(job: Job, plan: Plan, policies: dict[str, Policy], tries: int) -> Judged:
    """Each scenario is taken to know when the grid returns."""
    case = job.case

    def climb(tries: int, afresh: bool, bundle: Bundle) -> tuple[float, Policy, bool]:
        value, policy, late = 0.0, policies.get(bundle.name), False
        for scenario in reversed(bundle.members):
            climber = climber_for(case, plan, scenario)
            others = climber.first_policies([]) if afresh else []
            found = climber.climb([*filter(None, [policy]), *others], tries)
            value += scenario.probability * max(found.score, 0)
            policy, late = found.policy, late or found.late
        assert policy is not None
        return value, policy, late

    results = job.bundles.for_each(partial(climb, tries, True))
    late, policies = [n for n, x in results.items() if x[2]], {n: x[1] for n, x in results.items()}
    # Where many are late, it is the plan's fault.
    if len(late) <= max(TUNING.screening.late_share * len(results), 1):
        results |= job.bundles.for_each(partial(climb, TUNING.screening.tries_if_late, False), late)
    value = math.fsum(x[0] for x in results.values()) if job.bundles.covers(results) else -math.inf
    late = [name for name, x in results.items() if x[2]]
    return Judged(plan, investment(case, plan) - value, {n: x[1] for n, x in results.items()}, late)
