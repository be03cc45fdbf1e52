"""Every bundle's program in one: mpi-sppy's extensive form of the plan, and the second stages."""

from typing import NamedTuple

import numpy as np
from mpisppy.utils.sputils import create_EF
from scipy import sparse

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import least_costs
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Columns, Program, compile_model
from sdmgbs_decomp.model.scenario_creator import plan_creator
from sdmgbs_decomp.model.scope import PlanSpace


class Stacked(NamedTuple):
    """The first bundle's copy of the plan comes first. `columns` has -1 for one left out."""

    program: Program
    columns: dict[str, Columns]

    def part(self, bundle: str, x: Floats) -> Floats:
        """A solution in the columns of one bundle's own program."""
        return np.asarray(np.append(x, 0)[self.columns[bundle]])


def stacked(job: Job, space: PlanSpace, programs: dict[str, Program]) -> Stacked:
    case, arguments = job.case, {"case": job.case, "space": space}
    plans = compile_model(
        create_EF(list(case.bundles), plan_creator, arguments, suppress_warnings=True)
    )
    size, width = len(plans.cost) // len(case.bundles), len(plans.cost)
    parts, links, columns = [plans], [], {}
    for name, bundle in case.bundles.items():
        program = programs[name]
        links.append(program.matrix[:, :size])
        in_use = np.flatnonzero((program.lower != 0) | (program.upper != 0))
        parts.append(program.only_columns(own := in_use[in_use >= size], bundle.probability))
        columns[name] = to = np.full(len(program.cost), -1)
        to[:size], to[own] = np.arange(size), width + np.arange(len(own))
        width += len(own)
    second = [sparse.block_diag(links), sparse.block_diag([part.matrix for part in parts[1:]])]
    vectors = ("row_lower", "row_upper", "lower", "upper", "cost", "integer")
    together = Program(
        matrix=sparse.block_array([[plans.matrix, None], second], format="csc"),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in vectors},
    )
    each = zip(parts[1:], case.bundles.values(), strict=True)
    costs = sparse.block_diag([sparse.csr_array(x.cost[None] / s.probability) for x, s in each])
    costs = sparse.hstack([sparse.csr_array((costs.shape[0], len(plans.cost))), costs])
    least = np.array([*least_costs(case).values()])
    return Stacked(job.risk.added_to(together, costs, least), columns)
