"""Rules of thumb that turn a choice of blocks into a whole plan. They only propose; none bounds."""

import math
from functools import lru_cache

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.physics.frequency import frequency_gains
from sdmgbs_decomp.solve.master import Siting
from sdmgbs_decomp.solve.sizing import fitted


class Geography:
    """The block graph, with each block's load and its distance in steps from the others."""

    def __init__(self, case: Case) -> None:
        self._case = case
        feeder, weights = case.feeder, case.settings.objective
        self._graph = nx.MultiGraph()
        self._graph.add_nodes_from(feeder.blocks)
        for name in feeder.switches:
            if GRID not in (ends := feeder.blocks_joined_by(name)):
                self._graph.add_edge(*ends, key=name)
        self._hops = dict(nx.all_pairs_shortest_path_length(self._graph))
        self._weighted_mw = dict.fromkeys(feeder.blocks, 0.0)
        self._critical_mw = {block: np.zeros(3) for block in feeder.blocks}
        any_critical = any(load.critical for load in feeder.loads.values())
        for bus, load in feeder.loads.items():
            weight = weights.critical_weight if load.critical else weights.non_critical_weight
            self._weighted_mw[feeder.block_of(bus)] += weight * load.demand_mw.sum()
            if load.critical or not any_critical:
                self._critical_mw[feeder.block_of(bus)] += load.demand_mw

    def first_plan(self) -> Plan:
        """Add, and then swap, batteries while the waiting that they save is worth their price."""
        case, limits = self._case, self._case.settings.battery
        prices = case.settings.objective
        load_pu = sum(s.probability * s.load_pu[0] for s in case.scenarios.values())
        per_step = prices.value_per_weighted_mwh * case.settings.horizon.step_hours * load_pu

        def cost(blocks: frozenset[str]) -> float:
            waiting = sum(
                mw * min(self._hops[site][block] for site in blocks)
                for block, mw in self._weighted_mw.items()
            )
            return float(prices.price_per_battery * len(blocks) + per_step * waiting)

        most = min(
            limits.power_budget_mva / limits.min_power_mva,
            limits.energy_budget_mwh / limits.min_energy_mwh,
        )
        candidates = list(dict.fromkeys(map(case.feeder.block_of, case.candidate_buses)))
        chosen = frozenset(candidates[:1])
        while True:
            moves = [chosen - {old} | {new} for old in sorted(chosen) for new in candidates]
            moves += [chosen | {new} for new in candidates if len(chosen) + 1 <= most]
            if cost(best := min(moves, key=cost)) >= cost(chosen):
                return self.plan_for(self.with_switches(chosen))
            chosen = best

    def with_switches(self, blocks: frozenset[str]) -> Siting:
        """Synchronising switches where the islands that grow from these blocks first meet."""
        owner = self._owners(blocks)
        borders = nx.MultiGraph()
        for start, end, name in self._graph.edges(keys=True):
            if owner[start] != owner[end]:
                meets = max(self._hops[owner[start]][start], self._hops[owner[end]][end])
                borders.add_edge(owner[start], owner[end], key=name, weight=meets)
        names = (name for *_, name in nx.minimum_spanning_edges(borders, data=False))
        return Siting(blocks, frozenset(names))

    def plan_for(self, siting: Siting) -> Plan:
        """Sizes that let each battery pick up its nearest critical load at once, and carry it."""
        case, settings = self._case, self._case.settings
        frequency, owner = settings.frequency, self._owners(siting.blocks)
        gains = frequency_gains(settings.controller, frequency.nominal_hz)
        sustained = (frequency.nominal_hz - max(frequency.qss_min_hz, frequency.min_hz)) / gains.qss_hz
        surge = 1 + max(settings.loads.cold_load_surge, default=0)
        peak = max(float(s.load_pu[:4].max()) for s in case.scenarios.values()) * surge
        minutes = max(s.outage_minutes for s in case.scenarios.values())
        hours = min(minutes / 60 + 0.75, settings.horizon.steps * settings.horizon.step_hours)
        usable = max(settings.battery.soc_start - settings.battery.soc_min, 0.05)
        batteries = []
        for site in (block for block in case.feeder.blocks if block in siting.blocks):
            waves: dict[int, float] = {}
            served = np.zeros(3)
            for block, mw in self._critical_mw.items():
                if owner[block] == site:
                    served += mw
                    waves[self._hops[site][block]] = waves.get(self._hops[site][block], 0) + mw.sum()
            power = peak * max(
                max(waves.values()) * gains.rocof_hz_per_s / frequency.rocof_max_hz_per_s,
                served.sum() / max(sustained, 0.05),
                3 * served.max() * math.hypot(1, settings.loads.q_per_p),
            )
            energy = served.sum() * peak / surge * hours / usable
            sizes = {"power_mva": max(power, 1e-6), "energy_mwh": max(energy, 1e-6)}
            batteries.append(Battery(bus=central_bus(case, site), **sizes))
        switches = tuple(name for name in case.feeder.switches if name in siting.sync_switches)
        return fitted(case, Plan(batteries=tuple(batteries), sync_switches=switches))

    def _owners(self, sites: frozenset[str]) -> dict[str, str]:
        """Each block's nearest battery. Every territory is connected."""
        cells = nx.voronoi_cells(self._graph, sorted(sites))
        return {block: site for site, blocks in cells.items() for block in blocks}


@lru_cache(maxsize=1024)
def central_bus(case: Case, block: str) -> str:
    """The candidate bus electrically closest to the block's loads and switches."""
    feeder, buses = case.feeder, case.feeder.blocks[block]
    tree = nx.Graph()
    tree.add_nodes_from(buses)
    for line in feeder.lines.values():
        if line.from_bus in tree:
            tree.add_edge(line.from_bus, line.to_bus, weight=np.abs(line.impedance_ohm).max())
    pull = {bus: feeder.loads[bus].demand_mw.sum() for bus in buses if bus in feeder.loads}
    typical = sum(load.demand_mw.sum() for load in feeder.loads.values()) / len(feeder.blocks)
    for switch in feeder.switches.values():
        for bus in (switch.from_bus, switch.to_bus):
            if bus in tree:
                pull[bus] = pull.get(bus, 0) + typical

    def strain(bus: str) -> float:
        ohms = nx.single_source_dijkstra_path_length(tree, bus)
        return float(sum(mw * ohms[other] ** 2 for other, mw in pull.items()))

    return min((bus for bus in case.candidate_buses if bus in tree), key=strain)
