"""Sizes for given decisions, by LPs that see what the simulator only estimates."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from sdmgbs_decomp.algorithms.plans.sizing import enlarged, optimise_sizes
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import Amend, History, in_turn, whole
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.diving import dives_quickly, search_switching
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.scope import Detail, PlanSpace
from sdmgbs_decomp.parallel import pulse

_STRETCH = 1.3  # How far ratings may move while droop sharing is only approximated,
_NETWORK_STRETCH = 2.0, 1.1  # and how far up and down for the network's sake.
_ROOM_FOR_LOADS = 1.02  # The rating that the network then needs for whole loads.
_MARGIN = 1 + 1e-5  # Keeps rounding from making a battery just too small for its schedule.


class Sized(NamedTuple):
    """A plan with decisions by scenario. `estimate` is neither an objective nor a bound."""

    plan: Plan
    decisions: dict[str, Decisions]
    estimate: float


def with_margin(case: Case, plan: Plan) -> Plan:
    return enlarged(case, plan, _MARGIN, _MARGIN)


class LpSizing:
    """Decisions are held with their loads if they have any, and else the loads are divisible."""

    def __init__(self, job: Job, detail: Detail, tolerance: float) -> None:
        self._job, self._detail, self._tolerance = job, detail, tolerance

    def size(self, given: Sized, *, thorough: bool) -> Sized:
        """Droop sharing is linear while the ratings keep their ratios. `thorough` changes those."""
        case = self._job.case
        found = self._within(given, PlanSpace.scaled(case, given.plan))
        several = len(given.plan.batteries) + len(case.feeder.forming) > 1
        if not (thorough and (several or case.products)):
            return found
        # A product's next size may be far off.
        space = PlanSpace.resized(case, given.plan, math.inf if case.products else _STRETCH)
        moved = self._within(given, space)
        if moved.estimate < found.estimate - self._tolerance:
            moved = self._within(moved, PlanSpace.scaled(case, moved.plan))
            return min(found, moved, key=attrgetter("estimate"))
        return found

    def size_for_the_network(self, given: Sized) -> Sized:
        """Sizes that also cover reactive power, and hold the voltages."""
        case = self._job.case
        if len(given.plan.batteries) + len(case.feeder.forming) > 1:
            given = self._within(given, PlanSpace.resized(case, given.plan, *_NETWORK_STRETCH))
        found = self._within(given, PlanSpace.scaled(case, given.plan))
        mva = sum(x.power_mva for x in found.plan.batteries)
        room = 1 if case.products else min(_ROOM_FOR_LOADS, case.budget("power_mva") / mva)
        return found._replace(plan=enlarged(case, found.plan, room, 1))

    @pulse.during("sizing batteries")
    def _within(self, given: Sized, space: PlanSpace) -> Sized:
        """A bundle whose decisions work for no sizes in the space gets no say, and loses them."""
        job, stage = self._job, FirstStage(self._job.case, space)
        decisions = given.decisions
        for mended in (False, True):
            if mended:
                mend = partial(self._mend, given.decisions, space)
                decisions = job.for_similar_scenarios(lambda x, mend=mend: in_turn(job, x, mend))  # type: ignore[misc]
            held = partial(_held, decisions)
            own = job.deadline.attempt(partial(self._programs, space, held)) or {}
            start = stage.point(given.plan)
            if sizing := optimise_sizes(job, stage, own, start, self._tolerance / 5):
                plan = with_margin(job.case, stage.plan(sizing.point))
                return Sized(
                    plan, decisions, sizing.value if job.bundles.covers(decisions) else math.inf
                )
        return given._replace(estimate=math.inf)

    def _programs(
        self, space: PlanSpace, held: Callable[[Subproblem], Program]
    ) -> dict[str, Program]:
        job = self._job
        return {x.name: whole(job, x, space, self._detail, held).program for x in job.bundles.own}

    def _mend(
        self, proposed: dict[str, Decisions], space: PlanSpace, scenario: Scenario, place: Amend
    ) -> tuple[Decisions, History] | None:
        """With synchronisations, then pick-ups, moved if no sizes let them stand."""
        if (decisions := proposed.get(scenario.name)) is None:
            return None
        place(problem := self._job.subproblem(scenario, space, self._detail))
        problem.program = problem.keeping_rules(problem.program)
        programs = [problem.with_switching(decisions), problem.with_pickups(decisions)]
        if decisions.loads:
            programs = [problem.with_loads(x, decisions) for x in programs]
        else:
            programs += [problem.with_later_pickups(decisions), problem.program]
        for program in programs:
            clock = self._job.deadline.seconds_left
            if not dives_quickly(problem, program):
                break
            if (x := search_switching(problem, program, self._tolerance, clock).x) is not None:
                found = replace(problem.decisions(x), loads=decisions.loads)
                return found, History(found)
        return None


def _held(decisions: dict[str, Decisions], problem: Subproblem) -> Program:
    if (own := decisions.get(problem.scenario.name)) is None:
        return problem.program
    return problem.keeping_rules(
        problem.with_all(own) if own.loads else problem.with_switching(own)
    )
