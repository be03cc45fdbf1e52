"""One limit that OpenDSS was read at, in the terms of the linear model."""

from typing import Literal, NamedTuple


class Island(NamedTuple):
    blocks: tuple[str, ...] = ()
    phase_mw: tuple[float, ...] = ()  # Its load.

    @property
    def load_mw(self) -> float:
        return sum(self.phase_mw)


class Reading(NamedTuple):
    """A quantity of the linear model, plus its `error` in this island, should be at most `aim`.

    A voltage is squared. `along` is a sign, or a direction in the plane of P and Q. For a
    source's power, energy and fuel, the aim is a share of its size. `element` is a battery's bus,
    unless the reading is `of_generator`.
    """

    quantity: Literal[
        "voltage",
        "across",
        "line",
        "switch",
        "power",
        "energy",
        "load",
        "unbalance",
        "reactive",
        "least",
        "fuel",
    ]
    element: str
    phase: int
    step: int
    along: complex
    aim: float
    error: float = 0.0
    island: Island = Island()
    of_generator: bool = False


def aim_for(
    caution: int, exact: float, limit: float, tolerance: float, noise: float = 0.0
) -> float:
    """What holds may stay as it is. What does not is moved further each time."""
    if exact <= limit + tolerance / 2:
        return float(max(exact, limit))
    return limit - noise - tolerance * caution**2 / 4


def direction(mva: complex) -> complex:
    return mva / abs(mva) if mva else 0
