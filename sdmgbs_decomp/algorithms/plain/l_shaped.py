"""mpi-sppy's L-shaped method. It relaxes the second stage's binaries, so its bound holds."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.opt.lshaped import LShapedMethod

from sdmgbs_decomp.algorithms.master import least_costs
from sdmgbs_decomp.algorithms.plain.phase import OnOurRanks, Phase, StoppedError
from sdmgbs_decomp.algorithms.plain.plans import point_of
from sdmgbs_decomp.algorithms.plain.solver import TimedSolver
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.inputs import Block

_LEAST_VIOLATION = 1e-6
_ROUND_OFF = 1e-11
# mpi-sppy takes the master's solver only by name.
_MASTER_SOLVER = "sdmgbs_master"


def l_shaped(phase: Phase) -> None:
    master = _MasterSolver(phase, phase.seconds_left)
    method, hub = _LShaped(phase), _Hub(phase, master)
    method.spcomm, hub.method = hub, method
    pyo.SolverFactory.register(_MASTER_SOLVER)(lambda: master)
    try:
        with suppress(StoppedError):
            method.lshaped_algorithm()
    finally:
        pyo.SolverFactory.unregister(_MASTER_SOLVER)
    if hub.point is not None:
        phase.try_point(hub.point)


class _LShaped(OnOurRanks, LShapedMethod):
    def __init__(self, phase: Phase) -> None:
        self.phase, case = phase, phase.job.case
        options = {
            "root_solver": _MASTER_SOLVER,
            "sp_solver": _Subproblems(phase),
            "valid_eta_lb": {
                name: x.probability * least_costs(case)[name] for name, x in case.bundles.items()
            },
            "max_iter": phase.iteration_limit(TUNING.plain.l_shaped_iterations),
            "tol": _LEAST_VIOLATION,
            "verbose": False,
        }
        super().__init__(options, phase.names, phase.create, mpicomm=phase.job.comm.mpi)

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


class _MasterSolver(TimedSolver):
    """mpi-sppy reads a bound even from a solve that gave no point. The hub then stops all ranks."""

    def solve(self, model: Block, **options: Any) -> Any:
        results = super().solve(model, **options)
        if not len(results.solution):
            results.problem.lower_bound = -math.inf
        return results


class _Subproblems:
    """The solver of this rank's subproblems. If one has no optimum, all ranks end the round."""

    def __init__(self, phase: Phase) -> None:
        self.name, self._phase, self._solved = phase.options.solver, phase, 0
        self._solvers: dict[int, TimedSolver] = {}

    def solve(self, model: Block, **options: Any) -> Any:
        phase = self._phase
        if id(model) not in self._solvers:
            self._solvers[id(model)] = TimedSolver(phase, phase.seconds_left, linear=True)
        results = self._solvers[id(model)].solve(model, **options)
        if not len(results.solution):
            phase.stop()
        # Round-off as a coefficient of a cut makes GLPK report a wrong optimum of the master.
        for row in results.solution(0).constraint.values():
            if abs(row["Dual"]) < _ROUND_OFF:
                row["Dual"] = 0.0
        self._solved += 1
        if self._solved % len(phase.job.bundles.own) == 0:
            phase.go_on()
        return results


class _Hub:
    """In the place of mpi-sppy's hub, which the method calls after each solve of the master."""

    method: _LShaped

    def __init__(self, phase: Phase, master: TimedSolver) -> None:
        self._phase, self._master, self._ended = phase, master, False
        self.point: Floats | None = None
        self._last: list[float] = []

    def sync(self, send_nonants: bool) -> None:
        if not send_nonants:
            return
        phase, root, iteration = self._phase, self.method.root, self.method.iter + 1
        bound = phase.job.comm.on_leader(lambda: self._master.bound)
        if bound == -math.inf:
            raise StoppedError
        self.point = point_of(root)
        phase.tracker.offer_bound(bound, f"L-shaped method, iteration {iteration}")
        # Early plans are poor and evaluating one is slow: iterations 1, 2, 4, 8 and so on.
        if iteration.bit_count() == 1:
            phase.try_point(self.point)
        # A cut within the solver's tolerances does not move the master.
        before, self._last = self._last, [*self.point, *(x.value for x in root.eta.values())]
        self._ended = np.array_equal(before, self._last) or phase.finished()

    def is_converged(self) -> bool:
        return self._ended
