"""The extensive form: all scenarios in one MILP, solved on the first rank with its node's cores."""

import numpy as np
from mpisppy.utils.sputils import create_EF
from scipy import sparse

from sdmgbs_decomp.algorithms.checkpointing.position import Relaxed
from sdmgbs_decomp.algorithms.comb import whole
from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.master import Siting, least_costs
from sdmgbs_decomp.algorithms.search import Frontier, Search
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.model.compile.program import Program, compile_model
from sdmgbs_decomp.model.scenario_creator import plan_creator
from sdmgbs_decomp.model.scope import BOUNDING, Detail, PlanSpace
from sdmgbs_decomp.solvers.highs import Relaxation, Solution, all_cores, dual_cut


def extensive_form(search: Search) -> Frontier:
    form = _ExtensiveForm(search)
    if (state := search.position.relaxed) is None:
        relaxed = search.job.comm.on_leader(form.relax)
        form.bound = max(form.bound, relaxed.bound)
        search.tracker.offer_bound(form.bound, "extensive form, relaxed")
        state = Relaxed(1, True, [] if relaxed.x is None else relaxed.x.tolist())
        search.mark(relaxed=state)
    if state.centre:
        search.try_rounding(np.array(state.centre))
    return form


def whole_program(job: Job, space: PlanSpace, detail: Detail) -> Program:
    """mpi-sppy's extensive form of the plan, with each bundle's second stage joined on.

    The first bundle's copy of the plan comes first among the columns.
    """
    case, size = job.case, len(job.template(space, detail).plan)
    arguments = {"case": case, "space": space}
    plans = compile_model(
        create_EF(list(case.bundles), plan_creator, arguments, suppress_warnings=True)
    )
    parts, links = [plans], []
    for bundle in case.bundles.values():
        program = whole(job, bundle, space, detail).program
        links.append(program.matrix[:, :size])
        in_use = np.flatnonzero((program.lower != 0) | (program.upper != 0))
        parts.append(program.only_columns(in_use[in_use >= size], bundle.probability))
    second = [sparse.block_diag(links), sparse.block_diag([part.matrix for part in parts[1:]])]
    vectors = ("row_lower", "row_upper", "lower", "upper", "cost", "integer")
    stacked = Program(
        matrix=sparse.block_array([[plans.matrix, None], second], format="csc"),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in vectors},
    )
    own = zip(parts[1:], case.bundles.values(), strict=True)
    costs = sparse.block_diag([sparse.csr_array(x.cost[None] / s.probability) for x, s in own])
    costs = sparse.hstack([sparse.csr_array((costs.shape[0], len(plans.cost))), costs])
    least = np.array([*least_costs(case).values()])
    return job.risk.added_to(stacked, costs, least)


class _ExtensiveForm:
    def __init__(self, search: Search) -> None:
        self._search, job = search, search.job
        self.bound = max(search.tracker.bound, search.position.frontier_bound)
        if job.comm.leads:
            form = whole_program(job, search.stage.space, BOUNDING)
            self._program, job.model_size = search.without_opened(form), form.size

    def _seconds(self) -> float:
        job = self._search.job
        return (
            TUNING.milp.extensive_share * job.deadline.seconds_left()
            if job.deadline.is_set
            else TUNING.milp.extensive_seconds
        )

    def _plan_part(self, found: Solution, bound: float) -> Solution:
        point = None if found.x is None else found.x[self._search.stage.columns]
        return Solution(point, found.value, bound)

    def relax(self) -> Solution:
        program, relaxation, seconds = self._program, Relaxation(self._program), self._seconds()
        with self._search.job.cores.borrowed() as threads, all_cores(threads):
            found = relaxation.solve(program, seconds, interior=True, basis=False)
        self._search.job.deadline.timed_out |= found.x is None
        cut = dual_cut(program, relaxation.row_prices(), self._search.stage.columns[:0])
        return self._plan_part(found, cut.constant)

    def advance(self) -> Siting | None:
        search, job = self._search, self._search.job

        def solve() -> Solution:
            with job.cores.borrowed() as threads, all_cores(threads):
                found = job.milp(self._program, search.tracker.allowance / 2, self._seconds())
            return self._plan_part(found, found.bound)

        found = job.comm.on_leader(solve)
        self.bound = max(self.bound, found.bound)
        if found.x is None:
            return None
        siting = Siting.of(job.case, search.stage.plan(found.x))
        if job.comm.leads:
            self._program = search.stage.without(self._program, siting)
        return siting

    def proposal(self) -> Siting | None:
        return None
