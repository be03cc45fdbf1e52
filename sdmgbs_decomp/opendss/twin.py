"""A case's circuit in OpenDSS, set to one step of a schedule and solved."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.feeder import Branch, Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.opendss.engine import Engine, EngineError, complexes, solves
from sdmgbs_decomp.opendss.injections import Inverter, connect_demand
from sdmgbs_decomp.opendss.matching import build_circuit

_MOST_ROUNDS = 12
# Sharing has settled when no battery's output moves by more than this part of its rating.
_SETTLED = 2e-4


class Dispatch(NamedTuple):
    """What the schedule asks of a running battery."""

    bus: str
    rating_mva: float
    output_mva: Complexes
    voltage_pu: float


@dataclass(frozen=True)
class Step:
    """`islands` has the batteries of each island that the grid does not carry."""

    conducting: list[str]
    load_level: dict[str, float]
    pv_level: dict[str, float]
    capacitors_on: set[str]
    ratio: dict[str, float]
    islands: list[list[Dispatch]]
    on_grid: list[Dispatch]


@dataclass(frozen=True)
class Solved:
    voltage_pu: Floats  # By bus and phase; zero where there is no such phase.
    flow_mva: Complexes  # By entry of `Twin.metered`, and phase.
    battery_mva: dict[str, Complexes]
    secondary_pu: tuple[float, str] | None  # The lowest live voltage outside the case, and its bus.


class Twin:
    def __init__(self, dss: Engine, scratch: Path, case: Case, battery_buses: list[str]) -> None:
        self._dss, self._feeder = dss, case.feeder
        self._built = build_circuit(dss, scratch, case)
        self.description, link = self._built.description, self._built.link
        self._loads, self._pv = connect_demand(dss, case, link)
        self._inverters = {b: Inverter(dss, i, link.buses[b]) for i, b in enumerate(battery_buses)}
        dss.Vsources.Name("source")
        grid_kv = case.settings.grid.voltage_pu * link.buses[case.feeder.grid_bus].base_kv
        dss.Vsources.PU(grid_kv / dss.Vsources.BasekV())
        dss.Text.Command("set mode=snapshot controlmode=off loadmodel=powerflow loadmult=1")
        dss.Text.Command("set maxiterations=200 tolerance=1e-6")
        dss.Text.Command("MakeBusList")
        dss.Solution.BuildYMatrix(2, True)
        self._closed: dict[str, bool] = {}
        self._taps: dict[str, float] = {}
        self._index_nodes()
        self._index_branches()

    def _index_nodes(self) -> None:
        dss, buses = self._dss, [self._built.link.buses[bus] for bus in self._feeder.buses]
        names = [name.lower() for name in dss.Circuit.AllNodeNames()]
        position = {name: number for number, name in enumerate(names)}

        def nodes(bus: str) -> list[int]:
            own = self._built.link.buses[bus]
            return [position.get(f"{own.bus}.{node}", -1) for node in own.nodes]

        # Position -1 holds a zero, for a phase that is not there.
        self._nodes = np.array([nodes(bus) for bus in self._feeder.buses])
        self._neutrals = np.array(
            [nodes(bus.neutral) if bus.neutral else [-1] * 3 for bus in buses]
        )
        self._base_volts = np.array([[bus.base_kv * 1000 / math.sqrt(3)] for bus in buses])
        self._secondaries: list[tuple[str, list[int], float]] = []
        own = {bus.bus for bus in buses}
        for name in (x for devices in self._built.link.loads.values() for x in devices.elements):
            dss.Loads.Name(name.removeprefix("load."))
            if (bus := dss.CktElement.BusNames()[0].partition(".")[0].lower()) not in own:
                ends, count = dss.CktElement.NodeOrder(), dss.CktElement.NumPhases()
                across = count == 1 or dss.Loads.IsDelta()
                pair = [
                    position.get(f"{bus}.{node}", -1)
                    for node in (ends[0], ends[1 if across else -1])
                ]
                self._secondaries.append(
                    (bus, pair, 1000 * dss.Loads.kV() / (1 if across else math.sqrt(3)))
                )

    def _index_branches(self) -> None:
        """A matrix that turns the power at every conductor into that of each limited branch."""
        dss, feeder, link = self._dss, self._feeder, self._built.link
        self.metered: list[Branch] = [feeder.switches[feeder.grid_tie]]
        self.metered += [
            x for x in self._built.branches if min(x.limit_mw, x.limit_mvar) < math.inf
        ]
        counts = np.multiply(dss.PDElements.AllNumConductors(), dss.PDElements.AllNumTerminals())
        first = dict(
            zip(map(str.lower, dss.PDElements.AllNames()), counts.cumsum() - counts, strict=True)
        )
        self._meters = sparse.lil_array((3 * len(self.metered), counts.sum()))
        for row, branch in enumerate(self.metered):
            line = self._built.branches[branch]
            bus = link.buses[line.ends[1]]
            for name in line.elements:
                dss.Circuit.SetActiveElement(name)
                at = [x.partition(".")[0].lower() for x in dss.CktElement.BusNames()]
                for number, node in enumerate(dss.CktElement.NodeOrder() if name in first else ()):
                    if (
                        node
                        and node in bus.nodes
                        and at[number // dss.CktElement.NumConductors()] == bus.bus
                    ):
                        self._meters[3 * row + bus.nodes.index(node), first[name] + number] = 1
        self._meters = self._meters.tocsr()

    def solve(self, step: Step) -> Solved | None:
        """None if OpenDSS finds no solution.

        The largest battery of an island holds its voltage. What it has to supply beyond its
        schedule is then shared among all of them by rating, as droop does.
        """
        dss, inverters = self._dss, self._inverters
        leaders = [max(island, key=lambda x: x.rating_mva) for island in step.islands]
        self._operate(step, {leader.bus for leader in leaders})
        wanted = {x.bus: x.output_mva for island in (*step.islands, step.on_grid) for x in island}
        for leader in leaders:
            inverters[leader.bus].hold(leader.voltage_pu)
            del wanted[leader.bus]
        for number in range(_MOST_ROUNDS):
            for bus, inverter in inverters.items():
                inverter.inject(wanted.get(bus, np.zeros(3, dtype=complex)))
            if not (self._restart() if number == 0 else True) or not solves(dss):
                return None
            moved = 0.0
            for island, leader in zip(step.islands, leaders, strict=True):
                output = inverters[leader.bus].output_mva()
                extra = output + sum(wanted.get(x.bus, 0) - x.output_mva for x in island)
                for x in (x for x in island if x is not leader):
                    share = x.output_mva + extra * x.rating_mva / sum(y.rating_mva for y in island)
                    moved = max(moved, np.abs(share - wanted[x.bus]).max() / x.rating_mva)
                    wanted[x.bus] = share
            if moved < _SETTLED:
                break
        return self._read()

    def _operate(self, step: Step, leading: set[str]) -> None:
        feeder, link = self._feeder, self._built.link
        for name, switch in feeder.switches.items():
            self._switch(self._built.branches[switch].opened_by, name in step.conducting)
        for name, bank in link.capacitors.items():
            self._switch(bank.elements, name in step.capacitors_on)
        for bus, inverter in self._inverters.items():
            self._switch([inverter.breaker], bus in leading)
        for levels, groups in ((step.load_level, self._loads), (step.pv_level, self._pv)):
            for bus, loads in groups.items():
                loads.set_level(levels[bus])
        for name, tap in feeder.regulators.items():
            ratio = step.ratio.get(name, tap.neutral_ratio)
            if tap.tap_step:
                ratio = tap.min_ratio + tap.tap_step * round((ratio - tap.min_ratio) / tap.tap_step)
            if self._taps.get(name) != ratio:
                self._taps[name] = ratio
                for x in link.regulators[name]:
                    value = (ratio / x.factor) ** x.exponent
                    self._dss.Text.Command(f"edit {x.transformer} wdg={x.winding} tap={value}")

    def _switch(self, elements: Iterable[str], closed: bool) -> None:
        for name in elements:
            if self._closed.get(name) != closed:
                self._closed[name] = closed
                self._dss.Circuit.SetActiveElement(name)
                (self._dss.CktElement.Close if closed else self._dss.CktElement.Open)(1, 0)

    def _restart(self) -> bool:
        """Start from the circuit's linear solution, so that no step depends on the one before."""
        try:
            self._dss.Solution.BuildYMatrix(2, False)
            self._dss.Solution.SolveDirect()
        except EngineError:
            return False
        return True

    def _read(self) -> Solved:
        volts = np.append(complexes(self._dss.Circuit.AllBusVolts()), 0)
        shift = volts[self._neutrals].mean(axis=1, keepdims=True)
        voltage = (self._nodes >= 0) * np.abs(volts[self._nodes] - shift) / self._base_volts
        flow = self._meters @ complexes(self._dss.PDElements.AllPowers()) / 1000
        service = (
            (abs(volts[a] - volts[b]) / rated, bus) for bus, (a, b), rated in self._secondaries
        )
        return Solved(
            voltage_pu=voltage,
            flow_mva=flow.reshape(-1, 3),
            battery_mva={bus: inverter.output_mva() for bus, inverter in self._inverters.items()},
            secondary_pu=min((x for x in service if x[0] > 0.1), default=None),
        )
