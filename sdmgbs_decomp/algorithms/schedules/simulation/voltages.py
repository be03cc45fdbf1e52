"""The lowest voltages of a feeder that the grid feeds, as limits on sums over its live blocks.

They hold for the shortest ways from the grid, and are exact but for what a source can add to them.
"""

from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.clock import possible_pickups
from sdmgbs_decomp.case.feeder import GRID, Branch, Complexes, Feeder, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.physics.power import drop_matrix

_MOST_PER_PHASE = 2


class WeakPoints(NamedTuple):
    """Drawing s by phase at a bus takes (`falls[bus]` @ s).real of each point's `room`, in MW."""

    falls: dict[str, Complexes]
    room: Floats

    def support(self, bus: str, mva: float) -> Floats:
        """What a source there gives back with its reactive power."""
        return np.asarray(np.abs(self.falls[bus].imag).sum(axis=1) * mva / 3)


@lru_cache(maxsize=4)
def weak_points(case: Case) -> WeakPoints:
    """Those at which the cold critical load could take the voltage below its limit."""
    feeder, settings, ways = case.feeder, case.settings, _ways(case.feeder)
    drops = {bus: drop_matrix(x.impedance_ohm, settings.network) for bus, (_, x) in ways.items()}
    cold = case.peak_curves[0].max() * (1 + max(settings.loads.cold_load_surge, default=0))
    flow = {bus: feeder.shunt_mva.get(bus, np.zeros(3, complex)) for bus in feeder.buses}
    for bus, load in feeder.loads.items():
        flow[bus] = flow[bus] + cold * load.drawn_mva * (load.critical or bus in feeder.deadlines)
    for bus, (near, _) in reversed(ways.items()):
        flow[near] = flow[near] + flow[bus]
    boosts = {x.line: np.zeros(3) for x in feeder.regulators.values()}
    for x in feeder.regulators.values():
        boosts[x.line][list(x.phases)] = x.max_ratio**2 - 1
    spare = settings.grid.voltage_pu**2 - settings.network.lowest_planned_pu**2
    room, fall = {feeder.grid_bus: np.full(3, spare)}, {feeder.grid_bus: np.zeros(3)}
    for bus, (near, branch) in ways.items():
        room[bus] = room[near] + boosts.get(branch.name, 0)
        fall[bus] = fall[near] + (drops[bus] @ flow[bus]).real
    rows, rooms = [], []
    for phase in range(3):
        fed = (x for x in ways if phase in feeder.buses[x].phases and feeder.block_of(x) != GRID)
        short = {x: fall[x][phase] - room[x][phase] for x in fed}
        for _ in range(_MOST_PER_PHASE):
            if not short or short[worst := max(short, key=short.__getitem__)] <= 0:
                break
            rows.append(row := _shared_falls(feeder, ways, drops, worst, phase))
            scale = max(float(np.abs(row[worst]).max()), 1e-9)
            rooms.append(room[worst][phase] / scale)
            # A bus whose way is mostly this one's has nothing to add.
            for bus in [x for x in short if abs(row[x][phase]) > 0.8 * abs(row[worst][phase])]:
                del short[bus]
            row |= {bus: x / scale for bus, x in row.items()}
    falls = {bus: np.array([row[bus] for row in rows]).reshape(-1, 3) for bus in feeder.buses}
    return WeakPoints(falls, np.array(rooms))


def _ways(feeder: Feeder) -> dict[str, tuple[str, Branch]]:
    """Outwards from the grid: each bus, with the one before it and the branch between them."""
    blocks = nx.DiGraph(
        [(near, far, {"name": name}) for name, near, far in possible_pickups(feeder)]
    )
    closed = [feeder.switches[blocks.edges[x]["name"]] for x in nx.bfs_edges(blocks, GRID)]
    graph = nx.Graph(
        [(x.from_bus, x.to_bus, {"branch": x}) for x in (*feeder.lines.values(), *closed)]
    )
    edges = nx.bfs_edges(graph, feeder.grid_bus)
    return {far: (near, graph.edges[near, far]["branch"]) for near, far in edges}


def _shared_falls(
    feeder: Feeder,
    ways: dict[str, tuple[str, Branch]],
    drops: dict[str, Complexes],
    weak: str,
    phase: int,
) -> dict[str, Complexes]:
    """A load lowers that voltage along the part of the way that the two have in common."""
    on_the_way = set()
    while weak in ways:
        on_the_way.add(weak)
        weak = ways[weak][0]
    falls: dict[str, Complexes] = dict.fromkeys(feeder.buses, np.zeros(3, complex))
    for bus, (near, _) in ways.items():
        falls[bus] = falls[near] + drops[bus][phase] if bus in on_the_way else falls[near]
    return falls
