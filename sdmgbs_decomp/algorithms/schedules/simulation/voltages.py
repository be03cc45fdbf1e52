"""The extreme voltages of a feeder that the grid feeds, as limits on sums over its live blocks.

They hold for the shortest ways from the grid, and are exact but for what a source can add to them.
"""

from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.clock import possible_pickups
from sdmgbs_decomp.case.feeder import GRID, Branch, Complexes, Feeder, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.physics.power import drop_matrix

_MOST_PER_PHASE = 2
_LEAST_FALL = 1e-3  # In squared p.u. for each MW. It only sets the scale of a limit.
# The share of its rating that a source may draw on all phases alike, to lower a voltage.
_ABSORBING = 0.25
_Ways = dict[str, tuple[str, Branch]]


class WeakPoints(NamedTuple):
    """Drawing s by phase at a bus takes (`falls[bus]` @ s).real of each point's `room`, in MW.

    So do the `taps` of a regulator, once the bus behind it is live.
    """

    falls: dict[str, Complexes]
    taps: dict[str, Floats]
    room: Floats
    too_high: Mask  # Whether a point's voltage may be that, and not too low.

    def support(self, bus: str, mva: float) -> Floats:
        """What a source there gives back with its reactive power."""
        per_mvar = self.falls[bus].imag
        lowering = _ABSORBING * np.abs(per_mvar.sum(axis=1))
        return np.asarray(np.where(self.too_high, lowering, np.abs(per_mvar).sum(axis=1)) * mva / 3)


@lru_cache(maxsize=4)
def weak_points(case: Case) -> WeakPoints:
    """Where the cold critical load could take a voltage below its limit, or no load above it."""
    feeder, settings, ways = case.feeder, case.settings, _ways(case.feeder)
    drops = {bus: drop_matrix(x.impedance_ohm, settings.network) for bus, (_, x) in ways.items()}
    limits = {1: settings.network.lowest_planned_pu, -1: settings.network.voltage_max_pu}
    rows, taps, rooms, signs = [], [], [], []
    for sign, limit in limits.items():
        flow, boosts = _flows(case, ways, sign), _boosts(feeder, ways, sign)
        room, fall = sign * (settings.grid.voltage_pu**2 - limit**2), {feeder.grid_bus: np.zeros(3)}
        for bus, (near, _) in ways.items():
            fall[bus] = fall[near] + sign * ((drops[bus] @ flow[bus]).real - boosts.get(bus, 0))
        for phase in range(3):
            fed = (
                x for x in ways if phase in feeder.buses[x].phases and feeder.block_of(x) != GRID
            )
            short = {x: fall[x][phase] - room for x in fed}
            for _ in range(_MOST_PER_PHASE):
                if not short or short[worst := max(short, key=short.__getitem__)] <= 0:
                    break
                way = _way_to(ways, worst)
                row = _shared_falls(feeder, ways, {x: drops[x][phase] for x in way})
                scale = sign * max(float(np.abs(row[worst]).max()), _LEAST_FALL)
                rows.append({bus: x / scale for bus, x in row.items()})
                taps.append({bus: -x[phase] / scale for bus, x in boosts.items() if bus in way})
                rooms.append(room / abs(scale))
                signs.append(sign)
                # A bus whose way is mostly this one's has nothing to add.
                shared = 0.8 * abs(row[worst][phase])
                short = {bus: x for bus, x in short.items() if abs(row[bus][phase]) < shared}
    return WeakPoints(
        {bus: np.array([row[bus] for row in rows]).reshape(-1, 3) for bus in feeder.buses},
        {bus: np.array([x.get(bus, 0.0) for x in taps]) for bus in _boosts(feeder, ways, 1)},
        np.array(rooms),
        np.array(signs) < 0,
    )


def _flows(case: Case, ways: _Ways, sign: int) -> dict[str, Complexes]:
    """Into each bus: with the cold critical load for the sign 1, and with the capacitors for -1."""
    feeder, surges = case.feeder, case.settings.loads.cold_load_surge
    cold = case.peak_curves[0].max() * (1 + max(surges, default=0))
    flow = {bus: feeder.shunt_mva.get(bus, np.zeros(3, complex)) for bus in feeder.buses}
    for bus, load in feeder.loads.items() if sign > 0 else ():
        flow[bus] = flow[bus] + cold * load.drawn_mva * (load.with_block or bus in feeder.deadlines)
    for bank in feeder.capacitors.values() if sign < 0 else ():
        flow[bank.bus] = flow[bank.bus] - 1j * bank.mvar * (not bank.switched)
    for bus, (near, _) in reversed(ways.items()):
        flow[near] = flow[near] + flow[bus]
    return flow


def _boosts(feeder: Feeder, ways: _Ways, sign: int) -> dict[str, Floats]:
    """By the bus behind a regulator: the most that it adds for the sign 1, and the least for -1."""
    behind, boosts = {x.name: bus for bus, (_, x) in ways.items()}, dict[str, Floats]()
    for x in feeder.regulators.values():
        ratios, forward = (x.min_ratio, x.max_ratio), behind[x.line] == feeder.lines[x.line].to_bus
        ends = sorted((ratio**2 - 1) * (1 if forward else -1) for ratio in ratios)
        boosts.setdefault(behind[x.line], np.zeros(3))[list(x.phases)] = ends[sign > 0]
    return boosts


def _ways(feeder: Feeder) -> _Ways:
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


def _way_to(ways: _Ways, bus: str) -> set[str]:
    way = set()
    while bus in ways:
        way.add(bus)
        bus = ways[bus][0]
    return way


def _shared_falls(feeder: Feeder, ways: _Ways, drops: dict[str, Complexes]) -> dict[str, Complexes]:
    """A load lowers a voltage along the part of the way that the two have in common."""
    falls: dict[str, Complexes] = dict.fromkeys(feeder.buses, np.zeros(3, complex))
    for bus, (near, _) in ways.items():
        falls[bus] = falls[near] + drops[bus] if bus in drops else falls[near]
    return falls
