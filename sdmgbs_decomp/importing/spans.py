"""The elements between two buses as one branch, or as one for each of some parallel switches."""

import math
from dataclasses import dataclass, field

import numpy as np

from sdmgbs_decomp.case.feeder import PHASORS, Complexes, Regulator
from sdmgbs_decomp.importing.elements import Element
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.tracing import Node, conductor_pairs, is_closed
from sdmgbs_decomp.importing.transformers import Unit, units_between
from sdmgbs_decomp.opendss.link import LinkedTap


@dataclass
class Tap:
    regulator: Regulator
    windings: list[LinkedTap]


@dataclass(eq=False)
class Span:
    """The impedance is at the near bus's voltage. `charging_kva` is drawn at each end."""

    name: str
    near: str
    far: str
    elements: list[Element]
    phases: tuple[int, ...]
    impedance_ohm: Complexes
    limit_mva: float = math.inf
    charging_kva: Complexes = field(default_factory=lambda: np.zeros(3, dtype=complex))
    units: list[Unit] = field(default_factory=list)
    taps: list[Tap] = field(default_factory=list)
    opened_by: list[str] = field(default_factory=list)
    is_switch: bool = False
    closed: bool = True
    nominal_mva: float = 0.0  # On its busiest phase.


def spans_between(near: Node, far: Node, elements: list[Element], notes: Notes) -> list[Span]:
    """A switch beside a line is part of that line if it adds a phase, and is else left out."""
    phases = {x: _phases(near, far, [x]) for x in elements}
    groups = [fixed] if (fixed := [x for x in elements if not x.switchable]) else []
    for switch in (x for x in elements if x.switchable and phases[x]):
        for group in groups:
            if is_closed(switch) == is_closed(group[0]) and not any(
                phases[switch] & phases[x] for x in group
            ):
                group.append(switch)
                break
        else:
            groups += [] if fixed else [[switch]]
    for group in groups:
        if len(group) > 1 and not any(x.windings for x in group):
            notes.add("parallel", " + ".join(x.label for x in group))
    return [_span(near, far, group) for group in groups if _phases(near, far, group)]


def _phases(near: Node, far: Node, elements: list[Element]) -> set[int]:
    """None at all if a conductor would join two different phases."""
    pairs = conductor_pairs(elements, near.name, far.name) or [
        (unit.near.node, unit.far.node) for unit in units_between(elements, near.name, far.name)
    ]
    joined = {
        (near.phase_of[start], far.phase_of[end])
        for start, end in pairs
        if start in near.phase_of and end in far.phase_of
    }
    return {start for start, _ in joined} if all(start == end for start, end in joined) else set()


def _span(near: Node, far: Node, elements: list[Element]) -> Span:
    phases = sorted(_phases(near, far, elements))
    units = [
        x for x in units_between(elements, near.name, far.name) if x.near.node in near.phase_of
    ]
    series = {x: np.zeros((3, 3), dtype=complex) for x in elements}
    charging, flow = np.zeros(3, dtype=complex), np.zeros(3, dtype=complex)
    for unit in units:
        phase = near.phase_of[unit.near.node]
        # In an open delta, each unit carries the whole current of its phase.
        alone = unit.near.other and unit.far.other and len(units) < 3
        series[unit.element][phase, phase] += 1 / ((3 if alone else 1) * unit.impedance_ohm or 1e-9)
        charging[phase] += unit.element.kva / unit.element.phases / 2
    for x in elements:
        end = x.buses.index(near.name)
        onto = incidence(near, x.nodes[end])
        if x.drawn_kva is not None:
            flow += onto.T @ x.drawn_kva[end]
        if not x.windings:
            # Leaving out a neutral's row and column takes it as grounded at both ends.
            size = len(onto)
            own, mutual = x.admittance[:size, :size], x.admittance[:size, size:]
            series[x] = -onto.T @ mutual @ onto
            charging += shunt_kva(near, onto.T @ (own + mutual) @ onto)

    total = sum(series.values(), np.zeros((3, 3), dtype=complex))
    for phase in (phase for phase in phases if not total[phase, phase]):
        total[phase, phase] = 1e3 * total.diagonal().max()  # The common phase of an open delta.
    impedance = np.zeros((3, 3), dtype=complex)
    impedance[np.ix_(phases, phases)] = np.linalg.pinv(total[np.ix_(phases, phases)], rcond=1e-15)
    if len(phases) == 3 and far.ungrounded:
        impedance = without_zero_sequence(impedance)
    limits = [
        _phase_mva(x, near) * abs(total[phase, phase] / own[phase, phase])
        for x, own in series.items()
        for phase in phases
        if own[phase, phase]
    ]
    first = units[0].element if units else elements[0]
    name = first.label if first.kind == "line" else first.name
    return Span(
        *(name, near.name, far.name, elements, tuple(phases), (impedance + impedance.T) / 2),
        limit_mva=min(limits),
        charging_kva=charging,
        units=units,
        taps=_taps(name, near, far, units, tuple(phases)),
        opened_by=[x.name for x in elements],
        is_switch=all(x.switchable for x in elements),
        closed=is_closed(elements[0]),
        nominal_mva=float(np.abs(flow).max() / 1000),
    )


