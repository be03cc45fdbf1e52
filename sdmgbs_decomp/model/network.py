"""Each block reduced exactly to linear maps from its injections to flows and voltages.

A block is a tree and the power flow is lossless, so every line flow and every voltage inside it is
a fixed linear function of what its loads, PV, batteries and switches inject and of what its
regulators add. The model therefore needs no variable per bus or line: spurs and lines in series
cost nothing, and a limit that does not bind needs no row.
"""

from collections.abc import Iterator
from enum import Enum
from functools import cached_property, lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import GRID, Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.grouping import Grain, load_groups, pv_groups
from sdmgbs_decomp.physics.power import drop_matrix


class Kind(Enum):
    """The kinds of injection, each named after the model component that gives its level."""

    CRITICAL = "critical_level"
    NON_CRITICAL = "non_critical_level"
    PV = "pv_level"
    CURTAILED = "pv_curtailed"
    BATTERY_P = "battery_mw"
    BATTERY_Q = "battery_mvar"
    SWITCH_P = "switch_mw"
    SWITCH_Q = "switch_mvar"
    STEADY = "block_live"
    CAPACITOR = "capacitor_on"
    BOOST = "boost"


class Injection(NamedTuple):
    kind: Kind
    key: tuple[str] | tuple[str, int]


class BlockNetwork:
    """Arrays end in one column per entry of `injections`, per unit of that injection's level."""

    def __init__(self, case: Case, block: str, sites: tuple[str, ...], grain: Grain) -> None:
        self._case, self._grain = case, grain
        buses = case.feeder.grid_side if block == GRID else case.feeder.blocks[block]
        self.row = {bus: row for row, bus in enumerate(buses)}
        parts = list(self._parts(block, sites))
        self.injections = list(dict.fromkeys(injection for injection, _, _ in parts))
        column = {injection: index for index, injection in enumerate(self.injections)}
        self._injected_mva = np.zeros((len(self.row), 3, len(column)), dtype=complex)
        for injection, bus, mva in parts:
            self._injected_mva[self.row[bus], :, column[injection]] += mva
        self.net_mva: Complexes = self._injected_mva.sum(axis=0)

    def _parts(
        self, block: str, sites: tuple[str, ...]
    ) -> Iterator[tuple[Injection, str, NDArray[np.inexact]]]:
        feeder, settings = self._case.feeder, self._case.settings
        unit = np.eye(3)
        load_key, pv_key = (
            {bus: key for key, buses in groups(feeder, self._grain).items() for bus in buses}
            for groups in (load_groups, pv_groups)
        )
        for bus in self.row:
            if load := feeder.loads.get(bus):
                key = block if load.critical else load_key[bus]
                kind = Kind.CRITICAL if load.critical else Kind.NON_CRITICAL
                yield Injection(kind, (key,)), bus, -load.drawn_mva
            if bus in feeder.shunt_mva:
                yield Injection(Kind.STEADY, (block,)), bus, -feeder.shunt_mva[bus]
            if bus in feeder.pv_mw:
                pv_mva = feeder.pv_mw[bus] * complex(1, settings.pv.q_per_p)
                yield Injection(Kind.PV, (block,)), bus, pv_mva
                if settings.pv.curtailment:
                    yield Injection(Kind.CURTAILED, (pv_key[bus],)), bus, -pv_mva
            for phase in range(3) if bus in sites else ():
                yield Injection(Kind.BATTERY_P, (bus, phase)), bus, unit[phase]
                yield Injection(Kind.BATTERY_Q, (bus, phase)), bus, 1j * unit[phase]
        for name, bank in feeder.capacitors.items():
            if bank.bus in self.row:
                kind, key = (Kind.CAPACITOR, name) if bank.switched else (Kind.STEADY, block)
                yield Injection(kind, (key,)), bank.bus, 1j * bank.mvar
        for name, tap in feeder.regulators.items():
            if (bus := feeder.lines[tap.line].from_bus) in self.row:
                yield Injection(Kind.BOOST, (name,)), bus, np.zeros(3)
        for name, switch in feeder.switches.items():
            for bus, sign in ((switch.from_bus, -1), (switch.to_bus, 1)):
                for phase in switch.phases if bus in self.row else ():
                    yield Injection(Kind.SWITCH_P, (name, phase)), bus, sign * unit[phase]
                    yield Injection(Kind.SWITCH_Q, (name, phase)), bus, sign * 1j * unit[phase]

    @cached_property
    def _tree(self) -> list[tuple[str, int, int]]:
        """Each line with the rows of its near and far bus, outwards from the block's first bus."""
        graph = nx.empty_graph(len(self.row))
        for name, line in self._case.feeder.lines.items():
            if line.from_bus in self.row:
                graph.add_edge(self.row[line.from_bus], self.row[line.to_bus], name=name)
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
                column = self.injections.index(Injection(Kind.BOOST, (tap.name,)))
                rise[far, list(tap.phases), column] += 1 if self.row[line.from_bus] == near else -1
        return rise


@lru_cache(maxsize=4)
def block_networks(case: Case, sites: tuple[str, ...], grain: Grain) -> dict[str, BlockNetwork]:
    return {block: BlockNetwork(case, block, sites, grain) for block in (*case.feeder.blocks, GRID)}
