"""The buses likeliest to limit a schedule. Enforcing their limits at once saves a second pass."""

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Feeder
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.scope import LazyLimits
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.power_flow import solve_power_flow

_MARGIN_PU = 0.02  # The feeder is weak if some bus is no further above its limit than this.
_SPREAD_PU = 0.003  # A far end counts if it is within that, or lies this much below its section.


def weak_buses(case: Case) -> LazyLimits:
    """The far ends of the blocks, if the grid hardly holds the peak load or taps can move them."""
    feeder, settings = case.feeder, case.settings
    graph = nx.Graph([(*feeder.blocks_joined_by(s), {"switch": s}) for s in feeder.switches])
    closed = [graph.edges[edge]["switch"] for edge in nx.bfs_edges(graph, GRID)]
    drawn = np.zeros((len(feeder.buses), case.most_steps, 3), dtype=complex)
    for row, bus in enumerate(feeder.buses):
        if bus in feeder.loads:
            drawn[row] = np.outer(case.peak_curves[0], feeder.loads[bus].drawn_mva)
    state = solve_power_flow(case, Schedule({}, {}, {}), [closed] * case.most_steps, drawn)
    voltage = np.nan_to_num(state.voltage_pu, nan=np.inf).min(axis=1)
    lowest = dict(zip(feeder.buses, voltage, strict=True))
    least = settings.network.lowest_planned_pu + _MARGIN_PU
    weak = set()
    for section in _sections(feeder) if feeder.regulators or voltage.min() < least else ():
        for phase in range(3):
            along = sorted((lowest[x][phase], x) for x in section if lowest[x][phase] < np.inf)
            spread = along[-1][0] - along[0][0] if along else 0
            if spread > _SPREAD_PU or (spread and along[0][0] < least):
                weak.add(along[0][1])
    weak |= {feeder.lines[tap.line].to_bus for tap in feeder.regulators.values()}
    return LazyLimits(frozenset(weak))


def _sections(feeder: Feeder) -> list[set[str]]:
    """The parts of the blocks that regulators do not divide."""
    regulated = {tap.line for tap in feeder.regulators.values()}
    lines = (line for name, line in feeder.lines.items() if name not in regulated)
    ends = ((x.from_bus, x.to_bus) for x in lines if feeder.block_of(x.from_bus) != GRID)
    return list(nx.connected_components(nx.Graph(list(ends))))
