"""Reads the elements of a built circuit out of the engine."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sdmgbs_decomp.importing.elements import Element, Elements, Winding
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.opendss.commands import NO_LENGTH
from sdmgbs_decomp.opendss.engine import Engine, complexes, is_stated

# What OpenDSS assumes for a line that was given no rating.
_UNRATED_AMPS = (400.0, 600.0)
_SWITCHING = ("swtcontrol", "recloser", "relay")
_KINDS = ("line", "reactor", "capacitor", "transformer", "autotrans", "load", "pvsystem", "vsource")
_CONTROLS_OFF = -1
_KM = {"mi": 1.609344, "kft": 0.3048, "km": 1, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5}
_KM |= {"cm": 1e-5, "mm": 1e-6, "me": 1e-3}
# What Switch=yes sets.
_SWITCH_LENGTH = 0.001


def each(dss: Engine, kind: str) -> Iterator[str]:
    """Make each element of a class the active one, disabled ones too."""
    dss.Circuit.SetActiveClass(kind)
    for label in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(name := f"{kind}.{label}".lower())
        yield name


def disable(dss: Engine, *kinds: str) -> None:
    for kind in kinds:
        for _ in each(dss, kind):
            dss.CktElement.Enabled(False)


def read_elements(dss: Engine, units: dict[str, str], notes: Notes) -> Elements:
    """Every element as the script left it, before any control has acted."""
    elements, active = {}, dss.CktElement
    code_units = {x: dss.Properties.Value("units") for x in _codes(dss)}
    switched = {_switched(dss) for kind in _SWITCHING for _ in each(dss, kind) if active.Enabled()}
    for kind in _KINDS:
        for name in each(dss, kind):
            buses = [bus.partition(".")[0].lower() for bus in active.BusNames()]
            element = Element(name, buses, active.NumPhases(), active.Enabled())
            if kind == "reactor" and name in switched and _is_in_series(active.BusNames()):
                element.switchable = True
                element.shares_label = f"line.{element.label}" in elements
            if element.in_service or element.is_line:
                elements[name], element.opened = element, _open_conductors(dss)
                _read_ratings(dss, element)
                if kind == "line":
                    element.length_km = _length_km(dss, element, units.get(name, ""), code_units)
    for kind in (*_SWITCHING, "capcontrol", "regcontrol"):
        for name in each(dss, kind):
            _read_control(dss, name, elements, notes)
    for name in each(dss, "fuse"):
        if active.Enabled() and (fused := elements.get(_switched(dss))):
            fused.fuses[name] = int(dss.Properties.Value("switchedterm")) - 1
        else:
            notes.add("lost fuses", name)
    return elements


def _codes(dss: Engine) -> Iterator[str]:
    dss.Circuit.SetActiveClass("linecode")
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.ActiveClass.Name(name)
        yield name.lower()


def _is_in_series(terminals: list[str]) -> bool:
    """Not if it stays on one bus, or ends in the earth or a star point."""
    (start, *_), (end, *_) = parts = [x.lower().split(".") for x in terminals]
    ends_there = (nodes == ["0"] or (len(nodes) > 1 == len(set(nodes))) for _, *nodes in parts)
    return start != end and not any(ends_there)


def _length_km(dss: Engine, line: Element, units: str, code_units: dict[str, str]) -> float | None:
    """In the units that the engine has, or that the script gave it, or else its LineCode's."""
    value = dss.Properties.Value
    length = abs(float(value("length")))
    written = next((x for x in _KM if len(x) > 1 and x[:2] == units[:2]), units)
    if line.switchable and length == _SWITCH_LENGTH:
        written = ""
    coded = code_units.get(value("linecode").lower(), "")
    km = _KM.get(value("units")) or _KM.get(written) or _KM.get(coded)
    if km and is_stated(dss, "Length") and length != NO_LENGTH:
        return km * length
    return 0 if line.switchable or length == NO_LENGTH else None


def follow_switch_controls(dss: Engine, elements: Elements) -> list[str]:
    """A SwtControl acts only in a solution. After one, returns commands that do what it did."""
    commands = []
    for _ in each(dss, "swtcontrol"):
        if dss.CktElement.Enabled() and (x := elements.get(_switched(dss))):
            dss.Circuit.SetActiveElement(x.name)
            before, x.opened = x.opened, _open_conductors(dss)
            for verb, moved in (("open", x.opened - before), ("close", before - x.opened)):
                commands += [f"{verb} {x.name} {end + 1} {k + 1}" for end, k in sorted(moved)]
    return commands


def _switched(dss: Engine) -> str:
    return str(dss.Properties.Value("switchedobj")).lower()


def _open_conductors(dss: Engine) -> set[tuple[int, int]]:
    active = dss.CktElement
    return {
        (end, conductor)
        for end in range(active.NumTerminals())
        if active.IsOpen(end + 1, 0)
        for conductor in range(active.NumConductors())
        if active.IsOpen(end + 1, conductor + 1)
    }


