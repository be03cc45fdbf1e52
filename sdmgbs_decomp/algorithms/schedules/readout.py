"""From a solution of the full model to a schedule."""

from typing import Any

import numpy as np

from sdmgbs_decomp.algorithms.problem.grid_reach import closed_switches, with_grid
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.shared_steps import with_shared_steps
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.series import as_mask, as_series
from sdmgbs_decomp.model.components import COMPONENTS
from sdmgbs_decomp.model.components.base import Solved
from sdmgbs_decomp.results.schedule import Schedule


def read_schedule(problem: Subproblem, x: Floats) -> Schedule:
    data, decisions, steps = problem.data, problem.decisions(x), problem.steps
    closed = closed_switches(problem, decisions)
    conducting = {switch: on.copy() for switch, on in closed.items()}
    for switch in data.sync_switches:
        for t in decisions["synchronised"].get(switch, ())[::2]:
            conducting[switch][t] = False

    def values(name: str) -> Floats:
        table = problem.table(name)
        return np.asarray(x[table[:, 0] if (problem.layout.steps[table] < 0).any() else table])

    live = {block: as_mask(decisions.live.get(block, ()), steps) for block in data.sites_in}
    live[GRID] = np.ones(steps, dtype=bool)
    joined = with_grid(problem, closed), with_grid(problem, conducting)
    mended = {bus: problem.clock.step_after(x) for bus, x in problem.scenario.damage.buses.items()}
    solved = Solved(data, problem.clock.hours, decisions, values, live, *joined, mended)
    fields: dict[str, Any] = {"closed": {switch: as_series(on) for switch, on in closed.items()}}
    for component in COMPONENTS:
        fields |= component.read(solved)
    schedule = Schedule(**fields)
    return with_shared_steps(schedule, solved, conducting) if data.secondary_control else schedule
