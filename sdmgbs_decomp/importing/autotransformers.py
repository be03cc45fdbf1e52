"""Regulators that are drawn as autotransformers become ordinary ones of the same ratios.

Such a unit has both windings on one bus: a shunt winding, and a series winding between two nodes.
A case needs a branch between two buses.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.importing.elements import Element, Elements
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.reading import each
from sdmgbs_decomp.importing.solutions import solves_as_scripted
from sdmgbs_decomp.importing.supply import unused
from sdmgbs_decomp.opendss.commands import jumper, terminal_at
from sdmgbs_decomp.opendss.engine import WIRED, Engine, complexes
from sdmgbs_decomp.opendss.script import Script, run_again

# A line or reactor that conducts better than this is only a jumper.
_JUMPER_SIEMENS = 100
# The impedance vanishes at the neutral tap, so it is taken at no less than this share of the range.
_LEAST_TAP = 0.1


@dataclass(frozen=True)
class _Terminal:
    element: str
    end: int
    bus: str
    nodes: tuple[int, ...]

    def __str__(self) -> str:
        return terminal_at(self.bus, self.nodes)

    @property
    def connection(self) -> str:
        wound = self.element.startswith(("transformer.", "autotrans."))
        return f"wdg={self.end + 1} bus={self}" if wound else f"bus{self.end + 1}={self}"


@dataclass
class _Unit:
    """`sides` become its terminals: the node of each winding, and the shunt winding's return."""

    element: Element
    shunt: int
    polarity: int  # Whether a positive tap puts the series winding's end above the shared node.
    sides: list[_Terminal]
    taps: list[float]

    @property
    def series(self) -> int:
        return 1 - self.shunt

    def ratio(self, tap: float | None = None) -> float:
        """Of the series winding's end to the shared node, with the moving tap here."""
        taps = list(self.taps)
        if tap is not None and self.element.tapped_winding is not None:
            taps[self.element.tapped_winding] = tap
        volts = [winding.kv * x for winding, x in zip(self.element.windings, taps, strict=True)]
        return 1 + self.polarity * volts[self.series] / volts[self.shunt]


def redraw_autotransformers(
    dss: Engine, script: Script, path: Path, elements: Elements, notes: Notes
) -> bool:
    """Each starts at the tap of the script's solution. Returns whether there is any."""
    looped = [x for x in elements.values() if x.kind == "transformer" and x.phases == 1]
    looped = [x for x in looped if len(x.buses) == 2 and x.buses[0] == x.buses[1]]
    if not (units := [unit for x in looped if (unit := _as_unit(dss, x))]):
        return False
    solves_as_scripted(dss)
    at, banks = defaultdict[str, list[_Terminal]](list), defaultdict[str, list[_Unit]](list)
    for name in (name for kind in WIRED for name in each(dss, kind)):
        for terminal in _terminals(dss, name):
            at[terminal.bus].append(terminal)
    for unit in units:
        banks[unit.sides[0].bus].append(unit)
        dss.Transformers.Name(unit.element.label)
        for winding in (0, 1):
            dss.Transformers.Wdg(winding + 1)
            unit.taps[winding] = dss.Transformers.Tap()
    commands, returns = [], dict[tuple[tuple[str, int], ...], None]()
    for bus, bank in banks.items():
        others = [x for x in at[bus] if all(x.element != unit.element.name for unit in bank)]
        before = [list(unit.sides) for unit in bank]
        if len(bank) == 1 and _skip_jumpers(dss, bank[0], others, elements):
            commands += [f"disable {x.element}" for x in others]
        else:
            commands += _split_bus(bank, others, at, returns)
        for unit, drawn in zip(bank, before, strict=True):
            commands += [_as_regulator(dss, unit), *_controls(dss, unit, drawn)]
            notes.add("autotransformers", unit.element.label)
            if all(x.nodes[1] for x in unit.sides):
                returns[tuple(sorted((x.bus, x.nodes[1]) for x in unit.sides))] = None
    regulated = {(x.bus, x.nodes[0]): x.element for unit in units for x in unit.sides}
    for number, ((start, node), (end, onto)) in enumerate(returns):
        if closed := regulated.get((start, node)) or regulated.get((end, onto)):
            cause = "is an autotransformer in a closed delta; draw it as a two-winding regulator"
            raise bad_input(path, closed, cause)
        commands.append(jumper(f"sdmgbs_common{number}", start, end, [node], [onto]))
    run_again(dss, script)
    script.amend(dss, [*commands, "MakeBusList"])
    return True


def _terminals(dss: Engine, name: str) -> list[_Terminal]:
    """The engine's own list of nodes is not there for an element that is disabled."""
    dss.Circuit.SetActiveElement(name)
    active, found = dss.CktElement, []
    usual = [(k + 1) * (k < active.NumPhases()) for k in range(active.NumConductors())]
    for end, text in enumerate(active.BusNames()):
        bus, *given = text.lower().split(".")
        nodes = [int(x) for x in given if x.isdigit()][: len(usual)]
        found.append(_Terminal(name, end, bus, (*nodes, *usual[len(nodes) :])))
    return found


def _as_unit(dss: Engine, x: Element) -> _Unit | None:
    """None unless the windings share one live node."""
    terminals = _terminals(dss, x.name)
    shunt = max((0, 1), key=lambda k: (0 in terminals[k].nodes, x.windings[k].kv))
    across, along = terminals[shunt].nodes, terminals[1 - shunt].nodes
    if len({*across, *along}) != 3 or len(shared := set(across) & set(along) - {0}) != 1:
        return None
    (node,) = shared
    back, end = sum(across) - node, sum(along) - node
    sides = [replace(t, nodes=(node if t.end == shunt else end, back)) for t in terminals]
    polarity = -1 if across.index(node) == along.index(node) else 1
    return _Unit(x, shunt, polarity, sides, [winding.tap for winding in x.windings])


