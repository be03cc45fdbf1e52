"""Making up for what the coarse model leaves out: droop sharing, and one synchronisation a step."""

from dataclasses import replace

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions, Named


def kept_apart(problem: Subproblem) -> Program:
    """The program in which islands synchronise no sooner than they must to meet the grid."""
    first = max(problem.grid_step + TIE_DELAY - len(problem.data.space.sync_switches), 0)
    free = problem.syncs[1:, problem.first_free_step : first]
    return problem.program.fixed(free, problem.program.lower[free])


def derated(problem: Subproblem, power: float, energy: float) -> Program:
    """A fixed plan's program, with its batteries acting as if they were smaller."""
    scale, layout = np.ones(len(problem.program.cost)), problem.layout
    scale[layout.columns("running_mva")] = power
    scale[layout.columns("running_mwh")] = energy
    # Only the rows that tie these columns to the plan keep their coefficients.
    matrix, tied = problem.program.matrix, [*problem.plan, *problem.started]
    tying = abs(matrix) @ np.isin(np.arange(len(scale)), tied) > 0
    entries = matrix.tocoo()
    entries.data = entries.data * np.where(tying[entries.row], 1, scale[entries.col])
    return replace(problem.program, matrix=entries.tocsc())


def one_at_a_time(problem: Subproblem, x: Floats) -> Floats | None:
    """Upper bounds on `syncs` that keep an island to one a step; None if `x` does so."""
    decisions = problem.decisions(x)
    if joins_distinct_islands(problem, decisions):
        return None
    used, closed, never = decisions["synchronised"], _spaced_out(problem, decisions), problem.steps
    firsts = [closed.get(s, (never,))[0] if s in used else 0 for s in problem.data.sync_switches]
    return (np.arange(problem.steps) >= np.array(firsts)[:, None]).astype(float)


def joins_distinct_islands(problem: Subproblem, decisions: Decisions) -> bool:
    """With load shedding, even the coarse model has the rows that see to that."""
    return problem.data.case.sheds or _spaced_out(problem, decisions) == decisions["synchronised"]


def _spaced_out(problem: Subproblem, decisions: Decisions) -> Named:
    """Each synchronisation put off until it joins two islands that are in no other."""
    ends, due, picked = problem.data.ends, decisions["synchronised"], decisions["picked_up"]
    waiting = sorted((s for s in problem.data.sync_switches if s in due), key=due.__getitem__)
    islands, closed = nx.utils.UnionFind(), Named()
    for t in range(problem.steps):
        busy: set[str] = set()
        for switch in waiting:
            meeting = {islands[block] for block in ends[switch]}
            if due[switch][0] <= t and switch not in closed and len(meeting - busy) == 2:
                busy |= meeting
                closed[switch] = (t,)
        joining = [switch for switch in waiting if closed.get(switch) == (t,)]
        for switch in joining + [x.switch for x in problem.data.pickups if picked.get(x) == (t,)]:
            islands.union(*ends[switch])
    return closed
