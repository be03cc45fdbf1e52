"""A feeder's blocks, its switches and a set of plans, as arrays."""

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.compile.program import Layout, compile_model
from sdmgbs_decomp.model.draws import Demand
from sdmgbs_decomp.model.formulation import build_first_stage
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.pooled.algebra import Linear, padded
from sdmgbs_decomp.model.scope import COARSE, PlanSpace

# Non-critical loads are merged into so many classes at the most, each with its highest weight.
_MOST_CLASSES = 4


class Blocks:
    """An arc is a switch in one direction. The grid is block -1, and no arc leads to it."""

    def __init__(self, case: Case, space: PlanSpace) -> None:
        self.data = data = Inputs(case, next(iter(case.scenarios.values())), space, COARSE)
        self.names = list(case.feeder.blocks)
        number = {name: n for n, name in enumerate(self.names)} | {GRID: -1}
        arcs = [
            (switch, source, target)
            for switch, ends in data.ends.items()
            for source, target in (ends, ends[::-1])
            if target != GRID and data.spurs.get(switch, source) == source
        ]
        place, pickups = {arc: n for n, arc in enumerate(arcs)}, {*data.pickups}
        self.source, self.target = np.array([[number[x] for x in arc[1:]] for arc in arcs]).T
        self.reverse = np.array([place.get((s, target, source), -1) for s, source, target in arcs])
        self.once = self.reverse < np.arange(len(arcs))  # One arc of each switch.
        self.into, self.out_of = (
            padded([np.flatnonzero(end == n).tolist() for n in range(len(self.names))])
            for end in (self.target, self.source)
        )
        self.picks_up = np.array([arc in pickups for arc in arcs])
        self.synchronises = np.array([arc[0] in data.sync_switches for arc in arcs])
        self.inner = self.source >= 0
        onto_dark = case.settings.switching.sync_switches_close_onto_dark
        self.may_be_barred = self.synchronises & self.inner & (not onto_dark)  # From picking up.

        graph = nx.DiGraph([(number[source], number[target]) for _, source, target in arcs])
        homes = {number[case.feeder.block_of(bus)] for bus in space.sites}
        self.from_grid, self.from_site = (self._hops(graph, x) for x in ({-1}, homes))
        self.switches = [switch for switch, *_ in arcs]
        self._read_plan(self.switches)
        self._read_loads()

    def entering(self, by_arc: Linear) -> Linear:
        """By block, the sum over the arcs that lead to it."""
        return by_arc.at(self.into).total()

    def _hops(self, graph: nx.DiGraph, origins: set[int]) -> Floats:
        hops = nx.multi_source_dijkstra_path_length(graph, origins) if origins else {}
        return np.array([hops.get(n, np.inf) for n in range(len(self.names))])

    def _read_plan(self, switches: list[str]) -> None:
        case, space = self.data.case, self.data.space
        model = build_first_stage(case, space)
        self.first_stage, layout = compile_model(model), Layout(model)

        def variable(name: str) -> Linear:
            columns = layout.columns(name)[:, None]
            return Linear(columns, np.ones(columns.shape))

        sites = {bus: n for n, bus in enumerate(space.sites)}
        by_block = padded([[sites[bus] for bus in self.data.sites_in[x]] for x in self.names])
        self.built, self.mva = (variable(x).at(by_block).total() for x in ("built", "power_mva"))
        self.total_mva, self.total_mwh = (variable(x).total() for x in ("power_mva", "energy_mwh"))
        self.most_mwh = sum(site.energy_mwh[1] for site in space.sites.values())
        self.upgrades = variable("sync_switch").total()
        upgradable = {name: n for n, name in enumerate(space.sync_switches)}
        self.upgraded = variable("sync_switch").at(
            np.array([upgradable.get(x, -1) for x in switches])
        )

    def _read_loads(self) -> None:
        """In MW and MVA at nominal load, by block. Ratings go by phase first."""
        data, case = self.data, self.data.case
        draws, sides = [data.draws[x] for x in self.names], data.loaded_sides
        self.per_mw = 1 + case.settings.network.loss_allowance
        self.critical_mw = self.per_mw * np.array([x.critical.total_mw for x in draws])
        self.weighted_mw = np.array([x.critical.weighted_mw for x in draws])
        self.steady_mw = np.array([x.steady_mva.real.sum() for x in draws])
        pv_mw = np.array([data.block_pv[x] for x in self.names]).T
        self.pv_mw, self.pv_mva = pv_mw.sum(axis=0), data.pv_relief * pv_mw
        self.critical_mva = np.array([[x.critical.whole(side) for x in draws] for side in sides])
        self.steady_mva = np.array([[-x.most_steady(-side) for x in draws] for side in sides])
        # At best, those loads are on that lower the need.
        self.relief_mva = data.surge * np.array([[x.loads.most(-s) for x in draws] for s in sides])

        others = {bus: x for bus, x in case.feeder.loads.items() if not x.critical}
        others = {bus: x for bus, x in others.items() if x.demand_mw.sum() > 0}
        weights = np.unique([x.weight for x in others.values()])
        classes = np.array_split(weights, min(len(weights), _MOST_CLASSES) or 1)
        self.other_weights = np.array([x[-1] for x in classes if x.size])
        self.other_mw = np.zeros((len(self.other_weights), len(self.names)))
        number = {name: n for n, name in enumerate(self.names)}
        for bus, load in others.items():
            kind = np.searchsorted(self.other_weights, load.weight)
            self.other_mw[kind, number[case.feeder.block_of(bus)]] += load.demand_mw.sum()
        side = complex(sides[0, 0])
        self.other_mva_per_mw = Demand(case, others.values()).least_per_mw(side) if others else 0
