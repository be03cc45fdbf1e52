"""The elements between two buses as one branch, or as one for each of some parallel switches."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sdmgbs_decomp.case.feeder import PHASORS, Complexes, Regulator
from sdmgbs_decomp.importing.elements import Element
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.tracing import Node, conductor_pairs
from sdmgbs_decomp.importing.transformers import Coil, Unit, short_circuit_ohm, units_between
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
    length_km: float | None = 0
    fuse: bool = False


def spans_between(near: Node, far: Node, elements: list[Element], notes: Notes) -> list[Span]:
    """A switch beside a line is part of that line if it adds a phase, and is else left out."""
    phases = {x: _phases(near, far, [x]) for x in elements}
    groups = [fixed] if (fixed := [x for x in elements if not x.switchable]) else []
    for switch in (x for x in elements if x.switchable and phases[x]):
        for group in groups:
            if switch.is_closed == group[0].is_closed and not any(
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
    pairs = conductor_pairs(elements, near.name, far.name)
    joined = {
        (near.phase_of[start], far.phase_of[end])
        for start, end in pairs
        if start in near.phase_of and end in far.phase_of
    }
    return {start for start, _ in joined} if all(start == end for start, end in joined) else set()


def _span(near: Node, far: Node, elements: list[Element]) -> Span:
    phases = sorted(_phases(near, far, elements))
    units = [x for x in units_between(elements, near.name, far.name) if _phase(near, far, x) >= 0]
    series = {x: np.zeros((3, 3), dtype=complex) for x in elements}
    charging, flow = np.zeros(3, dtype=complex), np.zeros(3, dtype=complex)
    for unit in units:
        phase, element = _phase(near, far, unit), unit.element
        # In an open delta, each unit carries the whole current of its phase.
        alone = unit.near.other and unit.far.other and len(units) < 3
        series[element][phase, phase] += 1 / ((3 if alone else 1) * unit.impedance_ohm or 1e-9)
        charging[phase] += element.kva / element.phases / 2 / (len(element.ends) - 1)
    for x in elements:
        # What a third winding draws passes one end too, so the smaller flow is this span's own.
        ends = (near, far) if len(x.ends) > 2 else (near,)
        flow += min((_flow_kva(x, node) for node in ends), key=lambda kva: np.abs(kva).sum())
        if not x.windings:
            series[x], kva = _line_siemens(x, near)
            charging += kva

    total = sum(series.values(), np.zeros((3, 3), dtype=complex))
    for phase in (phase for phase in phases if not total[phase, phase]):
        total[phase, phase] = 1e3 * total.diagonal().max()  # The common phase of an open delta.
    impedance, among = np.zeros((3, 3), dtype=complex), np.ix_(phases, phases)
    coils = {_phase(near, far, x): x.far for x in units}
    only_coils = all(x.windings for x in elements) and sorted(coils) == phases
    if only_coils and not any(coil.other for coil in coils.values()):
        ohm = short_circuit_ohm(units, far.name, [coils[phase].node for phase in phases])
        impedance[among] = ohm * (near.base_kv / far.base_kv) ** 2
    else:
        impedance[among] = np.linalg.pinv(total[among], rcond=1e-15)
    if len(phases) == 3 and far.ungrounded:
        impedance = without_zero_sequence(impedance)
    limits = [
        _phase_mva(x, near, far) * abs(total[phase, phase] / own[phase, phase])
        for x, own in series.items()
        for phase in phases
        if own[phase, phase]
    ]
    first = units[0].element if units else elements[0]
    suffix = f".{far.name}" if len(first.ends) > 2 else first.suffix
    name = (first.label if first.is_line and not first.shares_label else first.name) + suffix
    return Span(
        *(name, near.name, far.name, elements, tuple(phases), (impedance + impedance.T) / 2),
        limit_mva=min(limits, default=math.inf),
        charging_kva=charging,
        units=units,
        taps=_taps(name, suffix, near, far, units, tuple(phases)),
        opened_by=[x.name for x in elements],
        is_switch=all(x.switchable for x in elements),
        closed=elements[0].is_closed,
        nominal_mva=float(np.abs(flow).max() / 1000),
        length_km=longest_km([x.length_km] for x in elements),
        fuse=all(x.fuses for x in elements),
    )


def longest_km(paths: Iterable[list[float | None]]) -> float | None:
    """Of paths side by side, each with the lengths of its parts. None if any is not known."""
    paths = list(paths)
    known = all(km is not None for path in paths for km in path)
    return max(sum(filter(None, path)) for path in paths) if known else None


def _phase(near: Node, far: Node, unit: Unit) -> int:
    """The phase that a unit carries, or -1."""
    starts = [near.phase_of[x] for x in (unit.near.node, unit.near.other) if x in near.phase_of]
    ends = [far.phase_of[x] for x in (unit.far.node, unit.far.other) if x in far.phase_of]
    return next((phase for phase in starts if phase in ends), -1)


def _flow_kva(element: Element, node: Node) -> Complexes:
    if element.drawn_kva is None:
        return np.zeros(3, dtype=complex)
    end = element.buses.index(node.name)
    return np.asarray((incidence(node, element.nodes[end]) != 0).T @ element.drawn_kva[end])


def _line_siemens(element: Element, near: Node) -> tuple[Complexes, Complexes]:
    """The series admittance by phase, and the kVA that each end draws."""
    conductors = element.nodes[element.buses.index(near.name)]
    onto, size = incidence(near, conductors), len(conductors)
    own, mutual = element.admittance[:size, :size], element.admittance[:size, size:]
    if near.polarity and near.common in conductors:
        # The common wire takes the current of every phase back.
        amps = onto / 3
        amps[conductors.index(near.common)] = -amps.sum(axis=0)
        series = np.linalg.pinv(amps.T @ np.linalg.pinv(-mutual) @ amps)
    else:
        # Leaving out a neutral's row and column takes it as grounded at both ends.
        series = -onto.T @ mutual @ onto
    return series, shunt_kva(near, onto.T @ (own + mutual) @ onto)


def without_zero_sequence(impedance_ohm: Complexes) -> Complexes:
    """For a branch in which a delta winding lets no such current flow."""
    balanced = np.eye(3) - 1 / 3
    return balanced @ impedance_ohm @ balanced


def incidence(node: Node, conductors: list[int]) -> Complexes:
    """A row for each conductor, with its voltage as a multiple of its phase's."""
    rows = [[node.phase_of.get(number) == phase for phase in range(3)] for number in conductors]
    scale = [math.sqrt(3) * node.polarity.get(x, 0) for x in range(3)] if node.polarity else 1
    return np.asarray(np.multiply(rows, scale), dtype=complex)


