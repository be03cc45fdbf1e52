"""What a rollout's islands must hold, and keep energy for, so that the deadlines are met."""

import networkx as nx

from sdmgbs_decomp.algorithms.schedules.islands import Islands, Source
from sdmgbs_decomp.case.feeder import GRID


class Duties:
    """`by_home` has the blocks that the sources of a block must hold, and `blocks` all of those."""

    def __init__(self, islands: Islands) -> None:
        self._islands, outlook = islands, islands.outlook
        self.by_home = outlook.charges(islands.homes, len(islands.situation.data.steps))
        self._until = {}
        for home in self.by_home:
            self._until[home] = min(outlook.fed[block] for block in self.by_home[home])
            self.by_home[home] = self._with_helpers(home)
        self.blocks = frozenset[str]().union(*self.by_home.values())

    def _with_helpers(self, home: str) -> frozenset[str]:
        """Also the way to each grid-following generator that gives more than the way takes."""
        islands, blocks = self._islands, self.by_home[home]
        if not islands.helpers:
            return blocks
        graph = nx.restricted_view(islands.outlook.pickup_graph(0), [GRID], [])
        paths = nx.multi_source_dijkstra_path(graph, set(blocks))
        for helper in sorted(islands.helpers & paths.keys()):
            more = blocks.union(paths[helper])
            if self._needed(home, more)[0] < self._needed(home, blocks)[0]:
                blocks = more
        return blocks

    def _needed(self, home: str, blocks: frozenset[str]) -> list[float]:
        helping = blocks & self._islands.helpers
        return self._islands.lasting_mwh(blocks, helping, self._until[home])

    def overdraws(
        self, t: int, blocks: list[str], after: dict[str, Source], more_mwh: dict[str, float]
    ) -> bool:
        """Whether an island serves other blocks with the energy that a deadline needs."""
        if not self.by_home or GRID in blocks or self.blocks.issuperset(blocks):
            return False
        units = self._islands.units

        def left(home: str) -> float:
            own = (name for name in after if units[name].block == home)
            return sum(after[name].stored_mwh - units[name].floor_mwh for name in own)

        return any(
            left(home) < self._needed(home, held)[t] + more_mwh.get(home, 0)
            for home, held in self.by_home.items()
            if home in blocks
        )
