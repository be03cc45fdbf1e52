"""A verified schedule for one scenario under a given plan.

The lumped model adds the loads to a proposed switching, and the full model the dispatch. Either
repairs what it cannot accept, and the replay checks the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import (
    Amend,
    History,
    Reserves,
    has_free_set_points,
)
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.dispatch import (
    dispatch,
    dispatch_with_additions,
    with_fewer_operations,
    without_burning,
)
from sdmgbs_decomp.algorithms.schedules.readout import read_schedule
from sdmgbs_decomp.algorithms.schedules.repair import Repair
from sdmgbs_decomp.algorithms.schedules.warm_starts import WarmStart
from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, as_mask
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.curves import lateness_price
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.scope import LUMPED, Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.results.schedule import RestoredEnergy, Schedule
from sdmgbs_decomp.solvers.highs import Solution
from sdmgbs_decomp.solvers.presolve import Presolved
from sdmgbs_decomp.verification.replay import replay_schedule

_TIDYING_SECONDS = 5.0  # For the MILP that looks for an equal schedule with fewer operations.


@dataclass(frozen=True, eq=False)
class Outcome:
    """A schedule that passed verification, unless it `missed` a deadline.

    Costs are the negative of restored value.
    """

    schedule: Schedule
    energy: RestoredEnergy
    decisions: Decisions
    bound: float  # No schedule for this plan costs less.
    network_loss: float  # What voltages and line limits took from the lumped model's schedule.
    added_cost: float = 0.0  # By a user's creator, at these values of the variables that it uses.
    added_values: tuple[float, ...] = ()
    missed: dict[str, int] = field(default_factory=dict)  # By bus: steps dark after its deadline,
    lateness: float = 0.0  # and the price that the model puts on them.

    @property
    def cost(self) -> float:
        return self.added_cost - self.energy.value + self.lateness


class Retry(NamedTuple):
    """A schedule broke the limits of these buses and lines, which the model did not yet have."""

    lazy_limits: LazyLimits
    start: WarmStart


class Scheduler:
    """`amend` changes each model that it builds."""

    def __init__(
        self, job: Job, plan: Plan, scenario: Scenario, tolerance: float, *amend: Amend
    ) -> None:
        self._amend = list(amend)
        self.history: History | None = None  # Of the last schedule that passed.
        self.reserves: Reserves | None = None  # What a trunk should leave for its branches.
        self._job, self._plan, self._scenario, self._tolerance = job, plan, scenario, tolerance
        self._space = PlanSpace.only(job.case, plan)

    def with_loads(self, start: WarmStart | None) -> WarmStart | None:
        """Decisions with whole loads that keep every rule of the lumped model."""
        problem = self._build(LUMPED)
        problem.program = problem.keeping_rules(problem.program)
        found = self._repair(problem, start and start._replace(cost=math.inf))
        return None if found.x is None else WarmStart(problem.decisions(found.x), found.value)

    def simplified(self, decisions: Decisions) -> WarmStart:
        """Decisions of the same value with the fewest operations."""

        def solve(program: Program) -> Solution:
            seconds = min(_TIDYING_SECONDS, self._job.deadline.seconds_left())
            return self._job.milp(program, 1e-7, seconds)

        return WarmStart(with_fewer_operations(self._build(LUMPED), decisions, solve))

    def complete(self, start: WarmStart | None) -> Outcome | Retry | None:
        """Carry decisions over to the full model. None if time runs out, or nothing is feasible."""
        problem, whole = self._full(), start.decisions if start and start.decisions.loads else None
        x = self._dispatch(problem, whole, lambda: self._repair(problem, start).x)
        if x is not None and self._mend_overflow(problem, x):
            return self.complete(start)
        return None if x is None else self.checked(problem, x, start)

    def _repair(self, problem: Subproblem, start: WarmStart | None) -> Solution:
        if start and self.reserves:
            whole, problem.program = problem.program, self.reserves.kept(problem)
            found = Repair(self._job, self._plan, problem, self._tolerance).nearby(start)
            problem.program = whole
            if found.x is not None:
                return found
        return Repair(self._job, self._plan, problem, self._tolerance).by_any_means(start)

    def _mend_overflow(self, problem: Subproblem, x: Floats) -> bool:
        """True if a battery kept below its ceiling only by burning energy, which now it cannot."""
        limits = self._job.case.settings.battery
        if limits.lossless or without_burning in self._amend:
            return False
        traces = read_schedule(problem, x).batteries.values()
        if overflows := any(trace.soc.max() > limits.soc_max + 1e-7 for trace in traces):
            self._amend.append(without_burning)
        return overflows

    def _full(self) -> Subproblem:
        return self._build(Detail(lazy_limits=self._job.lazy_limits, effort=True))

    def _dispatch(
        self, problem: Subproblem, decisions: Decisions | None, repair: Callable[[], Floats | None]
    ) -> Floats | None:
        lumped = cache(lambda: self._build(LUMPED))

        def solve_whole(program: Program) -> Solution:
            return self._job.milp(program, 1e-7, self._job.deadline.seconds_left())

        def solve_fixed(program: Program, seldom: Mask | None = None) -> Solution:
            """The tie-break, which alone has `seldom`, must leave the branches their reserves."""
            free = has_free_set_points(self._job.case, len(self._plan.batteries))
            if seldom is None or not (free and self.reserves):
                return self._solve_fixed(program, seldom)
            priced = self.reserves.priced(problem, program)
            found = self._solve_fixed(
                priced, np.pad(seldom, (0, len(priced.row_lower) - len(seldom)))
            )
            return found if found.x is None else replace(found, x=found.x[: len(program.cost)])

        def solve(given: Decisions) -> Floats | None:
            if problem.has_additions:
                return dispatch_with_additions(problem, given, solve_fixed, solve_whole)
            return dispatch(problem, lumped, given, solve_fixed)

        x = solve(decisions) if decisions else None
        if x is None and (found := repair()) is not None:
            x = solve(problem.decisions(found))
            whole = np.abs(found - np.rint(found))[problem.program.integer].max() < 1e-6
            x = found if x is None and whole else x
        return x

    def checked(self, problem: Subproblem, x: Floats, start: WarmStart | None) -> Outcome | Retry:
        job, schedule, decisions = self._job, read_schedule(problem, x), problem.decisions(x)
        violations, energy = replay_schedule(job.case, self._plan, self._scenario, schedule)
        _, promised, loss = start or WarmStart(decisions)
        # The tie-break's solution says nothing of what joined branches could be worth.
        cost = promised if problem.looks_ahead else float(problem.program.cost @ x)
        loss += cost - promised if cost > promised else 0
        if not (violations := [x for x in violations if x.rule != "deadline"]):
            self.history = History(decisions, problem, x)
            outcome = self._with_lateness(Outcome(schedule, energy, decisions, -math.inf, loss))
            if not (added := problem.extension):
                return outcome
            values = tuple((added.values @ x[: added.values.shape[1]]).tolist())
            return replace(outcome, added_cost=float(x[added.cost_column]), added_values=values)
        broken = {
            rule: frozenset(str(v.element) for v in violations if v.rule == rule)
            for rule in ("voltage-limit", "line-limit")
        }
        lines = broken["line-limit"].intersection(job.case.feeder.lines)
        lazy_limits = job.lazy_limits | LazyLimits(broken["voltage-limit"], lines)
        if lazy_limits == job.lazy_limits:
            raise RuntimeError(f"a solution of the model failed verification: {violations[0]}")
        # The next pass starts from these decisions, and does not repeat the search for them.
        return Retry(lazy_limits, WarmStart(decisions, cost, loss))

    def _with_lateness(self, outcome: Outcome) -> Outcome:
        case, steps = self._job.case, len(self._scenario.load_pu)
        missed = {
            bus: int(count)
            for bus, due in due_steps(case, self._scenario).items()
            if (count := (~as_mask(outcome.schedule.restored.get(bus, ()), steps))[due:].sum())
        }
        price = lateness_price(case, self._scenario) if missed else 0
        return replace(outcome, missed=missed, lateness=price * sum(missed.values()))

    def _solve_fixed(self, program: Program, lazy: Mask | None = None) -> Solution:
        return Presolved(program, lazy).solve(program, self._job.deadline.seconds_left())

    def _build(self, detail: Detail) -> Subproblem:
        problem = self._job.subproblem(self._scenario, self._space, detail)
        for amend in self._amend:
            amend(problem)
        return problem
