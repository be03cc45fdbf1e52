"""A local search over plans, judged by the simulator on a sample. Its costs are only estimates."""

import math
import random
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from sdmgbs_decomp.algorithms.plans.neighbours import (
    carried_over,
    combined,
    resitings,
    resizings,
    valid,
)
from sdmgbs_decomp.algorithms.plans.plan_rules import admitted
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.schedules.simulation.simulation import Proposal, Simulation, work_of
from sdmgbs_decomp.algorithms.schedules.simulation.tables import Permits
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.parallel import pulse

_STRIDES = (0.6, 0.25, 0.1, 0.04)  # The shares by which sizes change, one after another.
_BATCH = 10  # The most sizes that are tried at once.
_MOST_ROUNDS = 6  # With one stride.
# The simulator's effort for other sizes, for another siting, and for a plan that may be the best.
_GLANCE, _LOOK, _STUDY = 0.2, 1.5, 4.0
_GLANCES, _VISITS = 20, 3  # The sitings that get each, in one round of a descent,
_IDLE_ROUNDS = 2  # which ends after so many without a gain.
# Beyond this work, efforts shrink, down to a tenth. Many small blocks need less search for a size.
_MOST_WORK = 3e6
_FEW_LATE = 2
_MORE_BATTERIES = 1.3  # Each of the first sitings has so many times the batteries of the last.


class Candidate(NamedTuple):
    """`permits` go by bundle. The `late` ones miss a deadline."""

    plan: Plan
    cost: float
    permits: dict[str, Permits]
    late: list[str]


