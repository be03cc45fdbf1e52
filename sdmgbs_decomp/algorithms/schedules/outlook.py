"""What a rollout knows of a scenario beforehand: the repairs, and the loads that must stay on."""

import heapq
from functools import lru_cache

import networkx as nx

from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.inputs import Inputs, Pickup


class Outlook:
    """`mended` has the first step at which each switch can close, for those that damage holds up.

    `back` has for each block the step from which the grid has a way to it, and `due` the step from
    which it must be live. `fed` is the first step at which the grid could have it live.
    """

    def __init__(self, data: Inputs) -> None:
        damage, after, steps = data.scenario.damage, data.clock.step_after, len(data.steps)
        self._data, feeder = data, data.case.feeder
        waits = {
            switch: max(map(after, (damage.switches.get(switch), *map(damage.blocks.get, ends))))
            for switch, ends in data.ends.items()
        }
        self.mended = {switch: step for switch, step in waits.items() if step}
        self.back = dict.fromkeys(data.sites_in, steps)
        waiting, reached = [(data.grid_step, GRID)], set[str]()
        while waiting:
            step, block = heapq.heappop(waiting)
            if block not in reached:
                reached.add(block)
                self.back[block] = step
                for switch in data.switches_at[block]:
                    for far in data.ends[switch]:
                        heapq.heappush(waiting, (max(step, waits[switch]), far))
        self.fed = _fed(data, waits)
        self.due: dict[str, int] = {}
        for bus, step in due_steps(data.case, data.scenario).items():
            block = feeder.block_of(bus)
            self.due[block] = min(self.due.get(block, step), step)
        self._sectors = lru_cache(maxsize=None)(self._without)
        self._broken = [frozenset(x for x in waits if waits[x] > t) for t in range(steps)]

    def may_close(self, switch: str, t: int) -> bool:
        return switch not in self._broken[t]

    def pickup_graph(self, t: int) -> nx.DiGraph:
        usable: list[Pickup] = [x for x in self._data.pickups if self.may_close(x.switch, t)]
        graph = nx.DiGraph([(x.source, x.target) for x in usable])
        graph.add_nodes_from(self._data.sites_in)
        return graph

    def sectors(self, t: int) -> dict[str, int]:
        """Each block's part of the feeder between the synchronising switches and the damage.

        Two islands in one sector meet at an ordinary switch, where they cannot join.
        """
        return self._sectors(self._broken[t])

    def _without(self, broken: frozenset[str]) -> dict[str, int]:
        gates = [(*self._data.ends[x], x) for x in (*self._data.sync_switches, *broken)]
        parts = nx.connected_components(nx.restricted_view(self._data.block_graph, [], gates))
        return {block: number for number, blocks in enumerate(parts) for block in blocks}

    def charges(self, homes: list[str], steps: int) -> dict[str, frozenset[str]]:
        """For the sources nearest to each deadline, the blocks that they must hold for it.

        Those lead to the load, and on to a switch at which the island can join the grid.
        """
        found: dict[str, set[str]] = {}
        for block, due in self.due.items():
            paths = nx.shortest_path(self.pickup_graph(due), target=block)
            near = [paths[x] for x in homes if x in paths and len(paths[x]) <= due + 1]
            if near:
                path = min(near, key=len)
                found.setdefault(path[0], set()).update(path, self._to_the_grid(path, steps))
        return {home: frozenset(blocks) for home, blocks in found.items()}

    def _to_the_grid(self, held: list[str], steps: int) -> list[str]:
        data, options = self._data, []
        for t in sorted(
            {min(max(x, self.back[GRID]), steps - 1) for x in (0, *self.mended.values())}
        ):
            graph = self.pickup_graph(t)
            _, paths = nx.multi_source_dijkstra(graph, set(held))
            for switch in (x for x in data.sync_switches if self.may_close(x, t)):
                for near, far in (data.ends[switch], data.ends[switch][::-1]):
                    rest = nx.restricted_view(graph, {*held, *paths.get(near, ())}, [])
                    if near in paths and far in rest and nx.has_path(rest, GRID, far):
                        arrives = t + nx.shortest_path_length(rest, GRID, far)
                        options.append((len(paths[near]) * arrives, paths[near]))
        return list(min(options)[1]) if options else []


def _fed(data: Inputs, waits: dict[str, int]) -> dict[str, int]:
    fed, waiting = dict[str, int](), [(data.grid_step, GRID)]
    while waiting:
        step, block = heapq.heappop(waiting)
        if block not in fed:
            fed[block] = step
            for switch in data.switches_at[block]:
                for far in data.ends[switch]:
                    heapq.heappush(waiting, (max(step + 1, waits[switch]), far))
    return dict.fromkeys(data.sites_in, len(data.steps)) | fed
