"""HiGHS as a persistent solver for mpi-sppy, which keeps a model's matrix and basis between solves.

Pyomo's own interface looks through the whole model before each solve, and loses the basis when the
L-shaped method swaps the rows that fix the plan. Both take longer than a warm solve.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.repn import generate_standard_repn
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from sdmgbs_decomp.algorithms.methods.plain.phase import Phase
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import compile_with_rows, sparse_rows
from sdmgbs_decomp.model.inputs import Block, Expr
from sdmgbs_decomp.solvers.highs import NOTHING, Relaxation, Solution, solve_milp


def has_power_by_phase(model: Block) -> bool:
    """The presolve of HiGHS is not trusted with such a MILP."""
    return any(x.local_name == "switch_mvar" for x in model.component_objects(pyo.Var))


class PersistentHighs(PersistentSolver):
    """Each solve reads the objective and the variables' bounds and domains, and no old row.

    `seconds` says how long a solve that starts now may take, given whether it is a MILP.
    """

    def __init__(self, phase: Phase, seconds: Callable[[bool], float]) -> None:
        super().__init__(type="highs", name="highs")
        self._phase, self._seconds = phase, seconds
        self.bound = -math.inf  # Of the last solve.
        self._model: Block = None

    def set_instance(self, model: Block, **_: object) -> None:
        self._model, self._variables = model, list(model.component_data_objects(pyo.Var))
        self._by_phase = has_power_by_phase(model)
        self._column = {id(x): number for number, x in enumerate(self._variables)}
        # The compiler would take them for constants.
        fixed = [x for x in self._variables if x.fixed]
        for variable in fixed:
            variable.unfix()
        self._program, self._rows = compile_with_rows(model)
        for variable in fixed:
            variable.fix()
        self._lp: Relaxation | None = None
        self._new: list[Expr] = []
        # A row that sets one variable is kept as its bounds, so that it leaves the basis alone.
        self._settings: dict[Expr, tuple[int, float, float]] = {}
        self._x: Floats | None = None

    def set_objective(self, objective: Expr) -> None:
        """It is read at each solve."""

    def add_constraint(self, row: Expr) -> None:
        if self._model is None:
            return  # The first solve reads the whole model.
        weights, constant = self._terms(row.body) if row.equality else ({}, 0.0)
        if len(weights) == 1:
            ((column, weight),) = weights.items()
            self._settings[row] = column, weight, (row.ub - constant) / weight
        else:
            self._new.append(row)

    def remove_constraint(self, row: Expr) -> None:
        del self._settings[row]

    def solve(
        self, model: Block = None, *, load_solutions: bool = True, aside: bool = False, **_: object
    ) -> Any:
        """The results are empty unless there is a feasible point. `aside` keeps the old basis."""
        found, results = NOTHING, SolverResults()
        if self._phase.has_time_for(0):
            if self._model is None:
                self.set_instance(model)
            found = self._solved(aside)
            self._phase.cut_short |= self._phase.seconds_left() <= 0
        self.bound = found.bound if found.bound < math.inf else -math.inf
        results.problem.lower_bound, results.problem.upper_bound = self.bound, found.value
        if found.x is not None:
            results.solver.status = SolverStatus.ok
            results.solver.termination_condition = TerminationCondition.optimal
            results.solution.add().status = SolutionStatus.feasible
            self._x = self._x if aside else found.x
            if load_solutions:
                self.load_vars()
        return results

    def load_vars(self, vars_to_load: object = None) -> None:
        assert self._x is not None
        for variable, value in zip(self._variables, self._x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def load_duals(self, cons_to_load: object = None) -> None:
        assert self._lp is not None
        prices, duals = self._lp.row_prices(), self._model.dual
        duals.clear_all_values()
        # A row with two limits is two rows of the program.
        for row, price in zip(self._rows, prices.tolist(), strict=True):
            duals[row] = duals.get(row, 0.0) + price
        reduced = self._program.cost - self._program.matrix.T @ prices
        for row, (column, weight, _) in self._settings.items():
            duals[row] = float(reduced[column]) / weight

    def _solved(self, aside: bool) -> Solution:
        constant, program = self._update(), self._program
        whole, began = bool(program.integer.any()), time.monotonic()
        seconds = self._seconds(whole)
        if whole:
            self._lp = None
            found = solve_milp(
                program, self._phase.tolerance, seconds, self._x, proving=self._by_phase
            )
        else:
            large = len(program.row_lower) > TUNING.benders.most_rows_for_cold_simplex
            cold, self._lp = self._lp is None, self._lp or Relaxation(program)
            basis = self._lp.basis() if aside and not cold else None
            found = self._lp.solve(program, seconds, interior=cold and large)
            if basis is not None:
                self._lp.go_back_to(basis)
        self._phase.job.deadline.timed_out |= time.monotonic() - began >= seconds
        return Solution(found.x, found.value + constant, found.bound + constant)

    def _update(self) -> float:
        """Returns the objective's constant."""
        program, width = self._program, len(self._variables)
        if self._new:
            rows, constants = zip(*(self._terms(x.body) for x in self._new), strict=True)
            low, high = _limits([(x.lb, x.ub) for x in self._new]) - np.array(constants)
            matrix = sparse_rows(rows, width)
            if self._lp:
                self._lp.add_rows(replace(program, matrix=matrix, row_lower=low, row_upper=high))
            program = program.with_rows(matrix, low, high)
            self._rows, self._new = self._rows + self._new, []
        lower, upper = _limits([(x.value,) * 2 if x.fixed else x.bounds for x in self._variables])
        for column, _, value in self._settings.values():
            lower[column] = upper[column] = value
        weights, constant = self._terms(sputils.find_active_objective(self._model).expr)
        cost = sparse_rows([weights], width).toarray()[0]
        integer = np.array([x.is_integer() for x in self._variables], dtype=bool)
        self._program = replace(program, lower=lower, upper=upper, cost=cost, integer=integer)
        return constant

    def _terms(self, expression: Expr) -> tuple[dict[int, float], float]:
        linear = generate_standard_repn(expression, quadratic=False)
        columns = (self._column[id(x)] for x in linear.linear_vars)
        return dict(zip(columns, linear.linear_coefs, strict=True)), float(linear.constant)


def _limits(pairs: list[tuple[float | None, float | None]]) -> Floats:
    limits = np.array(pairs, dtype=float).reshape(-1, 2)
    return np.where(np.isnan(limits), [-math.inf, math.inf], limits).T.copy()
