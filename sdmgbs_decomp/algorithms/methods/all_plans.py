"""All plans and all scenarios in one MILP, which proves a small case far sooner than its parts do.

It begins without voltages and with droop sharing relaxed. While its solution is better than any
verified plan, it gets what that solution took advantage of: breakpoints at its ratings, or the
network's limits.
"""

import math
import time
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.engine.checkpointing.fingerprints import WHOLE
from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.plans.lp_sizing import Sized, with_margin
from sdmgbs_decomp.algorithms.plans.ordering import tightened
from sdmgbs_decomp.algorithms.plans.plan_search import PlanSearch
from sdmgbs_decomp.algorithms.problem.droop_envelope import DroopEnvelope
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.stacking import by_scenario
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import revised
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.grouping import single_loads_solvable
from sdmgbs_decomp.model.scope import BLOCKS, Detail, PlanSpace

_GAP_SHARE = 0.8  # Of the target, left to the solver. The rest is for rounding the plan's sizes.
_TIME_SHARE = 0.85  # Of the time left. The rest is for verifying the solution.
_TURN = 3.0  # Whichever gains less a second, this MILP or the rest, gets so many times less time.
_AROUND = 1.15  # Further breakpoints are at most this factor above and below a rating.
_SAME_RATING = 1e-6
_SHORT_CATALOGUE = 16  # In different ratings.
_RUNGS = 8  # Breakpoints over the whole range of ratings.
_MOST_NEWTON_STEPS = 8
_MUCH_BETTER = 10  # In gaps.

_Breakpoints = dict[str, frozenset[float]]  # By block.


class _Answer(NamedTuple):
    """`value` is that of the solver's solution, which may be too good to be true."""

    breakpoints: _Breakpoints
    bound: float = -math.inf
    value: float = math.inf
    candidate: Sized | None = None
    is_exact: bool = False  # Whether the candidate shares load by droop.
    cut_short: bool = False


