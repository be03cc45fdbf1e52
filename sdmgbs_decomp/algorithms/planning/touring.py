"""A local search over sitings, each judged with its own sizes and timetables."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.master import Siting
from sdmgbs_decomp.algorithms.planning.drafts import Draft
from sdmgbs_decomp.algorithms.planning.initial_plan import Geography
from sdmgbs_decomp.algorithms.planning.neighbours import other_blocks, other_switches
from sdmgbs_decomp.algorithms.planning.tuning import Tuned, Tuner, with_sizes
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.timetabling.evolution import sizes_of, switching_for
from sdmgbs_decomp.algorithms.tracker import Tracker
from sdmgbs_decomp.case.plan import Plan, plan_faults


class Tour:
    """`job` may be a sample of the scenarios."""

    def __init__(self, job: Job, tracker: Tracker, geography: Geography) -> None:
        self._job, self._tracker, self._geography = job, tracker, geography
        self._tuner, self._seen = Tuner(job), dict[Siting, Tuned | None]()

    @property
    def best(self) -> Tuned | None:
        return min(filter(None, self._seen.values()), key=lambda x: x.cost, default=None)

    def begin(self, sitings: Iterable[Siting]) -> None:
        """Visit them in turn until two running are no better."""
        idle = 0
        for siting in sitings:
            idle = 0 if self.visit(siting, 1) else idle + 1
            if idle >= 2 or self._job.deadline.has_passed():
                break

    def take_up(self, plan: Plan) -> None:
        """A plan from elsewhere, such as a checkpoint."""
        if (siting := Siting.of(self._job.case, plan)) not in self._seen:
            self._seen[siting] = self._tuner.timetabled(plan, {}, TUNING.timetabling.patience)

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

    def draft(self, passes: int) -> Draft | None:
        """The best so far, tuned further."""
        if not (best := self.best):
            return None
        case, tuner = self._job.case, self._tuner
        best = tuner.tuned(best.plan, best.wishes, passes, math.inf)
        best = tuner.timetabled(best.plan, best.wishes, TUNING.timetabling.patience)
        self._seen[Siting.of(case, best.plan)], switching = best, switching_for(case, best.plan)
        decisions = {
            name: switching.decisions(wishes, case.clock(case.scenarios[name]))
            for name, wishes in best.wishes.items()
        }
        return Draft(best.plan, decisions, best.cost)

    def _neighbours(self) -> Iterator[Siting]:
        case = self._job.case
        for origin in sorted(filter(None, self._seen.values()), key=lambda x: x.cost):
            blocks, switches = Siting.of(case, origin.plan)
            yield from map(self._geography.with_switches, other_blocks(case, blocks))
            yield from (Siting(blocks, x) for x in other_switches(case, switches))

    def _sized(self, siting: Siting, like: Tuned | None) -> Plan:
        """By rule of thumb, with the totals of a plan that has been tuned."""
        plan = self._geography.plan_for(siting)
        if not (like and like.plan.batteries and plan.batteries):
            return plan
        own, other = (np.hstack(sizes_of([x])) for x in (plan, like.plan))
        scaled = with_sizes(plan, own * other.sum(axis=0) / own.sum(axis=0))
        return self._geography.able_to_start(scaled)
