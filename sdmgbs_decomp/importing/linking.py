"""The link from an imported case to its circuit."""

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes, Floats
from sdmgbs_decomp.importing.elements import Element
from sdmgbs_decomp.importing.preparation import stand_in
from sdmgbs_decomp.importing.survey import Survey
from sdmgbs_decomp.opendss.link import Devices, Link, LinkedBus, LinkedCapacitor, LinkedLine


def short(value: float) -> float:
    return float(f"{value:.10g}") + 0.0


def linked_buses(found: Survey) -> dict[str, LinkedBus]:
    buses: dict[str, LinkedBus] = {}
    for bus, node in found.nodes.items():
        number = {phase: number for number, phase in node.phase_of.items()}
        a, b, c = (number.get(phase, 0) for phase in range(3))
        own, neutral, returns = found.real_bus.get(bus, bus), None, None
        if node.ungrounded and len(number) == 3:
            neutral = own
        elif node.ungrounded:
            (before,) = found.tree.predecessors(bus)
            if not node.polarity and buses[before].base_kv == node.base_kv:
                neutral = buses[before].neutral
            if not neutral:
                # Each phase is read against the common wire, or else against the other phase.
                x, y, z = (node.common or a + b + c - n if n else 0 for n in (a, b, c))
                returns = x, y, z
        buses[bus] = LinkedBus(
            bus=own, nodes=(a, b, c), base_kv=node.base_kv, neutral=neutral, returns=returns
        )
    return buses


def _parts(elements: list[Element]) -> dict[str, tuple[int, ...]]:
    conductors: dict[str, tuple[int, ...]] = {}
    for x in elements:
        if x.conductors:
            conductors[x.name] = (*conductors.get(x.name, ()), *(k + 1 for k in x.conductors))
    return conductors


def _in_service(element: Element) -> tuple[int, ...]:
    whole = element.is_open or not element.opened
    return (0,) if whole else tuple(k + 1 for k in element.closed_conductors)


def link_of(found: Survey) -> Link:
    nodes, connected = found.nodes, found.connected
    base_kv = nodes[found.supply.tie.far].base_kv

    def three(values: Floats) -> tuple[float, float, float]:
        return short(values[0]), short(values[1]), short(values[2])

    def devices(kind: str, totals: dict[str, Complexes]) -> dict[str, Devices]:
        return {
            bus: Devices(
                kw=three(kva.real),
                kvar=three(kva.imag),
                elements={
                    stand_in(x): (x.kva.real, x.kva.imag)
                    for x in connected.members[bus]
                    if x.kind == kind
                },
            )
            for bus, kva in totals.items()
        }

    return Link(
        buses=linked_buses(found),
        lines=tuple(
            LinkedLine(
                ends=(x.near, x.far),
                phases=x.phases,
                size_ohm=short(
                    np.abs(x.impedance_ohm).sum() * (base_kv / nodes[x.near].base_kv) ** 2
                ),
                elements=tuple(element.name for element in x.elements) or tuple(x.opened_by),
                opened_by=tuple(x.opened_by),
                conductors=_parts(x.elements),
            )
            for x in found.spans
        ),
        regulators={t.regulator.name: tuple(t.windings) for x in found.spans for t in x.taps},
        capacitors={
            name: LinkedCapacitor(
                bus=x.bus,
                kvar=short(1000 * x.mvar.sum()),
                elements=(f"capacitor.{name}",),
                conductors=_in_service(found.elements[f"capacitor.{name}"]),
            )
            for name, x in connected.capacitors.items()
        },
        loads=devices("load", connected.load_kva),
        pv=devices("pvsystem", connected.pv_kva),
    )
