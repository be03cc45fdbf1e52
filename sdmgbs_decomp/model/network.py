"""Each block reduced exactly to linear maps from its injections to flows and voltages.

A block is a tree and the power flow is lossless, so every line flow and every voltage inside it is
a fixed linear function of what its loads, PV, batteries and switches inject and of what its
regulators add. The model therefore needs no variable per bus or line: spurs and lines in series
cost nothing, and a limit that does not bind needs no row.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Branch, Complexes, Feeder, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.components import COMPONENTS
from sdmgbs_decomp.model.components.base import Injected, Injection
from sdmgbs_decomp.model.grouping import grouped
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.physics.power import drop_matrix

_MOST_KEPT = 4
_kept: dict[object, dict[str, "BlockNetwork"]] = {}


class BlockNetwork:
    """Arrays end in one column per entry of `injections`, per unit of that variable."""

    def __init__(self, case: Case, block: str, lines: list[Branch], parts: list[Injected]) -> None:
        self._case, self._lines = case, lines
        buses = case.feeder.grid_side if block == GRID else case.feeder.blocks[block]
        self.row = {bus: row for row, bus in enumerate(buses)}
        self.injections = list(dict.fromkeys(injection for injection, _, _ in parts))
        column = {injection: index for index, injection in enumerate(self.injections)}
        self._injected_mva = np.zeros((len(self.row), 3, len(column)), dtype=complex)
        for injection, bus, mva in parts:
            self._injected_mva[self.row[bus], :, column[injection]] += mva
        self.net_mva: Complexes = self._injected_mva.sum(axis=0)

    @cached_property
    def _tree(self) -> list[tuple[str, int, int]]:
        """Each line with the rows of its near and far bus, outwards from the block's first bus."""
        graph = nx.empty_graph(len(self.row))
        for line in self._lines:
            graph.add_edge(self.row[line.from_bus], self.row[line.to_bus], name=line.name)
        return [(graph[near][far]["name"], near, far) for near, far in nx.bfs_edges(graph, 0)]

    @cached_property
    def flow_mva(self) -> dict[str, Complexes]:
        """Each line's outward flow, by phase and injection."""
        drawn = -self._injected_mva
        for _, near, far in reversed(self._tree):
            drawn[near] += drawn[far]
        return {name: drawn[far] for name, _, far in self._tree}

    def forward_mva(self, line: str) -> Complexes:
        """A line's flow from its `from_bus`, by phase and injection."""
        start = self.row[self._case.feeder.lines[line].from_bus]
        outward = any(name == line and near == start for name, near, _ in self._tree)
        return self.flow_mva[line] if outward else -self.flow_mva[line]

    @cached_property
    def voltage_rise(self) -> Floats:
        """Squared voltage above that of the block's first bus, by bus, phase and injection."""
        rise = np.zeros(self._injected_mva.shape)
        feeder = self._case.feeder
        for name, near, far in self._tree:
            line = feeder.lines[name]
            matrix = drop_matrix(line.impedance_ohm, self._case.settings.network)
            rise[far] = rise[near] - (matrix @ self.flow_mva[name]).real
            for tap in (tap for tap in feeder.regulators.values() if tap.line == name):
                column = self.injections.index(Injection("boost", (tap.name,)))
                rise[far, list(tap.phases), column] += 1 if self.row[line.from_bus] == near else -1
        return rise


def networks(data: Inputs) -> dict[str, BlockNetwork]:
    """By block. They are kept for the last few sets of sites."""
    key = data.case, tuple(data.sites), data.grain
    if key not in _kept:
        feeder = data.case.feeder
        parts: dict[str, list[Injected]] = {block: [] for block in (*feeder.blocks, GRID)}
        own = (component.injections(data) for component in COMPONENTS)
        for part in itertools.chain(*own, _through_switches(feeder)):
            parts[feeder.block_of(part[1])].append(part)
        lines = grouped(parts, ((feeder.block_of(x.from_bus), x) for x in feeder.lines.values()))
        _kept[key] = {b: BlockNetwork(data.case, b, lines[b], x) for b, x in parts.items()}
        for stale in list(_kept)[:-_MOST_KEPT]:
            del _kept[stale]
    return _kept[key]


def _through_switches(feeder: Feeder) -> Iterator[Injected]:
    unit = np.eye(3)
    for name, switch in feeder.switches.items():
        for bus, sign in ((switch.from_bus, -1), (switch.to_bus, 1)):
            for phase in switch.phases:
                yield Injection("switch_mw", (name, phase)), bus, sign * unit[phase]
                yield Injection("switch_mvar", (name, phase)), bus, sign * 1j * unit[phase]