class LocalSearch:
    """Every method is collective. `seen` has the best candidate of each siting, if it has one."""

    def __init__(self, job: Job, rules: RulesOfThumb) -> None:
        self._whole, self._rules, self._random = job, rules, random.Random(0)
        self.sample: Case = job.sample(TUNING.planning.clusters).case
        self._job = replace(job, case=self.sample)
        self.seen: dict[Siting, Candidate | None] = {}
        self._thrift = min(max(_MOST_WORK / work_of(self.sample), 0.1), 1)
        self._glanced: dict[Siting, Candidate | None] = {}

    @property
    def ranked(self) -> list[Candidate]:
        return sorted(filter(None, self.seen.values()), key=lambda x: x.cost)

    def begin(self, sitings: Iterable[Siting]) -> None:
        """From the fewest batteries up in growing strides, until two running are no gain."""
        idle, least, owned = 0, 0.0, len(self.sample.owned)
        for siting in sorted(sitings, key=lambda x: len(x.blocks)):
            if len(siting.blocks) - owned >= least:
                least = _MORE_BATTERIES * (len(siting.blocks) - owned)
                # A switch to a generator's island may only be in the way of the batteries' own.
                without = self._rules.with_switches(siting.blocks, generators=False)
                gained = self.visit(siting) | self.visit(without)
                idle = 0 if gained or not self.ranked or self.ranked[0].late else idle + 1
            if idle >= 2 or self._job.deadline.has_passed():
                break

    def descend(self) -> None:
        """Glance at neighbours of the best sitings and visit a few, for as long as that gains."""
        idle, case = 0, self.sample
        while self.ranked and idle < _IDLE_ROUNDS and not self._job.deadline.has_passed():
            near = (
                x
                for origin in self.ranked[:3]
                for x in resitings(case, Siting.of(case, origin.plan), self._rules)
                if x not in self.seen and x not in self._glanced
            )
            count = 0
            for siting in near:
                count += self._glance(siting) is not None
                if count >= _GLANCES or self._job.deadline.has_passed():
                    break
            waiting = [x for siting, x in self._glanced.items() if x and siting not in self.seen]
            waiting.sort(key=lambda x: x.cost)
            if any([self.visit(Siting.of(case, x.plan)) for x in waiting[:_VISITS]]):  # noqa: C419
                # What was seen from the old best plan says little of the new one's neighbours.
                idle, self._glanced = 0, {}
            else:
                idle += 1

    def visit(self, siting: Siting) -> bool:
        """Size a siting that is new. True if it is the best so far."""
        if siting in self.seen:
            return False
        rival = self.ranked[0].cost if self.ranked else math.inf
        found, self.seen[siting] = self._glanced.get(siting) or self._glance(siting), None
        if found is None:
            return False
        found = self._judge([found.plan], found.permits, _LOOK, plainly=True)[0]
        self.seen[siting] = found = self._resize(found, _STRIDES[rival < math.inf :], rival)
        return found.cost < rival

    def _glance(self, siting: Siting) -> Candidate | None:
        """With sizes carried over from the best plan."""
        best, fresh = next(iter(self.ranked), None), self._rules.plan_for(siting)
        plans = carried_over(self.sample, best.plan, fresh) if best else valid(self.sample, [fresh])
        permits = best.permits if best else {}
        found = self._judge(self._admitted(plans, siting), permits, _GLANCE, plainly=True)
        self._glanced[siting] = min(found, key=lambda x: x.cost, default=None)
        return self._glanced[siting]

    def refine(self, found: Candidate) -> Candidate:
        """With more care, and with the bundles outside the sample whose deadlines it misses."""
        while True:
            found = self._judge([found.plan], found.permits, _STUDY, plainly=True)[0]
            found = self._resize(found, _STRIDES[0 if found.late else 2 :], math.inf)
            self.seen[Siting.of(self.sample, found.plan)] = found
            if found.late or not self._widen(found):
                return found

    def adopt(self, plan: Plan, decisions: dict[str, Decisions]) -> Candidate:
        """A plan with verified schedules, wherever it came from."""

        def permits(bundle: Bundle) -> Permits:
            return Simulation(self.sample, plan, bundle).permits_of(decisions)

        found = self._judge([plan], self._job.bundles.for_own(permits), _LOOK, plainly=True)[0]
        known = self.seen.get(siting := Siting.of(self.sample, plan))
        self.seen[siting] = known if known and known.cost < found.cost else found
        return found

    def _admitted(self, plans: list[Plan], siting: Siting) -> list[Plan]:
        """A creator's rules on the plan may change the sizes here, but not the siting."""
        allowed = filter(None, (admitted(self.sample, x) for x in plans))
        return [x for x in dict.fromkeys(allowed) if Siting.of(self.sample, x) == siting]

    def _widen(self, found: Candidate) -> bool:
        """False if there is no bundle to add. The other candidates' costs no longer compare."""
        case, sample = self._whole.case, self.sample
        if not case.feeder.deadlines or len(sample.bundles) == len(case.bundles):
            return False

        def is_late(bundle: Bundle) -> bool | None:
            return Simulation(case, found.plan, bundle).search([], _STUDY, 0).late or None

        late = self._whole.bundles.for_each(is_late, case.bundles.keys() - sample.bundles.keys())
        added = (case.bundles[name] for name in list(late)[: TUNING.planning.clusters // 2])
        if not (scenarios := {x.name: x for bundle in added for x in bundle.members}):
            return False
        self.sample = replace(sample, scenarios=sample.scenarios | scenarios)
        self._job, self.seen, self._glanced = replace(self._job, case=self.sample), {}, {}
        return True

    def _resize(self, found: Candidate, strides: tuple[float, ...], rival: float) -> Candidate:
        """It gives up once its gains show that it will not get below the rival's cost."""
        case, siting, first = self.sample, Siting.of(self.sample, found.plan), found.cost
        tried = {found.plan}
        for stride in strides:
            for _ in range(_MOST_ROUNDS):
                plans = [x for x in resizings(case, found.plan, stride) if x not in tried]
                plans[4:] = self._random.sample(plans[4:], min(len(plans[4:]), _BATCH - 4))
                if not (plans := self._admitted(plans, siting)) or self._job.deadline.has_passed():
                    break
                tried |= {*plans}
                found, *others = self._judge([found.plan, *plans], found.permits, _GLANCE)
                gains = sorted((x for x in others if x.cost < found.cost), key=lambda x: x.cost)
                if not gains:
                    break
                together = combined(case, found.plan, [x.plan for x in gains]) if gains[1:] else []
                others = self._judge(self._admitted(together, siting), gains[0].permits, _GLANCE)
                found = min([gains[0], *others], key=lambda x: x.cost)
            hope = stride * (investment(case, found.plan) / 2 + first - found.cost)
            if found.cost - hope > rival:
                break
        return found

    @pulse.during("searching for plans")
    def _judge(
        self,
        plans: list[Plan],
        permits: dict[str, Permits],
        effort: float,
        *,
        plainly: bool = False,
    ) -> list[Candidate]:
        """These differ in their sizes alone. `plainly` also starts from plain permits."""
        if not plans:
            return []
        job, seed = self._job, self._random.randrange(2**30)

        def judge(bundle: Bundle) -> list[Proposal]:
            simulation, found = Simulation(job.case, plans[0], bundle), []
            starts = [permits[bundle.name]] if bundle.name in permits else []
            for plan in plans:
                simulation.resize(plan)
                own = self._thrift * effort * (job.deadline.seconds_left() > 0)
                if plainly and own and effort > _GLANCE:
                    proposal = simulation.search(starts, own, seed)
                else:
                    proposal = simulation.improve(starts, own, seed, plainly=plainly or not starts)
                if not proposal.feasible:
                    proposal = simulation.improve([proposal.permits], own, seed, plainly=True)
                found.append(proposal)
            return found

        def insist(bundle: Bundle) -> list[Proposal]:
            return [
                Simulation(job.case, plan, bundle).search([x.permits], _LOOK, seed)
                if x.late and nearly[number] and job.deadline.seconds_left() > 0
                else x
                for number, (plan, x) in enumerate(zip(plans, results[bundle.name], strict=True))
            ]

        results, candidates = job.bundles.for_own(judge), []
        # A deadline that only a few glances have missed may be their fault, and not the plan's.
        counts = (sum(x.late for x in each) for each in zip(*results.values(), strict=True))
        if any(nearly := [0 < x <= _FEW_LATE and effort < _LOOK for x in counts]):
            results = job.bundles.for_own(insist)
        for number, plan in enumerate(plans):
            each = {name: x[number] for name, x in results.items()}
            cost = investment(job.case, plan) + job.risk.total({n: x.cost for n, x in each.items()})
            late = [name for name, x in each.items() if x.late]
            candidates.append(Candidate(plan, cost, {n: x.permits for n, x in each.items()}, late))
        return candidates
