"""A local search over plans, judged by rollouts alone. What comes out is only an estimate.

No model is built and no LP is solved, so a plan takes a fraction of a second to judge.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.planning.neighbours import resitings, resizings
from sdmgbs_decomp.algorithms.policy import Policy
from sdmgbs_decomp.algorithms.scheduling.climbing import Climber
from sdmgbs_decomp.algorithms.scheduling.islands import Islands
from sdmgbs_decomp.algorithms.scheduling.rollout import Rollouts
from sdmgbs_decomp.algorithms.scheduling.situation import Situation
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.tracker import Tracker
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, investment, plan_faults
from sdmgbs_decomp.case.reduction import representatives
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
    def __init__(self, job: Job, tracker: Tracker) -> None:
        self._job, self._tracker = job, tracker
        self._sample = sample(job)
        self._seen: dict[Plan, Judged] = {}

    def best_from(self, plans: Iterable[Plan], *, resite: bool) -> Judged | None:
        """Descend on a sample. Scenarios in which the result misses a deadline join the sample."""
        starts = [x for x in plans if not any(plan_faults(self._job.case, x))]
        found = None
        for _ in range(TUNING.screening.most_samples if starts else 0):
            best = min((self._judged(x, {}) for x in starts), key=lambda x: x.cost)
            best = self._descended(best, resite)
            found, few = self.in_full(best.plan, best.policies), self._sample.case
            if best.late or not found.late or self._job.deadline.has_passed():
                break
            late = (self._job.case.bundles[x] for x in found.late[: TUNING.screening.clusters])
            added = {s.name: s for bundle in late for s in bundle.members}
            self._sample = replace(self._job, case=replace(few, scenarios=added | few.scenarios))
            starts, self._seen = [best.plan], {}
        return found

    def in_full(self, plan: Plan, policies: dict[str, Policy]) -> Judged:
        return judged(self._job, plan, policies, TUNING.screening.tries_in_full)

    def _judged(self, plan: Plan, policies: dict[str, Policy]) -> Judged:
        if plan not in self._seen:
            self._seen[plan] = judged(self._sample, plan, policies, TUNING.screening.tries)
        return self._seen[plan]

    def _descended(self, best: Judged, resite: bool) -> Judged:
        case, most = self._job.case, len(self._seen) + TUNING.screening.most_plans

        def untried() -> Iterator[Plan]:
            plans = [*resizings(case, best.plan), *(resitings(case, best.plan) if resite else ())]
            # Going on from where the last gain came gives each kind of change its turn.
            first = turn % max(len(plans), 1)
            return (x for x in plans[first:] + plans[:first] if x not in self._seen)

        turn, plans = 0, None
        while len(self._seen) < most and not self._job.deadline.has_passed():
            plans = plans or untried()
            if (plan := next(plans, None)) is None:
                break
            if (other := self._judged(plan, best.policies)).cost < best.cost - 1e-9:
                best, plans = other, None
            else:
                turn += 1
            if len(self._seen) % TUNING.screening.plans_per_line == 0:
                self._tracker.note(f"screened {len(self._seen)} plans")
        return best


def sample(job: Job) -> Job:
    clusters = TUNING.screening.clusters
    few = len(job.case.bundles) <= 2 * clusters
    return job if few else replace(job, case=representatives(job.case, clusters))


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
