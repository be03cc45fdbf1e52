"""The solver for mixed-integer programs: HiGHS directly, or any other through Pyomo."""

import contextlib
import io
import math
import subprocess
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.solvers.highs import (
    NOTHING,
    SOUND_OPTIONS,
    Solution,
    allowed_threads,
    solve_milp,
)
from sdmgbs_decomp.this_rank import speaks

# Solvers refuse infinite limits, and some read a time limit of zero as none.
_MOST_SECONDS, _MOST_GAP = 1e7, 1e15
# The share of its time that a solver is told of, if it is killed soon after the whole.
_TOLD_SHARE = 0.8
_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)
_FAILURES = (
    TerminationCondition.solverFailure,
    TerminationCondition.internalSolverError,
    TerminationCondition.licensingProblems,
)

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Family:
    """A solver's names for its options, and its ways. With no name for `threads`, it uses one."""

    seconds: str | None = None
    absolute_gap: str | None = None
    relative_gap: str | None = None
    threads: str | None = None
    always: Settings = field(default_factory=dict)
    # With these, a claim of infeasibility is checked by solving again.
    careful: Settings = field(default_factory=dict)
    # A program that overruns its time, and whose verdict Pyomo misreads once it has been stopped.
    overruns: bool = False
    # Whether the bound that Pyomo reports at an optimum is the solver's own, and not the value.
    reports_bound: bool = False

    def options(self, tolerance: float, seconds: float) -> dict[str, Any]:
        names = self.seconds, self.absolute_gap, self.relative_gap, self.threads
        told = _whole_seconds(_TOLD_SHARE * seconds if self.overruns else seconds)
        values = told, min(max(tolerance, 0.0), _MOST_GAP), 0.0, allowed_threads()
        return {**self.always, **{name: x for name, x in zip(names, values, strict=True) if name}}


_SCIP = ("limits/time", "limits/absgap", "limits/gap")
FAMILIES = {
    "cbc": Family(
        *("seconds", "allowableGap", "ratioGap"),
        always={"timeMode": "elapsed"},
        careful={"preprocess": "off"},
        overruns=True,
    ),
    "cplex": Family("timelimit", "mip_tolerances_absmipgap", "mip_tolerances_mipgap", "threads"),
    "glpk": Family("tmlim", overruns=True),
    "gurobi": Family("TimeLimit", "MIPGapAbs", "MIPGap", "Threads"),
    "highs": Family(
        *("time_limit", "mip_abs_gap", "mip_rel_gap", "threads"),
        always=SOUND_OPTIONS,
        reports_bound=True,
    ),
    # SCIP holds Python's global lock, so it would wait for ever on a pipe that its log has filled.
    "scip_": Family(*_SCIP, always={"display/verblevel": 0}),
    "scip": Family(*_SCIP),
    # By default, Xpress drops the nodes within 0.01 % of its best point, whatever the gap.
    "xpress": Family(
        *("timelimit", "mipabsstop", "miprelstop", "threads"), always={"miprelcutoff": 0.0}
    ),
}


def _whole_seconds(seconds: float) -> int:
    return math.ceil(min(max(seconds, 1), _MOST_SECONDS))


class PyomoSolver:
    """It keeps a time limit and a gap, and knows which of its results are proofs."""

    def __init__(self, name: str) -> None:
        self.name, self.solver = name, pyo.SolverFactory(name)
        self._family = _family_of(name) or Family()

    def solve(
        self,
        model: Any,
        tolerance: float,
        seconds: float,
        given: Settings | None = None,
        **arguments: Any,
    ) -> Any:
        """`given` options replace ours, but cannot lengthen the time. No point is loaded."""
        family, began = self._family, time.monotonic()
        ours = family.options(tolerance, seconds)
        options = {**ours, **(given or {})}
        if family.seconds:
            options[family.seconds] = min(options[family.seconds], ours[family.seconds])
        if family.overruns:
            arguments["timelimit"] = _whole_seconds(seconds)
        results = self._run(model, options, arguments)
        ending, taken = results.solver.termination_condition, time.monotonic() - began
        if ending in _FAILURES:
            # The signal that stops the run may have reached the solver's process too.
            if interruption.requested():
                return SolverResults()
            raise RuntimeError(f"the solver {self.name} failed ({ending})")
        if family.overruns and (taken >= options[family.seconds or ""] or interruption.requested()):
            results = SolverResults() if ending in _INFEASIBLE else results
            if ending in (*_INFEASIBLE, TerminationCondition.optimal):
                results.solver.termination_condition = TerminationCondition.maxTimeLimit
        elif ending in _INFEASIBLE and not family.careful.items() <= options.items():
            careful = {**(given or {}), **family.careful}
            return self.solve(model, tolerance, seconds - taken, careful, **arguments)
        return results

    def _run(self, model: Any, options: Settings, arguments: dict[str, Any]) -> Any:
        results = SolverResults()
        try:
            # A solver that is killed would leave its files behind.
            with TempfileManager:
                return self.solver.solve(model, load_solutions=False, options=options, **arguments)
        except subprocess.TimeoutExpired:
            results.solver.termination_condition = TerminationCondition.maxTimeLimit
        except ApplicationError:
            results.solver.termination_condition = TerminationCondition.solverFailure
        return results

    def bound(self, results: Any, value: float, tolerance: float | None) -> float:
        """What a solve with a point of this value has proven. A gap of None is not known."""
        family, reported = self._family, results.problem[0].lower_bound
        if not (isinstance(reported, int | float) and math.isfinite(reported)):
            reported = -math.inf
        if results.solver.termination_condition == TerminationCondition.optimal:
            if family.reports_bound:
                return float(min(reported, value))
            if tolerance is not None:
                # Some interfaces report the value as the bound, though they stopped within the gap.
                within = value - max(tolerance, 0.0)
                if not family.seconds:  # It got no options, and has used a gap of its own.
                    return float(min(reported, within))
                return within if family.absolute_gap else value
        # A bound that is read from a log has six digits.
        digits = 1e-5 if family.overruns else 1e-9
        # Pyomo passes off the value of an unfinished LP as its bound.
        if reported > value - digits * max(abs(value), 1):
            return -math.inf
        return float(reported - digits * max(abs(reported), 1))


