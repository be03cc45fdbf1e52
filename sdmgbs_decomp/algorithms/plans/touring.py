"""A local search over sitings, each judged with its own sizes and timetables."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.plans.neighbours import other_blocks, other_switches
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.plans.tuning import Tuned, Tuner, with_sizes
from sdmgbs_decomp.algorithms.problem.approach import dives_quickly, is_ample
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.timetabling.evolution import Evolution, sizes_of
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import with_settings
from sdmgbs_decomp.case.plan import Plan, investment, plan_faults


class Tour:
    """It sees a sample of the scenarios, and takes each to know when the grid returns."""

    def __init__(self, job: Job, tracker: Tracker, rules_of_thumb: RulesOfThumb) -> None:
        knowing = with_settings(job.case, "operation", {"knows_outage_length": True})
        self._job = replace(job, case=knowing).sample(TUNING.planning.clusters)
        self._tracker, self._rules_of_thumb = tracker, rules_of_thumb
        self._tuner, self._seen = Tuner(self._job), dict[Siting, Tuned | None]()

    @property
    def best(self) -> Tuned | None:
        return min(filter(None, self._seen.values()), key=lambda x: x.cost, default=None)

    def begin(self, sitings: Iterable[Siting]) -> None:
        """From the fewest batteries up in growing strides, until two running are no gain."""
        idle, least, case = 0, 0.0, self._job.case
        for siting in sorted(sitings, key=lambda x: len(x.blocks)):
            if len(siting.blocks) - len(case.owned) >= least:
                least = TUNING.timetabling.stride * (len(siting.blocks) - len(case.owned))
                self.visit(siting, 1)
                idle = 0 if self._seen[siting] is self.best else idle + 1
            if idle >= 2 or self._job.deadline.has_passed():
                break

    def take_up(self, plan: Plan) -> Tuned | None:
        """A plan from elsewhere, such as a checkpoint. None if its siting has been seen."""
        if (siting := Siting.of(self._job.case, plan)) in self._seen:
            return None
        self._seen[siting] = self._tuner.timetabled(plan, {}, TUNING.timetabling.patience)
        return self._seen[siting]

    def visit(self, siting: Siting, passes: int = TUNING.timetabling.passes) -> bool:
        """Whether it is new, and the best so far."""
        if siting in self._seen:
            return False
        best, self._seen[siting] = self.best, None
        if any(plan_faults(self._job.case, plan := self._sized(siting, best))):
            return False
        known, rival = (best.wishes, best.cost) if best else ({}, math.inf)
        self._seen[siting] = found = self._tuner.tuned(plan, known, passes, rival)
        return found.cost < rival

    def descend(self) -> None:
        idle, tuning = 0, TUNING.timetabling
        for number in range(1, tuning.most_sitings + 1):
            siting = next((x for x in self._neighbours() if x not in self._seen), None)
            if siting is None or idle >= tuning.idle_sitings or self._job.deadline.has_passed():
                break
            idle = 0 if self.visit(siting) else idle + 1
            if number % tuning.sitings_per_line == 0:
                self._tracker.note(f"screened {number} sitings")

    def finished(self, passes: int) -> Tuned | None:
        """The best so far, tuned further."""
        if best := self.best:
            tuned = self._tuner.tuned(best.plan, best.wishes, passes, math.inf)
            self._seen[Siting.of(self._job.case, best.plan)] = tuned
        return self.best

    def has_plenty(self, plan: Plan) -> bool:
        """Whether it costs little, and restores nearly all that any sizes could."""
        case, mean = self._job.case, self._job.bundles.expectation
        if not dives_quickly(case):
            return False
        wishes = self._tuner.timetabled(plan, {}).wishes
        both = {
            n: Evolution(case, plan, x, 0).at_stake(wishes[n]) for n, x in case.scenarios.items()
        }
        value, most = (mean({n: x[side] for n, x in both.items()}) for side in (0, 1))
        cheap = investment(case, plan) <= TUNING.timetabling.cheap * most
        return cheap and is_ample(case, value, most)

    def _neighbours(self) -> Iterator[Siting]:
        case = self._job.case
        for origin in sorted(filter(None, self._seen.values()), key=lambda x: x.cost):
            blocks, switches = Siting.of(case, origin.plan)
            yield from map(self._rules_of_thumb.with_switches, other_blocks(case, blocks))
            yield from (Siting(blocks, x) for x in other_switches(case, switches))

    def _sized(self, siting: Siting, like: Tuned | None) -> Plan:
        """By rule of thumb, with the totals of a plan that has been tuned."""
        plan = self._rules_of_thumb.plan_for(siting)
        if not (like and like.plan.batteries and plan.batteries):
            return plan
        own, other = (np.hstack(sizes_of([x])) for x in (plan, like.plan))
        scaled = with_sizes(plan, own * other.sum(axis=0) / own.sum(axis=0))
        return self._rules_of_thumb.able_to_start(scaled)
