"""Scenarios that share a history, and are therefore solved together."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from sdmgbs_decomp.case.scenarios import Scenario


@dataclass(frozen=True, eq=False)
class Bundle:
    """The longest outage is the trunk. Each branch does as the trunk does until its grid is back.

    A bundle goes by the name of its trunk.
    """

    trunk: Scenario
    branches: tuple[Scenario, ...] = ()

    @property
    def name(self) -> str:
        return self.trunk.name

    @property
    def members(self) -> tuple[Scenario, ...]:
        return (self.trunk, *self.branches)

    @property
    def probability(self) -> float:
        return math.fsum(scenario.probability for scenario in self.members)


def bundled(scenarios: Iterable[Scenario], *, foresight: bool) -> dict[str, Bundle]:
    """Without foresight, the scenarios of one day, start and damage go together."""
    days: dict[object, list[Scenario]] = {}
    for scenario in scenarios:
        known = scenario.name if foresight else (scenario.day, scenario.start, scenario.damage.name)
        days.setdefault(known, []).append(scenario)
    longest_first = (sorted(x, key=lambda s: -s.outage_minutes) for x in days.values())
    return {trunk.name: Bundle(trunk, tuple(branches)) for trunk, *branches in longest_first}
