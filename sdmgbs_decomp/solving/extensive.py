"""The extensive form: all scenarios in one MILP, built by mpi-sppy and solved on the first rank."""

from mpisppy.utils.sputils import create_EF
from pyomo.common.gc_manager import PauseGC

from sdmgbs_decomp.model.program import Program, compile_model
from sdmgbs_decomp.model.scenario_creator import scenario_creator
from sdmgbs_decomp.model.scope import COARSE
from sdmgbs_decomp.solving.closing import Frontier, Search
from sdmgbs_decomp.solving.highs import Relaxation, Solution, dual_cut
from sdmgbs_decomp.solving.master import Siting

# The longest that one solve runs when there is no time limit.
_PATIENCE_SECONDS = 1800.0
# The share of the remaining time that one solve may take; its plan needs the rest.
_TIME_SHARE = 0.75


def extensive_form(search: Search) -> Frontier:
    form = _ExtensiveForm(search)
    relaxed = search.job.team.on_leader(form.relax)
    form.bound = max(form.bound, relaxed.bound)
    search.tracker.offer_bound(form.bound, "extensive form, relaxed")
    if relaxed.x is not None:
        search.try_rounding(relaxed.x)
    return form


class _ExtensiveForm:
    def __init__(self, search: Search) -> None:
        self._search = search
        self.bound = search.tracker.bound
        if search.job.team.leads:
            self._program = self._build()

    def _build(self) -> Program:
        """The first scenario's copy of the plan comes first among the columns."""
        case = self._search.job.case
        arguments = {"case": case, "space": self._search.stage.space, "detail": COARSE}
        with PauseGC():
            model = create_EF(
                list(case.scenarios), scenario_creator, arguments, suppress_warnings=True
            )
            return compile_model(model)

    def _seconds(self) -> float:
        job = self._search.job
        return _TIME_SHARE * job.seconds_left() if job.has_deadline else _PATIENCE_SECONDS

    def _plan_part(self, found: Solution, bound: float) -> Solution:
        point = None if found.x is None else found.x[self._search.stage.columns]
        return Solution(point, found.value, bound)

    def relax(self) -> Solution:
        program, relaxation = self._program, Relaxation(self._program)
        found = relaxation.solve(program, self._seconds(), interior=True, basis=False)
        cut = dual_cut(program, relaxation.row_prices(), self._search.stage.columns[:0])
        return self._plan_part(found, cut.constant)

    def advance(self) -> Siting | None:
        search, job = self._search, self._search.job

        def solve() -> Solution:
            found = job.milp(self._program, search.tracker.allowance / 2, self._seconds())
            return self._plan_part(found, found.bound)

        found = job.team.on_leader(solve)
        self.bound = max(self.bound, found.bound)
        if found.x is None:
            return None
        siting = Siting.of(job.case, search.stage.plan(found.x))
        if job.team.leads:
            self._program = search.stage.without(self._program, siting)
        return siting

    def proposal(self) -> Siting | None:
        return None
