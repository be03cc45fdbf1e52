"""Benders decomposition on LP recourse: first with a relaxed master, then with an integer one."""

import math
from collections import Counter

import numpy as np

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Relaxed
from sdmgbs_decomp.algorithms.methods.scenario_set import ScenarioSet
from sdmgbs_decomp.algorithms.methods.search import MasterProblem, Search
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.problem.relaxations import Level, levels
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.pooled.coverage import is_seen_in_part
from sdmgbs_decomp.solvers.highs import Cut, Solution


def benders(search: Search) -> MasterProblem:
    recourse = ScenarioSet(search.job, search.stage)
    state = search.position.relaxed or Relaxed(0, False, search.interior_point().tolist())
    for number, level in enumerate(levels(search.job.case)):
        if number > state.level:
            if is_seen_in_part(search.job.case) and not search.position.opened:
                IntegerMaster(search, recourse, np.array(state.centre)).try_first_relaxation()
            # The plan may be the weak side, and the next rounds are slower.
            search.look_further()
            if search.tracker.finished():
                break
            done = max(state.iterations, search.tracker.iterations)
            state = Relaxed(done, False, state.centre, level=number)
        if number == state.level:
            state = _relaxed_rounds(search, recourse, state, level)
            search.try_rounding(np.array(state.centre))
    return IntegerMaster(search, recourse, np.array(state.centre))


def _relaxed_rounds(search: Search, recourse: ScenarioSet, state: Relaxed, level: Level) -> Relaxed:
    job, tracker, master, tuning = search.job, search.tracker, search.master, TUNING.benders
    centre, least = np.array(state.centre), state.centre_value
    point, bounds = np.array(state.next_point or state.centre), list[float]()
    while not state.converged:
        with tracker.step(f"{level.name.lower()} LP cuts"):
            number, cuts = state.iterations + 1, recourse.cuts_at(point, up_to=level)
            master.add(cuts)
            if (value := _value(search, _at(cuts, point), point)) < least:
                centre, least = point, value
            relaxed, _ = job.comm.on_leader(master.relax)
            converged = relaxed.x is None or least - relaxed.bound <= tracker.tolerance() / 5
            if relaxed.x is not None:
                point = centre + tuning.in_out_step * (relaxed.x - centre)
            bounds.append(relaxed.bound)
            crawls = _crawls(search, level, bounds, least)
            ended = converged or crawls or len(bounds) >= tuning.most_rounds
            state = Relaxed(
                number, ended, centre.tolist(), least, point.tolist(), level=state.level
            )
            tracker.offer_own_bound(relaxed.bound)
        tracker.iterated(f"Benders round {number}", number)
        search.mark(relaxed=state)
        # Where rounds are slow, a better plan goes first once it is seen to be needed.
        if (
            level is Level.COARSE
            and number > 1
            and least < tracker.objective - tracker.absolute_gap
        ):
            search.look_further()
        if tracker.finished():
            break
    return state


def _crawls(search: Search, level: Level, bounds: list[float], least: float) -> bool:
    """No round can lift the bound above `least`, the cost of the stability centre."""
    tracker, tuning = search.tracker, TUNING.benders
    way, left = tracker.objective - tracker.absolute_gap - bounds[-1], least - bounds[-1]
    gained = bounds[-1] - bounds[-4] if len(bounds) > 3 else math.inf
    batched = len(search.job.case.bundles) > tuning.most_in_one_batch
    if level is Level.POOLED and not batched:
        return gained < tuning.least_gain * min(way, left)
    # In batches, a round of the integer master costs no more than one of these.
    least_gain = tuning.least_prospect if batched else tuning.least_gain
    return way < math.inf and (left < tuning.least_prospect * way or gained < least_gain * way)


def _at(cuts: dict[str, Cut], point: Floats) -> dict[str, float]:
    return {name: cut.at(point) for name, cut in cuts.items()}


def _value(search: Search, costs: dict[str, float], point: Floats) -> float:
    return float(search.stage.program.cost @ point) + search.job.risk.total(costs)


