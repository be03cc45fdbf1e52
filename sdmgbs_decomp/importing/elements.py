"""The elements of a built circuit, read out of the engine as plain data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes
from sdmgbs_decomp.opendss.engine import Engine, complexes

# What OpenDSS assumes for a line that was given no rating.
_UNRATED_AMPS = (400.0, 600.0)
_SWITCHING = ("swtcontrol", "recloser", "relay")
_KINDS = ("line", "reactor", "capacitor", "transformer", "autotrans", "load", "pvsystem", "vsource")


@dataclass(frozen=True)
class Winding:
    delta: bool
    kv: float
    kva: float
    resistance_pu: float
    tap: float
    tap_range: tuple[float, float, int]


@dataclass(eq=False)
class Element:
    """`nodes` are by terminal and conductor. `drawn_kva` is, too, at nominal load."""

    name: str
    buses: list[str]
    phases: int
    in_service: bool
    is_open: bool
    nodes: list[list[int]] = field(default_factory=list)
    admittance: Complexes = field(default_factory=lambda: np.zeros((0, 0), dtype=complex))
    drawn_kva: Complexes | None = None
    switchable: bool = False
    amps: float = math.inf
    kva: complex = 0  # A load's demand, a PV's rating, a transformer's no-load draw.
    delta: bool = False
    windings: list[Winding] = field(default_factory=list)
    reactance_pu: dict[frozenset[int], float] = field(default_factory=dict)
    tapped_winding: int | None = None
    emergency_kva: float = math.inf
    shapes: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def label(self) -> str:
        return self.name.partition(".")[2]

    @property
    def in_series(self) -> bool:
        return len(set(self.buses)) > 1


def each(dss: Engine, kind: str) -> Iterator[str]:
    """Make each element of a class the active one, disabled ones too."""
    dss.Circuit.SetActiveClass(kind)
    for label in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(name := f"{kind}.{label}".lower())
        yield name


def read_states(dss: Engine) -> dict[str, Element]:
    """Every element as the script left it, before any control has acted."""
    elements, active = {}, dss.CktElement
    for kind in _KINDS:
        for name in each(dss, kind):
            buses = [bus.partition(".")[0].lower() for bus in active.BusNames()]
            is_open = any(active.IsOpen(end + 1, 0) for end in range(len(buses)))
            element = Element(name, buses, active.NumPhases(), active.Enabled(), is_open)
            if element.in_service or kind == "line":
                elements[name] = element
                _read_ratings(dss, element)
    for kind in (*_SWITCHING, "capcontrol", "regcontrol"):
        for _ in each(dss, kind):
            _read_control(dss, kind, elements)
    return elements


def _read_ratings(dss: Engine, element: Element) -> None:
    value = dss.Properties.Value
    if element.kind == "line":
        element.switchable = element.is_open or value("switch").lower() in ("yes", "true")
        amps = dss.CktElement.NormalAmps(), dss.CktElement.EmergAmps()
        if amps != _UNRATED_AMPS and max(amps) > 0:
            element.amps = amps[0] if amps[1] == _UNRATED_AMPS[1] < amps[0] else max(amps)
    elif element.kind == "load":
        dss.Loads.Name(element.label)
        element.kva, element.delta = complex(dss.Loads.kW(), dss.Loads.kvar()), dss.Loads.IsDelta()
        element.shapes = tuple(filter(None, (dss.Loads.Yearly(), dss.Loads.Daily())))
    elif element.kind == "pvsystem":
        kw, factor = min(float(value("pmpp")), float(value("kva"))), float(value("pf")) or 1
        element.kva = kw * complex(
            1, math.copysign(math.tan(math.acos(min(abs(factor), 1))), factor)
        )
        element.delta = value("conn").lower() == "delta"
    elif element.kind == "capacitor":
        dss.Capacitors.Name(element.label)
        element.kva = -1j * dss.Capacitors.kvar()
        element.is_open |= not any(dss.Capacitors.States())
        element.switchable = element.is_open
    elif element.kind in ("transformer", "autotrans"):
        _read_windings(dss, element)


def _read_windings(dss: Engine, element: Element) -> None:
    def number(name: str) -> float:
        return float(dss.Properties.Value(name))

    for index in range(len(element.buses)):
        dss.Properties.Value("wdg", str(index + 1))
        delta = dss.Properties.Value("conn").lower().strip() == "delta"
        taps = number("mintap"), number("maxtap"), int(number("numtaps"))
        sizes = number("kv"), number("kva"), number("%r") / 100, number("tap")
        element.windings.append(Winding(delta, *sizes, taps))
    names = ("xhl", "xht", "xlt") if element.kind == "transformer" else ("xhx", "xht", "xxt")
    for pair, name in zip(({0, 1}, {0, 2}, {1, 2}), names, strict=True):
        element.reactance_pu[frozenset(pair)] = number(name) / 100
    element.kva = complex(number("%noloadloss"), number("%imag")) / 100 * element.windings[0].kva
    element.emergency_kva = number("emerghkva")


def _read_control(dss: Engine, kind: str, elements: dict[str, Element]) -> None:
    value = dss.Properties.Value
    if kind == "regcontrol":
        label = value("transformer").lower().removeprefix("transformer.").removeprefix("autotrans.")
        for name in (f"transformer.{label}", f"autotrans.{label}"):
            if name in elements:
                elements[name].tapped_winding = int(value("tapwinding")) - 1
    elif kind == "capcontrol":
        if bank := elements.get("capacitor." + value("capacitor").lower().split(".", 1)[-1]):
            bank.switchable = True
    elif (line := elements.get(value("switchedobj").lower())) and line.kind == "line":
        line.switchable = True


def read_flows(dss: Engine, elements: dict[str, Element]) -> None:
    for element in elements.values():
        if element.in_service:
            dss.Circuit.SetActiveElement(element.name)
            element.drawn_kva = complexes(dss.CktElement.Powers()).reshape(len(element.buses), -1)


def read_admittances(dss: Engine, elements: dict[str, Element]) -> None:
    """This closes every switch and capacitor, as the engine knows only what conducts."""
    for element in elements.values():
        if element.kind == "capacitor" and element.switchable:
            dss.Capacitors.Name(element.label)
            dss.Capacitors.Close()
        elif element.kind == "line":
            dss.Text.Commands(
                [f"enable {element.name}", *(f"close {element.name} {i}" for i in "12")]
            )
    dss.Text.Command("MakeBusList")
    dss.Solution.BuildYMatrix(2, True)
    for element in elements.values():
        dss.Circuit.SetActiveElement(element.name)
        order = np.reshape(dss.CktElement.NodeOrder(), (len(element.buses), -1))
        element.nodes = order.tolist()
        element.admittance = complexes(dss.CktElement.YPrim()).reshape(order.size, order.size).T
