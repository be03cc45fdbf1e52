"""mpi-sppy's L-shaped method. It relaxes the second stage's binaries, so its bound holds."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.opt.lshaped import LShapedMethod

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Relaxed
from sdmgbs_decomp.algorithms.methods.plain.master_cuts import MasterCuts, neutral_point
from sdmgbs_decomp.algorithms.methods.plain.models import Stage, Whole
from sdmgbs_decomp.algorithms.methods.plain.persistent import PersistentHighs
from sdmgbs_decomp.algorithms.methods.plain.phase import OnOurRanks, Phase, StoppedError
from sdmgbs_decomp.algorithms.methods.plain.solver import TimedSolver, is_kept_in_highs
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.parallel import pulse

_LEAST_VIOLATION = 1e-7
_ROUND_OFF = 1e-11
# mpi-sppy takes the master's solver only by name.
_MASTER_SOLVER = "sdmgbs_master"


def l_shaped(phase: Phase) -> None:
    """One `LShapedMethod` for the coarse models, and one that takes its cuts to the detailed."""
    phase.stages = [*dict.fromkeys(Stage(x, min(whole, Whole.PLAN)) for x, whole in phase.stages)]
    saved = phase.search.position.relaxed
    state = saved or Relaxed(0, False, neutral_point(phase.stages[0].models).tolist())
    while not phase.finished():
        if state.converged:
            if state.level + 1 >= len(phase.stages):
                _try_runners_up(phase, state)
                return
            state = _carried_over(state, *phase.stages[state.level :][:2])
        state = _LShaped(phase, state).run()


def _try_runners_up(phase: Phase, state: Relaxed) -> None:
    """The master's next best sitings, as relaxed schedules may have flattered its first."""
    stage, job, tracker = phase.stages[state.level], phase.job, phase.tracker
    plans = stage.models.stage
    master = MasterCuts(stage.models, state.master_cuts).master(plans)
    for _ in range(TUNING.plain.runners_up):
        solve = partial(job.milp, master, phase.tolerance, phase.seconds_left())
        found = job.comm.on_leader(solve)
        if found.x is None or found.value > tracker.objective - phase.tolerance or phase.finished():
            return
        phase.try_point(stage, found.x, last=True)
        master = plans.without(master, Siting.of(job.case, plans.plan(found.x[plans.columns])))


