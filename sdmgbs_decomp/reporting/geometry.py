"""Where each bus goes on the map."""

import networkx as nx

from sdmgbs_decomp.case.feeder import Feeder

Positions = dict[str, tuple[float, float]]


def positions(feeder: Feeder) -> tuple[Positions, bool]:
    """Also says whether they are the case's own, as they are if most buses have coordinates."""
    graph = nx.Graph()
    for branches, weight in ((feeder.lines, 1), (feeder.switches, len(feeder.buses))):
        graph.add_edges_from(((x.from_bus, x.to_bus) for x in branches.values()), weight=weight)
    given = {name: bus.position for name, bus in feeder.buses.items() if bus.position}
    if 2 * len(given) < len(feeder.buses) or len(set(given.values())) < 2:
        return _as_tree(graph, feeder.grid_bus), False
    # A bus without coordinates joins the nearest one that has them.
    paths = nx.multi_source_dijkstra_path(graph, list(given)) if len(given) < len(graph) else {}
    return {bus: given.get(bus) or given[paths[bus][0]] for bus in feeder.buses}, True


def _as_tree(graph: nx.Graph, root: str) -> Positions:
    """Depth runs to the right. Each end has a row, and a bus shares that of its largest branch."""
    before, _ = nx.dijkstra_predecessor_and_distance(graph, root)
    tree = nx.DiGraph([(parents[0], bus) for bus, parents in before.items() if parents])
    size: dict[str, int] = {}
    for bus in nx.dfs_postorder_nodes(tree, root):
        size[bus] = 1 + sum(size[child] for child in tree[bus])
    placed: Positions = {}
    rows = {1: 0, -1: 0}
    # The trunk takes the middle row, and its branches go above and below it in turn.
    waiting = [(root, 0, 0, 0)]
    while waiting:
        bus, depth, row, side = waiting.pop()
        if side and not row:
            rows[side] += 1
            row = side * rows[side]
        placed[bus] = float(depth), float(row)
        main, *others = sorted(tree[bus], key=size.__getitem__, reverse=True) or [None]
        for number, child in enumerate(others):
            waiting.append((child, depth + 1, 0, side or (-1) ** (depth + number)))
        if main is not None:
            waiting.append((main, depth + 1, row, side))
    return placed