def shunt_kva(node: Node, admittance: Complexes) -> Complexes:
    """What an admittance between the phases and the ground draws at nominal voltage."""
    volts = PHASORS * node.base_kv * 1000 / math.sqrt(3)
    drawn: Complexes = volts * (admittance @ volts).conj() / 1000
    return drawn


def _phase_mva(element: Element, near: Node, far: Node) -> float:
    if element.windings:
        kva = min(element.windings[element.buses.index(x.name)].kva for x in (near, far))
        share = min(kva / element.windings[0].kva, 1) if len(element.buses) > 2 else 1
        return share * element.emergency_kva / 1000 / element.phases
    return element.amps * near.base_kv / (1 if near.polarity else math.sqrt(3)) / 1000


def _linked(unit: Unit, coil: Coil, ratio: float) -> LinkedTap:
    """For the winding that moves, which now gives this ratio."""
    exponent, series, tap = 1 if coil is unit.far else -1, None, coil.data.tap
    if unit.is_auto:
        exponent = 1 if unit.near.winding else -1
        series = unit.series_share * (tap if coil.winding else 1 / tap)
    name, winding = unit.element.name, coil.winding + 1
    plain = LinkedTap(transformer=name, winding=winding, factor=1, exponent=exponent, series=series)
    return plain.model_copy(update={"factor": ratio / plain.ratio_at(tap)})


def _taps(
    line: str, suffix: str, near: Node, far: Node, units: list[Unit], phases: tuple[int, ...]
) -> list[Tap]:
    """Units move together if they are one transformer, share a phase, or join two phases."""
    together = any(unit.near.other or unit.element.phases > 1 for unit in units)
    gangs: dict[tuple[int, ...], list[Unit]] = {}
    for unit in units:
        own = {_phase(near, far, x) for x in (units if together else [unit])}
        gangs.setdefault(phases if unit.near.other else tuple(sorted(own)), []).append(unit)

    def ratio(unit: Unit) -> float:
        return unit.ratio * near.base_kv / far.base_kv

    taps = []
    for moved, gang in gangs.items():
        windings: dict[str, LinkedTap] = {}
        name, ends, step = gang[0].element.label + suffix, [ratio(gang[0])] * 2, 0.0
        for unit in gang:
            for coil in (unit.near, unit.far):
                if coil.winding == unit.element.tapped_winding:
                    windings[unit.element.name] = linked = _linked(unit, coil, ratio(unit))
                    low, high, count = coil.data.tap_range
                    ends = sorted(map(linked.ratio_at, (low, high)))
                    step = (ends[1] - ends[0]) / max(count, 1)
        if windings or abs(ends[0] - 1) > 2e-4:
            regulator = Regulator(
                name, line, moved, round(ends[0], 5), round(ends[1], 5), round(step, 7)
            )
            taps.append(Tap(regulator, list(windings.values())))
    return taps
