"""An island takes part in one synchronisation a step."""

import networkx as nx

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.model.decisions import Decisions, Named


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
