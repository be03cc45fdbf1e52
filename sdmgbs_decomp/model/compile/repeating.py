"""A model of many steps from one of a few. Pyomo takes a minute over a large feeder's rows.

After its first steps, each step of a stand-in has the rows of the one before.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.clock import EARLIEST_RETURN, FEED_DELAY
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.compile.program import Columns, Layout, Program
from sdmgbs_decomp.model.inputs import AT_THE_END, Expr, Inputs


class Repeated(NamedTuple):
    """Each column and each row is a copy of one of the short model."""

    program: Program
    layout: Layout
    columns: Columns
    rows: Columns
    later: Columns  # By row: how many steps after its original.


def steps_to_build(data: Inputs) -> int:
    """Those that differ, and two that are like all later ones."""
    case = data.case
    starts = (x.ready + 1 for x in data.sources.values() if x.ready < case.most_steps)
    differing = max(len(case.settings.loads.cold_load_surge), EARLIEST_RETURN + FEED_DELAY, *starts)
    return min(differing + 2, case.most_steps)


def repeated(short: Program, constraints: list[Expr], layout: Layout, ends: list[int]) -> Repeated:
    """`ends` are the scenarios' last steps, each of which gets the rows that hold at the end."""
    steps, matrix = layout.steps, short.matrix.tocsr()
    last, count = int(steps.max()), matrix.shape[0]
    if not (more := max(ends) - last):
        return Repeated(
            short, layout, np.arange(len(steps)), np.arange(count), np.zeros(count, int)
        )
    longer, moved = layout.with_more_steps(more)

    def spread(rows: Columns, shifts: Columns, copies: Columns) -> sparse.csr_array:
        """The rows with each column so many steps later, and at so many steps in a row."""
        of = np.repeat(np.arange(len(steps)), copies)
        to = (moved + shifts)[of] + np.arange(len(of)) - (copies.cumsum() - copies)[of]
        shape = len(steps), len(longer.steps)
        return matrix[rows] @ sparse.csr_array((np.ones(len(of)), (of, to)), shape=shape)

    each_step, at_the_end = map(np.flatnonzero, _of_the_last_step(matrix, constraints, steps))
    once = np.ones(len(steps), dtype=np.intp)
    parts = [(np.arange(count), 0, 0 * once, once)]
    parts += [(each_step, n, n * (steps >= 0), once) for n in range(1, more + 1)]
    # Such a row may add up all steps, so the one before its last stands for those in between.
    parts += [
        (at_the_end, n, n * (steps == last), 1 + n * (steps == last - 1))
        for n in (end - last for end in ends if end > last)
    ]
    rows = np.concatenate([x[0] for x in parts])
    columns = np.repeat(np.arange(len(steps)), 1 + more * (steps == last - 1))
    program = replace(
        short,
        matrix=sparse.vstack([spread(x[0], *x[2:]) for x in parts], format="csr"),
        **{name: getattr(short, name)[rows] for name in ("row_lower", "row_upper")},
        **{name: getattr(short, name)[columns] for name in ("lower", "upper", "cost", "integer")},
    )
    later = np.concatenate([np.full(len(x[0]), x[1]) for x in parts])
    return Repeated(program, longer, columns, rows, later)


def _of_the_last_step(
    matrix: sparse.csr_array, constraints: list[Expr], steps: Columns
) -> tuple[Mask, Mask]:
    """The rows that every step has, and those that only a scenario's last has."""
    last, families = steps.max(), defaultdict(list)
    latest = (matrix != 0).multiply(steps + 1).max(axis=1).toarray().ravel() - 1
    for row in np.flatnonzero(latest >= last - 1):
        families[constraints[row].parent_component()].append(row)
    found = np.zeros((2, len(latest)), dtype=bool)
    for family, rows in families.items():
        indices = np.array([constraints[row].index() for row in rows], dtype=object)
        # The step is the index that goes with the row's latest column, or is one after it.
        ahead = (x for x in indices.reshape(len(rows), -1).T if isinstance(x[0], int))
        step = next((x for x in ahead if np.isin(x - latest[rows], (0, 1)).all()), None)
        if step is None:
            raise RuntimeError(f"the rows of {family.name} do not repeat from step to step")
        found[int(family.doc == AT_THE_END), rows] = step == last
    return found[0], found[1]