def without_zero_sequence(impedance_ohm: Complexes) -> Complexes:
    """For a branch in which a delta winding lets no such current flow."""
    balanced = np.eye(3) - 1 / 3
    return balanced @ impedance_ohm @ balanced


def incidence(node: Node, conductors: list[int]) -> Complexes:
    """A row for each conductor, with a 1 at its phase."""
    rows = [[node.phase_of.get(number) == phase for phase in range(3)] for number in conductors]
    return np.array(rows, dtype=complex)


def shunt_kva(node: Node, admittance: Complexes) -> Complexes:
    """What an admittance between the phases and the ground draws at nominal voltage."""
    volts = PHASORS * node.base_kv * 1000 / math.sqrt(3)
    drawn: Complexes = volts * (admittance @ volts).conj() / 1000
    return drawn


def _phase_mva(element: Element, near: Node) -> float:
    if element.windings:
        return element.emergency_kva / 1000 / element.phases
    return element.amps * near.base_kv / math.sqrt(3) / 1000


def _taps(
    line: str, near: Node, far: Node, units: list[Unit], phases: tuple[int, ...]
) -> list[Tap]:
    """Units move together if they are one transformer, share a phase, or join two phases."""
    together = any(unit.near.other or unit.element.phases > 1 for unit in units)
    gangs: dict[tuple[int, ...], list[Unit]] = {}
    for unit in units:
        own = (
            {near.phase_of[x.near.node] for x in units}
            if together
            else {near.phase_of[unit.near.node]}
        )
        gangs.setdefault(phases if unit.near.other else tuple(sorted(own)), []).append(unit)

    def ratio(unit: Unit) -> float:
        start, end = (coil.line_kv * coil.data.tap for coil in (unit.near, unit.far))
        return end / far.base_kv / (start / near.base_kv)

    taps = []
    for moved, gang in gangs.items():
        windings: dict[str, LinkedTap] = {}
        name, ends, step = gang[0].element.label, [ratio(gang[0])] * 2, 0.0
        for unit in gang:
            for coil, exponent in ((unit.near, -1), (unit.far, 1)):
                if coil.winding == unit.element.tapped_winding:
                    factor = ratio(unit) / coil.data.tap**exponent
                    low, high, count = coil.data.tap_range
                    ends = sorted(factor * tap**exponent for tap in (low, high))
                    step = (ends[1] - ends[0]) / max(count, 1)
                    windings[unit.element.name] = LinkedTap(
                        transformer=unit.element.name,
                        winding=coil.winding + 1,
                        factor=factor,
                        exponent=exponent,
                    )
        if windings or abs(ends[0] - 1) > 2e-4:
            regulator = Regulator(
                name, line, moved, round(ends[0], 5), round(ends[1], 5), round(step, 7)
            )
            taps.append(Tap(regulator, list(windings.values())))
    return taps
