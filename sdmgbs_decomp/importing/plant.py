"""The circuit's Storage and Generators: their sizes, and the buses of the case that they are at."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from sdmgbs_decomp.importing import generator_kinds as kinds
from sdmgbs_decomp.importing.elements import Element, Elements
from sdmgbs_decomp.importing.network import Network
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.reading import each
from sdmgbs_decomp.importing.tracing import Secondary
from sdmgbs_decomp.opendss.engine import Engine, is_stated

PLANT = ("storage", "generator")
SOC_MIN = 0.2
# A shape that peaks above this multiplies a nominal kW, such as 1.
_HIGHEST_PER_UNIT = 1.5


@dataclass
class Plant:
    """One Storage or Generator. `bus` and `kva` are the engine's until it is placed."""

    name: str
    bus: str
    node: int
    phases: int
    kva: float
    kwh: float = math.inf  # A battery's capacity, or what a generator's fuel yields.
    forming: bool = True
    inertia_kws: float | None = None
    guess: str = ""  # Why it is taken to burn fuel, if the script does not settle that.

    @property
    def label(self) -> str:
        return self.name.partition(".")[2]

    @property
    def stores(self) -> bool:
        return self.name.startswith("storage.")

    def __str__(self) -> str:
        return f"{self.name} ({self.kva:,.6g} kVA{f' and {self.kwh:,.6g} kWh' * self.stores})"


def read_plant(
    dss: Engine, given: Mapping[str, str], elements: Elements, notes: Notes
) -> list[Plant]:
    """`given` has the kinds that the user names. A Generator that is PV joins the `elements`."""
    found, active = [], dss.CktElement
    named = kinds.kinds_given([x.partition(".")[2] for x in each(dss, "generator")], given)
    for name in (name for kind in PLANT for name in each(dss, kind)):
        bus, node, *_ = f"{active.BusNames()[0]}.1".lower().split(".")
        unit = Plant(name, bus, int(node) if node.isdigit() else 1, active.NumPhases(), 0)
        if not unit.stores and float(dss.Properties.Value("kw")) < 0:
            continue  # It has become a load.
        if not active.Enabled() or active.IsOpen(1, 0):
            notes.add("idle plant", name)
        elif (
            _read_storage(dss, unit, notes)
            if unit.stores
            else _read_generator(dss, unit, named.get(unit.label), elements, notes)
        ):
            if min(unit.kva, unit.kwh) > 0:
                found.append(unit)
            else:
                notes.add("idle plant", name)
    return found


def _read_storage(dss: Engine, unit: Plant, notes: Notes) -> bool:
    """False if it is left out."""
    keys = ("kwrated", "kva", "kwhrated", "%kwrated", "%reserve")
    kw, kva, unit.kwh, percent, reserve = (float(dss.Properties.Value(x)) for x in keys)
    unit.kva = min(kw, kva)
    if is_stated(dss, "ControlMode") and dss.Properties.Value("controlmode").lower() == "gfl":
        notes.add("following storage", str(unit))
        return False
    # The engine takes 0 % for no limit.
    if 0 < (capped := kw * percent / 100) < unit.kva:
        notes.add("capped", f"{unit.name} ({unit.kva:,.6g} to {capped:,.6g} kVA)")
        unit.kva = capped
    if reserve > 100 * SOC_MIN:
        kwh = unit.kwh * (1 - reserve / 100) / (1 - SOC_MIN)
        notes.add("reserve", f"{unit.name} ({unit.kwh:,.6g} to {kwh:,.6g} kWh)")
        unit.kwh = kwh
    return True


def _read_generator(
    dss: Engine, unit: Plant, kind: str | None, elements: Elements, notes: Notes
) -> bool:
    """False unless it burns fuel."""
    value, shape = dss.Properties.Value, kinds.shape_of(dss, unit.name)
    kw = float(value("kw"))
    if shape and not shape.in_kw and shape.peak > _HIGHEST_PER_UNIT:
        kw *= shape.peak
    # The engine's own kVA is 1.2 times the kW, which nothing in the script promises.
    unit.kva = float(value("kva")) if is_stated(dss, "kVA") or is_stated(dss, "MVA") else kw
    verdict = kinds.Verdict(kind) if kind else kinds.judge(dss, unit.label, kw, shape)
    if verdict.kind == kinds.PV:
        elements[unit.name] = pv = _as_pv(dss, unit, min(kw or unit.kva, unit.kva))
        grounds = f", {verdict.guess}" if verdict.guess else ""
        notes.add(
            "guessed pv" if grounds else "pv", f"{unit.name} ({pv.kva.real:,.6g} kW{grounds})"
        )
        return False
    if verdict.kind in (kinds.WIND, kinds.OFF):
        if verdict.guess:
            grounds = f"wind, {verdict.guess}" if verdict.kind == kinds.WIND else verdict.guess
            notes.add("guessed off", f"{unit.name} ({unit.kva:,.6g} kVA, {grounds})")
        else:
            notes.add("off", str(unit))
        return False
    unit.forming, unit.guess = verdict.kind == kinds.DIESEL, verdict.guess
    if is_stated(dss, "H"):
        unit.inertia_kws = float(value("h")) * float(value("kva"))
    if kinds.burns_fuel(dss):
        unit.kwh = (
            float(value("fuelkwh")) * (float(value("%fuel")) - float(value("%reserve"))) / 100
        )
    return True


def _as_pv(dss: Engine, unit: Plant, kw: float) -> Element:
    value = dss.Properties.Value
    # One that holds its voltage has no power factor of its own.
    fixed = value("model") != kinds.HOLDS_VOLTAGE and float(value("kw"))
    kva = kw * complex(1, float(value("kvar")) / float(value("kw")) if fixed else 0)
    pv = Element(unit.name, [unit.bus], unit.phases, True, kva=kva, acts_as="pvsystem")
    pv.delta, pv.kv = value("conn").lower() == "delta", float(value("kv"))
    return pv


def place(
    plant: list[Plant], network: Network, real_bus: dict[str, str], notes: Notes
) -> list[Plant]:
    """Moves each unit to its primary bus. Returns those that can work there."""
    placed, nodes, behind = [], network.feeder, defaultdict[Secondary, list[Plant]](list)
    for unit in plant:
        circuits = (x for x, own in real_bus.items() if own == unit.bus and x in nodes)
        bus = next((x for x in circuits if unit.node in nodes[x].phase_of), unit.bus)
        part = network.secondaries.get(bus)
        if (node := nodes.get(part.bus if part else bus)) is None:
            notes.add("outside", str(unit))
            continue
        fed = sum(x.phases for x in part.feeds) if part else 3
        three_phase = min(unit.phases, len(node.phases), fed) >= 3 or (
            unit.phases == len(node.phases) == 3 and fed == 2  # An open-delta bank.
        )
        if unit.stores and not three_phase:
            notes.add("home storage", str(unit))
            continue
        unit.bus, unit.forming = node.name, unit.forming and three_phase
        notes.add("spread", *[unit.name] * (not three_phase and len(node.phases) > 1))
        placed.append(unit)
        if part:
            behind[part].append(unit)
    for part, units in behind.items():
        # The case has no line for a service transformer, so its limit goes into the ratings.
        share = sum(x.windings[0].kva for x in part.feeds if x.windings) / sum(x.kva for x in units)
        for unit in units if share < 1 else ():
            notes.add("throttled", f"{unit.name} ({unit.kva:,.6g} to {share * unit.kva:,.6g} kVA)")
            unit.kva *= share
    return placed
