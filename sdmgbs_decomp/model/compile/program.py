"""A Pyomo model compiled once to arrays, so that it can be re-solved without Pyomo's overhead."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, cast

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.inputs import Block, Expr

Columns = NDArray[np.intp]

# Stands for no bound. Solvers take it for infinity, and unlike that it can be multiplied by zero.
NO_BOUND = 1e30
# Beyond this, a bound times the round-off in a reduced cost is no longer small.
WIDEST_BOUND = 1e9


class Size(NamedTuple):
    """Columns whose bounds fix them are not counted."""

    rows: int
    columns: int
    binaries: int
    nonzeros: int


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost @ x with row_lower <= matrix @ x <= row_upper and lower <= x <= upper."""

    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    cost: Floats
    integer: Mask

    @property
    def size(self) -> Size:
        free = self.upper > self.lower
        counts = free.sum(), (free & self.integer).sum(), np.diff(self.matrix.indptr)[free].sum()
        return Size(len(self.row_lower), *map(int, counts))

    def fixed(self, columns: Columns, values: Floats | float) -> Self:
        return self.bounded(columns, values, values)

    def bounded(self, columns: Columns, low: Floats | float, high: Floats | float) -> Self:
        """The program with tighter bounds; bounds that cross make it infeasible."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = np.maximum(lower[columns], low)
        upper[columns] = np.minimum(upper[columns], high)
        return replace(self, lower=lower, upper=upper)

    def admits(self, x: Floats, *, integers: bool = True) -> bool:
        activity = self.matrix @ x
        misses = (
            self.row_lower - activity,
            activity - self.row_upper,
            self.lower - x,
            x - self.upper,
            np.abs(x - np.rint(x))[self.integer & integers],
        )
        return all((miss <= 1e-5).all() for miss in misses)

    def with_rows(self, rows: sparse.sparray | Floats, lower: Floats, upper: Floats) -> Self:
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csc_array(rows)], format="csc"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )

    def only_rows(self, kept: Mask) -> Self:
        return replace(
            self,
            matrix=self.matrix.tocsr()[kept].tocsc(),
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
        )

    def only_columns(self, kept: Columns, weight: float) -> Self:
        """The program with the other columns at zero, and its cost times a weight."""
        return replace(
            self,
            matrix=self.matrix[:, kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            cost=weight * self.cost[kept],
            integer=self.integer[kept],
        )

    def with_columns(self, lower: Floats, upper: Floats, cost: Floats) -> Self:
        """The program with further continuous columns, as yet in no row."""
        empty = sparse.csc_array((self.matrix.shape[0], len(cost)))
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, empty], format="csc"),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            cost=np.append(self.cost, cost),
            integer=np.append(self.integer, np.zeros(len(cost), dtype=bool)),
        )


def sparse_rows(terms: Sequence[Mapping[int, float]], width: int) -> sparse.csr_array:
    ends = np.cumsum([0, *map(len, terms)])
    weights, columns = [w for x in terms for w in x.values()], [j for x in terms for j in x]
    return sparse.csr_array((weights, columns, ends), shape=(len(terms), width), dtype=float)


class Layout:
    """Where a model's variables are among the columns. Holds no reference to the model.

    `steps` has each column's step, which is its last index, or -1 if it has none.
    """

    def __init__(self, model: Block) -> None:
        self._spans: dict[str, Columns] = {}
        self.first: dict[str, int] = {}  # Each variable's first column, or where that would be.
        self._at_first_step: dict[tuple[object, ...], int] = {}
        self._series: dict[tuple[object, ...], tuple[int, int]] = {}  # Its first column and step.
        start = 0
        for variable in model.component_objects(pyo.Var):
            name = variable.name.partition(".")[2]
            for column, index in enumerate(variable.keys(), start):
                if isinstance(index, tuple):
                    self._series.setdefault((name, *index[:-1]), (column, index[-1]))
                    if index[-1] == 0:
                        self._at_first_step[name, *index[:-1]] = column
                elif isinstance(index, str):
                    self._at_first_step[name, index] = column
            self.first[name], self._spans[name] = start, start + np.arange(len(variable))
            start += len(variable)
        indices = (v.index() for v in model.component_data_objects(pyo.Var))
        self.steps = np.array([i[-1] if _has_step(i) else -1 for i in indices])

    def with_more_steps(self, more: int) -> tuple[Self, Columns]:
        """Each series goes on for so many steps. Also returns where each column has moved to."""
        other, ends = copy(self), self.steps == self.steps.max()
        moved = np.append(0, np.cumsum(1 + more * ends))
        to = moved.tolist()
        other.first = {name: to[x] for name, x in self.first.items()}
        other._spans = {
            name: np.arange(to[x], to[x + len(self._spans[name])]) for name, x in self.first.items()
        }
        other._at_first_step = {key: to[x] for key, x in self._at_first_step.items()}
        other._series = {key: (to[x], step) for key, (x, step) in self._series.items()}
        other.steps = np.repeat(self.steps - moved[:-1], np.diff(moved)) + np.arange(to[-1])
        return other, moved[:-1]

    def before(self, name: str, key: tuple[object, ...], step: int) -> range:
        """The columns of the steps before this one, if any. Without steps, one is for them all."""
        if series := self._series.get((name, *key)):
            return range(series[0], series[0] + step - series[1])
        column = self._at_first_step.get((name, *key))
        return range(0) if column is None else range(column, column + (step > 0))

    def column(self, name: str, *key: object) -> int:
        """That of step 0. The other steps follow it."""
        return self._at_first_step[name, *key]

    def find(self, name: str, index: tuple[object, ...]) -> int | None:
        """The column of a variable by its whole index, if the model has it."""
        *key, step = index if isinstance(index[-1], int) else (*index, 0)
        first = self._at_first_step.get((name, *key))
        return None if first is None else first + cast(int, step)

    def table(self, name: str, steps: int) -> Columns:
        """The columns of a variable whose last index is the step, one row per other index."""
        return self.columns(name).reshape(-1, steps)

    def columns(self, *names: str) -> Columns:
        return np.concatenate([self._spans[name] for name in names])


def _has_step(index: object) -> bool:
    return isinstance(index, tuple) and isinstance(index[-1], int)


def compile_model(model: Block) -> Program:
    """The columns follow the model's variables in their order of declaration."""
    return compile_with_rows(model)[0]


