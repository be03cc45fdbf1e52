"""Which blocks a switching joins to the grid, step by step."""

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.series import Mask, as_mask
from sdmgbs_decomp.model.decisions import Decisions


def closed_switches(problem: Subproblem, decisions: Decisions) -> dict[str, Mask]:
    closed: dict[str, Mask] = {}
    for key, series in (decisions["picked_up"] | decisions["synchronised"]).items():
        switch = key if isinstance(key, str) else key.switch
        closed[switch] = closed.get(switch, False) | as_mask(series, problem.steps)
    return closed


def with_grid(problem: Subproblem, closed: dict[str, Mask]) -> dict[str, Mask]:
    """By block and step, whether these switches join it to the grid."""
    joined = {block: np.zeros(problem.steps, dtype=bool) for block in problem.data.sites_in}
    for t in range(problem.grid_step, problem.steps):
        graph = nx.Graph([problem.data.ends[switch] for switch, on in closed.items() if on[t]])
        for block in nx.node_connected_component(graph, GRID) if GRID in graph else ():
            joined[block][t] = True
    return joined


def loads_left_to_the_grid(problem: Subproblem, decisions: Decisions) -> Mask:
    """By load and step: the grid has picked up its block, and holds it to the end."""
    data, joined = problem.data, with_grid(problem, closed_switches(problem, decisions))
    left = np.zeros((len(data.load_groups), problem.steps), dtype=bool)
    for row, block in zip(left, map(data.case.feeder.block_of, data.load_groups), strict=True):
        if len(live := decisions.live.get(block, ())) % 2:
            row[live[-1] :] = joined[block][live[-1] :].all()
    return left
