"""The programs of a bundle's scenarios joined into one, with their shared history stated once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.compile.program import Columns, Program
from sdmgbs_decomp.model.compile.template import Template


class Member(NamedTuple):
    """A scenario's program from a template, and the weight of its cost."""

    scenario: Scenario
    program: Program
    weight: float


class Joined(NamedTuple):
    """The trunk's rows and columns come first. `columns` has -1 for one that is always zero."""

    program: Program
    columns: dict[str, Columns]

    def part(self, scenario: str, x: Floats) -> Floats:
        """A solution in the columns of one scenario's own program."""
        return np.asarray(np.append(x, 0)[self.columns[scenario]])

    def assembled(self, parts: dict[str, Floats]) -> Floats:
        """The reverse, from a solution for each scenario."""
        x = np.zeros(len(self.program.cost) + 1)
        for scenario, columns in self.columns.items():
            x[columns] = parts[scenario]
        return x[:-1]


def shared_columns(template: Template, branch: Scenario, width: int) -> Mask:
    """The plan, and all of the steps before this scenario's grid is back."""
    shared = template.layout.steps < template.data.case.clock(branch).grid_step
    if template.data.case.sheds:
        shared[template.layout.columns("started")] = False  # It may start later.
    return np.pad(shared, (0, width - len(shared)))


def joined(template: Template, trunk: Member, *branches: Member) -> Joined:
    first = trunk.program
    columns = {trunk.scenario.name: np.arange(width := len(first.cost))}
    if not branches:
        return Joined(replace(first, cost=trunk.weight * first.cost), columns)
    lower, upper, cost = first.lower.copy(), first.upper.copy(), trunk.weight * first.cost
    own_rows, own_columns = [], []
    for scenario, program, weight in branches:
        shared = shared_columns(template, scenario, len(program.cost))
        own = np.flatnonzero(~shared & ((program.lower != 0) | (program.upper != 0)))
        columns[scenario.name] = to = np.where(shared, np.arange(len(shared)), -1)
        to[own], at = width + np.arange(len(own)), np.flatnonzero(shared)
        width += len(own)
        lower[at] = np.maximum(lower[at], program.lower[at])
        upper[at] = np.minimum(upper[at], program.upper[at])
        cost[at] += weight * program.cost[at]
        # The stock rows of the shared steps are the trunk's. A creator's may differ.
        needed = abs(program.matrix) @ ~shared > 0
        if extension := template.extension(scenario):
            needed[len(needed) - extension.row_count :] = True
        own_rows.append(program.only_rows(needed))
        own_columns.append(program.only_columns(own, weight))

    matrices = []
    for part, to in zip((first, *own_rows), columns.values(), strict=True):
        used = np.flatnonzero(to >= 0)
        move = sparse.csr_array((np.ones(len(used)), (used, to[used])), shape=(len(to), width))
        matrices.append(part.matrix @ move)
    first = replace(first, lower=lower, upper=upper, cost=cost)
    vectors = {
        name: np.concatenate([getattr(part, name) for part in (first, *parts)])
        for names, parts in (
            (("row_lower", "row_upper"), own_rows),
            (("lower", "upper", "cost", "integer"), own_columns),
        )
        for name in names
    }
    return Joined(Program(matrix=sparse.vstack(matrices, format="csc"), **vectors), columns)
