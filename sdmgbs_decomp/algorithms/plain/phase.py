"""What the three methods share: the scenario models, the clock, and the valuing of their plans."""

import math
import time
from functools import partial
from typing import Any, NoReturn

from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.master import FirstStage
from sdmgbs_decomp.algorithms.plain.plans import plan_at
from sdmgbs_decomp.algorithms.planning.plan_rules import admitted
from sdmgbs_decomp.algorithms.scenario_set import ScenarioSet
from sdmgbs_decomp.algorithms.scheduling.evaluation import evaluate_plan
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.tracker import Tracker
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.compile.program import Size, size_of
from sdmgbs_decomp.model.handover import bundle_creator, nonants
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.model.scenario_creator import Formulation, scenario_creator
from sdmgbs_decomp.model.scope import BLOCKS, PlanSpace
from sdmgbs_decomp.options import Options


class StoppedError(Exception):
    """The method cannot go on: time has run out, or a program has no solution."""


class Phase:
    def __init__(self, options: Options, job: Job, tracker: Tracker) -> None:
        self.options, self.job, self.tracker = options, job, tracker
        # A user's creator may name any bus, load or voltage.
        self._formulation = (
            Formulation.whole(job.case)
            if options.creator
            else Formulation(PlanSpace.every_block(job.case), BLOCKS)
        )
        self.stage = FirstStage(job.case, self._formulation.space)
        self.names = list(job.case.bundles)
        self.extensions: list[Any] = [x.function for x in options.extensions]
        self.sizes: dict[str, Size] = {}
        self.building_seconds = 0.0  # Of the slowest model.
        self.cut_short = False  # Whether the clock has ended a step on this rank.
        self._until = time.monotonic() + TUNING.plain.time_share * job.deadline.seconds_left()
        self._tried: set[Plan] = set()

    @property
    def tolerance(self) -> float:
        return TUNING.plain.gap_share * self.tracker.tolerance()

    def seconds_left(self) -> float:
        return min(self._until - time.monotonic(), self.job.deadline.seconds_left())

    def has_time_for(self, models: float) -> bool:
        """Pyomo cannot be stopped while it works on a model, so ask before it starts."""
        enough = self.seconds_left() > models * self.building_seconds
        self.cut_short |= not enough
        return enough

    def create(self, name: str) -> Block:
        """The scenario creator that mpi-sppy calls."""
        if not self.has_time_for(1):
            raise StoppedError
        began, creator = time.monotonic(), self.options.creator
        function = creator.function if creator else scenario_creator
        case = self.job.case
        create = partial(function, case=case, formulation=self._formulation)
        # A creator's own first-stage variables only describe the plan, or it would be refused.
        model = bundle_creator(name, case, create, only_the_plan=True)
        for variable in nonants(model):
            variable.set_value(variable.lb, skip_validation=True)
        self.sizes[name] = size_of(model)
        self.building_seconds = max(self.building_seconds, time.monotonic() - began)
        return model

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

    def try_point(self, point: Floats) -> None:
        """Collective: the models are relaxations, so only verified schedules give a value."""
        job, tracker = self.job, self.tracker
        plan = job.comm.on_leader(lambda: admitted(job.case, plan_at(self.stage, point)))
        if plan is None or plan in self._tried or tracker.finished():
            return
        self._tried.add(plan)
        if found := evaluate_plan(job, plan, self.tolerance, {}, tracker.objective):
            tracker.offer_plan(found, "evaluated a plan")

    def iteration_limit(self, without_deadline: int) -> int:
        return without_deadline if self.seconds_left() == math.inf else 10**9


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
        self.phase.tracker.note("built the scenario models")
