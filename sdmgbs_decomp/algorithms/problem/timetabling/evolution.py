"""A local search for one scenario's best timetable, with hundreds of changes judged at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.problem.timetabling.changes import changed, combined, plain
from sdmgbs_decomp.algorithms.problem.timetabling.demands import Demands
from sdmgbs_decomp.algorithms.problem.timetabling.timetables import Ints, Switching, Timetables
from sdmgbs_decomp.algorithms.problem.timetabling.worth import Valued, Worth
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.scope import LUMPED, PlanSpace


class Best(NamedTuple):
    wishes: Ints
    value: float  # Minus infinity if it breaks a limit.
    hopeful: Ints  # The best of all, at a price for the limits that it breaks.


@lru_cache(maxsize=32)
def _tables(case: Case, name: str) -> tuple[Demands, Worth]:
    demands = Demands(case, case.scenarios[name])
    return demands, Worth(case, demands.clock, demands.in_outage)


@lru_cache(maxsize=4)
def switching_of(case: Case, plan: Plan) -> Switching:
    scenario = next(iter(case.scenarios.values()))
    return Switching(Inputs(case, scenario, PlanSpace.only(case, plan), LUMPED))


def sizes_of(plans: list[Plan]) -> tuple[Floats, Floats]:
    """MVA and MWh, by battery and plan."""
    sizes = [[(x.power_mva, x.energy_mwh) for x in plan.batteries] for plan in plans]
    mva, mwh = np.array(sizes).reshape(len(plans), len(sizes[0]), 2).T
    return mva, mwh


class Evolution:
    """The same `seed` gives the same search on any rank."""

    batch = TUNING.timetabling.batch

    def __init__(self, case: Case, plan: Plan, scenario: Scenario, seed: int) -> None:
        self.demands, self._worth = _tables(case, scenario.name)
        self.switching, self.clock = switching_of(case, plan), self.demands.clock
        self._sizes, self.random = sizes_of([plan]), np.random.default_rng(seed)

    def timetables(self, wishes: Ints) -> Timetables:
        return self.switching.timetables(wishes, self.clock)

    def valued(self, found: Timetables, sizes: tuple[Floats, Floats] | None = None) -> Valued:
        """With the plan's sizes, or with each choice of others."""
        asked = self.demands.asked(found, self.switching.homes)
        return self._worth.of(asked, *(sizes or self._sizes))

    def decisions(self, wishes: Ints) -> Decisions:
        return self.switching.decisions(self.timetables(wishes[None]))

    def changed(self, parents: Ints, count: int) -> Ints:
        found = self.timetables(parents)
        return changed(self.switching, self.clock, self.random, parents, found, count)

    def used_mwh(self, wishes: Ints) -> Floats:
        """By step and battery, what its critical load has taken from it."""
        asked = self.demands.asked(self.timetables(wishes[None]), self.switching.homes)
        return self._worth.used_mwh(asked, *self._sizes)[:, 0, :, 0]

    def at_stake(self, wishes: Ints) -> tuple[float, float]:
        """Its value, and that of every block at once in spite of the limits."""
        values = self.valued(self.timetables(np.array([wishes, 0 * wishes]))).unlimited[:, 0]
        return float(values[0]), float(values[1])

    def best_of_several(self, known: list[Ints]) -> Best:
        """Several short searches find more than one long one."""
        starts = [self.best([], 2).wishes for _ in range(TUNING.timetabling.restarts)]
        return self.best([*known, *starts], TUNING.timetabling.patience)

    def best(self, known: list[Ints], patience: int) -> Best:
        """It ends after so many rounds without a gain."""
        tuning = TUNING.timetabling
        batch = np.vstack([*known, plain(self.switching, self.clock, self.random, self.batch)])
        best, hope, idle = Best(batch[0], -np.inf, batch[0]), -np.inf, 0
        for _ in range(tuning.most_rounds):
            found = self.timetables(batch)
            values, hopes, _ = (x[:, 0] for x in self.valued(found))
            order, least = _ranked(values, -np.inf), tuning.least_gain * abs(hopes.max())
            gains = values.max() > best.value + least or hopes.max() > hope + least
            better = batch[order[values[order] > best.value][: tuning.combined]]
            together = combined(best.wishes, better)
            # A better timetable often lies beyond some that break a limit a little.
            beyond = _ranked(hopes, values.max())[: tuning.elite // 2]
            varied = self._one_of_each_kind(found, order)[1 : tuning.elite]
            elite = batch[np.concatenate([order[:2], beyond, varied])]
            best, hope = Best(elite[0], float(values.max()), batch[hopes.argmax()]), hopes.max()
            if (idle := 0 if gains else idle + 1) >= patience:
                break
            batch = np.vstack([elite, together, self.changed(elite, self.batch)])
        return best

    def _one_of_each_kind(self, found: Timetables, order: Ints) -> Ints:
        """The first of those that divide the feeder alike while the grid is away."""
        first, back = found.first, self.clock.grid_step
        held = first.source * (first.on <= back), first.off < self.clock.steps
        kinds = np.hstack([*held, found.synchronised < back])[order]
        marks = kinds @ np.sqrt(np.arange(kinds.shape[1]) + np.pi)
        return np.asarray(order[np.sort(np.unique(marks, return_index=True)[1])], dtype=int)


def _ranked(values: Floats, least: float) -> Ints:
    """Those above `least`, the best first. Equal values are mostly one timetable."""
    order = np.unique(-values.round(9), return_index=True)[1]
    return np.asarray(order[values[order] > least], dtype=int)
