"""A solution of the engine in a case's terms: voltages by bus and phase, and flows by branch."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sdmgbs_decomp.case.feeder import Complexes, Floats
from sdmgbs_decomp.opendss.engine import Engine, complexes
from sdmgbs_decomp.opendss.link import Link, LinkedBus, LinkedLine

Positions = dict[str, int]


def node_positions(dss: Engine) -> Positions:
    return {name.lower(): number for number, name in enumerate(dss.Circuit.AllNodeNames())}


def node_volts(dss: Engine) -> Complexes:
    """Position -1 holds a zero, for the ground and for a node that is not there."""
    return np.append(complexes(dss.Circuit.AllBusVolts()), 0)


def _at(positions: Positions, places: Iterable[tuple[str, tuple[int, ...]]]) -> NDArray[np.intp]:
    rows = [[positions.get(f"{bus}.{node}", -1) for node in nodes] for bus, nodes in places]
    return np.array(rows, dtype=np.intp)


class Voltmeter:
    def __init__(self, buses: list[LinkedBus], positions: Positions) -> None:
        none, three_phase = (0, 0, 0), {x.bus: x.nodes for x in reversed(buses) if all(x.nodes)}
        neutrals = [(x.neutral or "", three_phase.get(x.neutral or "", none)) for x in buses]
        self._nodes = _at(positions, [(x.bus, x.nodes) for x in buses])
        self._returns = _at(positions, [(x.bus, x.returns or none) for x in buses])
        self._neutrals = _at(positions, neutrals)
        kv = [[x.base_kv / (1 if x.returns else math.sqrt(3))] for x in buses]
        self._base_volts = 1000 * np.array(kv)

    def read(self, volts: Complexes) -> Floats:
        """Per unit, by bus and phase; zero where there is no such phase."""
        against = volts[self._returns] + volts[self._neutrals].mean(axis=1, keepdims=True)
        voltage: Floats = np.abs(volts[self._nodes] - against) / self._base_volts
        return (self._nodes >= 0) * voltage


class ServiceMeter:
    """The voltages across the loads that lie behind the case's buses."""

    def __init__(self, dss: Engine, link: Link, positions: Positions) -> None:
        self._loads: list[tuple[str, NDArray[np.intp], float]] = []
        own = {bus.bus for bus in link.buses.values()}
        for name in (x for devices in link.loads.values() for x in devices.elements):
            dss.Loads.Name(name.removeprefix("load."))
            if (bus := dss.CktElement.BusNames()[0].partition(".")[0].lower()) not in own:
                ends = dss.CktElement.NodeOrder()
                across = dss.CktElement.NumPhases() == 1 or dss.Loads.IsDelta()
                (pair,) = _at(positions, [(bus, (ends[0], ends[1 if across else -1]))])
                rated = 1000 * dss.Loads.kV() / (1 if across else math.sqrt(3))
                self._loads.append((bus, pair.tolist(), rated))

    def lowest(self, volts: Complexes) -> tuple[float, str] | None:
        each = ((abs(volts[a] - volts[b]) / rated, bus) for bus, (a, b), rated in self._loads)
        return min((x for x in each if x[0] > 0.1), default=None)


class FlowMeter:
    """A matrix turns the current in every conductor into that at the far end of each line."""

    def __init__(
        self, dss: Engine, link: Link, lines: list[LinkedLine], positions: Positions
    ) -> None:
        self._dss, ends = dss, [link.buses[line.ends[1]] for line in lines]
        counts = np.multiply(dss.PDElements.AllNumConductors(), dss.PDElements.AllNumTerminals())
        names = map(str.lower, dss.PDElements.AllNames())
        first = dict(zip(names, counts.cumsum() - counts, strict=True))
        matrix = sparse.lil_array((3 * len(lines), counts.sum()))
        for row, (line, bus) in enumerate(zip(lines, ends, strict=True)):
            for name in (name for name in line.elements if name in first):
                dss.Circuit.SetActiveElement(name)
                at = [x.partition(".")[0].lower() for x in dss.CktElement.BusNames()]
                own = line.conductors.get(name)
                for number, node in enumerate(dss.CktElement.NodeOrder()):
                    end, conductor = divmod(number, dss.CktElement.NumConductors())
                    ours = at[end] == bus.bus and (not own or conductor + 1 in own)
                    if ours and node and node in bus.nodes:
                        matrix[3 * row + bus.nodes.index(node), first[name] + number] = 1
        self._matrix = matrix.tocsr()
        self._nodes = _at(positions, [(x.bus, x.nodes) for x in ends])
        # A return that is itself a phase has its own share of the power.
        commons = [tuple(n * (n not in x.nodes) for n in x.returns or (0, 0, 0)) for x in ends]
        self._commons = _at(positions, [(x.bus, n) for x, n in zip(ends, commons, strict=True)])

    def read(self, volts: Complexes) -> Complexes:
        """In MVA, by line and phase."""
        amps = (self._matrix @ complexes(self._dss.PDElements.AllCurrents())).reshape(-1, 3)
        mva: Complexes = (volts[self._nodes] - volts[self._commons]) * amps.conj() / 1e6
        return mva
