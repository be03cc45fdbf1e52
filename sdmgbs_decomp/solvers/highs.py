"""HiGHS on compiled programs: warm-started LPs with safe bounds, and MILPs."""

import math
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np

from sdmgbs_decomp import stopping
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import WIDEST_BOUND, Columns, Program
from sdmgbs_decomp.parallel import interruption, pulse
from sdmgbs_decomp.solvers.warm_starts import AT_LOWER, AT_UPPER, BASIC, Basis

_Status = highspy.HighsModelStatus
# Beyond this, the interior-point method solves a MILP's first LP much sooner.
_MOST_ROWS_FOR_SIMPLEX = 40_000
_DUAL_TOLERANCE = 1e-7  # HiGHS's default.
_MOST_ITERATIONS_PER_LINE = 5  # A line is a row or a column.
# After a restart, HiGHS 1.16.1 has called a point optimal that was 2 % above the optimum.
SOUND_OPTIONS = {"mip_allow_restart": False}
# Its presolve has cut off the optimum of about one in thirty small MILPs with power by phase, and
# no single rule is to blame. Without it they take two to three times as long.
WITHOUT_PRESOLVE = {"presolve": "off"}
# With a good start, these halve the time of a small MILP's proof.
_PROVING_OPTIONS = {
    **{f"mip_heuristic_run_{x}": False for x in ("rins", "rens", "root_reduced_cost")},
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}
_threads = 1


@contextmanager
def all_cores(cores: int) -> Iterator[None]:
    """Programs loaded inside use this many threads. HiGHS keeps one pool for the process."""
    global _threads
    try:
        _threads = cores
        highspy.Highs.resetGlobalScheduler(True)
        yield
    finally:
        _threads = 1
        highspy.Highs.resetGlobalScheduler(True)


def allowed_threads() -> int:
    return _threads


@dataclass(frozen=True)
class Solution:
    """`x` is None if no feasible point was found. `bound` always holds; +inf means infeasible."""

    x: Floats | None
    value: float
    bound: float


NOTHING = Solution(None, math.inf, -math.inf)  # No point, and no bound.


@dataclass(frozen=True)
class Cut:
    """An optimal value is at least constant + slope @ point, at every point."""

    constant: float
    slope: Floats

    def at(self, point: Floats) -> float:
        return self.constant + float(self.slope @ point)


class Relaxation:
    """The LP relaxation of programs that share one matrix, each solve starting from the last."""

    def __init__(self, program: Program, basis: highspy.HighsBasis | None = None) -> None:
        self._loaded, self._start = program, basis

    @cached_property
    def _highs(self) -> highspy.Highs:
        highs = _load(self._loaded)
        # Devex pricing needs no set-up after a bound changes, which is most of a short re-solve.
        _set(highs, simplex_dual_edge_weight_strategy=1)
        # These programs are nearly scaled as they are; equilibrating them costs iterations.
        _set(highs, simplex_scale_strategy=4)
        # An ill-conditioned LP then gives no answer, where it might run without end.
        most = _MOST_ITERATIONS_PER_LINE * (sum(self._loaded.matrix.shape) + 2000)
        _set(highs, simplex_iteration_limit=most)
        if self._start is not None and self._start.valid:
            highs.setBasis(self._start)
        return highs

    def basis(self) -> highspy.HighsBasis:
        return self._highs.getBasis()

    def go_back_to(self, basis: highspy.HighsBasis) -> None:
        if basis.valid:
            self._highs.setBasis(basis)

    def statuses(self, program: Program, x: Floats) -> Basis | None:
        """The basis of the solution just found, far sooner than by converting `basis`."""
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        activity = program.matrix @ x
        columns = np.where(program.upper - x < x - program.lower, AT_UPPER, AT_LOWER)
        high = program.row_upper - activity < activity - program.row_lower
        rows = np.where(high, AT_UPPER, AT_LOWER)
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = BASIC
        return Basis(columns.astype(np.int8), rows.astype(np.int8))

    def add_rows(self, more: Program) -> None:
        rows, bounds = more.matrix.tocsr(), (more.row_lower, more.row_upper)
        self._highs.addRows(rows.shape[0], *bounds, rows.nnz, rows.indptr, rows.indices, rows.data)

    def release(self) -> None:
        """Free the solver's memory until the next solve, keeping only the basis."""
        self._start = self.basis()
        del self._highs

    def solve(
        self,
        program: Program,
        seconds: float,
        *,
        cutoff: float = math.inf,
        interior: bool = False,
        basis: bool = True,
    ) -> Solution:
        """`interior` suits a first solve of a large program; its `basis` speeds up the next."""
        pulse.beat()
        highs, old = self._highs, self._loaded
        moved = np.flatnonzero((program.lower != old.lower) | (program.upper != old.upper))
        highs.changeColsBounds(len(moved), moved, program.lower[moved], program.upper[moved])
        priced = np.flatnonzero(program.cost != old.cost)
        highs.changeColsCost(len(priced), priced, program.cost[priced])
        self._loaded = program
        # The time limit counts all earlier solves of this object.
        limit = highs.getRunTime() + max(seconds, 0.0)
        _set(
            highs, time_limit=limit, objective_bound=cutoff, solver="ipx" if interior else "simplex"
        )
        _set(highs, run_crossover="on" if basis else "off")
        if len(program.row_lower) <= _MOST_ROWS_FOR_SIMPLEX:
            _run(highs)
        elif not _run_aside(highs):
            del self._highs
            return NOTHING
        if basis and highs.getModelStatus() in (
            _Status.kUnknown,
            _Status.kSolveError,
            _Status.kNotset,
        ):
            highs.clearSolver()  # A bad basis is the usual cause.
            _run(highs)
        status = highs.getModelStatus()
        if status == _Status.kOptimal:
            value = highs.getObjectiveValue()
            return Solution(np.array(highs.getSolution().col_value), value, value)
        proven = {_Status.kInfeasible: math.inf, _Status.kObjectiveBound: cutoff}
        return Solution(None, math.inf, proven.get(status, -math.inf))

    def row_prices(self) -> Floats:
        """The last solve's dual values; zeros if it left none."""
        solution, rows = self._highs.getSolution(), len(self._loaded.row_lower)
        prices = np.array(solution.row_dual)
        usable = solution.dual_valid and len(prices) == rows and np.isfinite(prices).all()
        return prices if usable else np.zeros(rows)


