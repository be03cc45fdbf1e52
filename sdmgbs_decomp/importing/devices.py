"""Loads, PV, capacitors and shunts, gathered by primary bus and phase."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from sdmgbs_decomp.case.feeder import PHASORS, Capacitor, Complexes
from sdmgbs_decomp.importing.elements import Element, Elements
from sdmgbs_decomp.importing.network import Network
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.solutions import Solution
from sdmgbs_decomp.importing.spans import incidence, shunt_kva
from sdmgbs_decomp.importing.tracing import Node, Secondary

# A part of a load with less than this across it is not supplied.
_DEAD_PU = 0.15
# A wire that only the loads on it hold up floats at half the phase voltage.
_FLOATING_PU = 0.7

# The two nodes of a part of a load, and its share of the rated power.
_Part = tuple[int, int, float]


def _by_phase() -> defaultdict[str, Complexes]:
    return defaultdict(lambda: np.zeros(3, dtype=complex))


@dataclass
class Connected:
    """In kVA by bus and phase. `members` has the loads and the PV systems of each bus.

    `supplied` has the share of each that is in service. `branch_kva` is the part of the shunts
    that lines and transformers draw.
    """

    load_kva: defaultdict[str, Complexes] = field(default_factory=_by_phase)
    pv_kva: defaultdict[str, Complexes] = field(default_factory=_by_phase)
    shunt_kva: defaultdict[str, Complexes] = field(default_factory=_by_phase)
    branch_kva: defaultdict[str, Complexes] = field(default_factory=_by_phase)
    transformer_kva: defaultdict[str, Complexes] = field(default_factory=_by_phase)
    supplied: dict[Element, float] = field(default_factory=dict)
    capacitors: dict[str, Capacitor] = field(default_factory=dict)
    members: dict[str, list[Element]] = field(default_factory=dict)


def gather(
    elements: Elements, network: Network, nominal: Solution, real_bus: dict[str, str], notes: Notes
) -> Connected:
    found, nodes, secondaries = Connected(), network.feeder, network.secondaries
    stars = {x.buses[end] for x in elements.values() for end in x.idle if not x.windings}
    for span in network.spans:
        for bus in (bus for bus in (span.near, span.far) if bus in nodes):
            found.branch_kva[bus] += span.charging_kva * np.isin(range(3), span.phases)
    # Regulators are left out, as their windings are rated for all the power that passes them.
    stepping = {x.element: span for span in network.spans for x in span.units if x.steps_voltage}
    for element, span in stepping.items():
        if span.near in nodes:
            each = element.windings[0].kva / len(span.phases)
            found.transformer_kva[span.far] += each * np.isin(range(3), span.phases)
    for element in elements.values():
        ends = element.ends or element.buses
        part = next((secondaries[bus] for bus in ends if bus in secondaries), None)
        node = nodes.get(part.bus if part else ends[0])
        if element.windings and part and node:
            whole = len([bus for bus in ends if bus not in secondaries]) < 2
            found.branch_kva[node.name] += whole * element.kva * _even(node, part)
            found.transformer_kva[node.name] += whole * element.windings[0].kva * _even(node, part)
        elif element.in_series or element.is_line or element.kind == "vsource" or element.windings:
            continue
        elif element.kind in ("load", "pvsystem"):
            volts = {
                n: nominal.volts_at(real_bus.get(ends[0], ends[0]), n) for n in element.nodes[0]
            }
            live = _live_parts(element, node, part, volts) if node else []
            _add_power(found, element, node, part, live, notes)
        elif node is None:
            topic = "supply" if ends[0] in network.nodes else "stranded"
            notes.add(topic, *[element.name] * (ends[0] not in stars - network.nodes.keys()))
        else:
            _add_shunt(found, element, node, part)
    for bus, kva in found.branch_kva.items():
        found.shunt_kva[bus] += kva
    for bus, kva in found.load_kva.items():
        # A phase of a very reactive load between two phases can come out as supplying power.
        if kva.real.min() < 0:
            kept = kva.real.clip(min=0)
            found.load_kva[bus] = kept * kva.real.sum() / kept.sum() + 1j * kva.imag
    return found


def _live_parts(
    element: Element, node: Node, secondary: Secondary | None, volts: dict[int, complex]
) -> list[_Part]:
    """Those parts of a load, each between two nodes, that the nominal solution supplies."""
    conductors, count, base_volts = (
        element.nodes[0],
        element.phases,
        1000 * node.base_kv / math.sqrt(3),
    )
    # With no earth on these wires, a wye finds its own neutral.
    delta = element.delta or (count == 3 and bool(node.polarity) and not secondary)
    ends = [(k, (k + 1) % (3 if count == 3 else len(conductors))) for k in range(count)]
    cut = set[int]()
    if secondary:
        base_volts = 1000 * min(w.kv for x in secondary.feeds for w in x.windings) / math.sqrt(3)
    else:
        phases = conductors[: count + (delta or conductors[-1] <= 3)]
        strays = {n for n in phases if n and n not in node.phase_of and n != node.common}
        floating = {n for n in strays if abs(volts[n]) < _FLOATING_PU * base_volts}
        # A second conductor that is all but earthed is a neutral.
        cut = {k for k, n in enumerate(phases) if n in floating and (k < count or count > 1)}
    least = _DEAD_PU * min(base_volts, 1000 * element.kv / math.sqrt(3))
    parts = [
        (conductors[i], conductors[j])
        for i, j in (ends if delta else [(k, len(conductors) - 1) for k in range(count)])
        if i not in cut and not (delta and j in cut)
        if abs(volts[conductors[i]] - volts[conductors[j]]) > least
    ]
    # The two parts of a delta at an open corner are in series, beside the third.
    share = 1 / 2 if delta and count == 3 and len(parts) == 1 else 1 / count
    return [(start, end, share) for start, end in parts]


def _add_power(
    found: Connected,
    element: Element,
    node: Node | None,
    part: Secondary | None,
    live: list[_Part],
    notes: Notes,
) -> None:
    if not element.kva:
        return
    supplied = round(sum(share for *_, share in live), 12)
    if supplied < 1:
        size = f"{element.kva.real * (1 - supplied):.6g}" + f" of {element.kva.real:.6g}" * bool(
            live
        )
        notes.add("unreached", f"{element.name} ({size} kW)")
    if node is None or not live:
        return
    if element.kind == "pvsystem":
        even = _even(node, part) if part else np.abs(_shares(element, node, live, Notes()))
        found.pv_kva[node.name] += supplied * element.kva * even / even.sum()
    else:
        shares = supplied * _measured(node, part) if part else _shares(element, node, live, notes)
        if not element.kva.real:
            found.shunt_kva[node.name] += 1j * (element.kva * shares).imag
            return
        found.load_kva[node.name] += element.kva * shares
    found.members.setdefault(node.name, []).append(element)
    found.supplied[element] = supplied


def _add_shunt(found: Connected, element: Element, node: Node, part: Secondary | None) -> None:
    if part:
        kva = element.kva * _even(node, part)
    else:
        kva = shunt_kva(node, _shunt_siemens(element, node))
    if element.kind == "reactor":
        found.shunt_kva[node.name] += kva.real.clip(min=0) + 1j * kva.imag
    elif (used := kva.imag < -1e-6).any():
        mvar = used * -kva.imag.sum() / used.sum() / 1000
        found.capacitors[element.label] = Capacitor(
            element.label, node.name, mvar, element.switchable
        )


def _shunt_siemens(element: Element, node: Node) -> Complexes:
    """By phase. A bank's own star point floats; one that several share is taken as earthed."""
    places = element.places
    onto = incidence(node, [n * (bus == node.name) for bus, n in places])
    ends = [x for x, row in zip(places, onto, strict=True) if x[1] and not row.any()]
    stars = [x for x in set(ends) if element.phases > 1 and ends.count(x) > 1]
    siemens = element.admittance
    for star in (np.array([place == x for place in places], dtype=float) for x in stars):
        siemens = siemens - np.outer(siemens @ star, star @ siemens) / (star @ siemens @ star)
    return onto.T @ siemens @ onto


