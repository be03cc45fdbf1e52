"""A verified schedule for one scenario under a given plan.

Three models refine it in turn: the coarse one picks the paths and their timing, the lumped one
adds frequency and the loads, and the full one the network. Each keeps as much of the previous
answer as it can, and searches more widely only if that loses value.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.problem.approach import Approach, approach
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import Amend, History
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.borrowing import borrowed
from sdmgbs_decomp.algorithms.schedules.coarse import derated, kept_apart
from sdmgbs_decomp.algorithms.schedules.dispatch import (
    dispatch,
    dispatch_with_additions,
    with_fewer_operations,
    without_burning,
)
from sdmgbs_decomp.algorithms.schedules.diving import search_loads, search_starts, search_switching
from sdmgbs_decomp.algorithms.schedules.readout import read_schedule
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, as_mask
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.curves import lateness_price
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.scope import COARSE, LUMPED, Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.results.schedule import RestoredEnergy, Schedule
from sdmgbs_decomp.solvers.highs import NOTHING, Solution
from sdmgbs_decomp.solvers.presolve import Presolved
from sdmgbs_decomp.verification.replay import replay_schedule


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


class WarmStart(NamedTuple):
    """Decisions worth trying, if there are any; the cost that they promise; a bound on any cost.

    `reserves` has by step the MWh that each battery should have left, for the scenario's branches.
    """

    decisions: Decisions | None
    cost: float
    bound: float = -math.inf
    network_loss: float = 0.0
    reserves: dict[int, Floats] | None = None


NO_START = WarmStart(None, math.inf)


class Retry(NamedTuple):
    """A schedule broke the limits of these buses and lines, which the model did not yet have."""

    lazy_limits: LazyLimits
    lead: WarmStart


class Scheduler:
    """`amend` changes each model that it builds."""

    def __init__(
        self, job: Job, plan: Plan, scenario: Scenario, tolerance: float, *amend: Amend
    ) -> None:
        self._amend = list(amend)
        self.history: History | None = None  # Of the last schedule that passed.
        self._job, self._plan, self._scenario, self._tolerance = job, plan, scenario, tolerance
        self._space = PlanSpace.only(job.case, plan)

    def propose(self, others: Sequence[Decisions] = ()) -> WarmStart:
        """Decisions that keep every rule of the lumped model, by diving.

        `others` are those of like scenarios, which the plan may have been sized for.
        """
        if self._job.case.sheds:
            return self._propose_with_shedding()
        coarse, lumped = self._build(COARSE), self._build(LUMPED)
        if others:
            found = borrowed(
                coarse, lumped, others, self._tolerance, self._job.deadline.seconds_left
            )
            if (made := self._made_whole(lumped, found)).x is not None:
                return WarmStart(lumped.decisions(made.x), made.value, found.bound)
        guide = search_starts(
            coarse, coarse.program, self._tolerance, self._job.deadline.seconds_left
        )
        first = [] if guide.x is None else [(coarse.decisions(guide.x), guide.value)]
        found = self._follow(lumped, itertools.chain(first, self._cautious_leads()))
        return WarmStart(
            None if found.x is None else lumped.decisions(found.x), found.value, guide.bound
        )

    def _propose_with_shedding(self) -> WarmStart:
        """Rollouts know the frequency rules, so the coarse model has nothing to add."""
        lumped = self._build(LUMPED)
        found = self._follow(lumped, [])
        return WarmStart(None if found.x is None else lumped.decisions(found.x), found.value)

    def _cautious_leads(self) -> Iterator[tuple[Decisions, float]]:
        if self._job.case.sheds:
            return
        coarse = self._build(COARSE)
        smaller = (derated(coarse, *fractions) for fractions in TUNING.scheduling.deratings)
        apart = [kept_apart(coarse)] if self._space.sync_switches else []
        for program in itertools.chain(apart, smaller):
            found = search_starts(coarse, program, self._tolerance, self._job.deadline.seconds_left)
            if found.x is not None:
                yield coarse.decisions(found.x), found.value

    def refined(self, decisions: Decisions) -> WarmStart:
        """Decisions of the coarse model, made to keep the rules of the lumped one."""
        problem = self._build(LUMPED)
        hope = self._solve_fixed(self._build(COARSE).with_switching(decisions)).value
        found = self._follow(problem, [(decisions, min(hope, 0))], widely=False)
        return WarmStart(None if found.x is None else problem.decisions(found.x), found.value)

    def with_loads(self, lead: WarmStart) -> WarmStart:
        """Its switching with whole loads, or else the first near it that works."""
        assert lead.decisions is not None
        problem = self._build(LUMPED)
        if lead.reserves:
            problem.keep(lead.reserves)
        found = self._follow(problem, [(lead.decisions, 0.0)], widely=False)
        return (
            self.propose()
            if found.x is None
            else WarmStart(problem.decisions(found.x), found.value)
        )

    def simplified(self, decisions: Decisions) -> WarmStart:
        """Decisions of the same value with the fewest operations."""

        def solve(program: Program) -> Solution:
            seconds = min(TUNING.scheduling.tidying_seconds, self._job.deadline.seconds_left())
            return self._job.milp(program, 1e-7, seconds)

        return WarmStart(with_fewer_operations(self._build(LUMPED), decisions, solve), math.inf)

    def complete(self, lead: WarmStart) -> Outcome | Retry | None:
        """Carry decisions over to the full model. None if time runs out, or nothing is feasible."""
        problem = self._full()
        x = self._dispatch(problem, lead.decisions, lambda: self._repair(problem, lead))
        if x is not None and self._mend_overflow(problem, x):
            return self.complete(lead)
        return None if x is None else self.checked(problem, x, lead)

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

        def polish(given: Decisions) -> Floats | None:
            if problem.extension:
                return dispatch_with_additions(problem, given, self._solve_fixed, solve_whole)
            return dispatch(problem, lumped, given, self._solve_fixed)

        x = polish(decisions) if decisions else None
        if x is None and (found := repair()) is not None:
            x = polish(problem.decisions(found))
            whole = np.abs(found - np.rint(found))[problem.program.integer].max() < 1e-6
            x = found if x is None and whole else x
        return x

    def _repair(self, problem: Subproblem, lead: WarmStart) -> Floats | None:
        if (x := self._restored_anew(lead)) is not None:
            return x
        found = self._follow(problem, [(lead.decisions, lead.cost)] if lead.decisions else [])
        if found.value > lead.cost + TUNING.scheduling.large_loss * self._tolerance:
            other = self._follow(problem, self._cautious_leads(), widely=False)
            found = min(found, other, key=lambda solution: solution.value)
        return found.x if found.x is not None else self._last_resort(problem)

    def _restored_anew(self, lead: WarmStart) -> Floats | None:
        """A timetable with other loads, or else its outage with a restoration by rollouts.

        Rollouts spare the network, but would make less of the energy.
        """
        case = self._job.case
        if not (case.sheds and lead.decisions and approach(case) is Approach.TIMETABLES):
            return None
        problem, enough = self._full(), TUNING.scheduling.large_loss * self._tolerance
        found = self._follow(problem, [(lead.decisions, lead.cost)], widely=False)
        if found.x is None and problem.first_free_step < problem.grid_step < problem.steps:
            held = problem.with_switching(lead.decisions)
            early = problem.switching[:, : problem.grid_step]
            problem.program = problem.program.fixed(early, held.lower[early])
            found = self._follow(problem, [])
        return found.x if found.value <= lead.cost + enough else None

    def _last_resort(self, problem: Subproblem) -> Floats | None:
        """The MILP solver, from a switching that needs no non-critical load, or else from dark."""
        problem.may_rest_on_loads, tuning = False, TUNING.scheduling
        start, seconds = self._follow(problem, []), tuning.short_resort_seconds
        if start.x is None:
            start = self._solve_fixed(problem.with_all(Decisions()))
            seconds = tuning.last_resort_seconds
        seconds = min(seconds, self._job.deadline.seconds_left())
        solved = self._job.milp(problem.program, self._tolerance, seconds, start.x)
        return min(start, self._made_whole(problem, solved), key=lambda x: x.value).x

    def _follow(
        self, problem: Subproblem, leads: Iterable[tuple[Decisions, float]], *, widely: bool = True
    ) -> Solution:
        """The best solution near the leads, taken in turn until one keeps its promise."""
        tolerance, best, first = self._tolerance, NOTHING, None
        clock = self._job.deadline.seconds_left
        rounded, lumped = list[Decisions](), problem.data.detail.lumped

        def improve(program: Program) -> float:
            """Search these switchings. Returns their best cost with divisible loads."""
            nonlocal best
            switching = search_switching(problem, program, tolerance, clock)
            if switching.x is not None and switching.value < best.value - tolerance / 10:
                decisions = Decisions(problem.decisions(switching.x).switching)
                if decisions not in rounded:
                    rounded.append(decisions)
                    whole = search_loads(
                        problem, problem.with_switching(decisions), tolerance, clock
                    )
                    best = min(best, self._made_whole(problem, whole), key=lambda s: s.value)
                    if whole.x is None and problem.may_rest_on_loads and not lumped:
                        # Parts of loads have evened out the phases, and would do so again.
                        problem.may_rest_on_loads = False
                        return improve(program)
            return switching.value

        for lead, cost in leads:
            first, enough = first or (lead, cost), cost + tolerance
            if any(lead.loads.values()) or not problem.loads.size:
                best = min(best, self._solve_fixed(problem.with_all(lead)), key=lambda s: s.value)
            if best.value <= enough or any(
                improve(keep(lead)) <= enough and best.x is not None
                for keep in (
                    problem.with_switching,
                    problem.with_pickups,
                    problem.with_later_pickups,
                )
            ):
                break
        if not widely:
            return best
        # Wider searches are slow, so it takes a larger loss to justify them.
        acceptable = first[1] + 10 * tolerance if first else -math.inf
        if first and best.value > acceptable:
            improve(problem.with_pickups(first[0], or_later=True))
        if best.value > acceptable + 10 * tolerance and (best.x is None or lumped):
            improve(problem.program)
        return best

    def _made_whole(self, problem: Subproblem, found: Solution) -> Solution:
        """Solve again if a decision is only nearly whole, which the power flow would magnify."""
        if (
            found.x is None
            or np.abs(found.x - np.rint(found.x))[problem.program.integer].max() < 1e-9
        ):
            return found
        return self._solve_fixed(problem.with_all(problem.decisions(found.x)))

    def checked(self, problem: Subproblem, x: Floats, lead: WarmStart) -> Outcome | Retry:
        job, schedule = self._job, read_schedule(problem, x)
        violations, energy = replay_schedule(job.case, self._plan, self._scenario, schedule)
        cost = float(problem.program.cost @ x)
        # The tie-break's solution says nothing of what joined branches could be worth.
        cost = lead.cost if problem.looks_ahead else cost
        loss = lead.network_loss + (cost - lead.cost if cost > lead.cost else 0)
        if not (violations := [x for x in violations if x.rule != "deadline"]):
            self.history = History(problem.decisions(x), problem, x)
            outcome = Outcome(schedule, energy, problem.decisions(x), lead.bound, loss)
            outcome = self._with_lateness(outcome)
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
        return Retry(lazy_limits, WarmStart(problem.decisions(x), cost, lead.bound, loss))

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
