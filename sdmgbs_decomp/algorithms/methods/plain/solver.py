"""A Pyomo solver as mpi-sppy sees it: it keeps the time limit, and reports only true bounds."""

import contextlib
import io
import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from mpisppy.utils import sputils
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from sdmgbs_decomp.algorithms.methods.plain.persistent import PersistentHighs, has_power_by_phase
from sdmgbs_decomp.algorithms.methods.plain.phase import Phase
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.solvers.highs import WITHOUT_PRESOLVE
from sdmgbs_decomp.solvers.milp import PyomoSolver

_OUT_OF_TIME = (TerminationCondition.maxTimeLimit, TerminationCondition.intermediateNonInteger)


def is_kept_in_highs(phase: Phase) -> bool:
    """An extension may change any row or option, which only Pyomo's interface would notice."""
    return phase.options.solver == "highs" and not phase.extensions


def solver_for(phase: Phase, seconds: Callable[[bool], float]) -> "PersistentHighs | TimedSolver":
    return (PersistentHighs if is_kept_in_highs(phase) else TimedSolver)(phase, seconds)


class TimedSolver:
    """For one model. `seconds` says how long a solve may take, given whether it is a MILP."""

    def __init__(self, phase: Phase, seconds: Callable[[bool], float]) -> None:
        self.name = phase.options.solver
        self.options: dict[str, Any] = {}  # What mpi-sppy or an extension sets for the next solve.
        self.bound = -math.inf  # Of the last solve.
        self._phase, self._seconds, self._linear = phase, seconds, False
        self._through = PyomoSolver(self.name)
        self._solver, self._loaded = self._through.solver, False

    def solve(
        self, model: Block, *, load_solutions: bool = True, tee: bool = False, **_: object
    ) -> Any:
        """The results are empty unless there is a feasible point."""
        given, self.options, self.bound = self.options, {}, -math.inf
        self._linear = not any(x.is_integer() for x in model.component_data_objects(pyo.Var))
        tolerance = 0.0 if self._linear else self._phase.tolerance
        quiet = contextlib.nullcontext() if tee else contextlib.redirect_stdout(io.StringIO())
        with LoggingIntercept(io.StringIO(), "pyomo"), quiet:
            results = self._run(model, tolerance, given, tee)
        ending = results.solver.termination_condition
        self._phase.job.deadline.timed_out |= ending in _OUT_OF_TIME
        self._phase.cut_short |= self._phase.seconds_left() <= 0
        optimal = ending == TerminationCondition.optimal
        if (
            sputils.not_good_enough_results(results)
            or results.solver.status == SolverStatus.error
            or ending == TerminationCondition.intermediateNonInteger
            or (self._linear and not optimal)
        ):
            return SolverResults()
        problem = results.problem[0]
        if isinstance(value := problem.upper_bound, int | float) and math.isfinite(value):
            # Options of an extension's own may have changed the gap.
            self.bound = self._through.bound(results, value, None if given else tolerance)
        problem.lower_bound, results.solver.status = self.bound, SolverStatus.ok
        if load_solutions:
            model.solutions.load_from(results)
        return results

    def _run(self, model: Block, tolerance: float, given: dict[str, Any], tee: bool) -> Any:
        if not self._phase.has_time_for(0 if self._loaded else 1):
            return SolverResults()
        # The solver's clock starts only once it has the model, so hand that over first.
        first = not self._loaded and hasattr(self._solver, "set_instance")
        if first or sputils.is_persistent(self._solver):
            self._solver.set_instance(model)
        highs = self._solver._solver_model if "highs" in self.name else None
        if highs and first:
            for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
                callback.subscribe(_heed_signals)
        if highs:
            # Pyomo catches the log only while it solves, not while it updates the objective.
            highs.setOptionValue("log_to_console", False)
        self._loaded = True
        if not self._phase.has_time_for(0):
            return SolverResults()
        # An LP's time limit counts all earlier solves of the same HiGHS object.
        seconds = self._seconds(not self._linear) + (
            highs.getRunTime() if highs and self._linear else 0
        )
        if highs and not self._linear and has_power_by_phase(model):
            given = WITHOUT_PRESOLVE | given
        return self._through.solve(model, tolerance, seconds, given, tee=tee)


def _heed_signals(event: Any) -> None:
    if interruption.requested():
        event.interrupt()
