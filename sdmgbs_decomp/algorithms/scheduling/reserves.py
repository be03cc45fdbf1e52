"""The energy that a rollout's sources keep, so that their islands can join the grid."""

from collections.abc import Collection

import networkx as nx

from sdmgbs_decomp.algorithms.policy import Policy
from sdmgbs_decomp.algorithms.scheduling.islands import Islands, Source
from sdmgbs_decomp.algorithms.scheduling.operating import Operating
from sdmgbs_decomp.algorithms.scheduling.routes import Route, needed_routes, optional_routes
from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.feeder import GRID

# Keeps a battery off its floor by more than a solver's tolerance.
_SPARE_MWH = 1e-7


class Reserves:
    """`routes` are the ways to the grid under the last policy that it was told to `follow`.

    The blocks in `charges` keep their energy for a deadline instead.
    """

    def __init__(self, islands: Islands, pickups: nx.DiGraph, charges: Collection[str]) -> None:
        data, homes = islands.situation.data, islands.homes
        self._islands, self._charges = islands, charges
        self._sheds, self._back = data.case.sheds, islands.outlook.back
        self._needed = needed_routes(data, pickups, homes)
        self.optional = optional_routes(data, pickups, [x for x in homes if x not in self._needed])
        hops = nx.single_source_shortest_path_length(data.block_graph, GRID)
        self._joined_by = {x: self._back[x] + hops.get(x, 0) + FEED_DELAY for x in homes}
        self.routes: dict[str, Route] = {}

    def follow(self, policy: Policy) -> None:
        self._careful = policy.careful
        self.routes = self._needed | {
            x: route
            for x, route in self.optional.items()
            if x in policy.supporting or not self._sheds
        }
        self._kept_mwh = dict.fromkeys(self._islands.homes, 0.0)
        for x, route in self.routes.items() if self._sheds else ():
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

    def lasts(self, run: Operating, blocks: list[str], after: dict[str, Source]) -> bool:
        """Where nothing may be dropped, whether an island can go on until the grid is there."""
        if self._sheds or GRID in blocks:
            return True
        units, t = self._islands.units, run.t
        homes = [units[name].block for name in after]
        route = {x for home in homes if home in self.routes for x in self.routes[home].path}
        if t >= self._back[blocks[0]] and blocks[-1] in route:
            return True
        until = max(self._joined_by[home] for home in homes)
        needed = self._islands.lasting_mwh(frozenset(blocks), frozenset(), until)[t]
        needed += self._islands.surge_mwh(t, run.since, blocks)
        needed += self._islands.restart_mwh(sorted(route.difference(blocks)))
        return needed <= sum(x.stored_mwh - units[name].floor_mwh for name, x in after.items())