def _shares(element: Element, node: Node, live: list[_Part], notes: Notes) -> Complexes:
    """Each phase's part of a load's complex power, at balanced voltages."""
    shares = np.zeros(3, dtype=complex)
    for start, end, share in live:
        across = np.subtract(*incidence(node, [start, end])) * PHASORS
        if across.any():
            shares += share * across / across.sum()
            split = int(np.count_nonzero(across)) > 1 and element.phases < 3
            notes.add("delta", *[element.label] * split)
        else:
            shares[node.phases[0]] += share
            notes.add("moved", element.label)
    return shares


def _even(node: Node, part: Secondary) -> Complexes:
    """Equal shares of the phases that feed a secondary."""
    terminals = (x.nodes[x.buses.index(node.name)] for x in part.feeds)
    fed = sum(np.abs(incidence(node, nodes)).sum(axis=0) for nodes in terminals)
    used = np.abs(fed) > 0 if np.any(fed) else np.isin(range(3), node.phases[:1])
    return np.asarray(used / used.sum(), dtype=complex)


def _measured(node: Node, part: Secondary) -> Complexes:
    """Each phase's part of what a secondary draws at nominal load, whatever its windings are."""
    drawn = np.zeros(3, dtype=complex)
    for feed in part.feeds:
        # A conductor has the power of its phase only against the earth, with no through flow.
        if feed.drawn_kva is not None and not node.polarity and len(feed.ends) < 3:
            end = feed.buses.index(node.name)
            drawn += incidence(node, feed.nodes[end]).T @ feed.drawn_kva[end]
    return drawn / drawn.sum() if abs(drawn.sum()) > 1e-3 else _even(node, part)
