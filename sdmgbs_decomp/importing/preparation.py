"""Commands that fit the circuit to the case, for the nominal solution and for the AC check."""

from sdmgbs_decomp.importing.elements import Element, Elements
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.plant import PLANT
from sdmgbs_decomp.importing.reading import each
from sdmgbs_decomp.importing.spans import Span
from sdmgbs_decomp.opendss.commands import CONSTANT_POWER, terminal_at
from sdmgbs_decomp.opendss.engine import Engine

SOURCES = ("generator", "storage", "isource", "vsource", "indmach012", "vccs")
_UNKNOWN = ("fault", "upfc", "vsconverter", "gicline", "gictransformer", "gicsource")


def without_sources(dss: Engine, elements: Elements, source: Element, notes: Notes) -> list[str]:
    """Disable what a case has no place for, and the plant, which the AC check sets itself."""
    names = [x.name for x in elements.values() if x.kind == "load" and x.kva.real < 0]
    notes.add("sources", *names)
    for kind in (*SOURCES, *_UNKNOWN, "energymeter", "monitor"):
        for name in each(dss, kind):
            kept = name == source.name or (name in elements and elements[name].acts_as)
            if not kept and dss.CktElement.Enabled():
                names.append(name)
                if kind in (*SOURCES, *_UNKNOWN) and kind not in PLANT:
                    notes.add("sources" if kind in SOURCES else "unknown", name)
    for name in names:
        elements.pop(name, None)
    return [f"disable {name}" for name in names]


def normal_states(elements: Elements) -> list[str]:
    """Open again what was closed to read its admittance."""
    commands = []
    for x in elements.values():
        if not x.in_service:
            commands.append(f"disable {x.name}")
        elif x.is_open:
            commands += x.operating("open")
        elif x.is_line:
            commands += [f"open {x.name} {end + 1} {k + 1}" for end, k in sorted(x.opened)]
    return commands


def closing(element: Element) -> list[str]:
    return [f"enable {element.name}", *element.operating("close")]


def for_ac_check(
    dss: Engine,
    elements: Elements,
    spans: list[Span],
    members: list[Element],
    real_bus: dict[str, str],
    notes: Notes,
) -> list[str]:
    """Make every switch and capacitor ready to operate, and PV a negative load."""
    used, commands = {x for span in spans for x in span.elements}.union(members), []
    primary = {bus for span in spans for bus in (span.near, span.far)}
    for x in elements.values():
        if x.kind == "capacitor" and x.switchable:
            dss.Capacitors.Name(x.label)
            commands.append(f"edit {x.name} states=[{'1 ' * dss.Capacitors.NumSteps()}]")
            commands += closing(x) * x.is_open
        elif x.switchable and x in used:
            commands += closing(x)
        elif x.switchable and primary & set(x.buses):
            notes.add("useless", x.label + x.suffix)
            commands += x.operating("open") if x.conductors else [f"disable {x.name}"]
        elif x.kind == "pvsystem" or (x.kind == "load" and x not in used and x.kva.real):
            commands.append(f"disable {x.name}")
        if x.kind == "pvsystem" and x in used:
            terminal = terminal_at(real_bus.get(x.buses[0], x.buses[0]), x.nodes[0])
            commands.append(
                f"new {stand_in(x)} phases={x.phases} bus1={terminal} "
                f"conn={'delta' if x.delta else 'wye'} kv={x.kv} {CONSTANT_POWER}"
            )
    return commands


def stand_in(element: Element) -> str:
    """The load that the AC check sets for a load or a PV system."""
    prefix = "sdmgbs_generator_pv" if element.acts_as else "sdmgbs_pv"
    return element.name if element.kind == "load" else f"load.{prefix}_{element.label}"
