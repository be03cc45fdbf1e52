"""The feeder: buses, branches, loads, equipment, and the blocks that the switches cut it into."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.settings import ControllerSettings

PHASES = "abc"
PHASORS = np.exp(1j * np.radians([0, -120, 120]))
GRID = "grid"  # The block on the transmission side of the grid tie.
GENERATOR_FAULT_CURRENT_PU = 3.0

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True)
class Bus:
    name: str
    phases: tuple[int, ...]
    block: str
    position: tuple[float, float] | None
    base_kv: float


@dataclass(frozen=True, eq=False)
class Branch:
    """A line, transformer or switch. Limits are per phase.

    The impedance is 3 by 3, zero on absent phases, and referred to the network's base voltage.
    """

    name: str
    from_bus: str
    to_bus: str
    phases: tuple[int, ...]
    impedance_ohm: Complexes
    limit_mw: float
    limit_mvar: float
    length_km: float | None = None
    fuse: bool = False  # At the end that is nearer the block's trunk.
    # In one blackout. Only the sampling of damage reads these two.
    failure_probability: float | None = None
    repair_minutes: float | None = None


@dataclass(frozen=True, eq=False)
class Load:
    """The nominal demand of one bus, by phase. What it draws includes the loss allowances.

    `weight` is its own, or else that of its priority.
    """

    bus: str
    demand_mw: Floats
    demand_mvar: Floats
    drawn_mva: Complexes
    critical: bool
    weight: float
    name: str = ""
    customers: float | None = None
    restore_within_minutes: float | None = None
    switchable: bool = True
    motor_start_mva: Floats | None = None  # By phase: what its largest motor draws as it starts.

    @property
    def with_block(self) -> bool:
        """Whether it is on whenever its block is live. Any other load is switched on its own."""
        return self.critical or not self.switchable


@dataclass(frozen=True)
class Generator:
    """One that is not `grid_forming` produces only in a live block. An endless tank is infinite."""

    name: str
    bus: str
    rating_mva: float
    grid_forming: bool
    controller: ControllerSettings
    fuel_litres: float
    litres_per_kwh: float
    idle_litres_per_hour: float
    min_load_share: float
    start_minutes: float
    fault_current_pu: float = GENERATOR_FAULT_CURRENT_PU

    @property
    def can_run_dry(self) -> bool:
        return self.fuel_litres < math.inf


@dataclass(frozen=True)
class Regulator:
    """One tap changer. It multiplies the voltage that enters some phases of a line by a ratio."""

    name: str
    line: str
    phases: tuple[int, ...]
    min_ratio: float
    max_ratio: float
    tap_step: float  # Zero if any ratio can be set.

    @property
    def neutral_ratio(self) -> float:
        return min(max(1.0, self.min_ratio), self.max_ratio)


@dataclass(frozen=True, eq=False)
class Capacitor:
    """One that is not `switched` comes on with its block."""

    name: str
    bus: str
    mvar: Floats
    switched: bool


@dataclass(frozen=True)
class OutOfService:
    """What the tables mark so, with all that it cuts off from the grid."""

    lines: tuple[str, ...]
    switches: tuple[str, ...]
    buses: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Feeder:
    """`lines` cannot be opened; `switches` can, and include the grid tie.

    `shunt_mva` is what a live bus draws with no load on: line charging and core losses.
    What is `out_of_service` is in no other field. `lateral_of` has the buses behind a fuse that
    blows in some scenario, each with the first bus behind the nearest such fuse.
    """

    buses: dict[str, Bus]
    lines: dict[str, Branch]
    switches: dict[str, Branch]
    loads: dict[str, Load]
    pv_mw: dict[str, Floats]
    grid_tie: str
    grid_bus: str
    regulators: dict[str, Regulator]
    capacitors: dict[str, Capacitor]
    shunt_mva: dict[str, Complexes]
    switches_without_line: tuple[str, ...]
    out_of_service: OutOfService
    generators: dict[str, Generator] = field(default_factory=dict)
    switch_on: dict[str, str] = field(default_factory=dict)  # By a line that has become a switch.
    lateral_of: dict[str, str] = field(default_factory=dict)
    transformer_mva: dict[str, Floats] = field(default_factory=dict)  # By bus, then by phase.
    pickup_a: dict[str, float] = field(default_factory=dict)  # By a protected line or switch.

    @cached_property
    def blocks(self) -> dict[str, list[str]]:
        """The buses of each block, without the grid."""
        members: dict[str, list[str]] = {}
        for bus in self.buses.values():
            if bus.block != GRID:
                members.setdefault(bus.block, []).append(bus.name)
        return members

    @cached_property
    def grid_side(self) -> list[str]:
        """The buses on the supply side of the grid tie, the grid bus first."""
        others = (b.name for b in self.buses.values() if b.block == GRID)
        return list(dict.fromkeys([self.grid_bus, *others]))

    @cached_property
    def supply_bus(self) -> str:
        """The end of the grid tie that is on the supply side."""
        tie = self.switches[self.grid_tie]
        return tie.from_bus if self.block_of(tie.from_bus) == GRID else tie.to_bus

    @cached_property
    def switched_capacitors(self) -> dict[str, Capacitor]:
        return {name: bank for name, bank in self.capacitors.items() if bank.switched}

    @cached_property
    def block_phases(self) -> dict[str, set[int]]:
        phases: dict[str, set[int]] = {}
        for bus in self.buses.values():
            phases.setdefault(bus.block, set()).update(bus.phases)
        return phases

    @cached_property
    def forming(self) -> dict[str, Generator]:
        return {name: x for name, x in self.generators.items() if x.grid_forming}

    @cached_property
    def deadlines(self) -> dict[str, float]:
        given = ((bus, load.restore_within_minutes) for bus, load in self.loads.items())
        return {bus: minutes for bus, minutes in given if minutes is not None}

    def block_of(self, bus: str) -> str:
        return self.buses[bus].block

    def regulated_block(self, regulator: str) -> str:
        return self.block_of(self.lines[self.regulators[regulator].line].from_bus)

    def blocks_joined_by(self, switch: str) -> tuple[str, str]:
        branch = self.switches[switch]
        return self.block_of(branch.from_bus), self.block_of(branch.to_bus)
