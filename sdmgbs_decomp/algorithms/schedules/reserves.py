"""The energy that a rollout's sources keep, so that their islands can join the grid."""

from collections.abc import Collection

import networkx as nx

from sdmgbs_decomp.algorithms.problem.policy import Policy
from sdmgbs_decomp.algorithms.schedules.islands import Islands, Source
from sdmgbs_decomp.algorithms.schedules.operating import Operating
from sdmgbs_decomp.algorithms.schedules.routes import Route, needed_routes, optional_routes

# Keeps a battery off its floor by more than a solver's tolerance.
_SPARE_MWH = 1e-7


class Reserves:
    """`routes` are the ways to the grid under the last policy that it was told to `follow`.

    The blocks in `charges` keep their energy for a deadline instead.
    """

    def __init__(self, islands: Islands, pickups: nx.DiGraph, charges: Collection[str]) -> None:
        data, homes = islands.situation.data, islands.homes
        self._islands, self._charges = islands, charges
        self._back = islands.outlook.back
        self._needed = needed_routes(data, pickups, homes)
        self.optional = optional_routes(data, pickups, [x for x in homes if x not in self._needed])
        self.routes: dict[str, Route] = {}

    def follow(self, policy: Policy) -> None:
        self._careful = policy.careful
        self.routes = self._needed | {
            x: route for x, route in self.optional.items() if x in policy.supporting
        }
        self._kept_mwh = dict.fromkeys(self._islands.homes, 0.0)
        for x, route in self.routes.items():
            self._kept_mwh[x] = self._islands.restart_mwh(route.path)

    def short(self, run: Operating, after: dict[str, Source], ahead: float = 0) -> list[str]:
        """The units that this step, and so many hours more, take below what they must keep."""
        short = []
        for name, x in after.items():
            unit = self._islands.units[name]
            home, left = unit.block, x.stored_mwh - ahead * x.output_mw - unit.floor_mwh
            careful = home in self._careful and not run.offs["home", home]
            keeps = (run.t < self._back[home] or careful) and home not in self._charges
            if x.output_mw + unit.idle_mw > 0 and left + _SPARE_MWH < self._kept_mwh[home] * keeps:
                short.append(name)
        return short
