"""The numbers and index sets of one scenario model, worked out before any algebra."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.network import BlockNetwork, block_networks
from sdmgbs_decomp.model.scope import Detail, PlanSpace
from sdmgbs_decomp.physics.power import rating_sides

# Pyomo has no type information; these say what is meant.
Block = Any
Expr = Any


class Pickup(NamedTuple):
    """A switch in one direction: closing it makes `target` live from `source`."""

    switch: str
    source: str
    target: str


def grid_step(case: Case, scenario: Scenario) -> int:
    """The first step at which the grid side of the tie is live; the horizon's length if never."""
    horizon = case.settings.horizon
    return min(1 + math.ceil(scenario.outage_minutes / horizon.step_minutes), horizon.steps)


@dataclass(frozen=True, eq=False)
class Inputs:
    case: Case
    scenario: Scenario
    space: PlanSpace
    detail: Detail

    def with_scenario(self, scenario: Scenario, detail: Detail) -> "Inputs":
        """Other inputs for the same plans, without analysing the block graph again."""
        other = replace(self, scenario=scenario, detail=detail)
        vars(other).update(spurs=self.spurs, pickups=self.pickups)
        return other

    @cached_property
    def steps(self) -> range:
        return range(self.case.settings.horizon.steps)

    @cached_property
    def grid_step(self) -> int:
        return grid_step(self.case, self.scenario)

    @cached_property
    def power_steps(self) -> range:
        return self.steps[: self.grid_step + 2] if self.detail.until_grid else self.steps

    @cached_property
    def sites(self) -> list[str]:
        return list(self.space.sites)

    @cached_property
    def sites_in(self) -> dict[str, list[str]]:
        sites: dict[str, list[str]] = {block: [] for block in (GRID, *self.case.feeder.blocks)}
        for bus in self.sites:
            sites[self.case.feeder.block_of(bus)].append(bus)
        return sites

    @cached_property
    def ends(self) -> dict[str, tuple[str, str]]:
        return {name: self.case.feeder.blocks_joined_by(name) for name in self.case.feeder.switches}

    @cached_property
    def switches_at(self) -> dict[str, list[str]]:
        return {b: [s for s, ends in self.ends.items() if b in ends] for b in self.sites_in}

    @cached_property
    def sync_switches(self) -> list[str]:
        """The switches that may synchronise, the grid tie first."""
        return [self.case.feeder.grid_tie, *self.space.sync_switches]

    @cached_property
    def block_graph(self) -> nx.MultiGraph:
        return nx.MultiGraph([(*ends, name, {}) for name, ends in self.ends.items()])

    @cached_property
    def spurs(self) -> dict[str, str]:
        """Switches that alone feed a part without any source, with the block on the feeding side.

        What lies behind one is live only while it is closed, so its rows need no on/off logic.
        """
        sources = {GRID, *(block for block, sites in self.sites_in.items() if sites)}
        spurs = {}
        for name, ends in self.ends.items():
            rest = nx.restricted_view(self.block_graph, [], [(*ends, name)])
            for near, far in (ends, ends[::-1]):
                if not nx.node_connected_component(rest, far) & {near, *sources}:
                    spurs[name] = near
        return spurs

    @cached_property
    def links(self) -> list[str]:
        """The switches that can lie between two sources."""
        return [name for name in self.ends if name not in self.spurs]

    @cached_property
    def zones(self) -> dict[str, list[str]]:
        """Each block that is on no spur, with itself and the blocks on its spurs."""
        graph = nx.DiGraph()
        graph.add_nodes_from(self.sites_in)
        for name, near in self.spurs.items():
            graph.add_edges_from((near, far) for far in self.ends[name] if far != near)
        return {b: list(nx.dfs_preorder_nodes(graph, b)) for b in graph if not graph.in_degree(b)}

    @cached_property
    def pickups(self) -> list[Pickup]:
        feeder = self.case.feeder
        onto_dark = self.case.settings.switching.sync_switches_close_onto_dark
        barred = self.space.sync_switches if self.space.settled and not onto_dark else ()
        return [
            Pickup(name, source, target)
            for name, ends in self.ends.items()
            for source, target in (ends, ends[::-1])
            if target != GRID
            and name not in barred
            and self.spurs.get(name, source) == source
            and feeder.block_phases[target] <= set(feeder.switches[name].phases)
        ]

    @cached_property
    def pickups_through(self) -> dict[str, list[Pickup]]:
        return {name: [p for p in self.pickups if p.switch == name] for name in self.ends}

    @cached_property
    def earliest_live(self) -> dict[str, int]:
        """The first step at which each block can be live; the horizon's length if never."""
        graph = nx.DiGraph([(pickup.source, pickup.target) for pickup in self.pickups])
        graph.add_edge("start", GRID, weight=self.grid_step)
        graph.add_edges_from((("start", b) for b, s in self.sites_in.items() if s), weight=0)
        reached = nx.single_source_dijkstra_path_length(graph, "start")
        return {block: reached.get(block, len(self.steps)) for block in self.sites_in}

    @cached_property
    def critical(self) -> dict[str, Floats]:
        """Each block's critical load in MW, by phase."""
        return self._block_loads(critical_only=True)

    @cached_property
    def block_load(self) -> dict[str, Floats]:
        return self._block_loads(critical_only=False)

    def _block_loads(self, *, critical_only: bool) -> dict[str, Floats]:
        feeder = self.case.feeder
        total = {block: np.zeros(3) for block in feeder.blocks}
        for bus, load in feeder.loads.items():
            total[feeder.block_of(bus)] += (load.critical or not critical_only) * load.demand_mw
        return total

    @cached_property
    def non_critical(self) -> dict[str, float]:
        """The MW of each load that can be held back. If coarse, one bus has all of its block's."""
        feeder, first, loads = self.case.feeder, dict[str, str](), dict[str, float]()
        for bus, load in feeder.loads.items():
            if not load.critical:
                key = first.setdefault(feeder.block_of(bus), bus) if self.detail.coarse else bus
                loads[key] = loads.get(key, 0) + float(load.demand_mw.sum())
        return loads

    @cached_property
    def non_critical_in(self) -> dict[str, list[str]]:
        blocks = self.case.feeder.blocks.items()
        return {b: [bus for bus in buses if bus in self.non_critical] for b, buses in blocks}

    @cached_property
    def block_pv(self) -> dict[str, Floats]:
        feeder, none = self.case.feeder, np.zeros(3)
        return {
            block: sum((feeder.pv_mw.get(bus, none) for bus in buses), none)
            for block, buses in feeder.blocks.items()
        }

    @cached_property
    def phase_pv_mw(self) -> float:
        """The most installed PV on one phase of the feeder."""
        return float(sum(self.block_pv.values(), np.zeros(3)).max())

    @cached_property
    def peak_mw(self) -> list[float]:
        """The most load on one phase of the feeder at each step, in any scenario."""
        surge = 1 + max(self.case.settings.loads.cold_load_surge, default=0)
        phase_mw = sum(self.block_load.values(), np.zeros(3)).max()
        return [float(surge * phase_mw * load_pu) for load_pu in self.case.peak_curves[0]]

    @cached_property
    def networks(self) -> dict[str, BlockNetwork]:
        return block_networks(self.case, tuple(self.sites))

    @cached_property
    def voltage_nodes(self) -> list[tuple[str, int]]:
        """The buses and phases whose voltage is a variable."""
        feeder, watched = self.case.feeder, self.detail.watched
        kept = {
            bus for switch in feeder.switches.values() for bus in (switch.from_bus, switch.to_bus)
        }
        kept.update(self.sites, watched.buses if watched else ())
        return [(b.name, ph) for b in feeder.buses.values() if b.name in kept for ph in b.phases]

    @cached_property
    def rating_sides(self) -> list[tuple[float, float]]:
        return rating_sides(self.case.settings.loads.q_per_p)

    @cached_property
    def battery_mva(self) -> float:
        """The most battery power that any plan of the space has."""
        total = sum(site.power_mva[1] for site in self.space.sites.values())
        return min(total, self.case.settings.battery.power_budget_mva)
