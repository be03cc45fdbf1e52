"""The extensive form: all scenarios in one MILP, solved on the first rank with its node's cores."""

import numpy as np

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Relaxed
from sdmgbs_decomp.algorithms.methods.scenario_set import ScenarioSet
from sdmgbs_decomp.algorithms.methods.search import MasterProblem, Search
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.problem.relaxations import Level, levels, relaxation
from sdmgbs_decomp.algorithms.problem.stacking import stacked
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.model.pooled.coverage import is_seen_in_part
from sdmgbs_decomp.solvers.highs import Relaxation, Solution, all_cores, dual_cut


def extensive_form(search: Search) -> MasterProblem:
    state = search.position.relaxed
    number = state.level if state else _tightest(search)
    form = _ExtensiveForm(search, levels(search.job.case)[number])
    if state is None:
        with search.tracker.step("relaxed extensive form"):
            relaxed = search.job.comm.on_leader(form.relax)
            form.bound = max(form.bound, relaxed.bound)
            search.tracker.offer_own_bound(relaxed.bound)
        search.tracker.iterated("extensive form, relaxed", 1)
        state = Relaxed(1, True, [] if relaxed.x is None else relaxed.x.tolist(), level=number)
        search.mark(relaxed=state)
    if state.centre:
        search.try_rounding(np.array(state.centre))
    return form


def _tightest(search: Search) -> int:
    if not is_seen_in_part(search.job.case):
        return 0
    with search.tracker.step("relaxed extensive form"):
        return ScenarioSet(search.job, search.stage).tightest_at(search.interior_point())[0]


class _ExtensiveForm:
    name, is_the_method = "extensive form", True

    def __init__(self, search: Search, level: Level) -> None:
        self._search, job = search, search.job
        self.bound = max(search.tracker.bound, search.position.frontier_bound)
        if job.comm.leads:
            space, bundles = search.stage.space, job.case.bundles.items()
            built = job.deadline.attempt(
                lambda: stacked(
                    job, space, {n: relaxation(job, x, space, level) for n, x in bundles}
                )
            )
            # If time has run out, the master is as valid a relaxation for the few steps left.
            form = built.program if built else search.master.program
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
        program, lp, seconds = self._program, Relaxation(self._program), self._seconds()
        with self._search.job.cores.borrowed() as threads, all_cores(threads):
            found = lp.solve(program, seconds, interior=True, basis=False)
        self._search.job.deadline.timed_out |= found.x is None
        cut = dual_cut(program, lp.row_prices(), self._search.stage.columns[:0])
        return self._plan_part(found, cut.constant)

    def advance(self) -> Siting | None:
        search, job = self._search, self._search.job

        def solve() -> Solution:
            with job.cores.borrowed() as threads, all_cores(threads):
                found = job.milp(self._program, search.tracker.tolerance() / 2, self._seconds())
            return self._plan_part(found, found.bound)

        with search.tracker.step(self.name):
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