def compile_with_rows(model: Block) -> tuple[Program, list[Expr]]:
    """The program, and the constraint behind each of its rows."""
    variables = list(model.component_data_objects(pyo.Var))
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    position = {id(variable): column for column, variable in enumerate(variables)}
    used = np.array([position[id(variable)] for variable in form.columns], dtype=np.int32)
    entries = form.A.tocoo()
    matrix = sparse.csc_array(
        (entries.data, (entries.row, used[entries.col])), shape=(len(form.rows), len(variables))
    )
    sense = np.fromiter((row.bound_type for row in form.rows), int)
    bounds = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2)
    cost = np.zeros(len(variables))
    cost[used] = form.c.toarray()[0]
    program = Program(
        matrix=matrix,
        row_lower=np.where(sense <= 0, form.rhs, -np.inf),
        row_upper=np.where(sense >= 0, form.rhs, np.inf),
        lower=bounds[:, 0].copy(),
        upper=bounds[:, 1].copy(),
        cost=cost,
        integer=np.array([variable.is_integer() for variable in variables], dtype=bool),
    )
    return program, [row.constraint for row in form.rows]


def size_of(model: Block) -> Size:
    """Of any linear model, also one with fixed variables or with disjuncts."""
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    free = np.array([x.lb is None or x.lb != x.ub for x in form.columns], dtype=bool)
    integer = np.array([x.is_integer() for x in form.columns], dtype=bool)
    counts = free.sum(), (free & integer).sum(), np.diff(form.A.tocsc().indptr)[free].sum()
    return Size(len(form.rows), *map(int, counts))


def coefficients(model: Block, expression: Expr) -> Floats:
    """A linear expression as a cost vector for the compiled model, without its constant."""
    linear = generate_standard_repn(expression, quadratic=False)
    weight = dict(zip(map(id, linear.linear_vars), linear.linear_coefs, strict=True))
    return np.array([weight.get(id(v), 0.0) for v in model.component_data_objects(pyo.Var)])
