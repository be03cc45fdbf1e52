"""What the three methods share: a first plan, and closing the gap that their relaxations leave."""

import math
from functools import cached_property
from typing import Any, Protocol

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Position
from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.methods.all_plans import AllPlans
from sdmgbs_decomp.algorithms.methods.dual_decomposition import Regions
from sdmgbs_decomp.algorithms.plans.ordering import tightened
from sdmgbs_decomp.algorithms.plans.plan_search import PlanSearch
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage, Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import Master
from sdmgbs_decomp.algorithms.schedules.bounds import Depth
from sdmgbs_decomp.algorithms.schedules.improvement import improve_the_mean
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.scope import PlanSpace


class MasterProblem(Protocol):
    """A method's bound on all sitings that it has not yet handed over to be examined one by one."""

    name: str  # In `search.csv`.
    bound: float
    is_the_method: bool  # False if it only goes on where the method has ended.

    def advance(self) -> Siting | None:
        """Raise the bound. A returned siting is no longer covered by later bounds."""

    def proposal(self) -> Siting | None:
        """A promising siting that has not been tried."""


class Search:
    def __init__(self, job: Job, tracker: Tracker) -> None:
        self.job, self.tracker = job, tracker
        self.stage = FirstStage(job.case, tightened(job.case, PlanSpace.every_block(job.case)))
        self.candidates = PlanSearch(job, tracker)
        self._all_plans = AllPlans(job, tracker, self.candidates)
        # The plan whose schedules were searched for again, and the next relaxation to start from.
        self._improved: tuple[Plan | None, Depth | None] = None, None

    @property
    def position(self) -> Position:
        return self.tracker.saved.position

    @cached_property
    def master(self) -> Master:
        master = Master(self.stage)
        for cuts in self.tracker.saved.cuts:
            master.add(cuts)
        return master

    def mark(self, **changes: Any) -> None:
        """Collective: checkpoint the end of an iteration, with these changes of position."""
        tried, binds = tuple(self.candidates.tried.items()), self.candidates.network_binds
        self.tracker.mark(self.master.added, tried=tried, network_binds=binds, **changes)

    def without_opened(self, program: Program) -> Program:
        for siting in self.position.opened:
            program = self.stage.without(program, siting)
        return program

    def bound_without_solving(self) -> None:
        if self.tracker.bound == -math.inf:
            uncut, _ = self.job.comm.on_leader(self.master.relax)
            self.tracker.offer_bound(uncut.bound, "looking for a first plan")

    def revive_saved_plan(self) -> None:
        """That of a checkpoint which was for another model."""
        if (doubtful := self.tracker.saved.doubtful) and not self.tracker.best:
            self.candidates.revive(doubtful)

    def find_first_plan(self) -> None:
        self.revive_saved_plan()
        # With a plan, the bound comes next, to see whether a longer search is called for.
        if not (self.tracker.best or self.position.first_plan_sought):
            self.candidates.find_first()

    def interior_point(self) -> Floats:
        """Halfway between the best plan and the same investment spread over every site."""
        stage, best = self.stage, self.tracker.best
        rules_of_thumb = self.candidates.rules_of_thumb
        plans = [best.plan] if best else []
        # The relaxation favours many batteries, and a first plan may have far too few.
        if not (best and self.position.first_plan_sought):
            plans.append(rules_of_thumb.plan_for(next(rules_of_thumb.first_sitings())))
        point = stage.point(max(plans, key=lambda plan: len(plan.batteries)))
        count = max(sum(bool(x.units) for x in self.job.case.products.values()), 1)
        ordered = (
            x[number::count] for x in (stage.product, stage.units) for number in range(count)
        )
        for columns in (stage.built, stage.power, stage.energy, stage.upgraded, *ordered):
            point[columns] = (point[columns] + point[columns].sum() / max(len(columns), 1)) / 2
        return point

    def try_rounding(self, point: Floats) -> None:
        siting = self.job.comm.on_leader(
            lambda: self.candidates.rules_of_thumb.rounded(self.stage, point)
        )
        self.take_up(siting, thorough=False)
        self.mark()

    def take_up(self, siting: Siting, *, thorough: bool, of_the_method: bool = True) -> None:
        """Size a proposed siting, and evaluate the plan."""
        with self.tracker.plans_from("method" if of_the_method else "search"):
            self.candidates.try_siting(siting, thorough=thorough)

    def look_further(self) -> None:
        """Once: better schedules for the first plan, and other sitings. Then a small case whole."""
        if not self.position.first_plan_sought:
            self.improve_schedules()
            if not self.tracker.finished():
                self.candidates.search_widely()
                self.mark(first_plan_sought=True)
        self._solve_in_one_piece()

    def _solve_in_one_piece(self) -> None:
        """For as long as it is that MILP's turn."""
        while self._all_plans.is_due(cuts_fell_short=bool(self.position.opened)):
            with self.tracker.step("all plans in one MILP"):
                self._all_plans.advance()
            self.mark()

    def improve_schedules(self) -> None:
        tracker = self.tracker
        if not (best := tracker.best) or tracker.finished():
            return
        if (depth := self._improved[1] if self._improved[0] == best.plan else Depth.LP) is None:
            return
        with tracker.step("improving schedules"):
            better = improve_the_mean(self.job, best, tracker.tolerance() / 20, depth)
            # The search is a random one, so what has gained much may gain more.
            gains = better.objective < best.objective - tracker.tolerance() / 10
            self._improved = best.plan, Depth.WHOLE_BLOCKS if gains or depth is Depth.LP else None
            if better.objective < best.objective:
                tracker.offer_plan(better, "improved its schedules")
            else:
                tracker.exchange(best, better)

    def close_gap(self, frontier: MasterProblem) -> None:
        """Work on whatever holds the bound down, and try one more plan after each step."""
        job, tracker, candidates = self.job, self.tracker, self.candidates
        self.look_further()
        if not self.position.opened:
            self.improve_schedules()
        regions = Regions(job, tracker, candidates)
        marked_gap, marked_seconds, proposing = tracker.gap, tracker.seconds, True
        while not tracker.finished():
            lowest, opened = regions.lowest, None
            if lowest is None or frontier.bound < lowest.bound:
                with tracker.step(frontier.name):
                    if opened := frontier.advance():
                        regions.open(opened, frontier.bound)
                    activity, is_own = "bounded the sitings", frontier.is_the_method
                    if is_own and not self.position.opened:
                        tracker.offer_own_bound(frontier.bound)
                    tracker.offer_bound(min(frontier.bound, regions.bound))
            elif lowest.exhausted:
                return
            else:
                with tracker.step("dual decomposition"):
                    regions.refine(lowest)
                    activity, is_own = "bounded one siting with whole schedules", False
                    tracker.offer_bound(min(frontier.bound, regions.bound))
            if is_own:
                tracker.iterated(activity, tracker.iterations + 1)
            else:
                tracker.note(activity)

            if opened:
                self.take_up(opened, thorough=True, of_the_method=frontier.is_the_method)
            elif tracker.best and not candidates.tried.get(
                siting := Siting.of(job.case, tracker.best.plan)
            ):
                candidates.try_siting(siting, thorough=True)
            elif proposing and not tracker.finished():
                proposal = frontier.proposal()
                proposing = proposal is not None
                if proposal:
                    self.take_up(proposal, thorough=True, of_the_method=frontier.is_the_method)

            self.improve_schedules()
            handed_over = (*self.position.opened, *filter(None, [opened]))
            self.mark(frontier_bound=frontier.bound, opened=handed_over, regions=regions.all)
            self._solve_in_one_piece()
            if tracker.gap < 0.9 * marked_gap:
                marked_gap, marked_seconds = tracker.gap, tracker.seconds
            idle = tracker.seconds - marked_seconds > max(
                TUNING.run.stall_seconds, tracker.seconds / 2
            )
            if not job.deadline.is_set and any(job.comm.gather(idle)):
                return
