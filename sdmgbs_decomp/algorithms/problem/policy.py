"""The choices that a rollout leaves open."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sdmgbs_decomp.algorithms.problem.timetabling.timetables import Ints
from sdmgbs_decomp.model.decisions import Key


@dataclass(frozen=True)
class Policy:
    """Its sets and dictionaries go by block."""

    synchronise_from: int
    start: dict[str, int] = field(default_factory=dict)  # If not step 0.
    restart: dict[str, int] = field(default_factory=dict)  # If not just before the grid is near.
    live_from: dict[str, int] = field(default_factory=dict)  # No island takes it sooner.
    dark_from: dict[str, int] = field(default_factory=dict)  # Until the grid is back.
    # The MWh that it keeps for a deadline beyond the estimate, which may be too high or too low.
    kept_mwh: dict[str, float] = field(default_factory=dict)
    priority: dict[str, float] = field(default_factory=dict)  # A factor on its value.
    avoided: frozenset[Key] = frozenset()  # Pick-ups that only the grid makes.
    contrary: frozenset[str] = frozenset()  # Once the grid is back, it grows only if it stopped.
    careful: frozenset[str] = frozenset()  # It keeps its reserve even then.
    supporting: frozenset[str] = frozenset()  # It rejoins the grid to hold up the voltage.
    yielding: frozenset[str] = frozenset()  # Its island goes dark when the grid comes next to it.
    homebound: frozenset[str] = frozenset()  # Its island holds only what a deadline needs.
    unused: frozenset[str] = frozenset()  # Units that stay off, by their own names.
    roaming: bool = False  # An island crosses a synchronising switch towards another.
    impatient: bool = False  # The grid enters a sector without waiting for the island in it.


class Guide(NamedTuple):
    """From a bundle's relaxation for one plan: a bound on its cost, and where to start a search."""

    bound: float
    policies: tuple[Policy, ...] = ()  # For rollouts.
    hints: dict[str, list[Ints]] | None = None  # For timetables, by scenario.
    depth: int = 0  # The `Depth` that it was worked out to.
