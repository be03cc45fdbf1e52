"""From sitings to verified plans in a storm: screen them, and schedule the best in one pass."""

import math
from collections.abc import Iterable

from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.plans.plan_search import Candidates
from sdmgbs_decomp.algorithms.plans.screening import Screening
from sdmgbs_decomp.algorithms.plans.sizing import enlarged
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.schedules.evaluation import (
    Evaluation,
    evaluate_quickly,
    scheduled_afresh,
)
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.plan import Plan


class ScreenedCandidates(Candidates):
    def __init__(self, job: Job, tracker: Tracker) -> None:
        super().__init__(job, tracker)
        self._screening = Screening(job, tracker, self.rules_of_thumb)
        self._screened = math.inf  # The best plan's cost as screening sees it.

    def try_best_of(self, sitings: Iterable[Siting]) -> None:
        self._screen(sitings, resite=True)

    def _try_new(self, siting: Siting, thorough: bool) -> None:
        self.tried[siting] = True
        self._screen([siting], resite=False)

    def _screen(self, sitings: Iterable[Siting], *, resite: bool) -> None:
        job, tracker, tolerance = self._job, self._tracker, self._drafter.tolerance
        if (best := tracker.best) and self._screened == math.inf:
            self._screened = self._screening.in_full(best.plan, {}).cost
        found = self._screening.best_from(map(self.rules_of_thumb.plan_for, sitings), resite=resite)
        if (
            found is None
            or found.cost > self._screened - tolerance
            or (found.late and (tracker.nearest or tracker.best))
            or (tracker.best and found.plan == tracker.best.plan)
        ):
            tracker.note("screened out a plan")
            return
        evaluated = evaluate_quickly(job, found.plan, tolerance, found.policies)
        for _ in range(TUNING.planning.most_enlargements):
            if not (evaluated and evaluated.missed) or tracker.best:
                break
            if (plan := self._in_time(evaluated)) is None:
                break
            tracker.note("enlarged a plan that missed a deadline")
            evaluated = evaluate_quickly(job, plan, tolerance, found.policies) or evaluated
        if evaluated:
            self.tried[Siting.of(job.case, found.plan)] = True
            if evaluated.objective < tracker.objective and not evaluated.missed:
                self._screened = found.cost if evaluated.plan == found.plan else math.inf
            tracker.offer_plan(evaluated, "evaluated a plan")

    def _in_time(self, late: Evaluation) -> Plan | None:
        """A larger plan that keeps the deadlines where this one missed them.

        Rollouts see no voltages, so the network can undo what they promised.
        """
        job, tolerance = self._job, TUNING.screening.looseness * self._drafter.tolerance
        names = [
            name
            for name, bundle in job.case.bundles.items()
            if any(s.name in late.missed for s in bundle.members)
        ]
        larger = (enlarged(job.case, late.plan, x, x) for x in TUNING.screening.enlargements)
        for plan in dict.fromkeys(x for x in larger if x != late.plan):
            found = scheduled_afresh(job, plan, tolerance, names)
            if found and not any(x.missed for x in found.values()):
                return plan
        return None
