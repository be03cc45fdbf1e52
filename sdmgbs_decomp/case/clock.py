"""The steps of a scenario: how long each is, and at which the grid returns.

A stored run's steps are worked out again from its case, so these rules are part of the format.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import GRID, Feeder, Floats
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
    """`edges` has the minutes since the blackout at which each step begins, and then the end."""

    edges: tuple[int, ...]
    step_minutes: int  # Of a short step.
    outage_minutes: int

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
        back = self.step_minutes * return_step(self.step_minutes, self.outage_minutes)
        return min(int(np.searchsorted(self.edges, back)), self.steps)

    @cached_property
    def outage_share(self) -> Floats:
        """The part of each step for which the grid is out."""
        begins = np.array(self.edges[:-1]) / self.minutes
        return np.asarray((self.outage_minutes / self.minutes - begins).clip(0, 1))

    def times_of_day(self, start: int) -> Minutes:
        """Minutes after the first midnight, for each short step that would fit in the horizon."""
        return start + np.arange(0, self.edges[-1], self.step_minutes)

    def averaged(self, values: Floats) -> Floats:
        """From a value at each of those times to the mean in each step."""
        firsts = np.array(self.edges[:-1]) // self.step_minutes
        return np.asarray(np.add.reduceat(values, firsts) / (self.minutes // self.step_minutes))


def return_step(step_minutes: int, outage_minutes: int) -> int:
    """Counted in short steps. It may lie past the horizon."""
    return EARLIEST_RETURN + math.ceil(outage_minutes / step_minutes)


@dataclass(frozen=True)
class Timing:
    """What a case's clocks share. With `steps` they are all alike.

    Otherwise each follows `outage_edges` until the grid is back, and then has `restoration_steps`
    short steps. One more takes a shorter outage to the end of the longest one's, so that what is
    left dark counts for the whole horizon. The edges are counted in short steps.
    """

    step_minutes: int
    steps: int | None
    outage_edges: tuple[int, ...] = ()
    restoration_steps: int = 0

    @property
    def even(self) -> bool:
        """Whether every step is short."""
        return self.steps is not None

    def clock(self, outage_minutes: int) -> Clock:
        return _clock(self, outage_minutes)


@lru_cache(maxsize=4096)
def _clock(timing: Timing, outage_minutes: int) -> Clock:
    back = return_step(timing.step_minutes, outage_minutes)
    if timing.steps:
        edges = [*range(timing.steps + 1)]
    else:
        edges = [x for x in timing.outage_edges if x < back]
        edges += range(back, back + timing.restoration_steps + 1)
        if (end := timing.outage_edges[-1] + timing.restoration_steps) > edges[-1]:
            edges.append(end)
    return Clock(tuple(timing.step_minutes * x for x in edges), timing.step_minutes, outage_minutes)


def timing_of(settings: Settings, feeder: Feeder, outages: set[int]) -> Timing:
    """Each possible return of the grid begins a step, so that scenarios can part there."""
    horizon, short = settings.horizon, settings.horizon.step_minutes
    if horizon.steps:
        return Timing(short, horizon.steps)
    hops = nx.single_source_shortest_path_length(pickup_graph(feeder), GRID)
    # One more step than the grid needs, for a synchronisation on the way.
    needed = FEED_DELAY + max(hops.values()) + len(settings.loads.cold_load_surge) + 1
    restoration = horizon.restoration_steps or needed
    returns = sorted({return_step(short, minutes) for minutes in outages})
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
            length = 1 if now < restoration else min(max(now // _GROWTH, 1), longest)
            # What is left before this return is divided evenly.
            edges.append(now + (back - now) // math.ceil((back - now) / length))
    return Timing(short, None, tuple(edges), restoration)


def pickup_graph(feeder: Feeder) -> nx.DiGraph:
    """An edge for each way in which a switch can make a block live."""
    graph = nx.DiGraph()
    graph.add_node(GRID)
    for name, switch in feeder.switches.items():
        ends = feeder.blocks_joined_by(name)
        for source, target in (ends, ends[::-1]):
            if target != GRID and feeder.block_phases[target] <= set(switch.phases):
                graph.add_edge(source, target, weight=1)
    return graph
