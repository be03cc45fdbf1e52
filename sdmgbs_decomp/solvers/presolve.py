"""An LP relaxation shrunk once by what its fixed columns imply, then re-solved many times."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.compile.program import Columns, Program
from sdmgbs_decomp.solvers.highs import Cut, Relaxation, Solution, dual_cut
from sdmgbs_decomp.solvers.warm_starts import AT_LOWER, BASIC, Basis, known_bases

_FEASIBILITY = 1e-7


class Presolved:
    """Solves copies of one program that differ from it by tighter bounds.

    HiGHS presolves only a cold solve, and a search makes hundreds of warm ones. A `lazy` row
    joins the LP once a solution breaks it.
    """

    def __init__(self, program: Program, lazy: Mask | None = None) -> None:
        rows = program.matrix.tocsr()
        self._lower, self.upper = _implied_bounds(program)
        self._free = free = self.upper > self._lower
        self.has_freedom = bool(free.any())
        positive, negative = (
            sparse.csr_array((part(rows.data, 0), rows.indices, rows.indptr), rows.shape)
            for part in (np.maximum, np.minimum)
        )
        highest = positive @ self.upper + negative @ self._lower
        lowest = positive @ self._lower + negative @ self.upper
        self._infeasible = bool(
            (self._lower > self.upper + _FEASIBILITY).any()
            or (lowest > program.row_upper + _FEASIBILITY).any()
            or (highest < program.row_lower - _FEASIBILITY).any()
        )
        needed = (highest > program.row_upper) | (lowest < program.row_lower)
        needed &= highest > lowest
        settled = np.where(free, 0, self._lower)
        shift = (rows @ settled)[needed]
        self._offset = float(program.cost @ settled)
        self._small = Program(
            matrix=rows[needed][:, free].tocsc(),
            row_lower=program.row_lower[needed] - shift,
            row_upper=program.row_upper[needed] - shift,
            lower=self._lower[free],
            upper=self.upper[free],
            cost=program.cost[free],
            integer=program.integer[free],
        )
        self._waiting = np.zeros(len(shift), dtype=bool) if lazy is None else lazy[needed]
        self._all_rows = self._small
        if lazy is not None:
            self._small = self._small.only_rows(~self._waiting)
        self._rows, self._shape = np.flatnonzero(needed)[~self._waiting], program.matrix.shape
        self.solves = 0

    @cached_property
    def _relaxation(self) -> Relaxation:
        last = (known_bases() or {}).get(self._shape)
        start = last and Basis(last.columns[self._free], last.rows[self._rows]).for_highs()
        return Relaxation(self._small, start)

    @property
    def work(self) -> int:
        """Rows times solves so far: a measure of time that is the same on every machine."""
        return self.solves * len(self._small.row_lower)

    def solve(self, program: Program, seconds: float, cutoff: float = math.inf) -> Solution:
        self.solves += 1
        lower, upper = (
            np.maximum(program.lower, self._lower),
            np.minimum(program.upper, self.upper),
        )
        if self._infeasible or (lower > upper + _FEASIBILITY).any():
            return Solution(None, math.inf, math.inf)
        x, free = self._lower.copy(), self._free
        if not self.has_freedom:
            return Solution(x, self._offset, self._offset)
        small = replace(self._small, lower=lower[free], upper=np.maximum(lower, upper)[free])
        found = self._relaxation.solve(small, seconds, cutoff=cutoff - self._offset)
        if self.solves == 1 and found.x is not None:
            self._remember(small, found.x)
        while found.x is not None and self._add_broken_rows(found.x):
            small = replace(self._small, lower=small.lower, upper=small.upper)
            found = self._relaxation.solve(small, seconds, cutoff=cutoff - self._offset)
        if found.x is not None:
            x[free] = found.x
        return Solution(
            None if found.x is None else x, found.value + self._offset, found.bound + self._offset
        )

    def _remember(self, small: Program, x: Floats) -> None:
        if (known := known_bases()) is None or not (found := self._relaxation.statuses(small, x)):
            return
        rows, columns = self._shape
        whole = Basis(np.full(columns, AT_LOWER, np.int8), np.full(rows, BASIC, np.int8))
        whole.columns[self._free], whole.rows[self._rows] = found
        known[self._shape] = whole

    def _add_broken_rows(self, x: Floats) -> bool:
        if not self._waiting.any():
            return False
        whole = self._all_rows
        activity = whole.matrix @ x
        excess = np.maximum(activity - whole.row_upper, whole.row_lower - activity)
        if not (broken := self._waiting & (excess > _FEASIBILITY)).any():
            return False
        rows = whole.only_rows(broken)
        self._small = self._small.with_rows(rows.matrix, rows.row_lower, rows.row_upper)
        self._relaxation.add_rows(rows)
        self._waiting &= ~broken
        return True

    def release(self) -> None:
        if self.has_freedom and not self._infeasible:
            self._relaxation.release()

    def cut(self, columns: Columns) -> Cut:
        """From the last solve, a bound on the value as a function of these columns."""
        kept = self._free[columns]
        inside = (np.cumsum(self._free) - 1)[columns[kept]]
        cut = dual_cut(self._small, self._relaxation.row_prices(), inside)
        slope = np.zeros(len(columns))
        slope[kept] = cut.slope
        return Cut(cut.constant + self._offset, slope)


def _implied_bounds(program: Program) -> tuple[Floats, Floats]:
    """Turn each row with one free column into a bound on it, until no more columns are fixed.

    A chain of steps takes a round for each, so a round touches only the columns just fixed.
    """
    matrix, count = program.matrix.tocsc(copy=True), len(program.row_lower)
    matrix.eliminate_zeros()
    lower, upper, integer = program.lower.copy(), program.upper.copy(), program.integer
    lengths, entries = np.diff(matrix.indptr), np.arange(matrix.nnz)
    column_of = np.repeat(np.arange(len(lower)), lengths)
    # By row: its free entries, the sum of their numbers, and the value of its fixed ones.
    left = np.bincount(matrix.indices, minlength=count)
    numbers = np.bincount(matrix.indices, entries, count).astype(int)
    rest, fixed = np.zeros(count), np.flatnonzero(upper <= lower)
    free, first = upper > lower, True
    while True:
        ends = lengths[fixed].cumsum()
        gone = np.repeat(matrix.indptr[fixed + 1] - ends, lengths[fixed])
        gone += np.arange(len(gone))
        touched = matrix.indices[gone]
        np.subtract.at(left, touched, 1)
        np.subtract.at(numbers, touched, gone)
        np.add.at(rest, touched, matrix.data[gone] * lower[column_of[gone]])
        single, first = np.flatnonzero(left == 1) if first else touched[left[touched] == 1], False
        column, weight = column_of[numbers[single]], matrix.data[numbers[single]]
        sides = np.array([program.row_lower[single], program.row_upper[single]])
        sides = (sides - rest[single]) / weight
        np.maximum.at(lower, column, sides.min(axis=0))
        np.minimum.at(upper, column, sides.max(axis=0))
        lower[integer] = np.ceil(lower[integer] - 1e-6)
        upper[integer] = np.floor(upper[integer] + 1e-6)
        upper = np.where(np.abs(upper - lower) < 1e-10, lower, upper)
        if not (fixed := np.flatnonzero(free & (upper <= lower))).size:
            return lower, upper
        free[fixed] = False
