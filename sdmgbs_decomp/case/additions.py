"""What a user's scenario creator adds to the model: linear rules and a cost, as plain data."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

Terms = tuple[tuple[int, float], ...]  # Weights on variables, by their number.

# The model's variables that belong to a battery, whose bus is their first index.
OF_A_SITE = frozenset(
    (
        *("built", "power_mva", "energy_mwh", "started", "running_mva", "running_mwh"),
        *("output_mw", "battery_mw", "battery_mvar", "stored_energy_mwh", "deviation_mva_hz"),
        *("on_grid", "in_synchronisation", "online"),
    )
)


class Variable(NamedTuple):
    """One of the model's, by its name in its stage, or the creator's `own` by its full name."""

    name: str
    at: tuple[Any, ...]
    lower: float
    upper: float
    integer: bool
    own: bool
    first_stage: bool

    @property
    def site(self) -> str | None:
        return self.at[0] if self.name in OF_A_SITE and not self.own else None


class Rule(NamedTuple):
    name: str
    terms: Terms
    lower: float
    upper: float


class Added(NamedTuple):
    """For one scenario. No schedule has an added cost outside `least` and `most`."""

    variables: tuple[Variable, ...]
    rules: tuple[Rule, ...]
    cost: Terms
    constant: float
    least: float = 0.0
    most: float = 0.0

    @property
    def is_idle(self) -> bool:
        return not (self.variables or self.rules or self.constant)

    def on_the_plan(self) -> list[Rule]:
        """The rules that are about the first stage alone, or it and the creator's own variables."""
        variables = self.variables
        rules = [
            (x, {j for j, _ in x.terms})
            for x in self.rules
            if all(variables[j].first_stage or variables[j].own for j, _ in x.terms)
        ]
        reached = {j for j, x in enumerate(variables) if x.first_stage}
        while more := {j for _, used in rules if used & reached for j in used} - reached:
            reached |= more
        return [x for x, used in rules if used & reached]


@dataclass(frozen=True, eq=False)
class Additions:
    """`source` names the creator in messages. `seconds` is how long it took for all scenarios."""

    source: str
    by_scenario: dict[str, Added]
    seconds: float

    @cached_property
    def voltage_buses(self) -> frozenset[str]:
        variables = (x for added in self.by_scenario.values() for x in added.variables)
        return frozenset(x.at[0] for x in variables if x.name == "voltage_squared" and not x.own)

    @cached_property
    def site_kinds(self) -> dict[str, frozenset[object]]:
        """To these rules, it is all one which of a block's buses of one kind has the battery."""
        kinds: dict[str, set[object]] = defaultdict(set)
        for scenario, added in self.by_scenario.items():
            rows = [*added.rules, Rule("", added.cost, 0, 0)]
            for number, (name, terms, *limits) in enumerate(rows):
                used = [(added.variables[j], weight) for j, weight in terms]
                sites = {x.site for x, _ in used if x.site}
                if name and len(sites) == 1:
                    row = frozenset((x.name, x.at[bool(x.site) :], weight) for x, weight in used)
                    kinds[sites.pop()].add((scenario, row, *limits))
                    continue
                for x, weight in used:
                    if x.site:
                        kinds[x.site].add((scenario, number, x.name, x.at[1:], weight))
        return {bus: frozenset(kind) for bus, kind in kinds.items()}
