"""A verified schedule for one scenario under a given plan.

Three models refine it in turn: the coarse one picks the paths and their timing, the block model
adds frequency and the loads, and the full one adds voltages. Each keeps as much of the previous
answer as it can, and searches more widely only if that loses value.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.program import Program
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, Detail, PlanSpace, Watched
from sdmgbs_decomp.results.schedule import RestoredEnergy, Schedule
from sdmgbs_decomp.solving.diving import search_loads, search_switching
from sdmgbs_decomp.solving.highs import Solution
from sdmgbs_decomp.solving.job import Job
from sdmgbs_decomp.solving.presolve import Presolved
from sdmgbs_decomp.solving.readout import read_schedule
from sdmgbs_decomp.solving.subproblem import Decisions, Subproblem
from sdmgbs_decomp.verification.replay import replay_schedule

# The coarse model overrates batteries, as it lets them share load in any way. If its schedule
# fails, it is asked again with these fractions of their power and energy.
_DERATINGS = ((0.95, 0.985), (0.88, 0.96), (0.75, 0.9))
_NOTHING = Solution(None, math.inf, -math.inf)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A schedule that passed verification. Costs are the negative of restored value."""

    schedule: Schedule
    energy: RestoredEnergy
    decisions: Decisions
    bound: float  # No schedule for this plan costs less.
    network_loss: float  # What voltages and line limits took from the block model's schedule.

    @property
    def cost(self) -> float:
        return -self.energy.value


class Lead(NamedTuple):
    """Decisions worth trying, and the cost that they promise."""

    decisions: Decisions
    cost: float


