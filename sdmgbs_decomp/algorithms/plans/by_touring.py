"""From sitings to verified plans by timetables: tour them, and evaluate each clear gain."""

import math
from collections.abc import Iterable

from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.plans.drafts import Draft, Sized
from sdmgbs_decomp.algorithms.plans.network_sizing import reinforced
from sdmgbs_decomp.algorithms.plans.plan_search import Candidates
from sdmgbs_decomp.algorithms.plans.touring import Tour
from sdmgbs_decomp.algorithms.problem.approach import is_hinted
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import least_costs
from sdmgbs_decomp.algorithms.schedules.guidance import Depth
from sdmgbs_decomp.algorithms.schedules.milp import relaxed_bounds
from sdmgbs_decomp.algorithms.schedules.timetabled import timetabled
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.model.scope import LUMPED


class TouredCandidates(Candidates):
    is_quick = improves_quickly = True

    def __init__(self, job: Job, tracker: Tracker) -> None:
        super().__init__(job, tracker)
        self._tour = Tour(job, tracker, self.rules_of_thumb)
        self._toured = math.inf  # The least cost of an evaluated plan, as the tour sees it.

    def try_quickly(self) -> None:
        """Where nothing is short, drafts are as quick and a little finer."""
        sitings = [*self.rules_of_thumb.first_sitings()]
        if self._tour.has_plenty(self.rules_of_thumb.plan_for(sitings[0])):
            self._draft_in_turn(sitings)
        else:
            self._tour.begin(sitings)
            self._evaluate_gain(1)

    def try_best_of(self, sitings: Iterable[Siting]) -> None:
        self._take_up_best()
        self._tour.begin(sitings)
        self._tour.descend()
        self._evaluate_gain(TUNING.timetabling.passes)
        if self._has_equipment and self.network_binds and not self._tracker.finished():
            self._reinforce()

    def _try_new(self, siting: Siting, thorough: bool) -> None:
        """The best plan's own siting goes to the LPs."""
        best = self._tracker.best
        if not best or siting != Siting.of(self._job.case, best.plan):
            self._take_up_best()
            if not (self._tour.visit(siting) and self._evaluate_gain(TUNING.timetabling.passes)):
                self.tried[siting] = True
                self._tracker.note("screened out a plan")
        elif self._tour.has_plenty(best.plan):
            super()._try_new(siting, thorough)
        elif thorough:
            draft = Draft(best.plan, best.decisions, math.inf)
            self.try_draft(draft, LUMPED, whole_loads=False, thorough=True, known=True)

    def _take_up_best(self) -> None:
        if self._tracker.best and (found := self._tour.take_up(self._tracker.best.plan)):
            self._toured = min(self._toured, found.cost)

    def _evaluate_gain(self, passes: int) -> bool:
        """False if the tour's best plan promises too little."""
        found, job = self._tour.finished(passes), self._job
        if found is None or found.cost > self._toured - self._drafter.tolerance:
            return False
        self._toured = found.cost
        self.tried[Siting.of(job.case, found.plan)] = False
        if self._cannot_win(found.plan):
            return False
        job.wishes = found.wishes
        self._evaluate(Sized(found.plan, dict, found.cost, {}), "evaluated a plan")
        return True

    def _cannot_win(self, plan: Plan) -> bool:
        """The tour assumes foresight, and may promise what the plan's own bound rules out."""
        job, best = self._job, self._tracker.best
        if not best or not is_hinted(job.case):
            return False
        to_beat = best.objective - self._drafter.tolerance - investment(job.case, plan)
        for depth in (Depth.LP, Depth.WHOLE_BLOCKS):
            bounds = least_costs(job.case) | relaxed_bounds(job, plan, job.case.bundles, depth)
            if job.risk.total(bounds) >= to_beat:
                return True
        return False

    def _reinforce(self) -> None:
        """Timetables see no capacitor, and may have left a battery too small to run."""
        if not (found := self._tour.best):
            return
        job = self._job
        leads = timetabled(job, found.plan, job.case.bundles, afresh=False)
        if (plan := reinforced(job, found.plan, leads, self._drafter.tolerance)[0]) != found.plan:
            self._evaluate(Sized(plan, dict, found.cost, {}), "fitted a plan to the network")