def dual_cut(program: Program, row_prices: Floats, columns: Columns) -> Cut:
    """A bound on the program's value as a function of some columns, by weak duality.

    It holds for any prices, so an inexact or unfinished solve can weaken it but not falsify it.
    Only a creator's variable that has no bound is trusted to the solver's own tolerance.
    """
    side = np.where(row_prices > 0, program.row_lower, program.row_upper)
    finite = np.isfinite(side)
    prices = np.where(finite, row_prices, 0)
    reduced = program.cost - program.matrix.T @ prices
    end = np.where(reduced > 0, program.lower, program.upper)
    # Round-off in a reduced cost, times a bound that stands for none, would swamp the cut.
    end[(np.abs(end) > WIDEST_BOUND) & (np.abs(reduced) <= _DUAL_TOLERANCE)] = 0
    least = reduced * end
    least[columns] = 0
    return Cut(float(prices[finite] @ side[finite] + least.sum()), reduced[columns])


def solve_milp(
    program: Program,
    tolerance: float,
    seconds: float,
    start: Floats | None = None,
    *,
    proving: bool = False,
) -> Solution:
    """Stop once the value is within `tolerance` of the bound. `proving` relies on the bound."""
    highs = _load(program, integers=True)
    _set(highs, mip_rel_gap=0.0, mip_abs_gap=max(tolerance, 0.0), time_limit=max(seconds, 0.0))
    _set(highs, **SOUND_OPTIONS, **(WITHOUT_PRESOLVE if proving else {}))
    _set(highs, **(_PROVING_OPTIONS if proving and start is not None else {}))
    if len(program.row_lower) > _MOST_ROWS_FOR_SIMPLEX:
        _set(highs, mip_lp_solver="ipx")
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start)), start)
    ended = _run_aside(highs)
    if ended and not proving and highs.getModelStatus() == _Status.kInfeasible:
        # Presolve has been known to claim this falsely, and a bound may rest on it.
        highs.clearSolver()
        _set(highs, presolve="off")
        ended = _run_aside(highs)
    if not ended:
        return NOTHING
    info, status = highs.getInfo(), highs.getModelStatus()
    if status == _Status.kInfeasible:
        return Solution(None, math.inf, math.inf)
    bound = -math.inf
    if program.integer.any() and status in (_Status.kOptimal, _Status.kTimeLimit):
        bound = info.mip_dual_bound
    elif status == _Status.kOptimal:  # An LP leaves `mip_dual_bound` at zero.
        bound = info.objective_function_value
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Solution(None, math.inf, bound)
    value = info.objective_function_value
    return Solution(np.array(highs.getSolution().col_value), value, min(bound, value))


def _run(highs: highspy.Highs) -> object:
    """HiGHS refuses to run if other code has left it a pool of another number of threads."""
    status = highs.run()
    if status == highspy.HighsStatus.kError and highs.getModelStatus() == _Status.kNotset:
        highspy.Highs.resetGlobalScheduler(True)
        status = highs.run()
    return status


def _run_aside(highs: highspy.Highs) -> bool:
    """False if the run is asked to stop, or the work given up. The solver then ends by itself.

    HiGHS can go for minutes without a callback or a look at the clock, and Python handles
    no signal while it runs.
    """
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(_run(highs))
        except BaseException as error:
            outcome.set_exception(error)

    def is_wanted() -> bool:
        return not (interruption.requested() or stopping.is_due())

    if not is_wanted():
        return False
    (worker := threading.Thread(target=run)).start()
    try:
        while worker.is_alive() and is_wanted():
            worker.join(0.1)
    finally:
        if abandoned := worker.is_alive():
            _set(highs, time_limit=0.0)
    if not abandoned:
        outcome.result()
    return not abandoned


def _load(program: Program, *, integers: bool = False) -> highspy.Highs:
    highs, matrix = highspy.Highs(), program.matrix
    _set(highs, output_flag=False, threads=_threads)
    if _threads > 1:
        _set(highs, parallel="on")
    status = highs.passModel(
        *(*matrix.shape[::-1], matrix.nnz),
        *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data),
        (program.integer & integers).astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused the model; the case has numbers of extreme size")
    return highs


def _set(highs: highspy.Highs, **options: object) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name} = {value}")
