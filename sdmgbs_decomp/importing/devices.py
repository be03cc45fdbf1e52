"""Loads, PV, capacitors and shunts, gathered by primary bus and phase."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from sdmgbs_decomp.case.feeder import PHASORS, Capacitor, Complexes
from sdmgbs_decomp.importing.elements import Element
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.spans import Span, incidence, shunt_kva
from sdmgbs_decomp.importing.tracing import Node, Secondary


def _by_phase() -> defaultdict[str, Complexes]:
    return defaultdict(lambda: np.zeros(3, dtype=complex))


@dataclass
class Connected:
    """In kVA by bus and phase. `members` has the loads and the PV systems of each bus."""

    load_kva: defaultdict[str, Complexes] = field(default_factory=_by_phase)
    pv_kva: defaultdict[str, Complexes] = field(default_factory=_by_phase)
    shunt_kva: defaultdict[str, Complexes] = field(default_factory=_by_phase)
    capacitors: dict[str, Capacitor] = field(default_factory=dict)
    members: dict[str, list[Element]] = field(default_factory=dict)


def gather(
    elements: dict[str, Element],
    nodes: dict[str, Node],
    secondaries: dict[str, Secondary],
    spans: list[Span],
    notes: Notes,
) -> Connected:
    """`nodes` are the buses on the feeder's side of the tie."""
    found = Connected()
    for span in spans:
        for bus in (bus for bus in (span.near, span.far) if bus in nodes):
            found.shunt_kva[bus] += span.charging_kva * np.isin(range(3), span.phases)
    for element in elements.values():
        part = next((secondaries[bus] for bus in element.buses if bus in secondaries), None)
        node = nodes.get(part.bus if part else element.buses[0])
        if element.windings and part and node:
            found.shunt_kva[node.name] += element.kva * _even(node, part)
        elif element.in_series or element.kind in ("line", "vsource") or element.windings:
            continue
        elif element.kind in ("load", "pvsystem"):
            _add_power(found, element, node, part, notes)
        elif node is None:
            notes.add("supply", element.name)
        else:
            _add_shunt(found, element, node, part)
    for bus, kva in found.load_kva.items():
        # A phase of a very reactive load between two phases can come out as supplying power.
        if kva.real.min() < 0:
            kept = kva.real.clip(min=0)
            found.load_kva[bus] = kept * kva.real.sum() / kept.sum() + 1j * kva.imag
    return found


def _add_power(
    found: Connected, element: Element, node: Node | None, part: Secondary | None, notes: Notes
) -> None:
    if not element.kva:
        return
    if element.kva.real < 0:
        notes.add("sources", element.name)
    elif node is None:
        notes.add("unreached", f"{element.name} ({element.kva.real:.6g} kW)")
    elif element.kind == "pvsystem":
        even = _even(node, part) if part else np.abs(_shares(element, node, Notes()))
        found.pv_kva[node.name] += element.kva * even / even.sum()
        found.members.setdefault(node.name, []).append(element)
    else:
        kva = element.kva * (_measured(node, part) if part else _shares(element, node, notes))
        if element.kva.real:
            found.load_kva[node.name] += kva
            found.members.setdefault(node.name, []).append(element)
        else:
            found.shunt_kva[node.name] += 1j * kva.imag


def _add_shunt(found: Connected, element: Element, node: Node, part: Secondary | None) -> None:
    if part:
        kva = element.kva * _even(node, part)
    else:
        onto = incidence(node, [number for terminal in element.nodes for number in terminal])
        kva = shunt_kva(node, onto.T @ element.admittance @ onto)
    if element.kind == "reactor":
        found.shunt_kva[node.name] += kva.real.clip(min=0) + 1j * kva.imag
    elif (used := kva.imag < -1e-6).any():
        mvar = used * -kva.imag.sum() / used.sum() / 1000
        found.capacitors[element.label] = Capacitor(
            element.label, node.name, mvar, element.switchable
        )


def _shares(element: Element, node: Node, notes: Notes) -> Complexes:
    """Each phase's part of a load's complex power, at balanced voltages."""
    conductors, count = element.nodes[0], element.phases
    following = [conductors[(k + 1) % (3 if count == 3 else len(conductors))] for k in range(count)]
    returns = following if element.delta else [conductors[-1]] * count
    shares = np.zeros(3, dtype=complex)
    for pair in zip(conductors, returns, strict=False):
        phases = list({node.phase_of[number] for number in pair if number in node.phase_of})
        if len(phases) == 2:
            shares[phases] += PHASORS[phases] / (PHASORS[phases] - PHASORS[phases[::-1]])
            notes.add("delta", *[element.label] * (count < 3))
        else:
            shares[phases or node.phases[0]] += 1
            notes.add("moved", *[element.label] * (not phases))
    return np.asarray(shares / count, dtype=complex)


def _even(node: Node, part: Secondary) -> Complexes:
    """Equal shares of the phases that feed a secondary."""
    fed = sum(incidence(node, x.nodes[x.buses.index(node.name)]).sum(axis=0) for x in part.feeds)
    used = np.abs(fed) > 0 if np.any(fed) else np.isin(range(3), node.phases[:1])
    return np.asarray(used / used.sum(), dtype=complex)


def _measured(node: Node, part: Secondary) -> Complexes:
    """Each phase's part of what a secondary draws at nominal load, whatever its windings are."""
    drawn = np.zeros(3, dtype=complex)
    for feed in part.feeds:
        if feed.drawn_kva is not None:
            end = feed.buses.index(node.name)
            drawn += incidence(node, feed.nodes[end]).T @ feed.drawn_kva[end]
    return drawn / drawn.sum() if abs(drawn.sum()) > 1e-3 else _even(node, part)
