"""Wishes for when blocks come on and islands join, and the timetables that follow from them.

Any wishes give a timetable that keeps the rules of switching, so a search may change them freely.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.clock import Clock
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.inputs import Inputs

Ints = NDArray[np.int_]


class Timetables(NamedTuple):
    """A batch of them. A step beyond the last means never. The grid is block 0 and source 0."""

    live: Ints  # By timetable and block: the step at which it comes on,
    pickup: Ints  # the pick-up that does it, or -1,
    source: Ints  # and the source that it comes from.
    synchronised: Ints  # By timetable and synchronising switch.
    island: Ints  # By step, timetable and source: the least source that it shares its load with.


class Switching:
    """A plan's blocks and switches as numbers.

    Wishes are a row of numbers, which means the same for every plan of a case. `stays_off` are its
    columns for each block's battery, `waits` for the step before which a block is not picked up,
    `prefers` for the switch to do that with, counted from 1, and `apart` for the step before which
    a switch does not synchronise.
    """

    def __init__(self, data: Inputs) -> None:
        self._data, self.blocks = data, list(data.sites_in)
        block, switch = ({x: n for n, x in enumerate(names)} for names in (self.blocks, data.ends))
        count = len(block)
        self.width = 3 * count + len(switch)
        self.stays_off, self.waits, self.prefers = np.arange(3 * count).reshape(3, -1)
        self.apart = np.array([3 * count + switch[x] for x in data.sync_switches])
        self.homes = np.array([block[GRID], *(block[x.block] for x in data.sources.values())])
        self.dark = np.isin(np.arange(self.width), self.stays_off).astype(int)  # Until the grid.
        self._ends = np.array([[block[x] for x in data.ends[s]] for s in data.sync_switches]).T
        self._pickups = sorted(data.pickups, key=lambda x: block[x.target])
        rows = [(block[x.source], block[x.target], switch[x.switch] + 1) for x in self._pickups]
        self._from, self.targets, self.through = np.array(rows, dtype=int).reshape(-1, 3).T
        self.reachable, self._first = np.unique(self.targets, return_index=True)

    def timetables(self, wishes: Ints, clock: Clock) -> Timetables:
        live, started = self._live(wishes, clock)
        pickup, source = self._parents(wishes, live, started, clock.steps)
        return Timetables(live, pickup, source, *self._joined(wishes, live, source, clock.steps))

    def _live(self, wishes: Ints, clock: Clock) -> tuple[Ints, NDArray[np.bool_]]:
        first = np.full((len(wishes), len(self.blocks)), clock.steps)
        first[:, self.homes] = np.where(wishes[:, self.stays_off[self.homes]], clock.steps, 0)
        first[:, 0] = clock.grid_step
        live, waits = first.T.copy(), wishes[:, self.waits[self.reachable]].T
        while self.reachable.size:
            beside = np.minimum.reduceat(live[self._from], self._first)
            sooner = np.minimum(np.maximum(beside + 1, waits), known := live[self.reachable])
            if np.array_equal(sooner, known):
                break
            live[self.reachable] = sooner
        return live.T, first < clock.steps

    def _parents(
        self, wishes: Ints, live: Ints, started: NDArray[np.bool_], never: int
    ) -> tuple[Ints, Ints]:
        """The preferred switch if it has a live side by then, and else the one that had first."""
        pickup, count = np.full(live.shape, -1), len(self._pickups)
        if count:
            ready, due = live[:, self._from], live[:, self.targets]
            preferred = (wishes[:, self.prefers[self.targets]] == self.through) & (ready < due)
            rank = np.where(preferred, 0, ready + 1) * count + np.arange(count)
            pickup[:, self.reachable] = np.minimum.reduceat(rank, self._first, axis=1) % count
        pickup[started | (live >= never)] = -1
        root = np.where(pickup < 0, np.arange(live.shape[1]), np.append(self._from, 0)[pickup])
        while not np.array_equal(further := np.take_along_axis(root, root, 1), root):
            root = further
        number = np.zeros(live.shape[1], dtype=int)
        number[self.homes] = np.arange(len(self.homes))
        return pickup, number[root]

    def _joined(self, wishes: Ints, live: Ints, source: Ints, never: int) -> tuple[Ints, Ints]:
        """Earliest first. An island takes part in one synchronisation a step."""
        rows, steps = np.arange(len(wishes)), np.arange(never)[:, None, None]
        wanted = np.maximum(wishes[:, self.apart], live[:, self._ends].max(axis=1) + 1)
        now = np.tile(np.arange(len(self.homes)), (len(rows), 1))
        island, free = np.tile(now, (never, 1, 1)), np.zeros_like(now)
        closed, sides = np.full(wanted.shape, never), source[:, self._ends]
        for _ in range(min(len(self.apart), len(self.homes) - 1)):
            ends = now[rows[:, None, None], sides]
            due = np.maximum(wanted, free[rows[:, None, None], ends].max(axis=1))
            due[ends[:, 0] == ends[:, 1]] = never
            step = due[rows, switch := due.argmin(axis=1)]
            if not (joins := step < never).any():
                break
            closed[rows[joins], switch[joins]] = step[joins]
            kept, gone = np.sort(ends[rows, :, switch], axis=1).T
            moved = (now == gone[:, None]) & joins[:, None]
            now, free[rows, kept] = np.where(moved, kept[:, None], now), step + 1
            island = np.where(moved & (steps > step[:, None]), kept[:, None], island)
        return closed, island

    def decisions(self, wishes: Ints, clock: Clock) -> Decisions:
        live, pickup, _, closed, _ = (x[0] for x in self.timetables(wishes[None], clock))
        syncs = zip(self._data.sync_switches, closed.tolist(), strict=True)
        picked = zip(pickup.tolist(), live.tolist(), strict=True)
        return Decisions(
            {
                "online": {self.blocks[x]: (0,) for x in self.homes[1:] if not live[x]},
                "picked_up": {self._pickups[x]: (t,) for x, t in picked if x >= 0},
                "synchronised": {switch: (t,) for switch, t in syncs if t < clock.steps},
            }
        )
