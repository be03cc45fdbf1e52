"""A local search for one scenario's best timetable, with hundreds of changes judged at once."""

from functools import lru_cache

import numpy as np

from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.timetabling.demands import Demands
from sdmgbs_decomp.algorithms.timetabling.timetables import Ints, Switching, Timetables
from sdmgbs_decomp.algorithms.timetabling.worth import Valued, Worth
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.scope import LUMPED, PlanSpace


@lru_cache(maxsize=64)
def _tables(case: Case, name: str) -> tuple[Demands, Worth]:
    demands = Demands(case, case.scenarios[name])
    return demands, Worth(case, demands.clock)


@lru_cache(maxsize=4)
def switching_for(case: Case, plan: Plan) -> Switching:
    scenario = next(iter(case.scenarios.values()))
    return Switching(Inputs(case, scenario, PlanSpace.only(case, plan), LUMPED))


def sizes_of(plans: list[Plan]) -> tuple[Floats, Floats]:
    """MVA and MWh, by battery and plan."""
    sizes = [[(x.power_mva, x.energy_mwh) for x in plan.batteries] for plan in plans]
    mva, mwh = np.array(sizes).reshape(len(plans), -1, 2).T
    return mva, mwh


class Evolution:
    """Sizes go by battery and choice. The same `seed` gives the same search on any rank."""

    def __init__(self, case: Case, switching: Switching, scenario: Scenario, seed: int) -> None:
        self._demands, self._worth = _tables(case, scenario.name)
        self._switching, self._clock = switching, self._demands.clock
        self._random = np.random.default_rng(seed)

    def decisions(self, wishes: Ints) -> Decisions:
        return self._switching.decisions(wishes, self._clock)

    def values(self, wishes: Ints, mva: Floats, mwh: Floats) -> Valued:
        return self._valued(self._switching.timetables(wishes, self._clock), mva, mwh)

    def _valued(self, found: Timetables, mva: Floats, mwh: Floats) -> Valued:
        value, excess = self._worth.of(self._demands.asked(found, self._switching.homes), mva, mwh)
        return Valued(value + self._demands.constant, excess)

    def best(
        self, known: list[Ints], mva: Floats, mwh: Floats, patience: int
    ) -> tuple[Ints, float]:
        """For one choice of sizes. It ends after so many rounds without a gain."""
        tuning, batch = TUNING.timetabling, np.vstack([*known, self._plain()])
        best, most, hope, idle = batch[0], -np.inf, -np.inf, 0
        for _ in range(tuning.most_rounds):
            tables = self._switching.timetables(batch, self._clock)
            found = self._valued(tables, mva, mwh)
            values, hopes = found.feasible[:, 0], (found.value - found.excess)[:, 0]
            order, least = _ranked(values, -np.inf), tuning.least_gain * values.max()
            # A better timetable often lies beyond some that break a limit a little.
            beyond = _ranked(hopes, values.max())[: tuning.elite // 2]
            idle = 0 if values.max() > most + least or hopes.max() > hope + least else idle + 1
            together = _combined(best, batch[order[values[order] > most][: tuning.combined]])
            varied = self._one_of_each_kind(tables, order)[1 : tuning.elite]
            elite = batch[np.concatenate([order[:2], beyond, varied])]
            best, most, hope = elite[0], float(values[order[0]]), hopes.max()
            if idle >= patience:
                break
            batch = np.vstack([elite, together, self.changed(elite, tuning.batch)])
        return best, most

    def best_of_several(self, known: Ints, mva: Floats, mwh: Floats) -> Decisions:
        """Several short searches find more than one long one."""
        tuning = TUNING.timetabling
        starts = [self.best([], mva, mwh, 2)[0] for _ in range(tuning.restarts)]
        return self.decisions(self.best([known, *starts], mva, mwh, tuning.patience)[0])

    def at_stake(self, wishes: Ints, mva: Floats, mwh: Floats) -> tuple[float, float]:
        """Its value, and that of every block at once in spite of the limits."""
        own, soonest = self.values(np.array([wishes, 0 * wishes]), mva, mwh).value[:, 0]
        return float(own - self._demands.constant), float(soonest - self._demands.constant)

    def _one_of_each_kind(self, found: Timetables, order: Ints) -> Ints:
        """The first of those that divide the feeder alike while the grid is away."""
        early = found.live <= self._clock.grid_step
        joined = found.synchronised < self._clock.grid_step
        kinds = np.hstack([found.source * early, joined])[order]
        marks = kinds @ np.sqrt(np.arange(kinds.shape[1]) + np.pi)
        firsts: Ints = np.unique(marks, return_index=True)[1]
        return order[np.sort(firsts)]

    def _plain(self) -> Ints:
        """The nearest few blocks at once and the others late, with some batteries off."""
        layout, random, back = self._switching, self._random, self._clock.grid_step
        wishes = np.zeros((count := TUNING.timetabling.batch, layout.width), dtype=int)
        # Everything as soon as possible, and nothing before the grid.
        wishes[1] = layout.dark
        soonest, by_grid = layout.timetables(wishes[:2], self._clock).live
        mixed, each = wishes[2:], (count - 2, 1)
        turn = (soonest + 2 * random.random((count - 2, soonest.size))).argsort().argsort()
        early = turn < len(layout.homes) + random.random(each) ** 2 * soonest.size
        spaced = (turn - len(layout.homes)) * random.random(each) ** 2 * 2
        late = np.where(random.random(each) < 0.5, by_grid, back) + random.integers(-1, 4, each)
        mixed[:, layout.waits] = np.where(early, spaced.clip(0, back), late)
        mixed[:, layout.apart] = random.choice([0, max(back - len(layout.homes), 0)], each)
        mixed[:, layout.stays_off] = random.random(turn.shape) < random.random(each) ** 3
        return wishes

    def changed(self, parents: Ints, count: int) -> Ints:
        """Copies with a few changes each, and more of the first than of the last."""
        layout, random, never = self._switching, self._random, self._clock.steps
        found = layout.timetables(parents, self._clock)
        chosen = (len(parents) * random.random(count) ** 2).astype(int)
        wishes, now = parents[chosen], parents.copy()
        now[:, layout.waits], now[:, layout.apart] = found.live, found.synchronised
        # In half of them a block that comes sooner leaves those behind it where they are.
        held = np.ix_(np.arange(0, count, 2), layout.waits)
        wishes[held] = np.where(found.pickup < 0, 0, found.live)[chosen[::2]]
        timed = np.concatenate([layout.waits[layout.reachable], layout.apart])
        for share in TUNING.timetabling.changes:
            rows = np.flatnonzero(random.random(count) < share)
            columns, kinds = random.choice(timed, len(rows)), random.random(len(rows))
            near = now[chosen[rows], columns] + random.choice(
                [-3, -2, -1, -1, 1, 1, 2, 3], len(rows)
            )
            late = self._clock.grid_step + random.integers(-2, 3, len(rows))
            steps = [0 * near, late, random.integers(never + 1, size=len(rows))]
            steps = np.select([kinds < 0.2, kinds < 0.35, kinds < 0.55], steps, near)
            wishes[rows, columns] = steps.clip(0, never)
        rows = np.flatnonzero(random.random(count) < 0.05)
        wishes[rows, layout.stays_off[random.choice(layout.homes, len(rows))]] ^= 1
        if layout.targets.size:
            rows = np.flatnonzero(random.random(count) < 0.1)
            ways = random.integers(len(layout.targets), size=len(rows))
            wishes[rows, layout.prefers[layout.targets[ways]]] = layout.through[ways]
        return wishes


def _ranked(values: Floats, least: float) -> Ints:
    """Those above `least`, the best first. Equal values are mostly one timetable."""
    order = np.unique(-values.round(9), return_index=True)[1]
    return np.asarray(order[values[order] > least])


def _combined(old: Ints, better: Ints) -> Ints:
    """The first two gains together, the first three, and so on."""
    together = better.copy()
    for number in range(1, len(better)):
        together[number] = np.where(
            together[number - 1] != old, together[number - 1], better[number]
        )
    return together[1:]
