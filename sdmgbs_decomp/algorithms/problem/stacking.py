"""Every bundle's program in one: mpi-sppy's extensive form of the plan, and the second stages."""

from typing import NamedTuple

import numpy as np
from mpisppy.utils.sputils import create_EF
from scipy import sparse

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import least_costs, most_value
from sdmgbs_decomp.algorithms.problem.risk import Risk
from sdmgbs_decomp.algorithms.problem.scenario_tree import alone
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.joining import Member, joined
from sdmgbs_decomp.model.compile.program import Columns, Program, compile_model, sparse_rows
from sdmgbs_decomp.model.scenario_creator import plan_creator
from sdmgbs_decomp.model.scope import Detail, PlanSpace


class Stacked(NamedTuple):
    """The first bundle's copy of the plan comes first. `columns` has -1 for one left out."""

    program: Program
    columns: dict[str, Columns]

    def part(self, name: str, x: Floats) -> Floats:
        """A solution in the columns of one bundle's or scenario's own program."""
        return np.asarray(np.append(x, 0)[self.columns[name]])


def stacked(job: Job, space: PlanSpace, programs: dict[str, Program]) -> Stacked:
    """With the risk as the methods see it, by bundle."""
    form, least = _without_risk(job, space, programs), least_costs(job.case)
    costs = _cost_rows(form, programs)
    return form._replace(
        program=job.risk.added_to(form.program, costs, np.array([*least.values()]))
    )


def by_scenario(job: Job, space: PlanSpace, detail: Detail) -> Stacked:
    """With the exact risk, which ranks scenarios and not bundles. So `columns` go by scenario.

    A creator's rules cannot be broken at a price here, as no plan need be given a cost.
    """
    case, template = job.case, job.template(space, detail)
    own = {
        name: job.subproblem(x, space, detail).keeping_rules(alone(job, x, space, detail))
        for name, x in case.scenarios.items()
    }
    bundles = {
        name: joined(
            template, *(Member(s, own[s.name], s.probability / x.probability) for s in x.members)
        )
        for name, x in case.bundles.items()
    }
    form = _without_risk(job, space, {name: x.program for name, x in bundles.items()})
    columns = {
        member: np.append(form.columns[name], -1)[to]
        for name, x in bundles.items()
        for member, to in x.columns.items()
    }
    form = Stacked(form.program, {name: columns[name] for name in case.scenarios})
    least = np.array([-most_value(case, name) for name in case.scenarios])
    return form._replace(program=Risk(case).added_to(form.program, _cost_rows(form, own), least))


def _cost_rows(form: Stacked, programs: dict[str, Program]) -> sparse.csr_array:
    terms = []
    for name, to in form.columns.items():
        used = np.flatnonzero((to >= 0) & (programs[name].cost != 0))
        terms.append(dict(zip(to[used].tolist(), programs[name].cost[used].tolist(), strict=True)))
    return sparse_rows(terms, len(form.program.cost))


def _without_risk(job: Job, space: PlanSpace, programs: dict[str, Program]) -> Stacked:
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
    return Stacked(together, columns)