class IntegerMaster:
    """Bounds all sitings that have not been opened, by the cuts so far and by new ones."""

    name = "integer master"

    def __init__(
        self, search: Search, recourse: ScenarioSet, centre: Floats, *, is_the_method: bool = True
    ) -> None:
        self.is_the_method = is_the_method
        self._search, self._recourse, self._centre = search, recourse, centre
        self._master, self._levels = search.master, levels(search.job.case)
        self._master.program = search.without_opened(self._master.program)
        # By bundle, a running mean of what its cuts have added to the cost of the master's plans.
        most = search.tracker.tolerance()
        self._missing = {n: x.probability * most for n, x in search.job.case.bundles.items()}
        self._visits: Counter[tuple[Siting, Level]] = Counter()
        self.bound = max(search.tracker.bound, search.position.frontier_bound)

    def try_first_relaxation(self) -> None:
        """Rounds on it alone, until one shows a plan that it cannot rule out."""
        search, tracker = self._search, self._search.tracker
        for _ in range(TUNING.benders.most_rounds):
            if tracker.finished():
                return
            with tracker.step(self.name):
                found, ruled_out = self._solve(self._master.program), False
                tracker.offer_own_bound(found.bound)
                if found.x is not None and not tracker.finished():
                    siting = Siting.of(
                        search.job.case, search.stage.plan(found.x[search.stage.columns])
                    )
                    value = self._cut_off(found.x, siting, self._levels[0])
                    ruled_out = self._is_ruled_out(found, math.inf if value is None else value)
            tracker.iterated("bounded the sitings", tracker.iterations + 1)
            search.mark()
            if not ruled_out:
                return

    def _is_ruled_out(self, found: Solution, value: float) -> bool:
        """Whether new cuts have lifted the cost of the master's plan to the target."""
        tracker = self._search.tracker
        return value >= tracker.objective - tracker.absolute_gap > found.value

    def advance(self) -> Siting | None:
        with self._search.tracker.step(self.name):
            return self._advance()

    def _advance(self) -> Siting | None:
        search, stage = self._search, self._search.stage
        found = self._solve(self._master.program)
        self.bound = max(self.bound, found.bound)
        if found.x is None:
            return None
        point = found.x[stage.columns]
        siting = Siting.of(search.job.case, stage.plan(point))
        known, in_part = found.value, is_seen_in_part(search.job.case)
        for number, level in enumerate(self._levels):
            if (value := self._cut_off(found.x, siting, level)) is None:
                return None
            self._visits[siting, level] += 1
            if in_part and level is not self._levels[-1]:
                # Unless it rules the plan out, the one that sees all of the case is asked too.
                if self._is_ruled_out(found, value):
                    return None
                continue
            if number and not in_part and value - known <= search.tracker.tolerance() / 10:
                # A slower relaxation that has nothing to add is not asked again.
                self._levels = self._levels[:number]
            settled, known = value - found.value <= search.tracker.tolerance() / 10, value
            if not settled and self._visits[siting, level] < TUNING.benders.most_visits:
                return None
        self._master.program = stage.without(self._master.program, siting)
        return siting

    def _cut_off(self, solution: Floats, siting: Siting, level: Level) -> float | None:
        """Add cuts at the master's plan. Returns its cost, unless some scenarios rule it out."""
        search, bundles = self._search, self._search.job.case.bundles
        point, rest = np.split(solution, [len(search.stage.columns)])
        costs, tracker = dict(zip(bundles, rest.tolist(), strict=False)), search.tracker
        order, done = sorted(bundles, key=lambda name: -self._missing[name]), 0
        few = len(order) <= TUNING.benders.most_in_one_batch
        # A step inwards picks, among the many cuts at a corner, one that also holds up elsewhere.
        step = 0.01 if few or self._visits[siting, level] else 0.1
        inside = point + step * (self._centre - point)
        for share in (1,) if few else TUNING.benders.batches:
            if done and _value(search, costs, point) >= tracker.objective - tracker.absolute_gap:
                return None
            names, done = order[done : (end := math.ceil(share * len(order)))], end
            cuts = self._recourse.cuts_at(inside, names, None if few else siting.blocks, level)
            self._master.add(cuts)
            for name, cost in _at(cuts, point).items():
                missing = bundles[name].probability * max(cost - costs[name], 0)
                self._missing[name], costs[name] = (self._missing[name] + missing) / 2, cost
        return _value(search, costs, point)

    def proposal(self) -> Siting | None:
        search, program = self._search, self._master.program
        for siting in search.candidates.tried:
            program = search.stage.without(program, siting, any_switches=True)
        with search.tracker.step(self.name):
            found = self._solve(program)
        if (
            found.x is None
            or found.value > search.tracker.objective - search.tracker.tolerance() / 2
        ):
            return None
        return search.candidates.rules_of_thumb.rounded(search.stage, found.x)

    def _solve(self, program: Program) -> Solution:
        job, tolerance = self._search.job, self._search.tracker.tolerance() / 50
        return job.comm.on_leader(lambda: job.milp(program, tolerance, job.deadline.seconds_left()))
