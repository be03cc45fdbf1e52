"""The transformers between two buses as a ratio and an impedance on each phase."""

import math
from dataclasses import dataclass

from sdmgbs_decomp.importing.elements import Element, Winding

_PHASE_NODES = (1, 2, 3)


@dataclass(frozen=True)
class Coil:
    """One side of a single-phase unit: its first node, the other phase if any, and its voltage."""

    winding: int
    data: Winding
    node: int
    other: int | None
    line_kv: float


@dataclass(frozen=True)
class Unit:
    """A single-phase transformer, or one phase of a larger one."""

    element: Element
    near: Coil
    far: Coil

    @property
    def impedance_ohm(self) -> complex:
        """Per phase, at the near side's voltage."""
        element, near, far = self.element, self.near, self.far
        reactance = element.reactance_pu.get(frozenset((near.winding, far.winding)), 0)
        per_unit = complex(near.data.resistance_pu + far.data.resistance_pu, reactance)
        return per_unit * near.line_kv**2 / (3e-3 * element.windings[0].kva / element.phases)

    @property
    def steps_voltage(self) -> bool:
        return not 0.85 < self.far.line_kv / self.near.line_kv < 1.15

    @property
    def shifts_phase(self) -> bool:
        return (self.near.other is None) != (self.far.other is None)


def units_between(elements: list[Element], near: str, far: str) -> list[Unit]:
    return [
        Unit(x, _coil(x, x.buses.index(near), k), _coil(x, x.buses.index(far), k))
        for x in elements
        if x.windings
        for k in range(min(x.phases, 3))
    ]


def _coil(element: Element, winding: int, phase: int) -> Coil:
    data, nodes = element.windings[winding], element.nodes[winding]
    if element.phases > 1:
        other = nodes[(phase + 1) % len(nodes[:3])] if data.delta else None
        return Coil(winding, data, nodes[phase], other, data.kv)
    if all(node in _PHASE_NODES for node in nodes[:2]):
        return Coil(winding, data, nodes[0], nodes[1], data.kv)
    return Coil(winding, data, nodes[0] or nodes[1], None, data.kv * math.sqrt(3))


def node_pairs(units: list[Unit], far: str) -> list[tuple[int, int]] | None:
    """The far node that each near one becomes; None if the phases do not carry over one to one."""
    if any(unit.element.buses.count(far) > 1 for unit in units):
        return None
    pairs = [(unit.near.node, unit.far.node) for unit in units]
    if all(unit.near.other is None and unit.far.other is None for unit in units):
        return pairs
    if not any(unit.shifts_phase for unit in units):
        return pairs + [(u.near.other, u.far.other) for u in units if u.near.other and u.far.other]
    return pairs if len({near for near, _ in pairs}) == len({x for _, x in pairs}) == 3 else None