class _LShaped(OnOurRanks, LShapedMethod):
    """It is its own hub, which mpi-sppy calls after each solve of the master and each round."""

    def __init__(self, phase: Phase, state: Relaxed) -> None:
        self.phase, self.state, self._now = phase, state, phase.stages[state.level]
        self._cuts, self._cuts_read = MasterCuts(self._now.models, state.master_cuts), 0
        self._master = _MasterSolver(phase, lambda _: phase.seconds_left())
        self._centre = self._point = np.array(state.centre)
        self._bounds: list[float] = []  # Of this stage.
        self._last: list[float] = []
        self._ended = False
        options = {
            "root_solver": _MASTER_SOLVER,
            "sp_solver": _Subproblems(self),
            "valid_eta_lb": self._cuts.floors,
            "max_iter": 10**9,
            "tol": _LEAST_VIOLATION,
            "verbose": False,
        }
        create = partial(phase.create, stage=self._now)
        super().__init__(options, phase.names, create, mpicomm=phase.job.comm.mpi)
        self.spcomm, self._solved = self, 0

    def run(self) -> Relaxed:
        self.phase.enter(self._now)
        pyo.SolverFactory.register(_MASTER_SOLVER)(lambda: self._master)
        try:
            self.lshaped_algorithm()
        except StoppedError:
            if self._bounds:
                self._try_best_guess(last=True)
            raise
        finally:
            pyo.SolverFactory.unregister(_MASTER_SOLVER)
        if not self._ended:
            # No subproblem had a cut to add.
            if not len(self._cuts.rows):
                self.phase.try_point(self._now, self._point, last=True)
            self._end_iteration(ends_stage=True, goes_on=False)
        return self.state

    def create_root(self) -> None:
        try:
            self._create_root_no_scenarios()
        except StoppedError:
            self.phase.stop()

    def create_subproblem(self, scenario_name: str) -> Any:
        if not self.phase.has_time_for(TUNING.plain.setting_up):
            self.phase.stop()
        return super().create_subproblem(scenario_name)

    def set_eta_bounds(self) -> None:
        """The first collective step after the subproblems are set up."""
        self.phase.go_on()
        super().set_eta_bounds()
        self._cuts.write(self.root, self.root_vars)
        if is_kept_in_highs(self.phase):
            bender = self.root.bender
            bender.subproblem_solvers = [_KeptSubproblem(self, x) for x in bender.subproblems]

    def count(self, results: Any) -> Any:
        """If a subproblem has no optimum, all ranks end the round."""
        if not len(results.solution):
            self.phase.stop()
        self._solved += 1
        pulse.count(self._solved % len(self.local_scenarios) * self.n_proc, len(self.phase.names))
        if self._solved % len(self.local_scenarios) == 0:
            self.phase.go_on()
        return results

    def sync(self, send_nonants: bool) -> None:
        if send_nonants:
            self._choose_point()
        else:
            self._end_iteration(ends_stage=self._has_converged())

    def is_converged(self) -> bool:
        return self._ended

    def _choose_point(self) -> None:
        """In-out stabilisation: while the plan is fractional, cuts are taken near the best one."""
        phase, root = self.phase, self.root
        bound = phase.job.comm.on_leader(lambda: self._master.bound)
        if bound == -math.inf:
            raise StoppedError
        phase.tracker.offer_own_bound(bound)
        self._bounds.append(bound)
        self._point = np.array([x.value for x in self.root_vars], dtype=float)
        if phase.finished():
            self._end_iteration(ends_stage=False)
        elif self._now.whole is Whole.NONE:
            step = TUNING.benders.in_out_step * bool(len(self._cuts.rows))
            self._point = self._centre + step * (self._point - self._centre)
            # mpi-sppy would stop at a point where the costs are already right.
            floors = np.abs([*self._cuts.floors.values()])
            costs = self._cuts.costs(self._point) - TUNING.plain.undercut * floors
            values = [*self._point.tolist(), *costs.tolist()]
            for variable, value in zip([*self.root_vars, *root.eta.values()], values, strict=True):
                variable.set_value(value, skip_validation=True)

    def _has_converged(self) -> bool:
        cuts, tracker, bounds, tuning = self._cuts, self.phase.tracker, self._bounds, TUNING.plain
        new = list(self.root.bender.cuts.values())[self._cuts_read :]
        cuts.read(self.root, self.root_vars, new)
        self._cuts_read += len(new)
        self._centre = min(self._point, self._centre, key=cuts.value)
        # A cut within the solver's tolerances does not move the master.
        before, self._last = self._last, [*self._point, *(x.value for x in self.root.eta.values())]
        if before == self._last or cuts.value(self._best_guess()) - bounds[-1] < self._closeness():
            return True
        gain = bounds[-1] - bounds[-1 - tuning.patience] if bounds[tuning.patience :] else math.inf
        return gain < tracker.tolerance() / 20

    def _closeness(self) -> float:
        """A whole plan's stage ends only when no cut is left, or when the bound stalls."""
        return self.phase.tracker.tolerance() / 10 if self._now.whole is Whole.NONE else -math.inf

    def _best_guess(self) -> Floats:
        return self._centre if self._now.whole is Whole.NONE else self._point

    def _try_best_guess(self, *, last: bool) -> None:
        """Before the first cuts, it is only the point that the method started from."""
        if len(self._cuts.rows):
            self.phase.try_point(self._now, self._best_guess(), last=last)

    def _end_iteration(self, *, ends_stage: bool, goes_on: bool = True) -> None:
        phase, level, number = self.phase, self.state.level, self.state.iterations + 1
        over, count = phase.finished(), len(self._bounds)
        # Early plans are poor and sizing one is slow: iterations 4, 8, 16 and so on of a stage.
        if ends_stage or over or (count.bit_count() == 1 and count >= TUNING.plain.first_rounding):
            self._try_best_guess(last=ends_stage or over)
        if ends_stage:
            phase.end_stage()
        phase.tracker.iterated(f"L-shaped method, iteration {number}", number)
        over, later = phase.finished(), phase.stages[level + 1 :]
        if ends_stage and goes_on and not over and later and later[0].models is self._now.models:
            self._now, self._bounds, level, ends_stage = later[0], [], level + 1, False
            phase.enter(self._now)
            if phase.job.comm.leads:
                self._now.relax(self.root)
        centre, rows = self._centre.tolist(), self._cuts.rows.tolist()
        self.state = Relaxed(number, ends_stage, centre, level=level, master_cuts=rows)
        self._ended = ends_stage or over
        phase.search.mark(relaxed=self.state)


class _MasterSolver(TimedSolver):
    """mpi-sppy reads a bound even from a solve that gave no point. The hub then stops all ranks."""

    def solve(self, model: Block, **options: Any) -> Any:
        results = super().solve(model, **options)
        if not len(results.solution):
            results.problem.lower_bound = -math.inf
        return results


class _KeptSubproblem(PersistentHighs):
    def __init__(self, method: _LShaped, model: Block) -> None:
        super().__init__(method.phase, lambda _: method.phase.seconds_left())
        self._method = method
        self.set_instance(model)

    def solve(self, *arguments: Any, **options: Any) -> Any:
        return self._method.count(super().solve(*arguments, **options))


class _Subproblems:
    """Any other solver, for all of this rank's subproblems."""

    def __init__(self, method: _LShaped) -> None:
        self.name, self._method = method.phase.options.solver, method
        self._solvers: dict[int, TimedSolver] = {}

    def solve(self, model: Block, **options: Any) -> Any:
        phase = self._method.phase
        if id(model) not in self._solvers:
            self._solvers[id(model)] = TimedSolver(phase, lambda _: phase.seconds_left())
        results = self._method.count(self._solvers[id(model)].solve(model, **options))
        # Round-off as a coefficient of a cut makes GLPK report a wrong optimum of the master.
        for row in results.solution(0).constraint.values():
            if abs(row["Dual"]) < _ROUND_OFF:
                row["Dual"] = 0.0
        return results


def _carried_over(state: Relaxed, earlier: Stage, later: Stage) -> Relaxed:
    """A cut holds for each bus with the slope of the one that stood for it."""
    origin, same = later.models.counterparts(earlier.models)
    rows = [[*row[:3], *np.take(row[3:], origin).tolist()] for row in state.master_cuts]
    centre = (same * np.take(state.centre, origin)).tolist()
    return replace(state, converged=False, centre=centre, level=state.level + 1, master_cuts=rows)
