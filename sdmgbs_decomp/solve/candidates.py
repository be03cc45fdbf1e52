"""From a siting to a verified plan: size it on integer schedules, evaluate it, trim it."""

import math
from typing import NamedTuple

from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.program import Program
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, Detail, PlanSpace
from sdmgbs_decomp.solve.evaluation import Evaluation, evaluate_plan, prove_plan, repeat_plan
from sdmgbs_decomp.solve.job import Job
from sdmgbs_decomp.solve.master import FirstStage, Siting
from sdmgbs_decomp.solve.scheduling import search_switching
from sdmgbs_decomp.solve.siting import Geography
from sdmgbs_decomp.solve.sizing import enlarged, fitted, optimise_sizes
from sdmgbs_decomp.solve.subproblem import Decisions, Subproblem
from sdmgbs_decomp.solve.tracker import Tracker

# Sizing for fixed switching cannot see a better switching. So after the first round, the search
# starts again from the best sizes so far with their power and energy times these factors.
_RESTARTS = ((1.0, 1.0), (0.88, 1.0), (1.0, 0.93))
# How far ratings may move while droop sharing is only approximated.
_STRETCH = 1.25


class Draft(NamedTuple):
    """A plan with a switching per scenario. `estimate` is neither an objective nor a bound."""

    plan: Plan
    decisions: dict[str, Decisions]
    estimate: float


class Candidates:
    def __init__(self, job: Job, tracker: Tracker) -> None:
        self._job, self._tracker = job, tracker
        self.geography = Geography(job.case)
        self.tried: list[Siting] = []
        self._best_estimate = math.inf

    @property
    def tolerance(self) -> float:
        """How much of the allowed gap one scenario's search may give away."""
        return self._tracker.allowance / 10

    def try_siting(self, siting: Siting) -> None:
        if siting in self.tried:
            return
        self.tried.append(siting)
        draft = self._draft(self.geography.plan_for(siting))
        # Estimates err on the bright side, so one that is no better than the best plan is hopeless.
        if draft and draft.estimate < self._tracker.objective - self.tolerance / 2:
            self.try_draft(draft)
        else:
            self._tracker.note("screened out a plan")
        import os
        if self._job.team.leads and os.environ.get("DBG"): print(sorted(siting.blocks), sorted(siting.sync_switches), draft and draft.estimate, draft and draft.plan.batteries, flush=True)

    def try_draft(self, draft: Draft, prove_seconds: float = 0.0) -> None:
        job, tracker = self._job, self._tracker
        draft = self._with_droop(draft)
        found = evaluate_plan(job, draft.plan, self.tolerance, draft.decisions)
        if found is None:
            return
        tracker.offer_plan(found, "evaluated a plan")
        if prove_seconds and not tracker.gap_reached:
            found = prove_plan(job, found, self.tolerance, prove_seconds)
            tracker.offer_plan(found, "improved its schedules")
        if not tracker.gap_reached and found.objective < tracker.objective + self.tolerance:
            self.trim(found)

    def trim(self, found: Evaluation) -> None:
        """The smallest batteries that still run these very schedules."""
        job, decisions = self._job, found.decisions
        space = PlanSpace.scaled(job.case, found.plan)
        problems = self._build(space, Detail(watched=job.watched))
        programs = {name: problem.with_all(decisions[name]) for name, problem in problems.items()}
        draft = self._resize(space, programs, found.plan, decisions)
        if draft and draft.estimate < self._tracker.objective - self.tolerance / 10:
            if trimmed := repeat_plan(job, draft.plan, found, self.tolerance):
                self._tracker.offer_plan(trimmed, "trimmed its batteries")

    def _draft(self, plan: Plan) -> Draft | None:
        """Alternate between switching for the sizes and sizing for the switching."""
        job = self._job
        space = PlanSpace.resized(job.case, plan)
        stage, problems, best = FirstStage(job.case, space), self._build(space, COARSE), None

        def switching(scenario: Scenario) -> Decisions | None:
            problem = problems[scenario.name]
            program = problem.program.fixed(problem.plan, stage.point(plan))
            found = search_switching(job, problem, program, self.tolerance)
            return None if found.x is None else problem.decisions(found.x)

        for factors in _RESTARTS:
            plan = enlarged(job.case, best.plan if best else plan, *factors)
            found = job.for_each(switching)
            decisions = {name: x for name, x in found.items() if x is not None}
            if len(decisions) < len(found):
                break
            programs = {n: problem.with_switching(decisions[n]) for n, problem in problems.items()}
            draft = self._resize(space, programs, plan, decisions)
            import os
            if self._job.team.leads and os.environ.get("DBG"): print("   draft", draft and draft.estimate, self._tracker.seconds)
            if draft and (best is None or draft.estimate < best.estimate):
                best = draft
            if best is None or best.estimate > self._tracker.objective + 3 * self.tolerance:
                break
        return best

    def _with_droop(self, draft: Draft) -> Draft:
        """Sizes at which the draft's switching also keeps the frequency rules, if there are any."""
        job = self._job
        for exact in (False, True):
            space = (
                PlanSpace.scaled(job.case, draft.plan)
                if exact
                else PlanSpace.resized(job.case, draft.plan, _STRETCH)
            )
            problems = self._build(space, BLOCKS)
            decisions = job.merge(
                {name: self._workable(x, draft.decisions[name]) for name, x in problems.items()}
            )
            programs = {
                name: problem.with_switching(found) if (found := decisions[name]) else problem.program
                for name, problem in problems.items()
            }
            kept = {name: found or draft.decisions[name] for name, found in decisions.items()}
            draft = self._resize(space, programs, draft.plan, kept) or draft
            import os
            if self._job.team.leads and os.environ.get("DBG"): print("   droop", draft.estimate, [n for n,d in decisions.items() if not d], self._tracker.seconds, draft.plan.batteries)
        return draft

    def _workable(self, problem: Subproblem, decisions: Decisions) -> Decisions | None:
        """These pick-ups, with synchronisations that work for some sizes in the space."""
        for keep in (problem.with_switching, problem.with_pickups):
            found = search_switching(self._job, problem, keep(decisions), self.tolerance)
            if found.x is not None:
                return problem.decisions(found.x)
        return None

    def _resize(
        self,
        space: PlanSpace,
        programs: dict[str, Program],
        plan: Plan,
        decisions: dict[str, Decisions],
    ) -> Draft | None:
        stage = FirstStage(self._job.case, space)
        sizing = optimise_sizes(self._job, stage, programs, stage.point(plan), self.tolerance / 20)
        if sizing is None:
            return None
        # A hair more keeps rounding from tipping a schedule over its cliff.
        plan = enlarged(self._job.case, stage.plan(sizing.point), 1 + 1e-5, 1 + 1e-5)
        return Draft(plan, decisions, sizing.value)

    def _build(self, space: PlanSpace, detail: Detail) -> dict[str, Subproblem]:
        job = self._job
        return {s.name: Subproblem(Inputs(job.case, s, space, detail)) for s in job.local_scenarios}
