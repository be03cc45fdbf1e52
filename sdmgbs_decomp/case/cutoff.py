"""Which loads a damage pattern cuts off, and for how long."""

import heapq
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.clock import possible_pickups
from sdmgbs_decomp.case.damage import NEVER, Damage
from sdmgbs_decomp.case.feeder import GRID, Feeder, Floats


class Waits(NamedTuple):
    """Minutes from the blackout, for each load of the feeder in turn.

    Nothing can serve a load while it is `dark`. For the `islanded` minutes after that, only a
    source behind the damage can.
    """

    dark: Floats
    islanded: Floats


class Cutoff:
    def __init__(self, feeder: Feeder) -> None:
        loads, self._blocks = feeder.loads.values(), [GRID, *feeder.blocks]
        numbers = {block: number for number, block in enumerate(self._blocks)}
        self._block_of = np.array([numbers[feeder.block_of(x.bus)] for x in loads], dtype=int)
        self._load_at = {bus: number for number, bus in enumerate(feeder.loads)}
        self._onward = dict[str, list[tuple[str, str]]]()
        for switch, source, target in possible_pickups(feeder):
            self._onward.setdefault(source, []).append((switch, target))
        self.weighted_mw = np.array([x.weight * x.demand_mw.sum() for x in loads])

    def waits(self, damage: Damage, most_minutes: float) -> Waits:
        """No wait goes on past `most_minutes`, which gives a length to those that never end."""
        dark = np.array([damage.blocks.get(x, 0.0) for x in self._blocks])[self._block_of]
        for bus, minutes in damage.buses.items():
            if (number := self._load_at.get(bus)) is not None:
                dark[number] = max(dark[number], minutes)
        reached = self._reached(damage)
        # A block that no switch can pick up is none the worse for the damage.
        joined = np.array([reached.get(x, 0.0) for x in self._blocks])[self._block_of]
        dark = dark.clip(max=most_minutes)
        return Waits(dark, (joined.clip(max=most_minutes) - dark).clip(min=0))

    def by_block(self, values: Floats) -> Floats:
        """From a value for each load to their sum in each block."""
        return np.bincount(self._block_of, values, len(self._blocks)).astype(float)

    def _reached(self, damage: Damage) -> dict[str, float]:
        """When the first path from the grid to each block is whole."""
        waiting, reached = [(0.0, GRID)], dict[str, float]()
        while waiting:
            minutes, block = heapq.heappop(waiting)
            if block not in reached:
                reached[block] = minutes
                for switch, target in self._onward.get(block, ()):
                    repairs = damage.switches.get(switch, 0), damage.blocks.get(target, 0)
                    heapq.heappush(waiting, (max(minutes, *repairs), target))
        return reached


def last_repair(damage: Damage) -> float:
    """Of those that are ever done."""
    return max((x for x in damage.elements.values() if x < NEVER), default=0)
