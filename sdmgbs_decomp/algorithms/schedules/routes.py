"""The ways in which batteries rejoin the grid."""

from typing import NamedTuple

import networkx as nx

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.inputs import Inputs


class Route(NamedTuple):
    """How a battery rejoins the grid: the blocks that it carries, and the one across the switch."""

    path: list[str]
    across: str


def needed_routes(data: Inputs, pickups: nx.DiGraph, batteries: list[str]) -> dict[str, Route]:
    """For each battery that has to start again before the grid can reach its part of the feeder."""
    reached, routes = {GRID} | nx.descendants(pickups, GRID), dict[str, Route]()
    gates = [ends for s in data.sync_switches for ends in (data.ends[s], data.ends[s][::-1])]
    while options := [
        Route(paths[near], far)
        for paths in (nx.shortest_path(pickups, x) for x in batteries if x not in reached)
        for near, far in gates
        if near in paths and far in reached and near not in reached
    ]:
        route = min(options, key=lambda route: len(route.path))
        routes[route.path[0]] = route
        reached |= {route.path[0]} | nx.descendants(pickups, route.path[0])
    return routes


def optional_routes(data: Inputs, pickups: nx.DiGraph, batteries: list[str]) -> dict[str, Route]:
    """For each battery that the grid can reach by itself, and that can synchronise before that."""
    gates = [ends for s in data.sync_switches for ends in (data.ends[s], data.ends[s][::-1])]
    routes = {}
    for battery in batteries:
        paths = nx.shortest_path(pickups, battery)
        options = [
            Route(paths[near], far)
            for near, far in gates
            if near in paths
            and far not in paths[near]
            and nx.has_path(nx.restricted_view(pickups, paths[near], []), GRID, far)
        ]
        if options:
            routes[battery] = min(options, key=lambda route: len(route.path))
    return routes
