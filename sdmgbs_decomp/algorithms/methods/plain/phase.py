"""What the three methods share: their stages, the clock, and the way from a point to a plan."""

import itertools
import statistics
import time
from typing import Any, NoReturn

import numpy as np

from sdmgbs_decomp.algorithms.engine.checkpointing.fingerprints import RELAXED, WHOLE
from sdmgbs_decomp.algorithms.methods.plain.models import Models, Stage, Whole, stages
from sdmgbs_decomp.algorithms.methods.plain.plans import plan_at
from sdmgbs_decomp.algorithms.methods.scenario_set import ScenarioSet
from sdmgbs_decomp.algorithms.methods.search import Search
from sdmgbs_decomp.algorithms.plans.plan_rules import admitted
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.schedules.evaluation import evaluate_plan
from sdmgbs_decomp.algorithms.schedules.milp import close_in
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.compile.program import Size, size_of
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.parallel.deadline import attempt

_ROUND_OFF = 1e-5


class StoppedError(Exception):
    """The method cannot go on: time has run out, or a program has no solution."""


class Phase:
    """If `patient`, it builds the models whatever the time, as other ranks will wait for them."""

    def __init__(self, options: Options, search: Search, *, patient: bool = False) -> None:
        self.options, self.search, self._patient = options, search, patient
        self.job, self.tracker = search.job, search.tracker
        self.extensions: list[Any] = [x.function for x in options.extensions]
        self.stages = stages(search.stage, options.creator, watched=bool(self.extensions))
        self.names = list(self.job.case.bundles)
        self.sizes: dict[str, Size] = {}
        self._building_seconds: list[float] = []  # Of this stage's models so far.
        self._built: Models | None = None
        self.cut_short = False  # Whether the clock has ended a step on this rank.
        self._until = time.monotonic() + TUNING.plain.time_share * self.job.deadline.seconds_left()
        self._evaluated: dict[Plan, bool] = {}  # Whether each was evaluated thoroughly.

    @property
    def tolerance(self) -> float:
        return TUNING.plain.gap_share * self.tracker.tolerance()

    def seconds_left(self) -> float:
        return min(self._until - time.monotonic(), self.job.deadline.seconds_left())

    def has_time_for(self, models: float) -> bool:
        """Pyomo cannot be stopped while it hands a model to a solver, so ask before it starts."""
        enough = self.seconds_left() > models * statistics.fmean(self._building_seconds or [0])
        self.cut_short |= not enough
        return enough

    def create(self, name: str, stage: Stage) -> Block:
        """The scenario creator that mpi-sppy calls."""
        if not (self.has_time_for(1) or self._patient):
            raise StoppedError
        pulse.beat()
        if stage.models is not self._built:
            self._built, self._building_seconds = stage.models, []

        def build() -> Block:
            self.sizes[name] = size_of(model := stage.models.create(name))
            return model

        began = time.monotonic()
        if (model := attempt(build, lambda: not (self._patient or self.has_time_for(0)))) is None:
            raise StoppedError
        stage.relax(model)
        self._building_seconds.append(time.monotonic() - began)
        return model

    def enter(self, stage: Stage) -> None:
        self.tracker.rests_on |= {RELAXED if stage.models.formulation.detail.coarse else WHOLE}
        self.tracker.note(f"on {stage}")

    def go_on(self) -> None:
        """Collective. A rank that cannot go on calls `stop` instead, so that none waits for it."""
        if not all(self.job.comm.gather(True)):
            raise StoppedError

    def stop(self) -> NoReturn:
        self.job.comm.gather(False)
        raise StoppedError

    def finished(self) -> bool:
        """Collective."""
        return any(self.job.comm.gather(not self.has_time_for(0))) or self.tracker.finished()

    def try_point(self, stage: Stage, point: Floats, *, last: bool = False) -> None:
        """Collective: round it to a siting, size that across all scenarios, and verify the plan.

        A siting that comes again, or `last` in its stage, is sized more thoroughly.
        """
        first, search = stage.models.stage, self.search
        point = point[first.columns]
        whole = (np.abs(point - np.rint(point))[first.program.integer] < _ROUND_OFF).all()
        if whole and (stage.whole is Whole.ALL or (last and stage is self.stages[-1])):
            self._evaluate(plan_at(first, point), thorough=last)
        siting = search.candidates.rules_of_thumb.rounded(first, point)
        siting = Siting.of(self.job.case, first.plan(point)) if whole else siting
        for _ in range(1 + last):
            search.take_up(siting, thorough=siting in search.candidates.tried)

    def end_stage(self) -> None:
        """Collective: the next stage is slower, so make the most of the best plan first."""
        if best := self.tracker.best:
            self.search.take_up(Siting.of(self.job.case, best.plan), thorough=True)
            self.search.improve_schedules()

    def _evaluate(self, proposed: Plan, *, thorough: bool) -> None:
        """At its own sizes, which only a model with whole schedules makes worth trying."""
        job, tracker = self.job, self.tracker
        plan = job.comm.on_leader(lambda: admitted(job.case, proposed))
        if plan is None or self._evaluated.get(plan) in (True, thorough) or tracker.finished():
            return
        self._evaluated[plan] = thorough
        if not (found := evaluate_plan(job, plan, self.tolerance)):
            return
        # Such sizes only just carry the best schedules, which a quick search may miss.
        better = close_in(job, found, self.tolerance, TUNING.plain.milp_seconds) if thorough else ()
        with tracker.plans_from("method"):
            for evaluation in itertools.chain([found], better):
                tracker.offer_plan(evaluation, "evaluated a plan")
                if evaluation.bound > tracker.objective - self.tolerance or tracker.finished():
                    break


class OnOurRanks:
    """For a subclass of mpi-sppy's `SPBase`: no scenario is dropped, and building keeps time."""

    phase: Phase
    _calculate_scenario_ranks = ScenarioSet._calculate_scenario_ranks

    @property
    def job(self) -> Job:
        return self.phase.job

    def _create_scenarios(self, arguments: dict[str, Any] | None) -> None:
        try:
            super()._create_scenarios(arguments)  # type: ignore[misc]
        except StoppedError:
            self.phase.stop()
        self.phase.go_on()
        self.job.model_size = max(self.job.bundles.merge(self.phase.sizes).values())
