"""The loads, PV, batteries and generators of a case as elements of its circuit."""

import math
from collections.abc import Iterable

import numpy as np

from sdmgbs_decomp.case.feeder import PHASORS, Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.opendss.commands import CONSTANT_POWER, STIFF_SOURCE, jumper, terminal_at
from sdmgbs_decomp.opendss.engine import Engine, complexes
from sdmgbs_decomp.opendss.link import Devices, Link, LinkedBus


class Loads:
    """Load elements that follow one level, each with its kVA at a level of 1."""

    def __init__(self, dss: Engine, kva: dict[str, complex]) -> None:
        self._dss, self._kva, self._level = dss, kva, math.nan

    def set_level(self, level: float) -> None:
        if level != self._level:
            self._level = level
            for name, kva in self._kva.items():
                set_load(self._dss, name, level * kva)


def set_load(dss: Engine, name: str, kva: complex) -> None:
    dss.Loads.Name(name.removeprefix("load."))
    dss.Loads.kW(kva.real)
    dss.Loads.kvar(kva.imag)


def connect_demand(
    dss: Engine, case: Case, link: Link
) -> tuple[dict[str, Loads], dict[str, Loads]]:
    """The loads and the PV by bus: the circuit's own, if the case has them or a multiple."""
    feeder, pv_q_per_p = case.feeder, case.settings.pv.q_per_p
    for devices in (*link.loads.values(), *link.pv.values()):
        Loads(dss, dict.fromkeys(devices.elements, 0)).set_level(0)
    loads, pv = {}, {}
    for number, (bus, load) in enumerate(feeder.loads.items()):
        kva = 1000 * (load.demand_mw + 1j * load.demand_mvar)
        own = _scaled(link.loads.get(bus), kva.real, kva.imag)
        loads[bus] = Loads(dss, own or _by_phase(dss, f"load{number}", link.buses[bus], kva))
    for number, (bus, installed) in enumerate(feeder.pv_mw.items()):
        own = _scaled(link.pv.get(bus), 1000 * installed, None)
        own = own or _by_phase(dss, f"pv{number}", link.buses[bus], 1000 * installed + 0j)
        pv[bus] = Loads(dss, {name: -x.real * complex(1, pv_q_per_p) for name, x in own.items()})
    return loads, pv


def _scaled(devices: Devices | None, kw: Floats, kvar: Floats | None) -> dict[str, complex] | None:
    """None if the case shares the power among the phases in some other way."""
    if devices is None or not sum(devices.kw):
        return None
    factor, near = kw.sum() / sum(devices.kw), 0.005 * kw.sum()
    if np.abs(factor * np.array(devices.kw) - kw).max() > near:
        return None
    reactive, total = factor, sum(devices.kvar)
    if kvar is not None:
        reactive = kvar.sum() / total if abs(total) > near else factor
        if np.abs(reactive * np.array(devices.kvar) - kvar).max() > near:
            return None
    return {name: complex(factor * p, reactive * q) for name, (p, q) in devices.elements.items()}


def _by_phase(dss: Engine, name: str, bus: LinkedBus, kva: Complexes) -> dict[str, complex]:
    phases = [phase for phase in range(3) if bus.nodes[phase]]
    powers = _between_phases(kva) if _is_three_wire(bus) else kva
    return dict(zip(_new_loads(dss, name, bus, phases), powers[phases].tolist(), strict=True))


def _is_three_wire(bus: LinkedBus) -> bool:
    return bus.neutral is not None and all(bus.nodes)


def _new_loads(dss: Engine, name: str, bus: LinkedBus, phases: Iterable[int]) -> list[str]:
    """One from each phase to its return, or on a three-wire bus to the next phase."""
    names = []
    returns = (*bus.nodes[1:], bus.nodes[0]) if _is_three_wire(bus) else bus.returns
    for phase in phases:
        nodes = bus.nodes[phase], returns[phase] if returns else 0
        names.append(f"load.sdmgbs_{name}_{phase}")
        dss.Text.Command(
            f"new {names[-1]} phases=1 bus1={terminal_at(bus.bus, nodes)} {CONSTANT_POWER} "
            f"kv={bus.base_kv / (1 if returns else math.sqrt(3))}"
        )
    return names


def _between_phases(kva: Complexes) -> Complexes:
    """The loads from a to b, b to c and c to a that draw these powers, less their zero sequence."""
    currents = kva / PHASORS
    between: Complexes = (PHASORS - np.roll(PHASORS, -1)) * (currents - np.roll(currents, -1)) / 3
    return between


class Injector:
    """A source that injects given power on the phases of its bus."""

    def __init__(self, dss: Engine, name: str, bus: LinkedBus) -> None:
        self._dss, self._bus = dss, bus
        self._phases = [phase for phase in range(3) if bus.nodes[phase]]
        self._loads = _new_loads(dss, name, bus, self._phases)
        self._injected_mva = np.zeros(3, dtype=complex)

    def inject(self, mva: Complexes) -> None:
        if _is_three_wire(self._bus):
            # Without a neutral, the currents add up to zero.
            self._injected_mva = mva - PHASORS * (mva / PHASORS).mean()
            mva = _between_phases(mva)
        else:
            self._injected_mva = mva
        for name, drawn in zip(self._loads, (-1000 * mva[self._phases]).tolist(), strict=True):
            set_load(self._dss, name, drawn)

    def output_mva(self) -> Complexes:
        return self._injected_mva


class Former(Injector):
    """A grid-forming source. It can instead hold a balanced voltage behind a breaker."""

    def __init__(self, dss: Engine, name: str, bus: LinkedBus) -> None:
        super().__init__(dss, name, bus)
        self._name = f"sdmgbs_{name}"
        self.breaker = f"line.{self._name}"
        # A source gives nothing at another frequency than its own, and the default may differ.
        hz = dss.Solution.Frequency()
        dss.Text.Command(
            f"new vsource.{self._name} bus1={self._name} basekv={bus.base_kv} {STIFF_SOURCE} "
            f"basefreq={hz} frequency={hz}"
        )
        dss.Text.Command(jumper(self._name, self._name, bus.bus, (1, 2, 3), bus.nodes))

    def hold(self, voltage_pu: float) -> None:
        self._dss.Vsources.Name(self._name)
        self._dss.Vsources.PU(voltage_pu)

    def output_mva(self) -> Complexes:
        self._dss.Circuit.SetActiveElement(self.breaker)
        held_mva: Complexes = -complexes(self._dss.CktElement.Powers())[3:] / 1000
        return self._injected_mva + held_mva
