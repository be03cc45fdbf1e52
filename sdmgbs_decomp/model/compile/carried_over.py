"""What a creator added to its own model, as Pyomo rows on a coarser one, which they relax."""

import math
from typing import SupportsFloat

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from sdmgbs_decomp.case.additions import Added
from sdmgbs_decomp.model.compile.extension import Extension
from sdmgbs_decomp.model.compile.program import NO_BOUND, Layout, Program
from sdmgbs_decomp.model.inputs import Block, Inputs


def add_rules(model: Block, added: Added, data: Inputs) -> None:
    """They go into the block `model.creator`. The model must track power at every step."""
    stock, none = list(model.component_data_objects(pyo.Var)), np.zeros(0)
    zeros, no = np.zeros(len(stock)), np.zeros(len(stock), dtype=bool)
    empty = Program(sparse.csc_array((0, len(stock))), none, none, zeros, zeros, zeros, no)
    program = Extension(added, data, Layout(model), no, lambda x: x).added_to(empty, priced=True)
    new, rows = range(len(stock), len(program.cost)), program.matrix.tocsr()
    model.creator = block = pyo.Block()
    block.x = pyo.Var(
        new,
        within=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
        bounds=lambda _, j: (_limit(program.lower[j]), _limit(program.upper[j])),
    )
    variables, block.rules = [*stock, *block.x.values()], pyo.ConstraintList()
    for i in np.flatnonzero(np.diff(rows.indptr)):
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        terms = zip(rows.data[span].tolist(), rows.indices[span].tolist(), strict=True)
        body = pyo.quicksum(weight * variables[j] for weight, j in terms)
        low, high = _limit(program.row_lower[i]), _limit(program.row_upper[i])
        if (low, high) != (None, None):
            block.rules.add(body == low if low == high else (low, body, high))
    model.cost.expr += pyo.quicksum(float(program.cost[j]) * block.x[j] for j in new)


def _limit(value: SupportsFloat) -> float | None:
    return float(value) if math.fabs(value) < NO_BOUND else None
