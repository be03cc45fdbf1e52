"""The lossless unbalanced power flow on every bus and line, from the trees of the conductors."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from sdmgbs_decomp.case.feeder import PHASORS, Complexes, Feeder, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.sources import forming_sources

# A regulator that is fed from its far end depends on its own result, which settles by repetition.
_MOST_PASSES = 200
_SETTLED = 1e-12

Indices = NDArray[np.intp]


class Wiring:
    """Rows for the buses and branches. Node 3 * row + phase is one phase of a bus."""

    def __init__(self, feeder: Feeder) -> None:
        self.bus_row = {bus: row for row, bus in enumerate(feeder.buses)}
        self.branches = [*feeder.lines.values(), *feeder.switches.values()]
        self.line_row = {name: row for row, name in enumerate(feeder.lines)}
        self.switch_row = {name: len(feeder.lines) + i for i, name in enumerate(feeder.switches)}
        self.impedance_ohm = np.array([branch.impedance_ohm for branch in self.branches])
        conductors = [
            (3 * row + phase, *(3 * self.bus_row[bus] + phase for bus in (b.from_bus, b.to_bus)))
            for row, b in enumerate(self.branches)
            for phase in b.phases
        ]
        self.conductor, self.start, self.end = np.array(conductors).T


wiring = lru_cache(maxsize=4)(Wiring)


@dataclass(frozen=True)
class PowerFlow:
    """By row of the wiring, step and phase. A dark or absent phase has a voltage of NaN."""

    flow_mva: Complexes  # Positive from `from_bus` to `to_bus`.
    unbalanced_mva: dict[str, Complexes]  # What the source at the root of a tree would have to add.
    voltage_pu: Floats


class _Forest:
    """The conducting trees, each grown from the first source in it.

    Its matrix has a row for each node that they reach. The columns are the conductors, then the
    roots, so that it turns their flows into what each node receives.
    """

    def __init__(self, wires: Wiring, switches: Collection[str], sources: Iterable[str]) -> None:
        size, row = 3 * len(wires.bus_row), wires.conductor // 3
        closed = (row < len(wires.line_row)) | np.isin(row, [wires.switch_row[s] for s in switches])
        start, end = wires.start[closed], wires.end[closed]
        graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(size, size))
        parent, self.roots = np.full(size, -2), list[tuple[str, int]]()
        for bus in sources:
            for phase in range(3):
                if parent[node := 3 * wires.bus_row[bus] + phase] == -2:
                    order, before = breadth_first_order(graph, node, directed=False)
                    parent[order], parent[node] = before[order], -1
                    self.roots.append((bus, phase))
        # Each node takes one conductor, which leaves out any that would close a loop.
        child = np.where(parent[end] == start, end, np.where(parent[start] == end, start, -1))
        children, chosen = np.unique(child, return_index=True)
        chosen = chosen[children >= 0]
        self.conductors: Indices = wires.conductor[closed][chosen]
        self.nodes: Indices = np.flatnonzero(parent > -2)
        tops = np.array([3 * wires.bus_row[bus] + phase for bus, phase in self.roots])
        rows = np.searchsorted(self.nodes, np.concatenate([start[chosen], end[chosen], tops]))
        columns = np.concatenate([np.arange(len(chosen)), np.arange(len(self.nodes))])
        signs = np.where(np.arange(len(rows)) < len(chosen), -1.0, 1.0)
        self.factors = splu(sparse.csc_array((signs, (rows, columns))))


# The scenarios of a run pass through much the same states.
_forest = lru_cache(maxsize=128)(_Forest)


def solve_power_flow(
    case: Case, schedule: Schedule, conducting: list[list[str]], drawn_mva: Complexes
) -> PowerFlow:
    """`conducting` has the switches that carry power at each step."""
    settings, wires = case.settings, wiring(case.feeder)
    steps = drawn_mva.shape[1]
    running, demand = forming_sources(case, schedule), drawn_mva.copy()
    held_pu = {case.feeder.grid_bus: np.full(steps, settings.grid.voltage_pu)}
    for source in running:
        bus, trace = source.bus, source.trace
        # Of several at one bus, the last that runs sets the voltage, and the others must agree.
        held_pu[bus] = np.where(trace.online, trace.voltage_pu, held_pu.get(bus, 0))
        demand[wires.bus_row[bus]] -= trace.online[:, None] * (trace.p_mw + 1j * trace.q_mvar)
    demand = demand.transpose(0, 2, 1).reshape(-1, steps)

    flow = np.zeros((3 * len(wires.branches), steps), dtype=complex)
    unbalanced = {bus: np.zeros((steps, 3), dtype=complex) for bus in held_pu}
    squared = np.full(demand.shape, np.nan)
    volts = (PHASORS * settings.network.base_kv / np.sqrt(3))[:, None]
    losses = complex(settings.network.loss_allowance, settings.network.reactive_loss_allowance)

    def state(t: int) -> tuple[list[str], list[str]]:
        online = (source.bus for source in running if source.trace.online[t])
        return conducting[t], [case.feeder.grid_bus, *online]

    for (switches, sources), group in groupby(range(steps), state):
        span = list(group)
        when, forest = (
            slice(span[0], span[-1] + 1),
            _forest(wires, frozenset(switches), tuple(sources)),
        )
        wanted, count = demand[forest.nodes, when], len(forest.conductors)
        carried = forest.factors.solve(wanted.real) + 1j * forest.factors.solve(wanted.imag)
        flow[forest.conductors, when] = carried[:count]
        for (bus, phase), mva in zip(forest.roots, carried[count:], strict=True):
            unbalanced[bus][when, phase] = mva

        # Currents at nominal voltage; only the drop along the phasor changes |V|.
        # Half of the loss allowance in a flow counts as spent before it.
        mva = flow[:, when] - losses / 2 * flow[:, when].real / (1 + losses.real)
        drop_kv = wires.impedance_ohm @ (mva.reshape(-1, 3, len(span)) / volts).conj()
        drop = 2 * (drop_kv / volts).real.reshape(-1, len(span))
        held = [held_pu[bus][when] ** 2 for bus, _ in forest.roots]
        boost = np.zeros(drop.shape)
        for _ in range(_MOST_PASSES):
            rises = np.vstack([(boost - drop)[forest.conductors], *held])
            squared[forest.nodes, when] = forest.factors.solve(rises, trans="T")
            before, boost = boost, _boosts(case.feeder, schedule, squared, when)
            if np.abs(boost - before).max() < _SETTLED:
                break

    voltage = np.sqrt(squared.clip(min=0)).reshape(-1, 3, steps)
    return PowerFlow(flow.reshape(-1, 3, steps).swapaxes(1, 2), unbalanced, voltage.swapaxes(1, 2))


def _boosts(feeder: Feeder, schedule: Schedule, squared: Floats, when: slice) -> Floats:
    """What the regulators add to the squared voltage along each conductor."""
    wires = wiring(feeder)
    boost = np.zeros((3 * len(wires.branches), when.stop - when.start))
    for name, tap in feeder.regulators.items():
        ratio = schedule.ratio[name][when] if name in schedule.ratio else tap.neutral_ratio
        phases, bus = np.array(tap.phases), feeder.lines[tap.line].from_bus
        entering = squared[3 * wires.bus_row[bus] + phases, when].mean(axis=0)
        boost[3 * wires.line_row[tap.line] + phases] = (ratio**2 - 1) * np.nan_to_num(entering)
    return boost