def _skip_jumpers(dss: Engine, unit: _Unit, others: list[_Terminal], elements: Elements) -> bool:
    """Put the unit between the buses to which its two jumpers lead, if that is all on its bus."""
    leads: list[dict[int, tuple[str, int]]] = []
    for near in others:
        x = elements.get(near.element)
        if not x or x.kind not in ("line", "reactor") or x.switchable or x.opened or x.fuses:
            return False
        far = _terminals(dss, x.name)[1 - near.end]
        siemens = np.abs(complexes(dss.CktElement.YPrim()))
        if not x.in_service or far.bus == near.bus or siemens.max() < _JUMPER_SIEMENS:
            return False
        leads.append({a: (far.bus, b) for a, b in zip(near.nodes, far.nodes, strict=True)})
    own = [[lead for lead in leads if x.nodes[0] in lead] for x in unit.sides]
    if len(leads) != 2 or any(len(x) != 1 for x in own):
        return False
    back = unit.sides[0].nodes[1]
    if any(lead.keys() - {x.nodes[0], back} for x, (lead,) in zip(unit.sides, own, strict=True)):
        return False
    if not (backs := [lead[back][1] for lead in leads if back in lead]) and back:
        return False
    for side, (lead,) in zip(list(unit.sides), own, strict=True):
        bus, node = lead[side.nodes[0]]
        onto = back and lead.get(back, (bus, backs[0]))[1]
        unit.sides[side.end] = replace(side, bus=bus, nodes=(node, onto))
    return True


def _split_bus(
    bank: list[_Unit],
    others: list[_Terminal],
    at: dict[str, list[_Terminal]],
    returns: dict[tuple[tuple[str, int], ...], None],
) -> list[str]:
    """The higher node of each unit moves to a new bus, where it has the number of the lower."""
    bus = bank[0].sides[0].bus
    moved = {max(nodes): min(nodes) for x in bank for nodes in [[t.nodes[0] for t in x.sides]]}
    new, commands = unused(f"{bus}_{min(moved)}", at), []

    def move(x: _Terminal) -> _Terminal:
        returns.update({((bus, n), (new, n)): None for n in x.nodes if n and n not in moved})
        return replace(x, bus=new, nodes=tuple(moved.get(n, n) for n in x.nodes))

    for unit in bank:
        unit.sides = [move(x) if x.nodes[0] in moved else x for x in unit.sides]
    for x in (x for x in others if moved.keys() & set(x.nodes)):
        commands.append(f"edit {x.element} {move(x).connection}")
    return commands


def _tap_range(unit: _Unit) -> list[float]:
    """The ratios at the lowest and the highest tap."""
    if (tapped := unit.element.tapped_winding) is None:
        return [unit.ratio()] * 2
    return [unit.ratio(tap) for tap in unit.element.windings[tapped].tap_range[:2]]


def _as_regulator(dss: Engine, unit: _Unit) -> str:
    """The series winding becomes a whole one. The current that it may carry stays the same."""
    x, (low, high) = unit.element, sorted(_tap_range(unit))
    shunt, series = x.windings[unit.shunt], x.windings[unit.series]
    middle, kva = (low + high) / 2, x.windings[0].kva * shunt.kv / series.kv
    gain = kva / x.windings[0].kva
    tap = max(abs(unit.taps[unit.series]), _LEAST_TAP * max(map(abs, series.tap_range[:2])))
    per_unit = gain * (series.kv * tap / (shunt.kv * unit.ratio())) ** 2
    steps = x.windings[x.tapped_winding or 0].tap_range[2]
    taps = f"mintap={low / middle:.10g} maxtap={high / middle:.10g} numtaps={steps}"
    windings = (
        f"{side.connection} conn=wye kv={shunt.kv * scale:.10g} kva={kva:.10g} tap={ratio:.10g} "
        f"%r={100 * per_unit * x.windings[side.end].resistance_pu:.6g}"
        for side, scale, ratio in (
            (unit.sides[unit.shunt], 1, 1),
            (unit.sides[unit.series], middle, unit.ratio() / middle),
        )
    )
    dss.Circuit.SetActiveElement(x.name)
    ppm = float(dss.Properties.Value("ppm_antifloat")) / gain
    return (
        f"edit {x.name} {' '.join(windings)} {taps * (low < high)} ppm_antifloat={ppm:.6g} "
        f"xhl={100 * per_unit * x.reactance_pu[frozenset((0, 1))]:.6g} "
        f"%noloadloss={100 * x.kva.real / kva:.6g} %imag={100 * x.kva.imag / kva:.6g} "
        f"emerghkva={gain * x.emergency_kva:.10g}"
    )


def _controls(dss: Engine, unit: _Unit, drawn: list[_Terminal]) -> list[str]:
    """A control watches the side whose voltage it raises when that is too low."""
    commands, value, (first, last) = [], dss.Properties.Value, _tap_range(unit)
    for name in each(dss, "regcontrol"):
        if value("transformer").lower().removeprefix("transformer.") != unit.element.label:
            continue
        raises_tap = value("winding") == value("tapwinding")
        watched = unit.series if raises_tap == (last > first) else unit.shunt
        edit = f"edit {name} winding={watched + 1} tapwinding={unit.series + 1}"
        bus, node, *_ = f"{value('bus')}.1".lower().split(".")
        for old, new in zip(drawn, unit.sides, strict=True):
            if (bus, node) == (old.bus, str(old.nodes[0])):
                edit += f" bus={new}"
        commands.append(edit)
    return commands
