"""`circuit.json`: which elements of `circuit.dss` stand behind each part of a case."""

from sdmgbs_decomp.case.documents import Number, Section


class LinkedBus(Section):
    """`nodes` are those of phases a, b and c, or 0. An ungrounded bus takes its neutral from the
    three-phase bus `neutral`."""

    bus: str
    nodes: tuple[int, int, int]
    base_kv: Number
    neutral: str | None = None


class LinkedLine(Section):
    """`size_ohm`, the summed magnitudes of its impedances, tells whether the line was edited."""

    ends: tuple[str, str]
    phases: tuple[int, ...]
    size_ohm: Number
    elements: tuple[str, ...]
    opened_by: tuple[str, ...]


class LinkedTap(Section):
    """The regulator's ratio is `factor` times the winding's tap to the power of `exponent`."""

    transformer: str
    winding: int
    factor: Number
    exponent: int


class LinkedCapacitor(Section):
    bus: str
    kvar: Number
    elements: tuple[str, ...]


class Devices(Section):
    """The loads that make up one bus's demand or PV: in all by phase, and each with its own kVA."""

    kw: tuple[Number, Number, Number]
    kvar: tuple[Number, Number, Number]
    elements: dict[str, tuple[Number, Number]]


class Link(Section):
    buses: dict[str, LinkedBus]
    lines: tuple[LinkedLine, ...]
    regulators: dict[str, tuple[LinkedTap, ...]]
    capacitors: dict[str, LinkedCapacitor]
    loads: dict[str, Devices]
    pv: dict[str, Devices]
