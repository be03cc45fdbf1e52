"""The feeder: buses, lines, switches, loads, and the blocks that the switches cut it into."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

PHASES = "abc"
GRID = "grid"  # The block on the transmission side of the grid tie.

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class Bus:
    name: str
    phases: tuple[int, ...]
    block: str
    position: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Branch:
    """A line or a switch. The impedance is 3 by 3, zero on absent phases; limits are per phase."""

    name: str
    from_bus: str
    to_bus: str
    phases: tuple[int, ...]
    impedance_ohm: Complexes
    limit_mw: float
    limit_mvar: float


@dataclass(frozen=True, eq=False)
class Load:
    """The nominal demand of one bus, by phase."""

    bus: str
    demand_mw: Floats
    critical: bool


@dataclass(frozen=True, eq=False)
class Feeder:
    """`lines` cannot be opened; `switches` can, and include the grid tie."""

    buses: dict[str, Bus]
    lines: dict[str, Branch]
    switches: dict[str, Branch]
    loads: dict[str, Load]
    pv_mw: dict[str, Floats]
    grid_tie: str

    @cached_property
    def blocks(self) -> dict[str, list[str]]:
        """The buses of each block, without the grid."""
        members: dict[str, list[str]] = {}
        for bus in self.buses.values():
            if bus.block != GRID:
                members.setdefault(bus.block, []).append(bus.name)
        return members

    @cached_property
    def block_phases(self) -> dict[str, set[int]]:
        phases: dict[str, set[int]] = {}
        for bus in self.buses.values():
            phases.setdefault(bus.block, set()).update(bus.phases)
        return phases

    def block_of(self, bus: str) -> str:
        return self.buses[bus].block

    def blocks_joined_by(self, switch: str) -> tuple[str, str]:
        branch = self.switches[switch]
        return self.block_of(branch.from_bus), self.block_of(branch.to_bus)