class AllPlans:
    """Every method is collective. The clock decides nothing until it has cut a solve short."""

    def __init__(self, job: Job, tracker: Tracker, candidates: PlanSearch) -> None:
        self._job, self._tracker, self._candidates = job, tracker, candidates
        self._exhausted = self._on_network = False
        self._breakpoints: _Breakpoints = {}
        self._gap_share, self._doublings = _GAP_SHARE, 0
        # Of the last solve that was cut short: when it ended, the gap then, its seconds and gain.
        self._cut: tuple[float, float, float, float] | None = None

    @cached_property
    def _binaries(self) -> float:
        job, case = self._job, self._job.case
        small = case.block_steps * len(case.scenarios) <= TUNING.milp.most_block_steps_in_one_piece
        if not (small and single_loads_solvable(case.feeder)):
            return math.inf

        def count() -> int:
            return by_scenario(job, *self._scope()).program.size.binaries

        counted = job.comm.on_leader(lambda: job.deadline.attempt(count))
        return math.inf if counted is None else counted

    @property
    def _goes_first(self) -> bool:
        return self._binaries <= TUNING.milp.most_binaries_to_go_first

    def is_due(self, *, cuts_fell_short: bool) -> bool:
        if self._exhausted or self._tracker.finished():
            return False
        if self._binaries > TUNING.milp.most_binaries_in_one_piece:
            return False
        if not self._cut:
            return self._goes_first or cuts_fell_short
        ended, gap, seconds, gain = self._cut
        waited = self._tracker.seconds - ended
        leads = gain * waited > (gap - self._gap) * seconds
        is_due = waited > 2 * seconds * (1 / _TURN if leads else _TURN)
        return self._job.comm.on_leader(lambda: is_due)

    @property
    def _gap(self) -> float:
        """Until there is a plan, only the bound can gain."""
        tracker = self._tracker
        return (tracker.objective if tracker.chosen else 0) - tracker.bound

    def _scope(self) -> tuple[PlanSpace, Detail]:
        job = self._job
        self._on_network |= self._candidates.network_binds
        space = (PlanSpace.every_bus if self._on_network else PlanSpace.every_block)(job.case)
        limits = job.lazy_limits if self._on_network else None
        return tightened(job.case, space), replace(BLOCKS, lazy_limits=limits)

    def advance(self) -> None:
        """Solve it once, try its plan, and tighten it."""
        job, tracker, known = self._job, self._tracker, self._breakpoints
        began, gap, scope = tracker.seconds, self._gap, self._scope()
        found = job.comm.on_leader(
            lambda: job.deadline.attempt(partial(self._solve, *scope)) or _Answer(known)
        )
        tracker.rests_on.add(WHOLE)
        tracker.offer_bound(found.bound, "solved all scenarios in one piece")
        if found.candidate and not tracker.finished():
            plans = self._candidates
            try_it = plans.try_solution if found.is_exact else plans.try_decisions
            try_it(found.candidate, scope[1])
        self._breakpoints, self._cut = found.breakpoints, None
        if found.cut_short:
            self._doublings += 1
            self._cut = tracker.seconds, self._gap, tracker.seconds - began, gap - self._gap
        elif found.value > tracker.objective - tracker.absolute_gap / 2:
            # The solution is as good as verified, and the solver's own gap is what is left.
            self._gap_share /= 2
            self._exhausted = found.value == math.inf or self._gap_share < _GAP_SHARE / 10
        elif found.breakpoints == known:
            self._on_network = True
            self._exhausted = self._scope() == scope

    def _solve(self, space: PlanSpace, detail: Detail) -> _Answer:
        job, tracker, tuning = self._job, self._tracker, TUNING.milp
        form, best = _Form(job, space, detail), tracker.best
        if job.case.has_sources:
            best = tracker.chosen
        gap = self._gap_share * max(tracker.absolute_gap, tracker.tolerance() / 2)
        points = self._breakpoints or _first_breakpoints(job.case, best)
        program = form.program(points)
        start = form.solution_of(best, program, gap / 20) if best else None
        seconds = tuning.one_piece_seconds if self._goes_first else tuning.region_seconds
        seconds = min(seconds * 2**self._doublings, _TIME_SHARE * job.deadline.seconds_left())
        until = time.monotonic() + seconds
        found = job.milp(program, gap, seconds, start, proving=True)
        cut_short = time.monotonic() >= until
        # A claim of infeasibility is not believed, as staying dark is feasible.
        bound = found.bound if found.bound < math.inf else -math.inf
        answer = _Answer(points, bound, found.value, cut_short=cut_short)
        if found.x is None or found.value > (to_beat := tracker.objective - gap / 20):
            return answer
        points = _refined(points, form.broken_at(found.x))
        if (x := form.exact_near(found.x, gap / 20)) is not None:
            exact = form.candidate(x)
            if exact.estimate < (found.value + 3 * to_beat) / 4:
                return answer._replace(breakpoints=points, candidate=exact, is_exact=True)
        # Other synchronisations may let most of these decisions stand.
        much_better = found.value < to_beat - _MUCH_BETTER * gap
        candidate = form.candidate(found.x) if much_better or cut_short else None
        if much_better:
            # For so much, the next solution would pay for any rating that is far from a breakpoint.
            points |= {x: points[x] | _ladder(job.case) for x in form.broken_at(found.x)}
        return answer._replace(breakpoints=points, candidate=candidate)


def _first_breakpoints(case: Case, best: Evaluation | None) -> _Breakpoints:
    """The ratings that a short catalogue offers, or else those of a plan that shares load."""
    offered = frozenset(round(n * x.power_mva, 9) for x in case.products.values() for n in x.units)
    offered = frozenset(x for x in offered if x <= case.settings.battery.max_power_mva)
    if 0 < len(offered) <= _SHORT_CATALOGUE:
        return dict.fromkeys(case.feeder.blocks, offered)
    if not best or len(best.plan.batteries) + len(case.feeder.forming) < 2:
        return {}
    return _refined({}, {case.feeder.block_of(x.bus): x.power_mva for x in best.plan.batteries})


