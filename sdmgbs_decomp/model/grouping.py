"""Neighbouring loads, and neighbouring PV, that a search switches as one.

On a large feeder that keeps the search small. It rules schedules out, so a bound rests on single
loads, or on whole blocks whose load is divisible and has no place in the network.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Literal, TypeVar

import networkx as nx

from sdmgbs_decomp.case.feeder import Feeder

Groups = dict[str, tuple[str, ...]]  # By the name of the first bus.
Grain = Literal["single", "neighbours", "blocks"]
T = TypeVar("T")

_MOST_SINGLE = 60
_LOAD_GROUPS = 30
_PV_GROUPS = 12
# With more loads than this, a MILP that has each of them gives no useful bound.
_MOST_FOR_BOUNDS = 250


def grouped(keys: Iterable[str], pairs: Iterable[tuple[str, T]]) -> dict[str, list[T]]:
    """Each key's items, in their order. Those of other keys are left out."""
    groups: dict[str, list[T]] = {key: [] for key in keys}
    for key, item in pairs:
        if key in groups:
            groups[key].append(item)
    return groups


@lru_cache(maxsize=8)
def load_groups(feeder: Feeder, grain: Grain) -> Groups:
    """The loads that are switched on their own. One with a deadline stands alone.

    Any share of a divisible group must have the same value for each MW. Neighbours are all on or
    all off, so no fuse may part them.
    """

    def kind(bus: str) -> object:
        alike = feeder.loads[bus].weight if grain == "blocks" else feeder.lateral_of.get(bus)
        return alike, bus in feeder.deadlines and bus

    sizes = {bus: x.demand_mw.sum() for bus, x in feeder.loads.items() if not x.with_block}
    return _parted(_merged(feeder, sizes, _LOAD_GROUPS, grain), kind)


@lru_cache(maxsize=8)
def pv_groups(feeder: Feeder, grain: Grain) -> Groups:
    sizes = {bus: installed.sum() for bus, installed in feeder.pv_mw.items()}
    return _parted(_merged(feeder, sizes, _PV_GROUPS, grain), feeder.lateral_of.get)


def _parted(groups: Groups, kind: Callable[[str], object]) -> Groups:
    parts: dict[object, list[str]] = {}
    for key, buses in groups.items():
        for bus in buses:
            parts.setdefault((key, kind(bus)), []).append(bus)
    return {buses[0]: tuple(buses) for buses in parts.values()}


def single_loads_solvable(feeder: Feeder) -> bool:
    return len(load_groups(feeder, "single")) <= _MOST_FOR_BOUNDS


def _merged(feeder: Feeder, sizes: dict[str, float], count: int, grain: Grain) -> Groups:
    if grain == "blocks":
        members: dict[str, list[str]] = {}
        for bus in sizes:
            members.setdefault(feeder.block_of(bus), []).append(bus)
        return {buses[0]: tuple(buses) for buses in members.values()}
    if grain == "single" or len(sizes) <= _MOST_SINGLE:
        return {bus: (bus,) for bus in sizes}
    graph = nx.Graph([(line.from_bus, line.to_bus) for line in feeder.lines.values()])
    graph.add_nodes_from(feeder.buses)
    largest = sum(sizes.values()) / count
    return {
        group[0]: group
        for buses in feeder.blocks.values()
        for group in _runs(
            {b: sizes[b] for b in nx.dfs_preorder_nodes(graph, buses[0]) if b in sizes}, largest
        )
    }


def _runs(sizes: dict[str, float], largest: float) -> Iterator[tuple[str, ...]]:
    run, total = list[str](), 0.0
    for bus, size in sizes.items():
        if run and total + size > largest:
            yield tuple(run)
            run, total = [], 0.0
        run.append(bus)
        total += size
    if run:
        yield tuple(run)
