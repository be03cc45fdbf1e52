"""The solver for mixed-integer programs: HiGHS directly, or any other through Pyomo."""

import contextlib
import io
import math
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus, TerminationCondition

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.launchers import speaks
from sdmgbs_decomp.solvers.highs import NOTHING, Solution, allowed_threads, solve_milp


class Family(NamedTuple):
    """A solver's names for its options. One with no name for `threads` uses a single one."""

    seconds: str | None = None
    absolute_gap: str | None = None
    relative_gap: str | None = None
    threads: str | None = None
    verbosity: str | None = None

    def options(self, tolerance: float, seconds: float) -> dict[str, float]:
        values = math.ceil(min(seconds, 1e7)), tolerance, 0.0, allowed_threads(), 0
        return {name: value for name, value in zip(self, values, strict=True) if name}


_SCIP = ("limits/time", "limits/absgap", "limits/gap")
FAMILIES = {
    "cbc": Family("seconds", "allowableGap", "ratioGap"),
    "cplex": Family("timelimit", "mip_tolerances_absmipgap", "mip_tolerances_mipgap", "threads"),
    "glpk": Family("tmlim"),
    "gurobi": Family("TimeLimit", "MIPGapAbs", "MIPGap", "Threads"),
    "highs": Family("time_limit", "mip_abs_gap", "mip_rel_gap", "threads"),
    # SCIP holds Python's global lock, so it would wait for ever on a pipe that its log has filled.
    "scip_": Family(*_SCIP, verbosity="display/verblevel"),
    "scip": Family(*_SCIP),
    "xpress": Family("timelimit", "mipabsstop", "miprelstop", "threads"),
}
FAILURES = (
    TerminationCondition.solverFailure,
    TerminationCondition.internalSolverError,
    TerminationCondition.licensingProblems,
)


class MilpSolver(Protocol):
    def __call__(
        self, program: Program, tolerance: float, seconds: float, start: Floats | None = None
    ) -> Solution: ...


def milp_solver(name: str) -> MilpSolver:
    if name == "highs":
        return solve_milp
    with LoggingIntercept(io.StringIO(), "pyomo"):
        if not pyo.SolverFactory(name).available(exception_flag=False):
            raise bad_input("--solver", "", f"Pyomo finds no solver '{name}' on this machine")
    if (
        family := next((x for key, x in FAMILIES.items() if key in name), None)
    ) is None and speaks():
        warn(
            f"the solver {name} gets no gap, time limit or thread limit, as their names are unknown"
        )
    return partial(_solve_through_pyomo, name, family)


def _solve_through_pyomo(
    name: str,
    family: Family | None,
    program: Program,
    tolerance: float,
    seconds: float,
    start: Floats | None = None,
) -> Solution:
    if seconds <= 0:
        return NOTHING
    model, solver = _as_model(program), pyo.SolverFactory(name)
    for key, setting in (family or Family()).options(tolerance, seconds).items():
        solver.options[key] = setting
    arguments: dict[str, Any] = {"load_solutions": False}
    if start is not None and getattr(solver, "warm_start_capable", bool)():
        values = np.where(program.integer, np.rint(start), start)
        model.x.set_values(dict(enumerate(values.tolist())), skip_validation=True)
        arguments["warmstart"] = True
    with LoggingIntercept(io.StringIO(), "pyomo"), contextlib.redirect_stdout(io.StringIO()):
        if name.endswith("_persistent"):
            solver.set_instance(model)
        try:
            results = solver.solve(model, **arguments)
            ending = results.solver.termination_condition
        except ApplicationError:
            ending = TerminationCondition.solverFailure
        if ending in FAILURES:
            # The signal that stops the run may have reached the solver's process too.
            if interruption.requested():
                return NOTHING
            raise RuntimeError(f"the solver {name} failed ({ending})")
        if ending in (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded):
            return Solution(None, math.inf, math.inf)
        # Pyomo calls it an error when CPLEX reaches its time limit with no point.
        if not len(results.solution) or results.solver.status == SolverStatus.error:
            return NOTHING
        model.solutions.load_from(results)
    # A variable that is in no row comes back without a value.
    x = np.array([v.value for v in model.x.values()], dtype=float)
    x = np.where(np.isnan(x), program.lower, x)
    if not program.admits(x):
        return NOTHING
    value, reported = float(program.cost @ x), results.problem[0].lower_bound
    if ending == TerminationCondition.optimal:
        # Some interfaces report the value as the bound, though they stopped within the gap.
        return Solution(x, value, value - (0 if family and not family.absolute_gap else tolerance))
    trusted = isinstance(reported, float) and reported < value
    return Solution(x, value, reported if trusted else -math.inf)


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
