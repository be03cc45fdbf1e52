"""From a siting to a verified plan: size it on integer schedules, evaluate it, trim it."""

import math
from collections.abc import Iterable

from sdmgbs_decomp.model.scope import LUMPED, Detail, PlanSpace
from sdmgbs_decomp.solving.drafting import Draft, Drafter, Sized
from sdmgbs_decomp.solving.evaluation import Evaluation, evaluate_plan
from sdmgbs_decomp.solving.job import Job
from sdmgbs_decomp.solving.master import Siting
from sdmgbs_decomp.solving.siting import Geography
from sdmgbs_decomp.solving.tracker import Tracker

# Turning a draft into a verified plan takes about this many times as long as the draft.
_PLAN_IN_DRAFTS = 4


class Candidates:
    def __init__(self, job: Job, tracker: Tracker) -> None:
        self._job, self._tracker = job, tracker
        self.geography = Geography(job.case)
        self._drafter = Drafter(job, tracker, self.geography)
        self.tried: dict[Siting, bool] = {}  # Whether it was tried thoroughly.
        self.network_binds = False

    def try_best_of(self, sitings: Iterable[Siting]) -> None:
        """Draft them in turn while each is much better than the last, and go on with the best."""
        best: Draft | None = None
        for siting in sitings:
            draft = self._drafter.draft(self.geography.plan_for(siting), thorough=False)
            gain = (best.estimate if best else math.inf) - (draft.estimate if draft else 0)
            best = draft if draft and gain > 0 else best
            hurried = self._job.seconds_left() < _PLAN_IN_DRAFTS * self._tracker.seconds
            if gain < self._drafter.rough or any(self._job.team.gather(hurried)):
                break
        if best:
            self.tried[Siting.of(self._job.case, best.plan)] = False
            self.try_draft(best, LUMPED, whole_loads=False, thorough=False)

    def try_siting(self, siting: Siting, *, thorough: bool) -> None:
        if self.tried.get(siting) in (True, thorough) or self._tracker.finished():
            return
        self.tried[siting] = thorough
        draft = self._drafter.draft(self.geography.plan_for(siting), thorough)
        # Estimates err on the bright side, so one that is no better than the best plan is hopeless.
        if draft and draft.estimate < self._drafter.to_beat - self._drafter.tolerance:
            self.try_draft(draft, LUMPED, whole_loads=False, thorough=thorough)
        else:
            self._tracker.note("screened out a plan")

    def try_draft(self, draft: Draft, detail: Detail, *, whole_loads: bool, thorough: bool) -> None:
        drafter, tolerance = self._drafter, self._drafter.tolerance
        # Evaluating many scenarios takes too long to do it for a trifle.
        least_gain = tolerance * (2 if drafter.sampled else 0.1)
        sized = drafter.sized(draft, detail, whole_loads=whole_loads, thorough=thorough)
        if drafter.to_beat - least_gain < sized.estimate < math.inf and (
            whole_loads or drafter.sampled
        ):
            return
        found = self._evaluate(sized, "evaluated a plan")
        if found is None or self._tracker.gap_reached:
            return
        achieved = drafter.on_sample(found)
        missed = abs(achieved - sized.estimate)
        if missed > tolerance and achieved - missed < drafter.to_beat:
            draft = Draft(found.plan, found.decisions, achieved)
            space = PlanSpace.scaled(self._job.case, found.plan)
            trimmed = drafter.resized(draft, space, Detail(watched=self._job.watched), True)
            if trimmed.estimate < drafter.to_beat - least_gain:
                self._evaluate(trimmed, "trimmed its batteries")

    def _evaluate(self, sized: Sized, activity: str) -> Evaluation | None:
        found = evaluate_plan(self._job, sized.plan, self._drafter.tolerance, sized.leads())
        if found:
            losses = {name: outcome.network_loss for name, outcome in found.outcomes.items()}
            self.network_binds |= self._job.expectation(losses) > self._drafter.tolerance
            self._tracker.offer_plan(found, activity)
        return found
