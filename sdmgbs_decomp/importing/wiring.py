"""What each element really joins, once open conductors, earths and star points are allowed for."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.importing.elements import SOLID_SIEMENS, Element, Elements
from sdmgbs_decomp.importing.notes import Notes

_DUMMY = re.compile(r"(?:open|dummy)[_-]?(.+)|(.+?)(?:[_-]?(?:open|dummy)|[_-]n/?o)")


def apply_openings(elements: Elements, notes: Notes) -> None:
    """An opened line is an open switch. Anything else that is opened is out of service."""
    for key, x in list(elements.items()):
        if x.windings:
            x.idle = {end for end in range(len(x.buses)) if _is_cut(x, end)}
        is_open = is_cut_off(x)
        if x.is_line:
            x.is_open, x.switchable = is_open, x.switchable or is_open
        elif x.switchable and (x.controlled or x.is_open):
            x.is_open |= is_open
        elif is_open or x.is_open:
            notes.add("opened", x.name)
            del elements[key]
        if x.opened and not is_open:
            notes.add("conductors", x.name)


def is_cut_off(element: Element) -> bool:
    if element.windings:
        return bool(element.idle) and not element.in_series
    return _is_cut(element, *range(len(element.buses)))


def _is_cut(element: Element, *ends: int) -> bool:
    """Whether the conductors that are open at these terminals leave no path for a current."""
    opened = {conductor for end, conductor in element.opened if end in ends}
    if not opened or opened >= set(range(element.phases)):
        return bool(opened)
    if element.kind in ("line", "reactor", "capacitor") and len(element.buses) > 1:
        return False
    delta = element.windings[ends[0]].delta if element.windings else element.delta
    return element.phases == 1 or (delta and len(opened) > 1)


def join_dummy_ties(elements: Elements, notes: Notes) -> list[Element]:
    """Move the loose end of each line to a bus such as 300_OPEN to bus 300, as an open switch."""
    uses, moved = _uses(elements), []
    for line in (x for x in elements.values() if x.is_line):
        for end, bus in enumerate(line.buses):
            named = _DUMMY.fullmatch(bus) if uses[bus] == 1 else None
            if named and (real := named[1] or named[2]) in uses and real not in line.buses:
                notes.add("dummy", f"{line.label} to {real}")
                line.buses[end], line.switchable, line.is_open = real, True, True
                moved.append(line)
    return moved


def _uses(elements: Elements) -> Counter[str]:
    return Counter(bus for element in elements.values() for bus in set(element.buses))


def find_idle_terminals(elements: Elements, notes: Notes) -> None:
    """A second bus name makes no branch if it is only the earth, a star point or a spare."""
    uses, meeting = _uses(elements), defaultdict[tuple[str, int, str], set[int]](set)
    banks = [x for x in elements.values() if x.kind in ("capacitor", "reactor") and x.in_series]
    for x in banks:
        for end in (0, 1):
            for node, other in zip(x.nodes[end], x.nodes[1 - end], strict=True):
                meeting[x.buses[end], node, x.buses[1 - end]].add(other)
    for x in banks:
        for end in (0, 1):
            if all(len(meeting[x.buses[end], n, x.buses[1 - end]]) > 1 for n in x.nodes[end]):
                x.idle.add(end)
    for x in elements.values():
        x.idle |= {end for end, nodes in enumerate(x.nodes) if not any(nodes)}
        if len(ends := x.ends) > 2:
            notes.add("tertiary", x.label)
            kept = sorted(ends, key=lambda bus: uses[bus] == 1)
            spare = [bus for bus in kept[2:] if uses[bus] == 1]
            x.idle |= {end for end, bus in enumerate(x.buses) if bus in spare}


def find_earthing(elements: Elements) -> None:
    """Tell each transformer what earths its nodes. A neutral wire counts as solidly earthed."""
    siemens = defaultdict[tuple[str, int], complex](complex)
    for x in (x for x in elements.values() if x.is_closed and not x.windings):
        wired = x.in_series or x.kind in ("load", "vsource")
        for place, own in zip(x.places, x.admittance.diagonal().tolist(), strict=True):
            siemens[place] += SOLID_SIEMENS if wired else own
    for x in (x for x in elements.values() if x.windings):
        x.earthing_siemens = {place: siemens[place] for place in x.places if place in siemens}


def drop_open_conductors(elements: Elements) -> None:
    """A line with some conductors open is one of fewer conductors."""
    for key, x in elements.items():
        if x.opened and not x.is_open and x.in_series and x.is_line:
            elements[key] = part_of(x, x.closed_conductors)


def part_of(element: Element, conductors: list[int]) -> Element:
    """These conductors of a series element, with no current in the others."""
    size, among = len(element.nodes[0]), np.ix_(conductors, conductors)
    own, mutual = element.admittance[:size, :size], element.admittance[:size, size:]
    series = np.linalg.pinv(np.linalg.pinv(-mutual, rcond=1e-15)[among], rcond=1e-15)
    shunt = (own + mutual)[among]
    return replace(
        element,
        buses=list(element.buses),
        phases=sum(k < element.phases for k in conductors),
        opened={(end, conductors.index(k)) for end, k in element.opened if k in conductors},
        nodes=[[nodes[k] for k in conductors] for nodes in element.nodes],
        admittance=np.block([[series + shunt, -series], [-series, series + shunt]]),
        conductors=[(element.conductors or range(size))[k] for k in conductors],
    )
