"""Arrays of linear expressions, from which a program is built in milliseconds."""

from typing import Any

import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.compile.program import Columns, Program

Numbers = Floats | Mask | float

_ONE = -1  # The column of a constant term.


class Linear:
    """The terms of each expression lie along a last axis, and are padded with weights of zero."""

    __array_ufunc__ = None  # So that an array on the left leaves the arithmetic to this class.

    def __init__(self, columns: Columns, weights: Floats) -> None:
        self.columns, self.weights = columns, weights

    @classmethod
    def of(cls, value: "Linear | Numbers") -> "Linear":
        if isinstance(value, Linear):
            return value
        weights = np.asarray(value, dtype=float)[..., None]
        return cls(np.full(weights.shape, _ONE), weights)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.columns.shape[:-1]

    def __getitem__(self, index: Any) -> "Linear":
        return Linear(self.columns[index], self.weights[index])

    def __add__(self, other: "Linear | Numbers") -> "Linear":
        other = Linear.of(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        left, right = self._spread(shape), other._spread(shape)
        return Linear(
            np.concatenate([left.columns, right.columns], axis=-1),
            np.concatenate([left.weights, right.weights], axis=-1),
        )

    def __mul__(self, factor: Numbers) -> "Linear":
        weights = self.weights * np.asarray(factor)[..., None]
        return Linear(np.broadcast_to(self.columns, weights.shape), weights)

    def __sub__(self, other: "Linear | Numbers") -> "Linear":
        return self + Linear.of(other) * -1

    def __rsub__(self, other: Numbers) -> "Linear":
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__

    def _spread(self, shape: tuple[int, ...]) -> "Linear":
        if shape == self.shape:
            return self
        whole = (*shape, self.columns.shape[-1])
        return Linear(np.broadcast_to(self.columns, whole), np.broadcast_to(self.weights, whole))

    def value(self, x: Floats) -> Floats:
        """At a solution of the builder's program."""
        return np.asarray((self.weights * x[self.columns]).sum(axis=-1))

    def before(self, steps: int = 1) -> "Linear":
        """So many places back along the first axis, and zero before the first."""
        earlier = np.arange(self.shape[0]) - steps
        return self[earlier.clip(min=0)] * (earlier >= 0).reshape(-1, *[1] * (len(self.shape) - 1))

    def total(self, axis: int = -1) -> "Linear":
        """The sum over one axis."""
        axis %= len(self.shape)
        columns, weights = np.moveaxis(self.columns, axis, -2), np.moveaxis(self.weights, axis, -2)
        shape = (*columns.shape[:-2], columns.shape[-2] * columns.shape[-1])
        return Linear(columns.reshape(shape), weights.reshape(shape))

    def transposed(self) -> "Linear":
        return Linear(self.columns.swapaxes(0, 1), self.weights.swapaxes(0, 1))

    def at(self, places: Columns) -> "Linear":
        """These places along the last axis. A place of -1 gives zero."""
        if not self.shape[-1]:
            return Linear.of(np.zeros((*self.shape[:-1], *places.shape)))
        return self[(slice(None),) * (len(self.shape) - 1) + (places,)] * (places >= 0)


def grouped(labels: Columns, count: int) -> Columns:
    """A row for each label with its places, filled up with -1. `x.at(rows).total()` sums by it."""
    groups = [np.flatnonzero(labels == n).tolist() for n in range(count)]
    width = max(map(len, groups), default=0)
    rows = [[*group, *[-1] * (width - len(group))] for group in groups]
    return np.array(rows, dtype=np.intp).reshape(count, width)


class Builder:
    """Adds columns and rows to those of `start`, whose costs it leaves out."""

    def __init__(self, start: Program) -> None:
        self._start, self._width = start, len(start.cost)
        self._upper, self._lower, self._integer = [start.upper], [start.lower], [start.integer]
        self._rows: list[tuple[Linear, bool]] = []
        self._costs: list[Linear] = []

    def variables(
        self, where: Mask, lower: Numbers = 0, upper: Numbers = 1, *, whole: Mask | bool = False
    ) -> Linear:
        """An array of them, with zeros outside `where`."""
        columns, count = np.zeros(where.shape, dtype=np.intp), int(where.sum())
        columns[where] = self._width + np.arange(count)
        self._width += count
        self._lower.append(np.broadcast_to(lower, where.shape)[where])
        self._upper.append(np.broadcast_to(upper, where.shape)[where])
        self._integer.append(np.broadcast_to(whole, where.shape)[where])
        return Linear(columns[..., None], where[..., None].astype(float))

    def require(
        self, less: Linear, more: Linear | Numbers, where: Mask | bool, *, equal: bool = False
    ) -> None:
        if np.any(where):
            excess = less - more
            self._rows.append((excess[np.broadcast_to(where, excess.shape)], equal))

    def add_cost(self, cost: Linear) -> None:
        self._costs.append(cost)

    def program(self) -> Program:
        """Without the rows that the columns' bounds imply. A last column holds the constants."""
        lower, upper = (np.concatenate([*x, [1.0]]) for x in (self._lower, self._upper))
        matrix = self._matrix([rows for rows, _ in self._rows])
        equal = np.repeat([x for _, x in self._rows], [rows.shape[0] for rows, _ in self._rows])
        needed = matrix.maximum(0) @ upper + matrix.minimum(0) @ lower > 0
        needed |= equal.astype(bool) & (np.diff(matrix.indptr) > 0)
        matrix, equal, start = matrix[needed], equal[needed], self._start
        limit = -matrix[:, [-1]].toarray().ravel()
        own = sparse.csr_array(start.matrix)
        own.resize(own.shape[0], len(lower))
        matrix.resize(matrix.shape[0], self._width)
        matrix.resize(matrix.shape[0], len(lower))
        cost = np.zeros(len(lower))
        for x in self._costs:
            np.add.at(cost, x.columns.ravel(), x.weights.ravel())
        return Program(
            matrix=sparse.vstack([own, matrix], format="csc"),
            row_lower=np.append(start.row_lower, np.where(equal, limit, -np.inf)),
            row_upper=np.append(start.row_upper, limit),
            lower=lower,
            upper=upper,
            cost=cost,
            integer=np.concatenate([*self._integer, [False]]),
        )

    def _matrix(self, parts: list[Linear]) -> sparse.csr_array:
        lengths = np.repeat([x.columns.shape[1] for x in parts], [x.shape[0] for x in parts])
        weights = np.concatenate([x.weights.ravel() for x in parts])
        columns = np.concatenate([x.columns.ravel() for x in parts]) % (self._width + 1)
        rows, used = np.repeat(np.arange(len(lengths)), lengths), weights != 0
        shape = len(lengths), self._width + 1
        matrix = sparse.csr_array((weights[used], (rows[used], columns[used])), shape=shape)
        matrix.eliminate_zeros()
        return matrix
