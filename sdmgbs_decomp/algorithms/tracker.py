"""The best verified plan and the best proven bound so far, their history, and the checkpoint."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from sdmgbs_decomp.algorithms.checkpointing.fingerprints import (
    POOLED,
    RELAXED,
    VALUE,
    WHOLE,
    fingerprint,
)
from sdmgbs_decomp.algorithms.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.master import FirstStage
from sdmgbs_decomp.algorithms.relaxations import Level, levels
from sdmgbs_decomp.algorithms.scheduling.evaluation import Evaluation
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.results.progress import Progress, Report
from sdmgbs_decomp.results.run_folder import ConvergencePoint
from sdmgbs_decomp.results.summary import relative_gap
from sdmgbs_decomp.solvers.highs import Cut

Keep = Callable[[Checkpoint], None]


class Tracker:
    """`began` is when the run would have started, had it never been interrupted."""

    def __init__(
        self, job: Job, began: float, report: Report | None, saved: Checkpoint, keep: Keep | None
    ) -> None:
        self._job, self._began = job, began
        self._report, self._keep = report, keep
        self.saved, self.best, self._proven = saved, saved.best, saved.bound
        self.history, self._told = list(saved.history), self.seconds
        # In money, buying nothing is a plan too. The search covers it only if there are sources.
        self.baseline: Evaluation | None = None
        self.baseline_bound = math.inf
        self.nearest: Evaluation | None = None  # The best of those that missed a deadline.
        self.of_one_plan = False  # Whether the bound is for a given plan.
        # Of the time limit, for the correction for OpenDSS, and for the improvement before that.
        self.most_kept_seconds = self.most_improving_seconds = 0.0
        self._finish_by = job.deadline.at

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
        if self._proven > searched + 1e-5 * max(abs(searched), 1):
            raise RuntimeError(f"the bound {self._proven} is above a verified {searched}")
        others = math.inf if self._job.case.has_sources else self.baseline_bound
        return min(self._proven, others, self.objective)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound) if self.objective < math.inf else math.inf

    @property
    def gap_reached(self) -> bool:
        return self.objective - self.bound <= self.allowance

    @property
    def allowance(self) -> float:
        """The target gap in units of the objective."""
        size = abs(self.objective if self.objective < math.inf else self._proven)
        return max(self._job.target_gap, TUNING.run.smallest_gap) * max(size, 1e-9)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def finished(self) -> bool:
        hopeless = self._proven > self._dearest
        return (
            self.objective - self._proven <= self.allowance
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
        if evaluation.missed:
            self.nearest = min(filter(None, (self.nearest, evaluation)), key=lambda x: x.objective)
            self.note("a plan missed a deadline")
            return
        if self.best is None:
            self.start_clock()
        if better := evaluation.objective < (self.best.objective if self.best else math.inf):
            self.best = evaluation
        self.note(activity, save=better)

    def start_clock(self) -> None:
        """With a plan the time limit holds. What follows may take as long as finding it did."""
        deadline, as_long = self._job.deadline, self.seconds + TUNING.run.least_ac_seconds
        kept = min(self.most_kept_seconds, as_long)
        self._finish_by = min(self._finish_by, deadline.with_plan - kept)
        deadline.at = self._finish_by - min(self.most_improving_seconds, as_long)

    def end_search(self) -> None:
        """Release the time that was kept for improving the schedules."""
        self._job.deadline.at = self._finish_by

    def exchange(self, old: Evaluation, new: Evaluation) -> None:
        """Even by a worse one, and without a checkpoint."""
        self.best = new if self.best is old else self.best
        self.baseline = new if self.baseline is old else self.baseline
        if self.saved.baseline is old:
            self.saved = replace(self.saved, baseline=new)

    def offer_bound(self, bound: float, activity: str | None = None) -> None:
        self._proven = max(self._proven, bound)
        if activity:
            self.note(activity)

    def note(self, activity: str, *, save: bool = False) -> None:
        objective, seconds = self.objective if self.chosen else None, round(self.seconds, 3)
        self.history.append(ConvergencePoint(seconds, len(self.history), objective, self.bound))
        if save:
            self.save()
        self._tell(activity, seconds)

    def pulse(self, activity: str) -> None:
        """A line of progress, if there has been none for a while."""
        if self._report and self.seconds - self._told > TUNING.run.pulse_seconds:
            self._tell(activity, round(self.seconds, 3))

    def _tell(self, activity: str, seconds: float) -> None:
        self._told, best = seconds, self.chosen
        if self._report:
            objective, gap = (self.objective, self.gap) if best else (None, None)
            gap = gap if self.bound > -math.inf else None
            self._report(
                Progress(seconds, activity, best.plan if best else None, objective, self.bound, gap)
            )

    def mark(self, cuts: list[dict[str, Cut]], **changes: Any) -> None:
        """Collective: an iteration has ended. One that was cut short does not move the position."""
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
        kinds += [WHOLE] * bool(position.opened or self.of_one_plan)
        return {x: known.get(x) or fingerprint(job.case, x, job.template) for x in kinds}
