"""What `verify --ac` finds, and how far a limit may be missed there."""

from dataclasses import dataclass
from typing import NamedTuple


class Tolerances(NamedTuple):
    voltage_pu: float
    rating: float  # A share of the rating of a battery, a line or the grid.
    soc: float

    def __str__(self) -> str:
        rating = f"{100 * self.rating:g}% of a rating"
        return f"{self.voltage_pu:g} p.u., {rating}, {self.soc:g} of state of charge"


AC_TOLERANCES = Tolerances(voltage_pu=0.01, rating=0.02, soc=0.01)
# For a run that was made with --ac.
HELD_TOLERANCES = Tolerances(voltage_pu=0.001, rating=0.002, soc=0.002)


@dataclass(frozen=True)
class Extreme:
    """The worst value of something in all schedules, and where it occurs."""

    value: float
    scenario: str
    step: int
    bus: str


@dataclass(frozen=True)
class AcCheck:
    """The worst of `steps` solutions in OpenDSS. A value that never arises is None.

    `circuit` says which circuit was solved. Loading is that of one phase, over its rating.
    A check that passes with `steps_beyond_limits` needed its `tolerances` to do so.
    """

    circuit: str
    steps: int
    lowest_voltage_pu: Extreme | None = None
    highest_voltage_pu: Extreme | None = None
    linear_error_pu: Extreme | None = None
    battery_loading: Extreme | None = None
    lowest_soc: Extreme | None = None
    highest_soc: Extreme | None = None
    lowest_secondary_pu: Extreme | None = None
    steps_beyond_limits: int = 0
    tolerances: Tolerances = AC_TOLERANCES
    generator_loading: Extreme | None = None
    fuel_used: Extreme | None = None  # As a share of the tank.