def _ladder(case: Case) -> frozenset[float]:
    limits = case.settings.battery
    ends = limits.min_power_mva, min(limits.max_power_mva, limits.power_budget_mva)
    return frozenset(np.geomspace(*ends, _RUNGS + 2)[1:-1].tolist())


def _refined(known: _Breakpoints, ratings: dict[str, float]) -> _Breakpoints:
    """With these ratings, and one on each side, as the next solution is likely to be near."""
    refined = dict(known)
    for block, mva in ratings.items():
        points = known.get(block, frozenset())
        if all(abs(mva - x) > _SAME_RATING for x in points):
            below = max((x for x in points if x < mva), default=0)
            above = min((x for x in points if x > mva), default=math.inf)
            sides = max(mva / _AROUND, (mva + below) / 2), min(mva * _AROUND, (mva + above) / 2)
            refined[block] = points | {mva, *sides}
    return refined


class _Form:
    """The MILP, and the way between its solutions and plans with decisions."""

    def __init__(self, job: Job, space: PlanSpace, detail: Detail) -> None:
        self._job, self._stage = job, FirstStage(job.case, space)
        self._stacked = by_scenario(job, space, detail)
        self._envelope = DroopEnvelope(job.template(space, detail), self._stacked.columns.values())
        self._problems = {
            name: job.subproblem(x, space, detail) for name, x in job.case.scenarios.items()
        }

    def program(self, breakpoints: _Breakpoints) -> Program:
        block_of = self._job.case.feeder.block_of
        inside = {
            bus: [x for x in breakpoints.get(block_of(bus), ()) if low < x < high]
            for bus, site in self._stage.space.sites.items()
            for low, high in [site.power_mva]
        }
        return self._envelope.added_to(self._stacked.program, inside)

    def broken_at(self, x: Floats) -> dict[str, float]:
        """By block, the ratings at which this solution gains from the envelope."""
        block_of = self._job.case.feeder.block_of
        return {block_of(bus): mva for bus, mva in self._envelope.broken_at(x).items()}

    def exact_near(self, x: Floats, tolerance: float) -> Floats | None:
        """A solution with the same decisions and other sizes, in which droop sharing is exact."""
        job, program = self._job, self._stacked.program
        whole = np.flatnonzero(program.integer)
        held = program.fixed(whole, np.rint(x[whole]))
        for _ in range(_MOST_NEWTON_STEPS):
            if not self._envelope.broken_at(x):
                return x
            step = self._envelope.linearised(held, x)
            if (found := job.milp(step, tolerance, job.deadline.seconds_left()).x) is None:
                break
            x = found
        return None

    def candidate(self, x: Floats) -> Sized:
        decisions = {
            name: problem.decisions(self._stacked.part(name, x))
            for name, problem in self._problems.items()
        }
        plan = with_margin(self._job.case, self._stage.plan(x[self._stage.columns]))
        cost = self._stacked.program.cost
        return Sized(plan, decisions, float(cost @ x[: len(cost)]))

    def solution_of(self, known: Evaluation, program: Program, tolerance: float) -> Floats | None:
        """With its plan and its decisions."""
        job, stage = self._job, self._stage
        stand_ins = PlanSpace.stand_ins(job.case)
        batteries = (
            x if x.bus in stage.space.sites else x.model_copy(update={"bus": stand_ins[x.bus]})
            for x in known.plan.batteries
        )
        point = stage.point(revised(known.plan, batteries=tuple(batteries)))
        held = program.bounded(stage.columns, point - _SAME_RATING, point + _SAME_RATING)
        for name, problem in self._problems.items():
            own, columns = problem.with_all(known.decisions[name]), self._stacked.columns[name]
            fixed = np.flatnonzero((own.lower == own.upper) & (columns >= 0))
            held = held.fixed(columns[fixed], own.lower[fixed])
        return job.milp(held, tolerance, job.deadline.seconds_left()).x
