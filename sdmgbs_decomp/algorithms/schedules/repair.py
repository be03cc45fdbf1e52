"""From a proposed switching to a solution of a model that knows more rules than the simulator.

The searches come in the order of their cost, and end once one has kept the proposal's promise.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.blame import Blame, cautious
from sdmgbs_decomp.algorithms.schedules.diving import dives_quickly, search_loads, search_switching
from sdmgbs_decomp.algorithms.schedules.simulation.simulation import Simulation
from sdmgbs_decomp.algorithms.schedules.warm_starts import WarmStart
from sdmgbs_decomp.algorithms.schedules.windows import solve_in_windows
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.series import as_mask
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.solvers.highs import NOTHING, Solution
from sdmgbs_decomp.solvers.presolve import Presolved

_MOST_PROPOSALS = 16  # Each avoids what the model has refused in those before.
_WITHOUT_SOURCES = 5
_FRESH_STARTS = 3
# Where no load is to blame, the simulator trusts these shares of the sources in turn.
_DERATINGS = (1.0, 0.9, 0.7, 0.4, 1e-6)
_ROUNDING_SECONDS, _LEAST_ROUNDING_LOSS = 5.0, 0.01
_value = attrgetter("value")


class Repair:
    """`best` is the best solution so far, with whole switching and whole loads."""

    def __init__(self, job: Job, plan: Plan, problem: Subproblem, tolerance: float) -> None:
        self._job, self._plan, self._problem, self._tolerance = job, plan, problem, tolerance
        self._rounded: list[Decisions] = []
        self._failed_roundings = 0
        # The best switching whose loads could not be rounded, and its cost with divisible ones.
        self._unrounded: tuple[float, Program | None] = math.inf, None
        self.best = NOTHING

    def by_any_means(self, start: WarmStart | None) -> Solution:
        """The MILP solver is the last resort, and only on the model that gives the schedules."""
        problem, promised = self._problem, start.cost if start else math.inf
        # The wider searches are slow, so it takes a larger loss to justify them.
        acceptable = promised + TUNING.scheduling.large_loss * self._tolerance
        if start:
            self.nearby(start)
        # With load shedding, another proposal gives a first solution much sooner than a dive.
        if self._job.case.sheds:
            self._propose_again(start, acceptable)
        if start and not self._keeps(self.best.value, acceptable):
            self._search(problem.with_pickups(start.decisions, or_later=True))
        if not self._job.case.sheds:
            self._propose_again(start, acceptable)
        if problem.trunk and not self._keeps(self.best.value, acceptable):
            # A branch may do better to go on as if its grid were still away.
            self._round_loads(problem.trunk)
        for share in (1.0, _DERATINGS[-1]):
            if start and self._loses_most_of(start.decisions):
                next((x for x in self._proposals(None, share) if self._is_accepted(x)), None)
        if self.best.x is None:
            self._search(problem.program, at_any_cost=True)
        if self.best.x is None and not problem.data.detail.lumped:
            self._solve_as_milp()
        return self.best

    def nearby(self, start: WarmStart) -> Solution:
        """With other loads, then other synchronisations, and then later pick-ups."""
        problem, decisions = self._problem, start.decisions
        enough = start.cost + self._tolerance
        if decisions.loads:
            self._offer(self._solve(problem.with_all(decisions)))
        if not self._keeps(self.best.value, enough):
            divisible = self._round_loads(decisions).bound
            for keep in (problem.with_pickups, problem.with_later_pickups):
                if self._keeps(divisible, enough) or (self._job.case.sheds and self.best.x is None):
                    break
                divisible = self._search(keep(decisions))
        return self.best

    def _propose_again(self, start: WarmStart | None, acceptable: float) -> None:
        if not self._keeps(self.best.value, acceptable):
            had_one = self.best.x is not None
            for number, decisions in enumerate(self._proposals(start and start.decisions)):
                if self._is_accepted(decisions) or (had_one and number):
                    break
        # The MILP solver rounds what a dive could not, such as loads that hold up a voltage.
        least, loss = self._unrounded[0], TUNING.scheduling.large_loss * self._tolerance
        worth_it = least + max(loss, _LEAST_ROUNDING_LOSS * abs(least)) < self.best.value
        if (program := self._unrounded[1]) and worth_it:
            seconds = min(_ROUNDING_SECONDS, self._job.deadline.seconds_left())
            self._offer(self._job.milp(program, loss, seconds))

    def _is_accepted(self, decisions: Decisions) -> bool:
        return self._round_loads(decisions).x is not None

    def _loses_most_of(self, wanted: Decisions) -> bool:
        """By the hours of live blocks, as a start need not promise a cost."""
        if self.best.x is None:
            return False
        problem, hours = self._problem, self._problem.clock.hours
        asked = sum(as_mask(x, problem.steps) @ hours for x in wanted.live.values())
        return bool((self.best.x[problem.table("block_live")] @ hours).sum() < asked / 2)

    def _keeps(self, cost: float, promised: float) -> bool:
        return self.best.x is not None and cost <= promised

    def _offer(self, found: Solution) -> None:
        self.best = min(self.best, self.made_whole(found), key=_value)

    def _search(self, program: Program, *, at_any_cost: bool = False) -> float:
        """Dive for these switchings. Returns their best cost with divisible loads."""
        clock, tolerance = self._job.deadline.seconds_left, self._tolerance
        if not (at_any_cost or dives_quickly(self._problem, program)):
            return math.inf
        program = cautious(self._problem, program, self._failed_roundings)
        found = search_switching(self._problem, program, tolerance, clock)
        if found.x is not None and found.value < self.best.value - tolerance / 10:
            self._round_loads(self._problem.decisions(found.x))
        return found.value

    def _round_loads(self, decisions: Decisions) -> Solution:
        problem, clock = self._problem, self._job.deadline.seconds_left
        if (switching := Decisions(decisions.switching)) in self._rounded:
            return Solution(None, math.inf, math.inf)
        self._rounded.append(switching)
        program = problem.with_switching(switching)
        found = search_loads(problem, program, self._tolerance, clock)
        if found.x is None and found.bound < math.inf:
            # Parts of loads have evened out the phases, as whole ones may not.
            least, found = found.bound, self._solve(problem.with_loads_off(program), whole=True)
            self._failed_roundings += found.x is None
            if -math.inf < least < self._unrounded[0]:
                self._unrounded = least, program
        self._offer(found)
        return found

    def _proposals(self, refused: Decisions | None, trust: float = 0) -> Iterator[Decisions]:
        """With `trust`, they count on that share of the sources from the first."""
        problem, simulation = self._problem, self._simulation()
        if trust:
            simulation.derate(trust)
        name, deratings, effort = problem.scenario.name, iter(_DERATINGS), TUNING.scheduling.effort
        seen = Counter[tuple[object, ...]]()
        if refused:
            found = simulation.improve([simulation.permits_of({name: refused})], 0, 0)
        else:
            found = simulation.search([], effort, 0)
        fresh_starts = 0 if found.late else _FRESH_STARTS
        for number in range(_MOST_PROPOSALS):
            yield (decisions := simulation.decisions()[name])
            if self._job.deadline.seconds_left() <= 0:
                return
            # Whatever else has failed, the last proposals do without the sources.
            if number == _MOST_PROPOSALS - _WITHOUT_SOURCES:
                simulation.derate(_DERATINGS[-1])
                deratings, fresh_starts = iter(()), 0
            elif refusals := Blame(problem, decisions, self._solve).refusals(
                2 + (self.best.x is None)
            ):
                # A cause that lasts would otherwise only move the refusal to other steps.
                simulation.forbid([x._replace(spread=2 ** seen[x[:2]] - 1) for x in refusals])
                seen.update({x[:2] for x in refusals})
            elif self.best.x is None and (share := next(deratings, 0)):
                simulation.derate(share)
            else:
                return
            found = simulation.search([found.permits], effort / 2, number)
            if found.late and fresh_starts:
                # What one switching was refused can rule out a deadline that another would keep.
                simulation, fresh_starts = self._simulation(), fresh_starts - 1
                simulation.derate(1.0)
                found = simulation.search([], effort, number + 1)

    def _simulation(self) -> Simulation:
        """With the first steps as the program has fixed them."""
        problem, case, program = self._problem, self._job.case, self._problem.program
        bundle = next(x for x in case.bundles.values() if problem.scenario in x.members)
        alone = None if problem.scenario is bundle.trunk else problem.scenario
        simulation = Simulation(case, self._plan, bundle, alone)
        free = (program.upper > program.lower)[problem.switching].any(axis=0)
        if steps := max(int(np.append(free, True).argmax()), problem.first_free_step):
            stores = problem.stores(program.lower, steps - 1) if problem.has_dispatch else None
            simulation.hold_history(problem.decisions(program.lower), steps, stores)
        return simulation

    def _solve_as_milp(self) -> None:
        """In windows from staying dark. Where that breaks a rule, it has to be the whole."""
        problem, job, tolerance = self._problem, self._job, self._tolerance
        seconds = min(TUNING.scheduling.last_resort_seconds, job.deadline.seconds_left())
        dark = replace(self._solve(problem.with_all(Decisions()), whole=True), bound=-math.inf)
        if dark.x is None:
            self._offer(job.milp(problem.program, tolerance, seconds))
        else:
            self._offer(
                solve_in_windows(job, problem.program, problem.order, dark, tolerance, seconds)
            )

    def made_whole(self, found: Solution) -> Solution:
        """Solve again if a decision is only nearly whole, which the power flow would magnify."""
        problem = self._problem
        if (
            found.x is None
            or np.abs(found.x - np.rint(found.x))[problem.program.integer].max() < 1e-9
        ):
            return found
        return self._solve(problem.with_all(problem.decisions(found.x)))

    def _solve(self, program: Program, *, whole: bool = False) -> Solution:
        """`whole` also settles the capacitors, generators and a creator's binaries."""
        clock = self._job.deadline.seconds_left
        if whole:
            return search_loads(self._problem, program, self._tolerance, clock)
        return Presolved(program).solve(program, clock())
