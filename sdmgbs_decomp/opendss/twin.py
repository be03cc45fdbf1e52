"""A case's circuit in OpenDSS, set to one step of a schedule and solved."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import Branch, Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.opendss.engine import Engine, EngineError, solves
from sdmgbs_decomp.opendss.injections import Former, Injector, connect_demand
from sdmgbs_decomp.opendss.matching import build_circuit
from sdmgbs_decomp.opendss.meters import (
    FlowMeter,
    ServiceMeter,
    Voltmeter,
    node_positions,
    node_volts,
)

_MOST_ROUNDS = 12
# Sharing has settled when no source's output moves by more than this part of its rating.
_SETTLED = 2e-4


class Unit(NamedTuple):
    """A battery, which goes by its bus, or a generator."""

    bus: str
    generator: str | None = None


class Dispatch(NamedTuple):
    """What the schedule asks of a running source. `stiffness_mw` is per unit of frequency."""

    unit: Unit
    rating_mva: float
    stiffness_mw: float
    output_mva: Complexes
    voltage_pu: float


@dataclass(frozen=True)
class Step:
    """`islands` has the grid-forming sources of each island that the grid does not carry."""

    conducting: list[str]
    load_level: dict[str, float]
    pv_level: dict[str, float]
    capacitors_on: set[str]
    ratio: dict[str, float]
    islands: list[list[Dispatch]]
    on_grid: list[Dispatch]
    following: list[Dispatch] = field(default_factory=list)
    blown: tuple[str, ...] = ()  # The lines whose fuse is open.


@dataclass(frozen=True)
class Solved:
    voltage_pu: Floats  # By bus and phase; zero where there is no such phase.
    flow_mva: Complexes  # By entry of `Twin.metered`, and phase.
    source_mva: dict[Unit, Complexes]
    secondary_pu: tuple[float, str] | None  # The lowest live voltage outside the case, and its bus.


class Twin:
    def __init__(self, dss: Engine, scratch: Path, case: Case, battery_buses: list[str]) -> None:
        self._dss, self._feeder = dss, case.feeder
        self._built = build_circuit(dss, scratch, case)
        self.description, link = self._built.description, self._built.link
        self._loads, self._pv = connect_demand(dss, case, link)
        self._formers = {
            Unit(bus): Former(dss, f"battery{i}", link.buses[bus])
            for i, bus in enumerate(battery_buses)
        }
        self._injectors = dict[Unit, Injector]()
        for i, x in enumerate(case.feeder.generators.values()):
            unit, name = Unit(x.bus, x.name), f"generator{i}"
            if x.grid_forming:
                self._formers[unit] = Former(dss, name, link.buses[x.bus])
            else:
                self._injectors[unit] = Injector(dss, name, link.buses[x.bus])
        self._injectors |= self._formers
        sources = (x for line in link.lines for x in line.elements if x.startswith("vsource."))
        dss.Vsources.Name(next(sources, "source").removeprefix("vsource."))
        grid_kv = case.settings.grid.voltage_pu * link.buses[case.feeder.grid_bus].base_kv
        dss.Vsources.PU(grid_kv / dss.Vsources.BasekV())
        dss.Text.Command("set mode=snapshot controlmode=off loadmodel=powerflow loadmult=1")
        dss.Text.Command("set maxiterations=200 tolerance=1e-6")
        dss.Text.Command("MakeBusList")
        dss.Solution.BuildYMatrix(2, True)
        self._closed: dict[tuple[str, int], bool] = {}
        self._taps: dict[str, float] = {}
        self._fuses: dict[str, dict[str, list[int]]] = {}
        self.metered: list[Branch] = [case.feeder.switches[case.feeder.grid_tie]]
        self.metered += [
            x for x in self._built.branches if min(x.limit_mw, x.limit_mvar) < math.inf
        ]
        nodes = node_positions(dss)
        self._voltmeter = Voltmeter([link.buses[bus] for bus in case.feeder.buses], nodes)
        self._services = ServiceMeter(dss, link, nodes)
        self._flows = FlowMeter(dss, link, [self._built.branches[x] for x in self.metered], nodes)

    def solve(self, step: Step) -> Solved | None:
        """None if OpenDSS finds no solution.

        The largest source of an island holds its voltage. What it has to supply beyond its
        schedule is then shared among all of them: P as their droops do, and Q by rating.
        """
        dss, formers = self._dss, self._formers
        leaders = [max(island, key=lambda x: x.rating_mva) for island in step.islands]
        self._operate(step, {leader.unit for leader in leaders})
        groups = *step.islands, step.on_grid, step.following
        wanted = {x.unit: x.output_mva for group in groups for x in group}
        for leader in leaders:
            formers[leader.unit].hold(leader.voltage_pu)
            del wanted[leader.unit]
        for number in range(_MOST_ROUNDS):
            for unit, injector in self._injectors.items():
                injector.inject(wanted.get(unit, np.zeros(3, dtype=complex)))
            if not (self._restart() if number == 0 else True) or not solves(dss):
                return None
            moved = 0.0
            for island, leader in zip(step.islands, leaders, strict=True):
                output = formers[leader.unit].output_mva()
                extra = output + sum(wanted.get(x.unit, 0) - x.output_mva for x in island)
                mw = extra.real / sum(x.stiffness_mw for x in island)
                mvar = extra.imag / sum(x.rating_mva for x in island)
                for x in (x for x in island if x is not leader):
                    share = x.output_mva + mw * x.stiffness_mw + 1j * mvar * x.rating_mva
                    moved = max(moved, np.abs(share - wanted[x.unit]).max() / x.rating_mva)
                    wanted[x.unit] = share
            if moved < _SETTLED:
                break
        return self._read()

    def _operate(self, step: Step, leading: set[Unit]) -> None:
        feeder, link = self._feeder, self._built.link
        for name, switch in feeder.switches.items():
            line = self._built.branches[switch]
            for element in line.opened_by:
                self._switch(element, name in step.conducting, line.conductors.get(element, (0,)))
        for name, bank in link.capacitors.items():
            for element in bank.elements:
                self._switch(element, name in step.capacitors_on, bank.conductors)
        self._fuses |= {x: self._conducting(x) for x in step.blown if x not in self._fuses}
        for name, elements in self._fuses.items():
            for element, conductors in elements.items():
                self._switch(element, name not in step.blown, conductors)
        for unit, former in self._formers.items():
            self._switch(former.breaker, unit in leading)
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
                    value = x.tap_for(ratio)
                    self._dss.Text.Command(f"edit {x.transformer} wdg={x.winding} tap={value}")

    def _conducting(self, fuse: str) -> dict[str, list[int]]:
        """What a repair closes again: not the conductors that the circuit has open."""
        line, active, found = (
            self._built.branches[self._feeder.lines[fuse]],
            self._dss.CktElement,
            {},
        )
        for element in line.opened_by:
            self._dss.Circuit.SetActiveElement(element)
            own = line.conductors.get(element) or range(1, active.NumPhases() + 1)
            found[element] = [k for k in own if not active.IsOpen(1, k)]
        return found

    def _switch(self, name: str, closed: bool, conductors: Iterable[int] = (0,)) -> None:
        for conductor in conductors:
            if self._closed.get((name, conductor)) != closed:
                self._closed[name, conductor] = closed
                self._dss.Circuit.SetActiveElement(name)
                (self._dss.CktElement.Close if closed else self._dss.CktElement.Open)(1, conductor)

    def _restart(self) -> bool:
        """Start from the circuit's linear solution, so that no step depends on the one before."""
        try:
            self._dss.Solution.BuildYMatrix(2, False)
            self._dss.Solution.SolveDirect()
        except EngineError:
            return False
        return True

    def _read(self) -> Solved:
        volts = node_volts(self._dss)
        return Solved(
            voltage_pu=self._voltmeter.read(volts),
            flow_mva=self._flows.read(volts),
            source_mva={unit: x.output_mva() for unit, x in self._injectors.items()},
            secondary_pu=self._services.lowest(volts),
        )