def _read_ratings(dss: Engine, element: Element) -> None:
    value = dss.Properties.Value
    if element.kind == "line":
        element.switchable = value("switch").lower() in ("yes", "true")
        amps = dss.CktElement.NormalAmps(), dss.CktElement.EmergAmps()
        if amps != _UNRATED_AMPS and max(amps) > 0:
            element.amps = amps[0] if amps[1] == _UNRATED_AMPS[1] < amps[0] else max(amps)
    elif element.kind == "load":
        dss.Loads.Name(element.label)
        element.kva, element.delta = complex(dss.Loads.kW(), dss.Loads.kvar()), dss.Loads.IsDelta()
        element.kv = dss.Loads.kV()
        element.customers = max(dss.Loads.NumCust(), 0) if is_stated(dss, "NumCust") else None
    elif element.kind == "pvsystem":
        most_kw = float(value("pmpp")) * min(float(value("%pmpp")) / 100, 1)
        kw, factor = min(most_kw, float(value("kva"))), float(value("pf")) or 1
        element.kva = kw * complex(
            1, math.copysign(math.tan(math.acos(min(abs(factor), 1))), factor)
        )
        element.delta, element.kv = value("conn").lower() == "delta", float(value("kv"))
    elif element.kind == "capacitor":
        dss.Capacitors.Name(element.label)
        element.kva = -1j * dss.Capacitors.kvar()
        element.switchable = element.is_open = not any(dss.Capacitors.States())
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
    # This array is what the engine uses, however the reactances were given.
    percents = dss.Properties.Value("xscarray").strip("[] ").replace(",", " ").split()
    for pair, percent in zip(combinations(range(len(element.buses)), 2), percents, strict=False):
        element.reactance_pu[frozenset(pair)] = float(percent) / 100
    element.kva = complex(number("%noloadloss"), number("%imag")) / 100 * element.windings[0].kva
    element.emergency_kva = number("emerghkva")


def _read_control(dss: Engine, name: str, elements: Elements, notes: Notes) -> None:
    value, kind, acts = dss.Properties.Value, name.partition(".")[0], dss.CktElement.Enabled()
    if kind in _SWITCHING:
        # Whatever the control mode, the line has a breaker.
        if acts and (line := elements.get(_switched(dss))):
            if line.is_line:
                line.switchable = True
            elif line.in_series and line.kind != "reactor":
                notes.add("unswitched", f"{line.name} under {name}")
    elif kind == "regcontrol":
        acts = acts and dss.Solution.ControlMode() != _CONTROLS_OFF and value("maxtapchange") != "0"
        label = value("transformer").lower().removeprefix("transformer.").removeprefix("autotrans.")
        for unit in (f"transformer.{label}", f"autotrans.{label}"):
            if acts and unit in elements:
                elements[unit].tapped_winding = int(value("tapwinding")) - 1
    else:
        acts = acts and dss.Solution.ControlMode() != _CONTROLS_OFF
        if bank := elements.get("capacitor." + value("capacitor").lower().split(".", 1)[-1]):
            # A bank that a working control has opened comes on again; under a dead one it cannot.
            bank.switchable, bank.controlled = acts or bank.controlled, acts or bank.controlled
    notes.add("controls", *[name] * (not acts))


def read_admittances(dss: Engine, elements: Elements) -> None:
    """This closes every line and switched capacitor, as the engine knows only what conducts."""
    for x in elements.values():
        if x.kind == "capacitor" and x.switchable:
            dss.Capacitors.Name(x.label)
            dss.Capacitors.Close()
        if x.is_line or x.is_open:
            dss.Circuit.SetActiveElement(x.name)
            dss.CktElement.Enabled(True)
            for end, conductor in x.opened:
                dss.CktElement.Close(end + 1, conductor + 1)
    dss.Text.Command("MakeBusList")
    dss.Solution.BuildYMatrix(2, True)
    for x in elements.values():
        dss.Circuit.SetActiveElement(x.name)
        order = np.reshape(dss.CktElement.NodeOrder(), (len(x.buses), -1))
        x.nodes = order.tolist()
        x.admittance = complexes(dss.CktElement.YPrim()).reshape(order.size, order.size).T


def read_flows(dss: Engine, elements: Elements) -> None:
    for x in elements.values():
        dss.Circuit.SetActiveElement(x.name)
        if dss.CktElement.Enabled():
            drawn = complexes(dss.CktElement.Powers()).reshape(len(x.buses), -1)
            x.drawn_kva = drawn if x.conductors is None else drawn[:, x.conductors]


def read_buses(dss: Engine) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    """The base voltage that the script gives each bus, and its position."""
    declared_kv, positions = {}, {}
    for number, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(number)
        declared_kv[bus.lower()] = dss.Bus.kVBase() * math.sqrt(3)
        if dss.Bus.Coorddefined() and np.isfinite(position := (dss.Bus.X(), dss.Bus.Y())).all():
            positions[bus.lower()] = position
    return declared_kv, positions