class Scheduler:
    def __init__(self, job: Job, plan: Plan, scenario: Scenario, tolerance: float) -> None:
        self._job, self._plan, self._scenario, self._tolerance = job, plan, scenario, tolerance
        self._space = PlanSpace.only(job.case, plan)

    def find(self) -> Outcome | None:
        """By diving. None only if time runs out."""
        coarse, blocks, clock = self._build(COARSE), self._build(BLOCKS), self._job.seconds_left
        guide = search_switching(coarse, coarse.program, self._tolerance, clock)

        def leads() -> Iterator[Lead]:
            derated = (coarse.derated(*fractions) for fractions in _DERATINGS)
            others = (
                search_switching(coarse, program, self._tolerance, clock) for program in derated
            )
            for found in itertools.chain([guide], others):
                if found.x is not None:
                    yield Lead(coarse.decisions(found.x), found.value)

        found = self._follow(blocks, leads())
        lead = None if found.x is None else Lead(blocks.decisions(found.x), found.value)
        return self.complete(lead, guide.bound)

    def prove(self, known: Outcome, seconds: float) -> Outcome:
        """Close in on the optimum with the MILP solver: on the block model, then in full."""
        for detail in (BLOCKS, None):
            if known.cost - known.bound <= self._tolerance or self._job.seconds_left() <= 0:
                break
            problem = self._build(detail or Detail(watched=self._job.watched))
            start = self._solve_fixed(problem.with_all(known.decisions)).x
            limit = min(seconds, self._job.seconds_left())
            found = self._job.milp(problem.program, 0.9 * self._tolerance, limit, start)
            if found.bound <= known.cost + self._tolerance:
                known = replace(known, bound=max(known.bound, found.bound))
            if found.x is not None and found.value < known.cost - self._tolerance / 100:
                better = self.complete(Lead(problem.decisions(found.x), found.value), known.bound)
                known = better if better and better.cost < known.cost else known
        return known

    def polish(self, known: Outcome) -> Outcome:
        """The same value, with the tie-breaks of an operator."""
        while self._job.seconds_left() > 0:
            problem = self._build(Detail(watched=self._job.watched, effort=True))
            decisions = self._earliest_synchronisations(problem, known.decisions)
            x = self._solve_fixed(replace(problem.with_all(decisions), cost=problem.effort)).x
            if x is None:
                break
            if polished := self._checked(problem, x, known.bound):
                return replace(polished, network_loss=known.network_loss)
        return known

    def _earliest_synchronisations(self, problem: Subproblem, decisions: Decisions) -> Decisions:
        """Move one closing at a time to its first feasible step, the grid tie first."""
        data, moved = problem.data, True
        live = dict.fromkeys(decisions.started, 0) | {GRID: data.grid_step}
        live |= {pickup.target: t for pickup, t in decisions.picked_up.items()}
        never = len(data.steps)
        while moved:
            moved = False
            for switch in data.sync_switches:
                first = 1 + max(live.get(block, never) for block in data.ends[switch])
                for t in range(first, decisions.synchronised.get(switch, never)):
                    trial = replace(decisions, synchronised=decisions.synchronised | {switch: t})
                    if self._solve_fixed(problem.with_all(trial)).x is not None:
                        decisions, moved = trial, True
                        break
        return decisions

    def complete(self, lead: Lead | None, bound: float = -math.inf) -> Outcome | None:
        """Carry a schedule over to the full model, watching more buses until it verifies."""
        while self._job.seconds_left() > 0:
            problem = self._build(Detail(watched=self._job.watched))
            found = self._follow(problem, [lead] if lead else [])
            if found.x is None:
                # With everything dark no rule can be broken, so the solver has a place to start.
                dark = self._solve_fixed(problem.with_all(Decisions(frozenset(), {}, {}, {})))
                limit = min(60, self._job.seconds_left())
                solved = self._job.milp(problem.program, self._tolerance, limit, dark.x)
                found = self._made_whole(problem, solved)
                found = found if found.x is not None else dark
            if found.x is None:
                break
            if outcome := self._checked(problem, found.x, bound):
                return replace(
                    outcome, network_loss=max(outcome.cost - lead.cost, 0) if lead else 0
                )
        return None

    def _follow(self, problem: Subproblem, leads: Iterable[Lead]) -> Solution:
        """The best solution near the leads, taken in turn until one keeps its promise."""
        tolerance, best, first = self._tolerance, _NOTHING, None
        clock = self._job.seconds_left
        rounded: list[Decisions] = []

        def improve(program: Program) -> float:
            """Search these switchings. Returns their best cost with divisible loads."""
            nonlocal best
            switching = search_switching(problem, program, tolerance, clock)
            if switching.x is not None and switching.value < best.value - tolerance / 10:
                decisions = replace(problem.decisions(switching.x), load_on={})
                if decisions not in rounded:
                    rounded.append(decisions)
                    whole = search_loads(
                        problem, problem.with_switching(decisions), tolerance, clock
                    )
                    best = min(best, self._made_whole(problem, whole), key=lambda s: s.value)
            return switching.value

        for lead in leads:
            first, enough = first or lead, lead.cost + tolerance
            as_it_is = self._solve_fixed(problem.with_all(lead.decisions))
            best = min(best, as_it_is, key=lambda s: s.value)
            if best.value <= enough or any(
                improve(keep(lead.decisions)) <= enough and best.x is not None
                for keep in (problem.with_switching, problem.with_pickups)
            ):
                break
        # Wider searches are slow, so it takes a larger loss to justify them.
        acceptable = first.cost + 10 * tolerance if first else -math.inf
        if first and best.value > acceptable:
            improve(problem.with_pickups(first.decisions, or_later=True))
        if best.value > acceptable + 10 * tolerance:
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

    def _checked(self, problem: Subproblem, x: Floats, bound: float) -> Outcome | None:
        """The verified outcome; or None, after watching the buses and lines that broke a limit."""
        job, schedule = self._job, read_schedule(problem, x)
        violations, energy = replay_schedule(job.case, self._plan, self._scenario, schedule)
        if not violations:
            return Outcome(schedule, energy, problem.decisions(x), bound, 0.0)
        broken = {
            rule: frozenset(str(v.element) for v in violations if v.rule == rule)
            for rule in ("voltage-limit", "line-limit")
        }
        lines = broken["line-limit"].intersection(job.case.feeder.lines)
        watched = job.watched | Watched(broken["voltage-limit"], lines)
        if watched == job.watched:
            raise RuntimeError(f"a solution of the model failed verification: {violations[0]}")
        job.watched = watched
        return None

    def _solve_fixed(self, program: Program) -> Solution:
        return Presolved(program).solve(program, self._job.seconds_left())

    def _build(self, detail: Detail) -> Subproblem:
        return Subproblem(Inputs(self._job.case, self._scenario, self._space, detail))
