"""The steps of a scenario: how long each is, and at which the grid returns or a repair is done.

A stored run's steps are worked out again from its case, so these rules are part of the format.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.damage import NEVER, NO_DAMAGE, Damage
from sdmgbs_decomp.case.feeder import GRID, Feeder, Floats, Generator
from sdmgbs_decomp.case.settings import Settings

Minutes = NDArray[np.int_]

EARLIEST_RETURN = 1
# Steps after the grid's return: the tie can close, and the grid can feed an island that it joined.
TIE_DELAY, FEED_DELAY = 1, 2
# Unless the case says how long steps may be: so many are all short, and a longer outage gets about
# so many long ones, of no more than these minutes.
_MOST_EVEN_STEPS, _LONG_STEPS, _LONGEST_MINUTES = 48, 18, 240
# A step is no longer than the time before it, divided by this.
_GROWTH = 3


@dataclass(frozen=True)
class Clock:
    """`edges` has the minutes since the blackout at which each step begins, and then the end.

    After `cleared_minutes` the grid is back, and no damage keeps it from any block.
    """

    edges: tuple[int, ...]
    step_minutes: int  # Of a short step.
    outage_minutes: int
    cleared_minutes: float

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def minutes(self) -> Minutes:
        return np.diff(self.edges)

    @cached_property
    def hours(self) -> Floats:
        return self.minutes / 60

    @cached_property
    def grid_step(self) -> int:
        """The first step at which the grid side of the tie is live; `steps` if none is."""
        return self.step_after(self.outage_minutes)

    @cached_property
    def cleared_step(self) -> int:
        return self.step_after(self.cleared_minutes)

    def step_after(self, minutes: float | None) -> int:
        """The first at which what takes so long is done; `steps` if none is. None takes no time."""
        if minutes is None or minutes == NEVER:
            return self.steps if minutes else 0
        done = self.step_minutes * return_step(self.step_minutes, minutes)
        return min(bisect_left(self.edges, done), self.steps)

    @cached_property
    def outage_share(self) -> Floats:
        """The part of each step for which the grid is out, or may be kept from a block."""
        return self.share_before(self.cleared_minutes)

    def share_before(self, minutes: float) -> Floats:
        begins = np.array(self.edges[:-1]) / self.minutes
        return np.asarray((minutes / self.minutes - begins).clip(0, 1))

    def times_of_day(self, start: int) -> Minutes:
        """Minutes after the first midnight, for each short step that would fit in the horizon."""
        return start + np.arange(0, self.edges[-1], self.step_minutes)

    def averaged(self, values: Floats) -> Floats:
        """From a value at each of those times to the mean in each step."""
        firsts = np.array(self.edges[:-1]) // self.step_minutes
        return np.asarray(np.add.reduceat(values, firsts) / (self.minutes // self.step_minutes))


def return_step(step_minutes: int, outage_minutes: float) -> int:
    """Counted in short steps. It may lie past the horizon."""
    return EARLIEST_RETURN + math.ceil(outage_minutes / step_minutes)


def start_step(step_minutes: int, generator: Generator) -> int:
    """The first step at which it is ready to run."""
    return math.ceil(generator.start_minutes / step_minutes)


@dataclass(frozen=True)
class Timing:
    """What a case's clocks share. With `steps` they are all alike.

    Otherwise each follows `outage_edges` until the grid is back, and then has `restoration_steps`
    short steps. One more takes a shorter outage to the end of the longest one's, so that what is
    left dark counts for the whole horizon. The edges are counted in short steps.

    With damage it follows them until the last repair. As many short steps follow each repair that
    switching waits for, and one follows that of a lateral.
    """

    step_minutes: int
    steps: int | None
    outage_edges: tuple[int, ...] = ()
    restoration_steps: int = 0

    @property
    def even(self) -> bool:
        """Whether every step is short."""
        return self.steps is not None

    def clock(self, outage_minutes: int, damage: Damage = NO_DAMAGE) -> Clock:
        return _clock(self, outage_minutes, damage.trunk_repairs, damage.lateral_repairs)


@lru_cache(maxsize=4096)
def _clock(
    timing: Timing, outage_minutes: int, trunk: tuple[float, ...], laterals: tuple[float, ...]
) -> Clock:
    short, cleared = timing.step_minutes, max((outage_minutes, *trunk))
    if timing.steps:
        edges = {*range(timing.steps + 1)}
    else:
        end = timing.outage_edges[-1] + timing.restoration_steps
        last = end if cleared == NEVER else return_step(short, cleared)
        edges = {end, *(x for x in timing.outage_edges if x < last)}
        for times, count in (((outage_minutes, *trunk), timing.restoration_steps), (laterals, 1)):
            for first in (return_step(short, x) for x in times if x < NEVER):
                edges.update(range(first, first + count + 1))
    return Clock(tuple(short * x for x in sorted(edges)), short, outage_minutes, cleared)


def timing_of(
    settings: Settings, feeder: Feeder, outages: set[int], patterns: Iterable[Damage] = ()
) -> Timing:
    """Each possible return of the grid begins a step, so that scenarios can part there."""
    horizon, short = settings.horizon, settings.horizon.step_minutes
    if horizon.steps:
        return Timing(short, horizon.steps)
    hops = nx.single_source_shortest_path_length(pickup_graph(feeder), GRID)
    # One more step than the grid needs, for a synchronisation on the way.
    needed = FEED_DELAY + max(hops.values()) + len(settings.loads.cold_load_surge) + 1
    restoration = horizon.restoration_steps or needed
    returns = sorted({return_step(short, minutes) for minutes in outages})
    repairs = (x for damage in patterns for x in damage.elements.values() if x < NEVER)
    if (repaired := return_step(short, max(repairs, default=0))) > returns[-1]:
        returns.append(repaired)
    starts = (start_step(short, x) + 1 for x in feeder.generators.values())
    early = max((restoration, *starts))
    if horizon.long_step_minutes:
        longest = horizon.long_step_minutes // short
    elif returns[-1] + restoration <= _MOST_EVEN_STEPS:
        longest = 1
    else:
        longest = max(min(math.ceil(returns[-1] / _LONG_STEPS), _LONGEST_MINUTES // short), 1)
    if longest == 1:
        return Timing(short, returns[-1] + restoration)
    edges = [0]
    for back in returns:
        while (now := edges[-1]) < back:
            length = 1 if now < early else min(max(now // _GROWTH, 1), longest)
            # What is left before this return is divided evenly.
            edges.append(now + (back - now) // math.ceil((back - now) / length))
    return Timing(short, None, tuple(edges), restoration)


def possible_pickups(feeder: Feeder) -> list[tuple[str, str, str]]:
    """Each way in which a switch can make a block live: the switch, from where, and the block."""
    return [
        (name, source, target)
        for name, switch in feeder.switches.items()
        for ends in [feeder.blocks_joined_by(name)]
        for source, target in (ends, ends[::-1])
        if target != GRID and feeder.block_phases[target] <= set(switch.phases)
    ]


def pickup_graph(feeder: Feeder) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_node(GRID)
    graph.add_edges_from((x[1:] for x in possible_pickups(feeder)), weight=1)
    return graph
