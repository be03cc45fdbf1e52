"""The transformers between two buses as a ratio and an impedance on each phase."""

import math
from dataclasses import dataclass

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes
from sdmgbs_decomp.importing.elements import SOLID_SIEMENS, Element, Winding

LOW_VOLTAGE_KV = 1.0

_PHASE_NODES = (1, 2, 3)
# With more zero-sequence impedance than this, a wye winding does not earth its side.
_UNEARTHED_PU = 30
_LEAST_ELECTRODE_SIEMENS = 2e-3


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
    def is_auto(self) -> bool:
        """Whether it joins the series and the common winding of an AutoTrans."""
        return self.element.kind == "autotrans" and {self.near.winding, self.far.winding} == {0, 1}

    @property
    def series_share(self) -> float:
        """An AutoTrans's series voltage over its common one, at the script's taps."""
        high, low = self.element.windings[:2]
        # The engine gives a series winding of no voltage this little.
        return (high.kv / low.kv - 1 or 1e-4) * high.tap / low.tap

    @property
    def ratio(self) -> float:
        """Of the far voltage to the near one, with no load."""
        if self.is_auto:
            return (1 + self.series_share) ** (1 if self.near.winding else -1)
        return self.far.line_kv * self.far.data.tap / (self.near.line_kv * self.near.data.tap)

    @property
    def steps_voltage(self) -> bool:
        return not 0.85 < self.far.line_kv / self.near.line_kv < 1.15

    @property
    def shifts_phase(self) -> bool:
        return (self.near.other is None) != (self.far.other is None)


def units_between(elements: list[Element], near: str, far: str) -> list[Unit]:
    """Those with an open conductor are left out."""
    return [
        Unit(x, *(_coil(x, end, k) for end in ends))
        for x in elements
        if x.windings and (ends := (x.buses.index(near), x.buses.index(far)))
        for k in range(min(x.phases, 3))
        if not (x.opened and any(_is_open(x, end, k) for end in ends))
    ]


def _is_open(element: Element, winding: int, phase: int) -> bool:
    following = (phase + 1) % 3 if element.windings[winding].delta else phase
    return bool({(winding, phase), (winding, following)} & element.opened)


def _coil(element: Element, winding: int, phase: int) -> Coil:
    data, nodes = element.windings[winding], element.nodes[winding]
    if element.phases > 1:
        other = nodes[(phase + 1) % len(nodes[:3])] if data.delta else None
        return Coil(winding, data, nodes[phase], other, data.kv)
    # The end of a SWER winding is often a node of its own, with a resistance to earth.
    electrode = element.earthing_siemens.get((element.buses[winding], nodes[1]), 0)
    earthed = min(nodes[:2]) == 0 or _LEAST_ELECTRODE_SIEMENS < abs(electrode) < SOLID_SIEMENS / 2
    if not earthed and (nodes[0] in _PHASE_NODES) == (nodes[1] in _PHASE_NODES):
        return Coil(winding, data, nodes[0], nodes[1], data.kv)
    return Coil(winding, data, nodes[0] or nodes[1], None, data.kv * math.sqrt(3))


def carries_phases(units: list[Unit], far: str) -> bool:
    """Whether each phase of the near side becomes one of the far side."""
    if any(unit.element.buses.count(far) > 1 for unit in units):
        return False
    three = len({x.near.node for x in units}) == len({x.far.node for x in units}) == 3
    return three or not any(unit.shifts_phase for unit in units)


def common_node(units: list[Unit]) -> int:
    """For one or two coils from phase to earth that feed unearthed wires, the wire of return.

    Behind an open-wye, open-delta bank it is the one that both coils share. Else it is 0.
    """
    coils = {(x.far.node, x.far.other or 0) for x in units}
    if not 0 < len(coils) < 3 or any(x.near.other or not x.far.other for x in units):
        return 0
    first, *others = sorted(coils)
    return next((node for node in first[::-1] if all(node in coil for coil in others)), 0)


def node_pairs(units: list[Unit], far: str) -> list[tuple[int, int]]:
    """The far node that each near one becomes."""
    if carries_phases(units, far):
        pairs = [(unit.near.node, unit.far.node) for unit in units]
        others = [(u.near.other, u.far.other) for u in units if u.near.other and u.far.other]
        return pairs + others
    # Each coil takes one of the phases that feed it, as the isolator of a SWER line does.
    common, chosen = common_node(units), dict[int, int]()
    for unit in units:
        end = unit.far.other if unit.far.node == common else unit.far.node
        free = [x for x in (unit.near.node, unit.near.other) if x and x not in chosen]
        if free and end and end not in chosen.values():
            chosen[free[0]] = end
    return list(chosen.items())


def short_circuit_ohm(units: list[Unit], far: str, nodes: list[int]) -> Complexes:
    """The impedance matrix at these far nodes with the near side held, by the engine's admittances.

    So it has whatever the neutrals, the taps and further windings add.
    """
    held = {
        (u.element.buses[u.near.winding], n) for u in units for n in (u.near.node, u.near.other)
    }
    elements = list(dict.fromkeys(unit.element for unit in units))
    index = {(far, node): row for row, node in enumerate(nodes)}
    rows = [
        [index.setdefault(at, len(index)) if at[1] and at not in held else -1 for at in x.places]
        for x in elements
    ]
    total = np.zeros((len(index) + 1, len(index) + 1), dtype=complex)
    for x, own in zip(elements, rows, strict=True):
        np.add.at(total, np.ix_(own, own), x.admittance)
    # This keeps an unloaded delta winding from floating.
    total += np.diag(1e-10 * np.abs(total.diagonal()) + 1e-12)
    earthing = {place: y for x in elements for place, y in x.earthing_siemens.items()}
    for place in earthing.keys() & index.keys() - _phase_places(elements):
        total[index[place], index[place]] += earthing[place]
    return np.linalg.inv(total[:-1, :-1])[: len(nodes), : len(nodes)].astype(complex)


def _phase_places(elements: list[Element]) -> set[tuple[str, int | None]]:
    return {
        (bus, node)
        for x in elements
        for end, bus in enumerate(x.buses)
        for coil in (_coil(x, end, k) for k in range(min(x.phases, 3)))
        for node in (coil.node, coil.other)
    }


def is_unearthed(units: list[Unit], far: str) -> bool:
    """Whether the far side has no neutral that would carry a current to earth."""
    first, nodes = units[0], sorted({unit.far.node for unit in units})
    if first.far.other or len(nodes) < 3:
        return first.far.other is not None
    base_ohm = first.far.line_kv**2 / (3e-3 * first.far.data.kva / first.element.phases)
    return bool(abs(short_circuit_ohm(units, far, nodes).sum()) / 3 > _UNEARTHED_PU * base_ohm)
