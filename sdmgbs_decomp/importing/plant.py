"""The circuit's Storage and Generators: their sizes, and the buses of the case that they are at."""

import math
from collections import defaultdict
from dataclasses import dataclass

from sdmgbs_decomp.importing.network import Network
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.reading import each, is_stated
from sdmgbs_decomp.importing.tracing import Secondary
from sdmgbs_decomp.opendss.engine import Engine

PLANT = ("storage", "generator")
# Values of a Generator's Model.
_HOLDS_VOLTAGE, _INVERTER = "3", "7"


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

    @property
    def label(self) -> str:
        return self.name.partition(".")[2]

    @property
    def stores(self) -> bool:
        return self.name.startswith("storage.")

    def __str__(self) -> str:
        return f"{self.name} ({self.kva:,.6g} kVA{f' and {self.kwh:,.6g} kWh' * self.stores})"


def read_plant(dss: Engine, notes: Notes) -> list[Plant]:
    found, active = [], dss.CktElement
    for name in (name for kind in PLANT for name in each(dss, kind)):
        bus, node, *_ = f"{active.BusNames()[0]}.1".lower().split(".")
        unit = Plant(name, bus, int(node) if node.isdigit() else 1, active.NumPhases(), 0)
        (_read_storage if unit.stores else _read_generator)(dss, unit)
        if not active.Enabled() or active.IsOpen(1, 0) or min(unit.kva, unit.kwh) <= 0:
            notes.add("idle plant", name)
        elif not unit.stores and _follows_weather(dss):
            notes.add("weather", str(unit))
        else:
            found.append(unit)
    return found


def _read_storage(dss: Engine, unit: Plant) -> None:
    kw, kva, unit.kwh = (float(dss.Properties.Value(x)) for x in ("kwrated", "kva", "kwhrated"))
    unit.kva = min(kw, kva)


def _read_generator(dss: Engine, unit: Plant) -> None:
    value = dss.Properties.Value
    # The engine's own kVA is 1.2 times the kW, which nothing in the script promises.
    unit.kva = float(value("kva" if is_stated(dss, "kVA") else "kw"))
    if is_stated(dss, "H"):
        unit.inertia_kws = float(value("h")) * float(value("kva"))
    unit.forming = bool(unit.inertia_kws) or value("model") == _HOLDS_VOLTAGE
    if _burns_fuel(dss):
        unit.kwh = (
            float(value("fuelkwh")) * (float(value("%fuel")) - float(value("%reserve"))) / 100
        )


def _burns_fuel(dss: Engine) -> bool:
    return dss.Properties.Value("usefuel").lower() in ("yes", "true")


def _follows_weather(dss: Engine) -> bool:
    """Many scripts give PV and wind as Generators, which a case would dispatch at any hour."""
    value = dss.Properties.Value
    varies = value("model") == _INVERTER or any(map(value, ("yearly", "daily", "duty")))
    return varies and not _burns_fuel(dss)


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
