"""A schedule's on/off decisions by name, which carry over between plans and levels of detail."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple, Self

from sdmgbs_decomp.case.series import Series
from sdmgbs_decomp.model.inputs import Pickup

Key = str | Pickup
Named = dict[Any, Series]  # By key.


class Role(Enum):
    """What a search may assume of a decision. It settles the first three before the others."""

    SOURCE = auto()
    PICKUP = auto()
    SYNCHRONISATION = auto()
    LOAD = auto()  # It can always be put off.
    AID = auto()  # It is there for the network's sake.

    @property
    def is_switching(self) -> bool:
        return self not in (Role.LOAD, Role.AID)


class Decision(NamedTuple):
    """One of a model's on/off variables. `keys` has the elements of each of its rows."""

    name: str
    role: Role
    keys: list[tuple[Key, ...]]
    variable: str = ""  # If it has another name. One without steps holds for all of them.
    follows: list[str] | None = None  # Where it is not given, each row does as this block does.
    shares: list[list[float]] | None = None  # If a row is the weighted mean of its elements.


@dataclass(frozen=True)
class Decisions:
    """By the name of the decision, then by element. An element that stays off has no entry."""

    switching: dict[str, Named] = field(default_factory=dict)
    loads: dict[str, Named] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Named:
        return self.switching.get(name) or self.loads.get(name) or {}

    def changed(self, name: str, named: Named) -> Self:
        if name in self.loads:
            return replace(self, loads=self.loads | {name: named})
        return replace(self, switching=self.switching | {name: named})

    @property
    def live(self) -> Named:
        """By block. Unless it is given, it follows from the batteries and the pick-ups."""
        if "block_live" in self.switching:
            return self["block_live"]
        return self["online"] | {pickup.target: on for pickup, on in self["picked_up"].items()}

    @property
    def goes_off(self) -> bool:
        kinds = (*self.switching.values(), *self.loads.values())
        return any(len(series) > 1 for named in kinds for series in named.values())
