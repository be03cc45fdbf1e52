"""The elements of a built circuit, as plain data."""

import math
from dataclasses import dataclass, field

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes

# What a wire or a load counts as among the things that earth a node.
SOLID_SIEMENS = 1e9


@dataclass(frozen=True)
class Winding:
    delta: bool
    kv: float
    kva: float
    resistance_pu: float
    tap: float
    tap_range: tuple[float, float, int]


@dataclass(eq=False)
class Element:
    """`nodes` are by terminal and conductor. `drawn_kva` is, too, at nominal load."""

    name: str
    buses: list[str]
    phases: int
    in_service: bool
    opened: set[tuple[int, int]] = field(default_factory=set)  # Terminal and conductor.
    is_open: bool = False
    # Terminals that join no bus to the others: open, unused, earthed or a star point.
    idle: set[int] = field(default_factory=set)
    nodes: list[list[int]] = field(default_factory=list)
    admittance: Complexes = field(default_factory=lambda: np.zeros((0, 0), dtype=complex))
    drawn_kva: Complexes | None = None
    # Where this is only part of the engine's element: its conductors, and an ending for its name.
    conductors: list[int] | None = None
    suffix: str = ""
    switchable: bool = False
    controlled: bool = False  # A capacitor that a control switches.
    amps: float = math.inf
    kva: complex = 0  # A load's demand, a PV's rating, a transformer's no-load draw.
    share: float = 1  # What open conductors have left of a load; `kva` has it.
    kv: float = 0
    delta: bool = False
    windings: list[Winding] = field(default_factory=list)
    reactance_pu: dict[frozenset[int], float] = field(default_factory=dict)
    # What else joins a transformer's neutral to the earth, by bus and node.
    earthing_siemens: dict[tuple[str, int], complex] = field(default_factory=dict)
    tapped_winding: int | None = None
    emergency_kva: float = math.inf
    length_km: float | None = 0  # None for a line whose length the script does not give.
    fuses: dict[str, int] = field(default_factory=dict)  # Each with the terminal that it is at.
    customers: int | None = None  # None unless the script gives a load's NumCust.
    acts_as: str = ""  # The kind that it is in the case, if that is not its class.
    shares_label: bool = False  # With a line.

    @property
    def kind(self) -> str:
        return self.acts_as or self.name.partition(".")[0]

    @property
    def label(self) -> str:
        return self.name.partition(".")[2]

    @property
    def is_line(self) -> bool:
        """A series reactor that a control switches is one too."""
        return self.kind == "line" or (self.kind == "reactor" and self.switchable)

    @property
    def ends(self) -> list[str]:
        """The buses that it joins."""
        return list(dict.fromkeys(x for end, x in enumerate(self.buses) if end not in self.idle))

    @property
    def places(self) -> list[tuple[str, int]]:
        """The bus and node of each row of the admittance matrix."""
        places = [(b, n) for b, nodes in zip(self.buses, self.nodes, strict=True) for n in nodes]
        if self.kind == "autotrans":
            # The series winding ends at the second terminal.
            for k in range(self.phases, 2 * self.phases):
                places[k] = self.buses[1], self.nodes[0][k]
        return places

    @property
    def in_series(self) -> bool:
        return len(self.buses) > 1 and len(self.ends) > 1

    @property
    def is_closed(self) -> bool:
        return self.in_service and not self.is_open

    @property
    def closed_conductors(self) -> list[int]:
        """Those that are open at no terminal."""
        opened = {conductor for _, conductor in self.opened}
        return [k for k in range(len(self.nodes[0])) if k not in opened]

    def operating(self, verb: str) -> list[str]:
        """Commands that open or close it at every terminal."""
        conductors = [0] if self.conductors is None else [k + 1 for k in self.conductors]
        ends = range(1, len(self.buses) + 1)
        return [f"{verb} {self.name} {end} {k}" for end in ends for k in conductors]


Elements = dict[str, Element]
