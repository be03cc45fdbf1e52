"""From a solution of the full model to a schedule."""

from typing import Any

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.series import Mask, as_mask, as_series
from sdmgbs_decomp.model.components import COMPONENTS
from sdmgbs_decomp.model.components.base import Solved
from sdmgbs_decomp.results.schedule import Schedule


def read_schedule(problem: Subproblem, x: Floats) -> Schedule:
    data, decisions, steps = problem.data, problem.decisions(x), problem.steps
    closed: dict[str, Mask] = {}
    for key, series in (decisions["picked_up"] | decisions["synchronised"]).items():
        switch = key if isinstance(key, str) else key.switch
        closed[switch] = closed.get(switch, False) | as_mask(series, steps)
    conducting = {switch: on.copy() for switch, on in closed.items()}
    for switch in data.sync_switches:
        for t in decisions["synchronised"].get(switch, ())[::2]:
            conducting[switch][t] = False

    def values(name: str) -> Floats:
        table = problem.table(name)
        return np.asarray(x[table[:, 0] if (problem.layout.steps[table] < 0).any() else table])

    live = {block: as_mask(decisions.live.get(block, ()), steps) for block in data.sites_in}
    live[GRID] = np.ones(steps, dtype=bool)
    joined = _with_grid(problem, closed), _with_grid(problem, conducting)
    mended = {bus: problem.clock.step_after(x) for bus, x in problem.scenario.damage.buses.items()}
    solved = Solved(data, problem.clock.hours, decisions, values, live, *joined, mended)
    fields: dict[str, Any] = {"closed": {switch: as_series(on) for switch, on in closed.items()}}
    for component in COMPONENTS:
        fields |= component.read(solved)
    return Schedule(**fields)


def _with_grid(problem: Subproblem, closed: dict[str, Mask]) -> dict[str, Mask]:
    """By block and step, whether these switches join it to the grid."""
    joined = {block: np.zeros(problem.steps, dtype=bool) for block in problem.data.sites_in}
    for t in range(problem.grid_step, problem.steps):
        graph = nx.Graph([problem.data.ends[switch] for switch, on in closed.items() if on[t]])
        for block in nx.node_connected_component(graph, GRID) if GRID in graph else ():
            joined[block][t] = True
    return joined
