"""The buses most likely to limit a schedule. Watching them from the start saves a second pass."""

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.scope import Watched
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.power_flow import solve_power_flow
from sdmgbs_decomp.verification.switching import Timeline

_BLOCKS_PER_PHASE = 2
_MARGIN_PU = 0.02


def weak_buses(case: Case) -> Watched:
    """The lowest buses of the lowest blocks, where the grid alone hardly holds the peak load."""
    feeder, settings = case.feeder, case.settings
    graph = nx.Graph([(*feeder.blocks_joined_by(s), {"switch": s}) for s in feeder.switches])
    closed = {graph.edges[edge]["switch"]: 0 for edge in nx.bfs_edges(graph, GRID)}
    drawn = np.zeros((len(feeder.buses), settings.horizon.steps, 3), dtype=complex)
    for row, bus in enumerate(feeder.buses):
        if bus in feeder.loads:
            drawn[row] = np.outer(case.peak_curves[0], feeder.loads[bus].drawn_mva)
    state = solve_power_flow(case, Schedule(closed, {}, {}), Timeline([], {}, {}), drawn)
    lowest = dict(
        zip(feeder.buses, np.nan_to_num(state.voltage_pu, nan=np.inf).min(axis=1), strict=True)
    )
    weak = set()
    for phase in range(3):
        ends = sorted(min((lowest[b][phase], b) for b in buses) for buses in feeder.blocks.values())
        weak |= {
            b
            for v, b in ends[:_BLOCKS_PER_PHASE]
            if v < settings.network.voltage_min_pu + _MARGIN_PU
        }
    return Watched(frozenset(weak))
