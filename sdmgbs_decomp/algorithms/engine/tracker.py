"""The best verified plan and the best proven bound so far, their history, and the checkpoint."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from sdmgbs_decomp.algorithms.engine.checkpointing.fingerprints import (
    POOLED,
    RELAXED,
    UNKNOWN,
    VALUE,
    WHOLE,
    fingerprint,
)
from sdmgbs_decomp.algorithms.engine.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.engine.do_nothing import is_unfinished, measured
from sdmgbs_decomp.algorithms.engine.steps import Steps
from sdmgbs_decomp.algorithms.problem.false_bounds import CutCheck, at_most
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage, Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.relaxations import Level, levels
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation, pooled
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.plan import buys_nothing
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.parallel.deadline import attempt
from sdmgbs_decomp.results.benefit import Benefit
from sdmgbs_decomp.results.progress import Progress, Report
from sdmgbs_decomp.results.run_folder import ConvergencePoint
from sdmgbs_decomp.results.summary import PlanFrom, relative_gap
from sdmgbs_decomp.solvers.highs import Cut

Keep = Callable[[Checkpoint], None]
# No solver tells smaller differences apart, and an objective of zero would leave no relative gap.
_ROUND_OFF = 2e-6

_FIRST_PULSE_SECONDS = 2.0  # A run shows sooner that it has begun than that it goes on.
_FINGERPRINT_SECONDS = 2.0  # How long one is waited for after the time limit or a signal.


class Tracker:
    """`began` is when the run would have started, had it never been interrupted."""

    def __init__(
        self,
        job: Job,
        began: float,
        report: Report | None,
        saved: Checkpoint,
        keep: Keep | None,
        *,
        of_one_plan: bool = False,
    ) -> None:
        self._job, self._began = job, began
        self._report, self._keep = report, keep
        self.saved, self.best, self._proven = saved, saved.best, saved.bound
        self.history, self._next_pulse = list(saved.history), self.seconds
        self._next_pulse += min(_FIRST_PULSE_SECONDS, TUNING.run.pulse_seconds)
        self.iterations, self.method_bound = saved.iterations, saved.method_bound
        self.plan_from = saved.plan_from  # Who proposed the best plan's siting,
        self._proposer: PlanFrom = "search"  # and who proposes those that are offered now.
        self.rests_on: set[str] = set()  # Models behind the bound that the position does not show.
        self.do_nothing: Evaluation | None = None  # The measure of the benefit.
        self.nearest: Evaluation | None = None  # The best of those that missed a deadline.
        self.of_one_plan = of_one_plan  # Whether the bound is for a given plan.
        # Of the time limit, for the steps that follow the search, and for the improvement first.
        self.most_kept_seconds = self.most_improving_seconds = 0.0
        self._finish_by, self._cuts = job.deadline.at, CutCheck(job.case)
        self._cuts.add_rounds(list(saved.cuts))
        self.set_baseline(saved.baseline)
        if self.best:
            self._hold_cuts_to(self.best)
        self.steps = Steps(saved.steps, lambda: (self.seconds, self.objective, self.bound))

    def step(self, name: str) -> AbstractContextManager[None]:
        """The time, plans and bounds inside count for this row of `search.csv`."""
        return self.steps.step(name)

    def set_baseline(self, baseline: Evaluation | None) -> None:
        self.saved = replace(self.saved, baseline=baseline)
        self.do_nothing = baseline and measured(self._job, baseline)

    @property
    def baseline(self) -> Evaluation | None:
        """Buying nothing, where that is an answer."""
        found = self.saved.baseline
        return found if found and found.objective < math.inf and not self.of_one_plan else None

    @property
    def chosen(self) -> Evaluation | None:
        found = filter(None, (self.baseline, self.best))
        return min(found, key=lambda evaluation: evaluation.objective, default=None)

    @property
    def objective(self) -> float:
        return self.chosen.objective if self.chosen else math.inf

    @property
    def bound(self) -> float:
        searched = self.best.objective if self.best else math.inf
        # The search covers buying nothing only if there are sources.
        covered = self.of_one_plan or self._job.case.has_sources
        others = math.inf if covered or not self.saved.baseline else self.saved.baseline.bound
        proven = at_most(self._proven, self.objective if covered else searched, "the bound")
        bound = min(proven, others, self.objective)
        return self.objective if self.objective - bound <= _ROUND_OFF else bound

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound) if self.objective < math.inf else math.inf

    @property
    def benefit(self) -> Benefit | None:
        if not ((chosen := self.chosen) and (nothing := self.do_nothing)):
            return None
        numbers = nothing.objective, nothing.bound
        if buys_nothing(self._job.case, chosen.plan):
            numbers = chosen.objective, chosen.objective
        cheapest = self._job.target.cheapest_purchase
        return Benefit.of(chosen.objective, self.bound, *numbers, cheapest)

    @property
    def gap_reached(self) -> bool:
        return self.objective - self.bound <= self.absolute_gap

    @property
    def absolute_gap(self) -> float:
        """The stopping rule, in units of the objective."""
        return self._job.target.absolute_gap(*self._scale)

    def tolerance(self, at_stake: float = 1.0) -> float:
        """What the solvers' tolerances are shares of, in units of the objective."""
        objective, do_nothing = self._scale
        return self._job.target.tolerance(objective, self._proven, do_nothing, at_stake)

    @property
    def _scale(self) -> tuple[float, float]:
        """The objective, or the bound until there is one, and the objective of buying nothing."""
        objective = self.objective if self.objective < math.inf else self._proven
        if (chosen := self.chosen) and buys_nothing(self._job.case, chosen.plan):
            return objective, objective
        known = self.do_nothing and not is_unfinished(self.saved.baseline)
        return objective, self.do_nothing.objective if known and self.do_nothing else math.nan

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def finished(self) -> bool:
        hopeless = self._proven > self._dearest
        return (
            self.objective - self._proven <= max(self.absolute_gap, _ROUND_OFF)
            or hopeless
            or self._job.deadline.has_passed()
        )

    @cached_property
    def _dearest(self) -> float:
        """More than the objective of any plan that keeps the deadlines and a creator's rules."""
        case, risk = self._job.case, self._job.risk
        if not (case.additions or case.feeder.deadlines):
            return math.inf
        plans = FirstStage(case, PlanSpace.every_block(case)).program
        return float(plans.cost @ plans.upper) + risk.total(risk.dearest) + 1

    def offer_plan(self, evaluation: Evaluation, activity: str) -> None:
        if not (self.of_one_plan or evaluation.plan.batteries or self._job.case.has_sources):
            # Without a battery it is the baseline, which no bound of the search covers.
            self.note(activity)
            return
        self._hold_cuts_to(evaluation)
        if evaluation.missed:
            self.nearest = min(filter(None, (self.nearest, evaluation)), key=lambda x: x.objective)
            self.note("a plan missed a deadline")
            return
        if self.best is None:
            self.start_clock()
        if better := evaluation.objective < (self.best.objective if self.best else math.inf):
            sitings = {Siting.of(self._job.case, x.plan) for x in (self.best, evaluation) if x}
            if not self.best or len(sitings) > 1:
                self.plan_from = self._proposer
            self.best = evaluation
        self.note(activity, save=better)

    @contextmanager
    def plans_from(self, proposer: PlanFrom) -> Iterator[None]:
        before, self._proposer = self._proposer, proposer
        try:
            yield
        finally:
            self._proposer = before

    def _hold_cuts_to(self, verified: Evaluation) -> None:
        if not self.of_one_plan and (verified.plan.batteries or self._job.case.has_sources):
            self._cuts.add_plan(verified.plan, pooled(self._job, verified.outcomes)[0])

    def start_clock(self) -> None:
        """With a plan the time limit holds. What follows may take as long as finding it did."""
        deadline, as_long = self._job.deadline, self.seconds + TUNING.run.least_ac_seconds
        kept = min(self.most_kept_seconds, as_long)
        self._finish_by = min(self._finish_by, deadline.with_plan - kept)
        deadline.at = self._finish_by - min(self.most_improving_seconds, as_long)
        if self.best is None:
            # The first cuts take a moment and give most of the bound, so they go before the rest.
            soon = min(time.monotonic() + self.most_improving_seconds, deadline.with_plan)
            deadline.at, self._finish_by = max(deadline.at, soon), max(self._finish_by, soon)

    def end_search(self) -> None:
        """Release the time that was kept for improving the schedules."""
        self._job.deadline.at = self._finish_by

    def exchange(self, old: Evaluation, new: Evaluation) -> None:
        """Even by a worse one, and without a checkpoint."""
        self.best = new if self.best is old else self.best
        if self.saved.baseline is old:
            self.set_baseline(new)
        if self.best is new:
            self._hold_cuts_to(new)

    def offer_bound(self, bound: float, activity: str | None = None) -> None:
        self._proven = max(self._proven, bound)
        self.steps.book()
        if activity:
            self.note(activity)

    def offer_own_bound(self, bound: float) -> None:
        """One that the method has proven by itself."""
        self.method_bound = max(self.method_bound, bound)
        self.offer_bound(bound)

    def iterated(self, activity: str, number: int, *residuals: float | None) -> None:
        """The row of the history for an iteration of the method."""
        self.iterations = number
        self.note(activity, number, *residuals)

    def note(self, activity: str, *of_iteration: Any, save: bool = False) -> None:
        self.steps.book()
        objective, seconds = self.objective if self.chosen else None, round(self.seconds, 3)
        numbers = len(self.history), objective, self.bound
        self.history.append(ConvergencePoint(seconds, *numbers, *of_iteration))
        if save:
            self.save()
        self._tell(activity, seconds)

    def pulse(self, activity: str) -> None:
        """A line of progress, if there has been none for a while."""
        if self._report and self.seconds > self._next_pulse:
            self._tell(activity, round(self.seconds, 3))

    def _tell(self, activity: str, seconds: float) -> None:
        self._next_pulse, best = seconds + TUNING.run.pulse_seconds, self.chosen
        if self._report:
            objective, gap = (self.objective, self.gap) if best else (None, None)
            gap = gap if self.bound > -math.inf else None
            plan, benefit = best.plan if best else None, self.benefit if gap is not None else None
            figures = (benefit.benefit, benefit.benefit_gap) if benefit else ()
            self._report(Progress(seconds, activity, plan, objective, self.bound, gap, *figures))

    def mark(self, cuts: list[dict[str, Cut]], **changes: Any) -> None:
        """Collective: an iteration has ended. One that was cut short does not move the position."""
        self._cuts.add_rounds(cuts)
        if not self._job.deadline.has_passed():
            position = replace(self.saved.position, **changes)
            self.saved = replace(self.saved, position=position, cuts=tuple(cuts))
        self.save()

    def save(self, **changes: Any) -> None:
        self.saved = replace(
            self.saved,
            best=self.best,
            bound=self._proven,
            history=tuple(self.history),
            steps=self.steps.totals(),
            iterations=self.iterations,
            method_bound=self.method_bound,
            plan_from=self.plan_from,
            lazy_limits=self._job.lazy_limits,
            model_size=self._job.model_size,
            seconds=self.seconds,
            **changes,
        )
        if self._keep:
            self.saved = replace(self.saved, fingerprints=self._fingerprints())
            self._keep(self.saved)

    def _fingerprints(self) -> dict[str, str]:
        job, known, position = self._job, self.saved.fingerprints, self.saved.position
        relaxed = position.relaxed
        # The later relaxations come in with their own rounds, or with the integer master.
        later = (relaxed and relaxed.level) or position.frontier_bound > -math.inf
        used = levels(job.case)[: None if later else int(bool(relaxed or self.saved.cuts))]
        kinds = [VALUE, *known, *(POOLED if x is Level.POOLED else RELAXED for x in used)]
        kinds += sorted(self.rests_on) + [WHOLE] * bool(position.opened or self.of_one_plan)

        def new(kind: str) -> str:
            work = partial(fingerprint, job.case, kind, job.template)
            return attempt(work, job.deadline.is_over, _FINGERPRINT_SECONDS) or UNKNOWN

        return {x: known.get(x) or new(x) for x in dict.fromkeys(kinds)}
