"""Benders decomposition on LP recourse: first with a relaxed master, then with an integer one."""

import math
from collections import Counter

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.program import Program
from sdmgbs_decomp.solving.closing import Frontier, Search
from sdmgbs_decomp.solving.ensemble import Ensemble
from sdmgbs_decomp.solving.highs import Cut, Solution
from sdmgbs_decomp.solving.master import Master, Siting

# Cuts are taken this far from the best point so far towards the master's solution. The master's
# own solutions are corners, where cuts are steep and say little about any other plan.
_IN_OUT_STEP = 0.3
_MOST_ROUNDS = 100
_MOST_VISITS = 3


def benders(search: Search) -> Frontier:
    job, tracker, stage = search.job, search.tracker, search.stage
    recourse, master = Ensemble(job, stage), Master(stage)
    centre = point = search.interior_point()
    least = math.inf
    for number in range(1, _MOST_ROUNDS + 1):
        cuts = recourse.cuts_at(point)
        master.add(cuts)
        if (value := _value(search, cuts, point)) < least:
            centre, least = point, value
        relaxed, _ = job.team.on_leader(master.relax)
        tracker.offer_bound(relaxed.bound, f"Benders round {number}")
        if (
            tracker.finished()
            or relaxed.x is None
            or least - relaxed.bound <= tracker.allowance / 5
        ):
            break
        point = centre + _IN_OUT_STEP * (relaxed.x - centre)
    search.try_rounding(centre)
    return IntegerMaster(search, recourse, master, centre)


def _value(search: Search, cuts: dict[str, Cut], point: Floats) -> float:
    recourse = search.job.risk.total({name: cut.at(point) for name, cut in cuts.items()})
    return float(search.stage.program.cost @ point) + recourse


class IntegerMaster:
    """Bounds all sitings that have not been opened, by the cuts so far and by new ones."""

    def __init__(self, search: Search, recourse: Ensemble, master: Master, centre: Floats) -> None:
        self._search, self._recourse, self._master, self._centre = search, recourse, master, centre
        self._visits: Counter[Siting] = Counter()
        self.bound = search.tracker.bound

    def advance(self) -> Siting | None:
        search, stage = self._search, self._search.stage
        found = self._solve(self._master.program)
        self.bound = max(self.bound, found.bound)
        if found.x is None:
            return None
        point = found.x[stage.columns]
        siting = Siting.of(search.job.case, stage.plan(point))
        self._visits[siting] += 1
        # A step inwards picks, among the many cuts at a corner, one that also holds up elsewhere.
        cuts = self._recourse.cuts_at(point + 0.01 * (self._centre - point))
        self._master.add(cuts)
        settled = _value(search, cuts, point) - found.value <= search.tracker.allowance / 10
        if settled or self._visits[siting] >= _MOST_VISITS:
            self._master.program = stage.without(self._master.program, siting)
            return siting
        return None

    def proposal(self) -> Siting | None:
        search, program = self._search, self._master.program
        for siting in search.candidates.tried:
            program = search.stage.without(program, siting, any_switches=True)
        found = self._solve(program)
        if found.x is None or found.value > search.tracker.objective - search.tracker.allowance / 2:
            return None
        return search.candidates.geography.rounded(search.stage, found.x)

    def _solve(self, program: Program) -> Solution:
        job, tolerance = self._search.job, self._search.tracker.allowance / 50
        return job.team.on_leader(lambda: job.milp(program, tolerance, job.seconds_left()))
