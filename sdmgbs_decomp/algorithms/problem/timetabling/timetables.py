"""Wishes for when blocks come on and islands join, and the timetables that follow from them.

Any wishes give a timetable that keeps the rules of switching, so a search may change them freely.
With load shedding a block may have an early spell, which ends, before the one that lasts. It
comes back no sooner than the grid, and only lasting spells synchronise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.clock import Clock
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.decisions import Decisions, Named
from sdmgbs_decomp.model.inputs import Inputs

Ints = NDArray[np.int_]

NEVER = 10**6  # As a wish. In a timetable it is the step after the last.


class Spells(NamedTuple):
    """By timetable and block. The grid is block 0 and source 0."""

    on: Ints
    off: Ints
    pickup: Ints  # The one that makes it live. With -1, its own battery does, or nothing.
    source: Ints


class Timetables(NamedTuple):
    early: Spells | None
    lasting: Spells
    synchronised: Ints  # By timetable and synchronising switch.
    island: Ints  # By step, timetable and source: the least source that it shares its load with.

    def taken(self, rows: Ints) -> "Timetables":
        early = self.early and Spells(*(x[rows] for x in self.early))
        lasting = Spells(*(x[rows] for x in self.lasting))
        return Timetables(early, lasting, self.synchronised[rows], self.island[:, rows])

    @property
    def first(self) -> Spells:
        if self.early is None:
            return self.lasting
        had = self.early.on < self.early.off
        return Spells(
            *(np.where(had, *pair) for pair in zip(self.early, self.lasting, strict=True))
        )


class Switching:
    """A plan's blocks and switches as numbers.

    Wishes are a row of numbers that means the same for every plan of a case. All zeros ask for
    everything as soon as possible. These attributes are its columns, each for every block:

    starts, restarts: the step at which its battery starts, and starts again;
    waits, waits_again: the step before which it is not picked up, and not picked up again;
    offs: the step at which it goes off with all that it feeds, if it is on by then;
    prefers: the switch to pick it up with, counted from 1.

    For each synchronising switch, `apart` has the step before which it stays open.
    """

    def __init__(self, data: Inputs) -> None:
        self._data, self.blocks = data, list(data.sites_in)
        block, switch = ({x: n for n, x in enumerate(names)} for names in (self.blocks, data.ends))
        columns = np.arange(6 * len(block)).reshape(6, -1)
        self.starts, self.restarts, self.waits, self.waits_again, self.offs, self.prefers = columns
        self.apart = np.array([columns.size + switch[x] for x in data.sync_switches])
        self.width = columns.size + len(switch)
        self.starts_late = data.case.sheds
        self.goes_off = data.case.sheds and data.case.settings.operation.max_interruptions > 0
        self.homes = np.array([block[GRID], *(block[x.block] for x in data.sources.values())])
        self._ends = np.array([[block[x] for x in data.ends[s]] for s in data.sync_switches]).T
        self._pickups = sorted(data.pickups, key=lambda x: block[x.target])
        rows = [(block[x.source], block[x.target], switch[x.switch] + 1) for x in self._pickups]
        self._from, self.targets, self.through = np.array(rows, dtype=int).reshape(-1, 3).T
        self.reachable, self._first = np.unique(self.targets, return_index=True)

    def wishing(self, *pairs: tuple[Ints, Ints | int]) -> Ints:
        """Zeros, but for these columns and their values."""
        wishes = np.zeros(self.width, dtype=int)
        for columns, values in pairs:
            wishes[columns] = values
        return wishes

    @property
    def dark(self) -> Ints:
        """No battery starts."""
        return self.wishing((self.starts, NEVER))

    def timetables(self, wishes: Ints, clock: Clock) -> Timetables:
        starts, waits, offs = (wishes[:, x] for x in (self.starts, self.waits, self.offs))
        starts, never = starts if self.starts_late else NEVER * (starts > 0), clock.steps
        early, spells = None, self._spells(wishes, starts, waits, offs * self.goes_off, clock)
        if (goes := spells.off < never).any():
            had = goes & (spells.on < spells.off)
            early = spells._replace(
                on=np.where(had, spells.on, never), off=np.where(had, spells.off, never)
            )
            back = np.maximum(np.maximum(spells.off + 1, spells.on), clock.grid_step)
            starts = np.where(goes, np.maximum(wishes[:, self.restarts], back), starts)
            waits = np.where(goes, np.maximum(wishes[:, self.waits_again], back), waits)
            waits = np.maximum(waits, spells.on * (spells.on < never))
            spells = self._spells(wishes, starts, waits, 0 * offs, clock)
        return Timetables(early, spells, *self._joined(wishes, spells, never))

    def _spells(self, wishes: Ints, starts: Ints, waits: Ints, offs: Ints, clock: Clock) -> Spells:
        own, never = np.full(starts.shape, clock.steps), clock.steps
        own[:, self.homes], own[:, 0] = starts[:, self.homes].clip(max=never), clock.grid_step
        live = self._live(own, waits)
        pickup = np.where(live == own, -1, self._pickup(live, wishes[:, self.prefers]))
        root = np.where(pickup < 0, np.arange(live.shape[1]), np.append(self._from, 0)[pickup])
        off = np.where(offs > live, offs.clip(max=never), never)
        off[:, 0], rows = never, np.arange(len(live))[:, None]
        while True:
            off = np.minimum(off, off[rows, root])
            if np.array_equal(further := root[rows, root], root):
                break
            root = further
        number = np.zeros(live.shape[1], dtype=int)
        number[self.homes] = np.arange(len(self.homes))
        return Spells(live, off, pickup, number[root])

    def _live(self, own: Ints, waits: Ints) -> Ints:
        live, waits = own.T.copy(), waits[:, self.reachable].T
        while self.reachable.size:
            beside = np.minimum.reduceat(live[self._from], self._first)
            sooner = np.minimum(np.maximum(beside + 1, waits), known := live[self.reachable])
            if np.array_equal(sooner, known):
                break
            live[self.reachable] = sooner
        return live.T

    def _pickup(self, live: Ints, prefers: Ints) -> Ints:
        """The preferred one if it has a live side by then, and else the one that had first."""
        pickup, count = np.full(live.shape, -1), len(self._pickups)
        if count:
            ready, due = live[:, self._from], live[:, self.targets]
            preferred = (prefers[:, self.targets] == self.through) & (ready < due)
            rank = np.where(preferred, 0, ready + 1) * count + np.arange(count)
            pickup[:, self.reachable] = np.minimum.reduceat(rank, self._first, axis=1) % count
        return pickup

    def _joined(self, wishes: Ints, spells: Spells, never: int) -> tuple[Ints, Ints]:
        """Earliest first. An island takes part in one synchronisation a step."""
        rows, steps = np.arange(len(wishes)), np.arange(never)[:, None, None]
        wanted = np.maximum(wishes[:, self.apart], spells.on[:, self._ends].max(axis=1) + 1)
        now = np.tile(np.arange(len(self.homes)), (len(rows), 1))
        island, free = np.tile(now, (never, 1, 1)), np.zeros_like(now)
        closed, sides = np.full(wanted.shape, never), spells.source[:, self._ends]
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

    def after(self, trunk: Timetables, wishes: Ints, step: int) -> Ints:
        """The wishes, changed to do as the trunk does before this step. One trunk may serve all."""
        first, new = trunk.first, np.maximum(wishes, step)
        past, picked = first.on < step, first.pickup >= 0
        new[:, self.starts] = np.where(past & ~picked, first.on, new[:, self.starts])
        new[:, self.waits] = np.where(past & picked, first.on, new[:, self.waits])
        through = np.append(self.through, 0)[first.pickup]
        new[:, self.prefers] = np.where(past, through, wishes[:, self.prefers])
        later = new[:, self.offs] * (wishes[:, self.offs] > 0)
        new[:, self.offs] = np.where(first.off < step, first.off, later)
        joined = trunk.synchronised
        new[:, self.apart] = np.where(joined < step, joined, new[:, self.apart])
        return new

    def decisions(self, found: Timetables) -> Decisions:
        """Those of the first."""
        never, live, online, picked = len(found.island), Named(), Named(), Named()
        for spells in filter(None, (found.early, found.lasting)):
            each = zip(self.blocks, *(x[0].tolist() for x in spells[:3]), strict=True)
            for block, on, off, pickup in (x for x in each if x[0] != GRID and x[1] < never):
                means = (online, block) if pickup < 0 else (picked, self._pickups[pickup])
                for named, key in ((live, block), means):
                    named[key] = (*named.get(key, ()), on, *[off] * (off < never))
        syncs = zip(self._data.sync_switches, found.synchronised[0].tolist(), strict=True)
        closed: Named = {switch: (t,) for switch, t in syncs if t < never}
        return Decisions(
            {"online": online, "block_live": live, "picked_up": picked, "synchronised": closed}
        )
