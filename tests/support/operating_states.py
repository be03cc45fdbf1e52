"""What an operator can do from one step to the next, by trying every position of everything.

It shares nothing with the package but the case reader.
"""

import itertools
from functools import cache
from typing import NamedTuple

import networkx as nx

GRID = "grid"


class Layout(NamedTuple):
    """`parts` share power. They are the islands, except for two that are just synchronising."""

    running: frozenset = frozenset()
    closed: frozenset = frozenset()
    parts: frozenset = frozenset()
    islands: frozenset = frozenset()

    @property
    def live(self):
        return frozenset().union(*self.islands)


def subsets(items):
    sizes = range(len(items) + 1)
    return [frozenset(x) for size in sizes for x in itertools.combinations(items, size)]


def around(block, groups):
    return next((group for group in groups if block in group), None)


class Switchyard:
    def __init__(self, case, batteries, upgraded):
        feeder, settings = case.feeder, case.settings
        self._ends = {name: feeder.blocks_joined_by(name) for name in feeder.switches}
        self._batteries, self._sheds = list(batteries), settings.operation.load_shedding
        self._synchronisers = {*upgraded, feeder.grid_tie}
        onto_dark = settings.switching.sync_switches_close_onto_dark
        self._pickers = set(feeder.switches) - (set() if onto_dark else set(upgraded))
        self.after, self._energised = cache(self._after), cache(self._energise)

    def _after(self, old, first, grid_is_back):
        """Every layout that may follow `old`."""
        tried = itertools.product(subsets(self._batteries), subsets(self._ends))
        found = (self._move(old, running, closed, grid_is_back) for running, closed in tried)
        return [
            new
            for new in found
            if new
            and (self._sheds or first or (new.running == old.running and new.closed >= old.closed))
        ]

    def _move(self, old, running, closed, grid_is_back):
        live, started = old.live, running - old.running
        if started & live:
            return None
        # A dark block is energised once, and an island synchronises once.
        claims, synchronising = list(started), set()
        for name in closed - old.closed:
            dark = [block for block in self._ends[name] if block not in live]
            if not dark and name in self._synchronisers:
                claims += [around(block, old.islands) for block in self._ends[name]]
                synchronising.add(name)
            elif len(dark) == 1 and dark != [GRID] and name in self._pickers:
                claims += dark
            else:
                return None
        if len(claims) > len(set(claims)):
            return None
        sources = running | {GRID} if grid_is_back else running
        parts = self._energised(sources, closed - synchronising)
        if not all(around(block, parts) for name in closed for block in self._ends[name]):
            return None
        return Layout(running, closed, parts, self._energised(sources, closed))

    def _energise(self, sources, closed):
        graph = nx.Graph([self._ends[name] for name in closed])
        graph.add_nodes_from(sources)
        return frozenset(frozenset(x) for x in nx.connected_components(graph) if x & sources)
