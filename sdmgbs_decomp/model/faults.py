"""Which sources can feed a fault through each protective device, by every way through the blocks.

A fault's current is measured as the MVA that it would be on all three phases.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import GRID, Branch, Complexes, Feeder
from sdmgbs_decomp.case.folder import Case

_NO_DEVICE = -1
_PAIRS = list(combinations(range(3), 2))


class Feed(NamedTuple):
    """A source. With `other_buses`, it may stand at any of those instead."""

    name: str
    bus: str
    other_buses: tuple[str, ...] = ()


class Route(NamedTuple):
    source: str
    switches: tuple[str, ...]


class Demand(NamedTuple):
    """While one of the `feeding` routes is closed, those `reaching` must give a fault so much."""

    mva: float
    feeding: tuple[Route, ...]
    reaching: tuple[Route, ...]


class _Seen(NamedTuple):
    """By bus of a block: the loop of each kind of fault, and the last device on the way there."""

    ohm: Complexes
    device: NDArray[np.intp]


def device_branch(feeder: Feeder, name: str) -> Branch:
    return feeder.switches.get(name) or feeder.lines[name]


def needed_mva(case: Case) -> dict[str, float]:
    """By device, with the margin."""
    feeder, per_kv = case.feeder, case.settings.protection.margin * math.sqrt(3) / 1000
    return {
        name: per_kv * amperes * feeder.buses[device_branch(feeder, name).from_bus].base_kv
        for name, amperes in feeder.pickup_a.items()
    }


@lru_cache(maxsize=16)
def fault_demands(case: Case, feeds: tuple[Feed, ...], most_routes: int) -> list[Demand] | None:
    """None if there are more routes than that."""
    network, ending = _network(case), dict[str, list[tuple[Route, bool, _Seen]]]()
    routes = ((feed, *x) for feed in feeds for x in network.routes(feed))
    for count, (feed, block, route, seen) in enumerate(routes):
        if count >= most_routes:
            return None
        ending.setdefault(block, []).append((route, bool(feed.other_buses), seen))
    most: dict[tuple[tuple[Route, ...], tuple[Route, ...]], float] = {}
    for found in ending.values():
        for mva, *key in _demands(network, found, case.settings.network.base_kv):
            most[key[0], key[1]] = max(mva, most.get((key[0], key[1]), 0))
    return [Demand(mva, *key) for key, mva in most.items()]


def _demands(
    network: "_Network", found: list[tuple[Route, bool, _Seen]], base_kv: float
) -> Iterator[Demand]:
    """For the faults in one block."""
    routes = [route for route, *_ in found]
    devices = np.array([seen.device for *_, seen in found])
    ohms = np.abs([seen.ohm for *_, seen in found])
    # Where a source has no bus yet, it may be behind any device between its possible buses.
    perhaps = np.array([[anywhere] for _, anywhere, _ in found]) & (devices == _NO_DEVICE)
    for device in np.unique(devices[devices != _NO_DEVICE]).tolist():
        mva, zone = network.mva[device], (devices == device).any(axis=0)
        through, ohm = (devices == device)[:, zone, None], ohms[:, zone]
        feeds, reaches = through & ~np.isnan(ohm), ohm * mva <= base_kv**2
        reaches &= through | perhaps[:, zone, None]
        faults = np.concatenate([feeds, reaches]).reshape(2 * len(routes), -1).T
        for row in np.unique(faults, axis=0):
            feeding, reaching = (
                tuple(routes[n] for n in np.flatnonzero(x)) for x in row.reshape(2, -1)
            )
            if feeding:
                yield Demand(mva, feeding, reaching)


class _Network:
    """A device has two numbers, one for each way in which a fault is fed through it."""

    def __init__(self, case: Case) -> None:
        self._feeder, needed = case.feeder, needed_mva(case)
        self.mva = [mva for mva in needed.values() for _ in range(2)]
        self._number = {device_branch(case.feeder, x): 2 * n for n, x in enumerate(needed)}
        self._lines = nx.empty_graph(case.feeder.buses)
        for line in case.feeder.lines.values():
            self._lines.add_edge(line.from_bus, line.to_bus, branch=line)
        self._row = {x: n for buses in case.feeder.blocks.values() for n, x in enumerate(buses)}
        self._exits: dict[str, list[tuple[Branch, str, str]]] = {}
        for x in case.feeder.switches.values():
            for near, far in ((x.from_bus, x.to_bus), (x.to_bus, x.from_bus)):
                if case.feeder.block_of(far) != GRID:
                    self._exits.setdefault(case.feeder.block_of(near), []).append((x, near, far))
        self._walks: dict[tuple[str, tuple[str, ...]], _Seen] = {}

    def routes(self, feed: Feed) -> Iterator[tuple[str, Route, _Seen]]:
        """Each with the block at which it ends."""
        home, block_of = self._feeder.block_of(feed.bus), self._feeder.block_of
        waiting = [([home], Route(feed.name, ()), self._walk(feed.bus, feed.other_buses))]
        while waiting:
            blocks, route, seen = waiting.pop()
            yield blocks[-1], route, seen
            for switch, near, far in self._exits.get(blocks[-1], ()):
                if block_of(far) not in blocks:
                    ohm, device = self._across(seen, self._row[near], switch, far)
                    own = self._walk(far)
                    last = np.where(own.device == _NO_DEVICE, device, own.device)
                    longer = Route(feed.name, (*route.switches, switch.name))
                    waiting.append(([*blocks, block_of(far)], longer, _Seen(ohm + own.ohm, last)))

    def _across(self, seen: _Seen, row: int, branch: Branch, far: str) -> tuple[Complexes, int]:
        number = self._number.get(branch)
        device = int(seen.device[row]) if number is None else number + (far == branch.to_bus)
        return seen.ohm[row] + _loops_ohm(branch), device

    def _walk(self, start: str, others: tuple[str, ...] = ()) -> _Seen:
        """Through its block. The lines between it and the `others` count for nothing."""
        if (start, others) not in self._walks:
            count = len(self._feeder.blocks[self._feeder.block_of(start)])
            seen = _Seen(np.zeros((count, 6), dtype=complex), np.full(count, _NO_DEVICE))
            edges, between = list(nx.bfs_edges(self._lines, start)), {*others}
            for near, far in reversed(edges):
                if far in between:
                    between.add(near)
            for near, far in (edge for edge in edges if edge[1] not in between):
                row, line = self._row[far], self._lines.edges[near, far]["branch"]
                seen.ohm[row], seen.device[row] = self._across(seen, self._row[near], line, far)
            self._walks[start, others] = seen
        return self._walks[start, others]


_network = lru_cache(maxsize=4)(_Network)


def _loops_ohm(branch: Branch) -> Complexes:
    """For each phase to ground and each pair of phases, scaled so that a fault draws kV² / |Z|.

    It is NaN where the branch lacks a phase. A fault of all three draws more than one of two.
    """
    z = branch.impedance_ohm.astype(complex)
    own = np.where(np.isin(range(3), branch.phases), z.diagonal(), np.nan)
    pairs = ((own[i] + own[j] - z[i, j] - z[j, i]) / math.sqrt(3) for i, j in _PAIRS)
    return np.array([*own, *pairs])
