"""`circuit.json`: which elements of `circuit.dss` stand behind each part of a case."""

from sdmgbs_decomp.case.io.documents import Number, Section


class LinkedBus(Section):
    """`nodes` are those of phases a, b and c, or 0. An ungrounded bus takes its neutral from the
    three-phase bus `neutral`. Where there is none, `returns` has the node against which each phase
    is measured, and `base_kv` is the voltage between the two."""

    bus: str
    nodes: tuple[int, int, int]
    base_kv: Number
    neutral: str | None = None
    returns: tuple[int, int, int] | None = None


class LinkedLine(Section):
    """`size_ohm`, the summed magnitudes of its impedances, tells whether the line was edited.

    `conductors` has those of each element that belongs to the line only in part.
    """

    ends: tuple[str, str]
    phases: tuple[int, ...]
    size_ohm: Number
    elements: tuple[str, ...]
    opened_by: tuple[str, ...]
    conductors: dict[str, tuple[int, ...]] = {}  # noqa: RUF012 - pydantic copies it


class LinkedTap(Section):
    """The regulator's ratio is `factor` times the winding's tap to the power of `exponent`.

    In an AutoTrans, a tap changes only one winding's share of the high voltage. `series` is then
    the series winding's voltage over the common one's, at a tap of 1.
    """

    transformer: str
    winding: int
    factor: Number
    exponent: int
    series: Number | None = None

    def ratio_at(self, tap: float) -> float:
        if self.series:
            tap = 1 + self.series * (tap if self.winding == 1 else 1 / tap)
        return self.factor * tap**self.exponent

    def tap_for(self, ratio: float) -> float:
        tap = (ratio / self.factor) ** self.exponent
        if not self.series:
            return tap
        return (tap - 1) / self.series if self.winding == 1 else self.series / (tap - 1)


class LinkedCapacitor(Section):
    bus: str
    kvar: Number
    elements: tuple[str, ...]
    conductors: tuple[int, ...] = (0,)  # Those in service; 0 stands for all.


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