def _family_of(name: str) -> Family | None:
    return next((x for key, x in FAMILIES.items() if key in name), None)


class MilpSolver(Protocol):
    def __call__(
        self,
        program: Program,
        tolerance: float,
        seconds: float,
        start: Floats | None = None,
        *,
        proving: bool = False,
    ) -> Solution: ...


def milp_solver(name: str) -> MilpSolver:
    if name == "highs":
        return solve_milp
    with LoggingIntercept(io.StringIO(), "pyomo"):
        if not pyo.SolverFactory(name).available(exception_flag=False):
            raise bad_input("--solver", "", f"Pyomo finds no solver '{name}' on this machine")
    if _family_of(name) is None and speaks():
        warn(
            f"the solver {name} gets no gap, time limit or thread limit, as their names are unknown"
        )
    return partial(_solve_through_pyomo, name)


def _solve_through_pyomo(
    name: str,
    program: Program,
    tolerance: float,
    seconds: float,
    start: Floats | None = None,
    *,
    proving: bool = False,
) -> Solution:
    """These solvers keep their own balance between solutions and the bound, even if `proving`."""
    if seconds <= 0:
        return NOTHING
    model, through = _as_model(program), PyomoSolver(name)
    arguments: dict[str, Any] = {}
    if start is not None and getattr(through.solver, "warm_start_capable", bool)():
        values = np.where(program.integer, np.rint(start), start)
        model.x.set_values(dict(enumerate(values.tolist())), skip_validation=True)
        arguments["warmstart"] = True
    with LoggingIntercept(io.StringIO(), "pyomo"), contextlib.redirect_stdout(io.StringIO()):
        if name.endswith("_persistent"):
            through.solver.set_instance(model)
        results = through.solve(model, tolerance, seconds, **arguments)
        ending = results.solver.termination_condition
        if ending in _INFEASIBLE and _has_least_cost(program):
            return Solution(None, math.inf, math.inf)
        if ending in _INFEASIBLE:
            # Interfaces do not agree on how they tell an unbounded program from an infeasible one.
            free = replace(program, cost=0 * program.cost)
            bound = _solve_through_pyomo(name, free, tolerance, seconds).bound
            return Solution(None, math.inf, math.inf) if bound == math.inf else NOTHING
        # Pyomo calls it an error when CPLEX reaches its time limit with no point.
        if not len(results.solution) or results.solver.status == SolverStatus.error:
            return NOTHING
        model.solutions.load_from(results)
    # A variable that is in no row comes back without a value.
    x = np.array([v.value for v in model.x.values()], dtype=float)
    x = np.where(np.isnan(x), program.lower, x)
    if not program.admits(x):
        return NOTHING
    value = float(program.cost @ x)
    return Solution(x, value, through.bound(results, value, tolerance))


def _has_least_cost(program: Program) -> bool:
    """Whether its columns' own limits keep it from being unbounded."""
    cheapest = np.where(program.cost > 0, program.lower, program.upper)
    return bool(np.isfinite(cheapest[program.cost != 0]).all())


def _as_model(program: Program) -> Any:
    model = pyo.ConcreteModel()
    lower, upper = program.lower.tolist(), program.upper.tolist()
    model.x = x = pyo.Var(
        range(len(lower)),
        within=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
        bounds=lambda _, j: (lower[j], upper[j]),
    )
    rows = program.matrix.tocsr()

    def row(_: Any, i: int) -> Any:
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        terms = zip(rows.data[span].tolist(), rows.indices[span].tolist(), strict=True)
        body = pyo.quicksum(a * x[j] for a, j in terms)
        low, high = float(program.row_lower[i]), float(program.row_upper[i])
        return body == low if low == high else (low, body, high)

    model.rows = pyo.Constraint(np.flatnonzero(np.diff(rows.indptr)).tolist(), rule=row)
    model.cost = pyo.Objective(
        expr=pyo.quicksum(c * x[j] for j, c in enumerate(program.cost.tolist()) if c)
    )
    return model
