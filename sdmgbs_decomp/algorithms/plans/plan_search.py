"""From a siting to a verified plan: size it on integer schedules, evaluate it, trim it."""

import itertools
import math
from collections.abc import Iterable

from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.plans.bus_selection import relocated
from sdmgbs_decomp.algorithms.plans.drafting import Drafter
from sdmgbs_decomp.algorithms.plans.drafts import Draft, Sized
from sdmgbs_decomp.algorithms.plans.plan_rules import admitted
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.plans.sizing import enlarged
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.schedules.evaluation import (
    Evaluation,
    evaluate_plan,
)
from sdmgbs_decomp.algorithms.schedules.no_shedding import with_shedding, without_shedding
from sdmgbs_decomp.algorithms.schedules.scheduler import WarmStart
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.scope import LUMPED, Detail, PlanSpace


class Candidates:
    """By drafts, which works for any case. With `actual`, `job` is that one without shedding."""

    is_quick = False  # Whether a first plan comes from `try_quickly`.
    improves_quickly = False  # Whether better schedules come sooner than better plans.

    def __init__(self, job: Job, tracker: Tracker, actual: Job | None = None) -> None:
        self._job, self._tracker, self._actual = job, tracker, actual
        stricter = without_shedding(job)
        self._stricter = stricter and Candidates(stricter, tracker, job)
        self.rules_of_thumb = RulesOfThumb(job.case)
        self._drafter = Drafter(job, tracker, self.rules_of_thumb)
        self.tried = dict(tracker.saved.position.tried)  # Whether each was tried thoroughly.
        self.network_binds = tracker.saved.position.network_binds
        feeder = job.case.feeder
        # The lumped model sees neither of these, and would size batteries that cannot run.
        self._has_equipment = bool(feeder.capacitors or feeder.shunt_mva or feeder.regulators)

    def try_quickly(self) -> None:
        """Offer a plan sooner than `try_best_of` would, if there is a way to."""

    def try_best_of(self, sitings: Iterable[Siting]) -> None:
        sitings, again = itertools.tee(sitings)
        if self._stricter:
            self._stricter.try_best_of(again)
            if self._tracker.best:
                return
        self._draft_in_turn(sitings)

    def _draft_in_turn(self, sitings: Iterable[Siting]) -> None:
        """While each is much better than the last. It goes on with the best."""
        best: Draft | None = None
        began = self._tracker.seconds
        for siting in sitings:
            draft = self._draft(siting, False)
            gain = (best.estimate if best else math.inf) - (draft.estimate if draft else 0)
            best = draft if draft and gain > 0 else best
            timed_out = self._job.deadline.seconds_left() < TUNING.planning.plan_in_drafts * (
                self._tracker.seconds - began
            )
            if gain < self._drafter.rough:
                break
            if any(self._job.comm.gather(timed_out)):
                self._job.deadline.timed_out = True
                break
        if best:
            self.tried[Siting.of(self._job.case, best.plan)] = False
            self.try_draft(best, LUMPED, whole_loads=False, thorough=False)

    def try_siting(self, siting: Siting, *, thorough: bool) -> None:
        if self.tried.get(siting) in (True, thorough) or self._tracker.finished():
            return
        self.tried[siting] = thorough
        self._try_new(siting, thorough)

    def _try_new(self, siting: Siting, thorough: bool) -> None:
        if self._stricter:
            self._stricter.try_siting(siting, thorough=thorough)
            self.network_binds |= self._stricter.network_binds
            if not thorough or self._tracker.finished():
                return
        draft = self._draft(siting, thorough)
        # Estimates err on the bright side, so one that is no better than the best plan is hopeless.
        if draft and draft.estimate < self._drafter.to_beat - self._drafter.tolerance:
            self.try_draft(draft, LUMPED, whole_loads=False, thorough=thorough)
        else:
            self._tracker.note("screened out a plan")

    def try_draft(
        self,
        draft: Draft,
        detail: Detail,
        *,
        whole_loads: bool,
        thorough: bool,
        known: bool = False,
    ) -> None:
        drafter, tolerance = self._drafter, self._drafter.tolerance
        # Evaluating many scenarios takes too long to do it for a trifle.
        least_gain = tolerance * (2 if drafter.sampled else 0.1)
        sized = drafter.sized(draft, detail, whole_loads=whole_loads, thorough=thorough)
        # Only the network could make more of decisions that have been evaluated already.
        settled = whole_loads or drafter.sampled or (known and not self.network_binds)
        if settled and drafter.to_beat - least_gain < sized.estimate < math.inf:
            return
        lumped = not whole_loads
        found = self._evaluate(self._workable(sized) if lumped else sized, "evaluated a plan")
        for _ in range(TUNING.planning.most_enlargements):
            if found is None or not found.missed or self._tracker.best:
                break
            # Sizing for a switching that misses a deadline cannot see the one that would keep it.
            plan = enlarged(self._job.case, found.plan, *TUNING.planning.enlargement)
            if plan == found.plan:
                break
            found = self._evaluate(Sized(plan, dict, math.inf, {}), "enlarged a plan")
        if found is None or found.missed or self._tracker.gap_reached:
            return
        lost = drafter.on_sample(found) - sized.estimate
        if lumped and thorough and (self._has_equipment or self.network_binds) and lost > tolerance:
            found = self._fit_to_network(sized, found)
        # On a feeder with equipment, the bound is of more use than trimming a first plan.
        if (thorough or not self._has_equipment) and not self._tracker.gap_reached:
            self._trim(found, sized.estimate, least_gain)

    def revive(self, earlier: Evaluation) -> None:
        """Evaluate a plan that was found under other rules, starting from its schedules."""
        leads = {name: WarmStart(x.decisions, x.cost) for name, x in earlier.outcomes.items()}
        self._evaluate(Sized(earlier.plan, leads.copy, earlier.objective, {}), "kept the plan")

    def _draft(self, siting: Siting, thorough: bool) -> Draft | None:
        plan = admitted(self._job.case, self.rules_of_thumb.plan_for(siting))
        return self._drafter.draft(plan, thorough) if plan else None

    def _workable(self, sized: Sized) -> Sized:
        return self._drafter.reinforced(sized) if self._has_equipment else sized

    def _fit_to_network(self, sized: Sized, found: Evaluation) -> Evaluation:
        """Choose the buses and the sizes again, now with voltages and reactive power."""
        drafter = self._drafter
        plan = relocated(self._job, sized.plan, sized.decisions, drafter.tolerance)
        moved = sized._replace(plan=plan)
        if self._can_size_on_network(plan):
            moved = drafter.on_network(moved.as_draft)
        elif plan != sized.plan:
            moved = self._workable(moved)
        if moved.plan != sized.plan and moved.estimate < drafter.to_beat:
            other = self._evaluate(moved, "fitted a plan to the network")
            return other if other and other.objective < found.objective else found
        return found

    def _trim(self, found: Evaluation, estimate: float, least_gain: float) -> None:
        """Size the batteries for the schedules that they turned out to have."""
        drafter = self._drafter
        achieved = drafter.on_sample(found)
        missed = abs(achieved - estimate)
        if missed <= drafter.tolerance or achieved - missed >= drafter.to_beat:
            return
        if not self._has_equipment or self._can_size_on_network(found.plan):
            draft = Draft(found.plan, found.decisions, achieved)
            space = PlanSpace.scaled(self._job.case, found.plan)
            trimmed = drafter.resized(draft, space, Detail(lazy_limits=self._job.lazy_limits), True)
            if trimmed.estimate < drafter.to_beat - least_gain:
                self._evaluate(trimmed, "trimmed its batteries")

    def _can_size_on_network(self, plan: Plan) -> bool:
        job = self._job
        space, detail = PlanSpace.scaled(job.case, plan), Detail(lazy_limits=job.lazy_limits)
        size = job.subproblem(job.bundles.hardest_first[0].trunk, space, detail).program.size
        return size.rows <= TUNING.planning.most_rows_for_sizing

    def _evaluate(self, sized: Sized, activity: str) -> Evaluation | None:
        tolerance, to_beat = self._drafter.tolerance, self._tracker.objective
        case = self._job.case
        if (plan := admitted(case, sized.plan)) is None:
            return None
        leads = sized.leads() if Siting.of(case, plan) == Siting.of(case, sized.plan) else {}
        found = evaluate_plan(self._job, plan, tolerance, leads, to_beat)
        if found and self._actual:
            found = with_shedding(self._actual, found)
            self._actual.lazy_limits |= self._job.lazy_limits
        if found:
            losses = {
                name: max(found.outcomes[s.name].network_loss for s in bundle.members)
                for name, bundle in case.bundles.items()
            }
            self.network_binds |= self._job.bundles.expectation(losses) > self._drafter.tolerance
            self._tracker.offer_plan(found, activity)
        return found
