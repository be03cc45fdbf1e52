"""A schedule's switching from an operator's rules of thumb, step by step and without a solver.

Islands grow as fast as their limits allow, and drop their outermost blocks when they must. A
battery that the grid cannot reach keeps enough to start again and synchronise. No island enters a
sector that another is in.
"""

import math

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.scheduling.islands import Islands, Source
from sdmgbs_decomp.algorithms.scheduling.operating import Operating, Step, replayed
from sdmgbs_decomp.algorithms.scheduling.policy import (
    Policy,
    Route,
    needed_routes,
    optional_routes,
    sectors,
)
from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.inputs import Pickup

# Keeps a battery off its floor by more than a solver's tolerance.
_SPARE_MWH = 1e-7


class DeadEndError(Exception):
    """Something would have to go off more often than is allowed."""


class Rollouts:
    """`start` is the first step that the program leaves open."""

    def __init__(self, problem: Subproblem, program: Program, islands: Islands) -> None:
        self.problem, self.islands, self._data = problem, islands, problem.data
        free = (program.upper > program.lower)[problem.switching].any(axis=0)
        self.start = int(np.append(free, True).argmax())
        self._allowed = problem.data.case.settings.operation.max_interruptions
        live = zip(problem.data.sites_in, problem.tables["block_live"], strict=True)
        self.value: dict[str, list[float]] = {
            block: (-program.cost[row]).tolist() for block, row in live
        }
        graph = nx.DiGraph([(x.source, x.target) for x in problem.data.pickups])
        graph.add_nodes_from(problem.data.sites_in)
        self._needed = needed_routes(problem.data, graph, list(islands.rating))
        self._optional = optional_routes(
            problem.data, graph, [x for x in islands.rating if x not in self._needed]
        )
        self._order = {x: -self._worth(graph, x) for x in problem.data.case.feeder.blocks}
        self._sector = sectors(problem.data)
        self._history = replayed(problem, program, islands, self.start)

    def _worth(self, graph: nx.DiGraph, block: str) -> float:
        """A block's critical load, and half of that of the blocks next to it."""
        beside = graph.successors(block)
        mw = self.islands.critical_mw
        return mw[block] + sum(mw[x] for x in beside) / 2 + self.islands.other_mw[block] / 10

    def run(self, policy: Policy) -> tuple[list[Step], dict[str, float]]:
        """Every step, and what each battery has left above its floor."""
        run = self._history.copy()
        self._routes = self._needed | {
            x: route for x, route in self._optional.items() if x in policy.supporting
        }
        self._reserve = dict.fromkeys(self.islands.rating, 0.0)
        self._reserve |= {
            x: self.islands.restart_mwh(route.path) for x, route in self._routes.items()
        }
        for t in range(self.start, self.problem.steps):
            if self._stays_dark(run, policy, t):
                run.steps.append(run.steps[-1])
                continue
            last = run.steps[-1] if t else Step({}, {}, {})
            run.begin(t, dict(last.closed), {*last.sources})
            after = self._keep_or_drop(run, policy)
            self._synchronise(run, policy)
            after |= self._pick_up(run, policy, from_grid=True)
            after |= self._start(run, policy)
            after |= self._pick_up(run, policy, from_grid=False)
            run.end(after)
        return run.steps, {x: mwh - self.islands.floor[x] for x, mwh in run.stored.items()}

    def _stays_dark(self, run: Operating, policy: Policy, t: int) -> bool:
        dark = 0 < t < self.problem.grid_step and not run.steps[-1].island
        return dark and not any(self._is_due(run, policy, x, t) for x in self.islands.rating)

    def _is_due(self, run: Operating, policy: Policy, battery: str, t: int) -> bool:
        """One that is too small for its block's cold load tries again as that load falls."""
        first, last = policy.start.get(battery, 0), policy.dark_from.get(battery, math.inf)
        return t < last and (t == first or (t > first and not run.offs["block", battery]))

    def _short(
        self, run: Operating, policy: Policy, after: dict[str, Source], ahead: float = 0
    ) -> list[str]:
        """The batteries that this step, and so many hours more, take below what they must keep."""
        waiting = run.t < self.problem.grid_step
        return [
            block
            for block, x in after.items()
            if x.output_mw > 0
            and x.stored_mwh - ahead * x.output_mw - self.islands.floor[block] + _SPARE_MWH
            < self._reserve[block]
            * (waiting or (block in policy.careful and not run.offs["battery", block]))
        ]

    def _keep_or_drop(self, run: Operating, policy: Policy) -> dict[str, Source]:
        t, after = run.t, dict[str, Source]()
        due = {x for x, step in policy.dark_from.items() if step <= t < self.problem.grid_step}
        due |= self._in_the_way(run, policy)
        waiting = run.parts()
        while waiting:
            blocks = waiting.pop()
            carried = run.carried(blocks)
            short = self._short(run, policy, carried) if carried else []
            holds = carried is not None and not short
            droppable = () if holds and due.isdisjoint(blocks) else run.leaves(blocks)
            leaves = [x for x in droppable if run.may_drop(x, self._allowed)]
            if carried is not None and holds and due.isdisjoint(leaves):
                after |= carried
                continue
            if (
                short
                and len(carried or ()) + (GRID in blocks) > 1
                and run.offs["battery", short[0]] < self._allowed
            ):
                run.online.remove(short[0])
            elif leaves:
                run.drop(leaf := min(leaves, key=lambda x: (x not in due, self._density(x, t))))
                blocks = [x for x in blocks if x != leaf]
            else:
                raise DeadEndError
            waiting += [blocks] * bool(blocks)
        return after

    def _in_the_way(self, run: Operating, policy: Policy) -> set[str]:
        """The blocks of each yielding battery's island that has met the grid and cannot join it."""
        island, data = run.before.island, self._data
        yielding = {island[x] for x in policy.yielding & run.online} - {GRID}
        met = {
            island[near]
            for switch, ends in (data.ends.items() if yielding else ())
            for near, far in (ends, ends[::-1])
            if near in island and island.get(far) == GRID and switch not in data.sync_switches
        }
        return {block for block, source in island.items() if source in yielding & met}

    def _density(self, block: str, t: int) -> float:
        return self.value[block][t] / max(self.islands.net_mw(block, t), 1e-9)

    def _start(self, run: Operating, policy: Policy) -> dict[str, Source]:
        t, back, after = run.t, self.problem.grid_step, dict[str, Source]()
        parts = run.parts(joined=True)
        taken = {*run.before.island, *(block for blocks in parts for block in blocks)}
        on_grid = parts[0] if t >= back else []
        sector = self._sector
        entered = {sector[x] for blocks in parts for x in blocks if sector[x] != sector[blocks[0]]}
        # The grid's island synchronises once a step, so one island waits for it at a time.
        queue = any(
            route.across in on_grid and block in run.online and block not in on_grid
            for block, route in self._routes.items()
        )
        for block in sorted(self.islands.rating.keys() - taken, key=lambda x: (self._order[x], x)):
            if t < back:
                due = self._is_due(run, policy, block, t) and self._sector[block] not in entered
            elif block in policy.restart:
                due = t >= back + policy.restart[block]
            else:
                due = not queue and block in self._routes and self._routes[block].across in on_grid
            if due:
                run.online.add(block)
                if (carried := run.carried([block])) is None or self._short(run, policy, carried):
                    run.online.remove(block)
                else:
                    after, queue = after | carried, queue or block not in policy.restart
        return after

    def _pick_up(self, run: Operating, policy: Policy, *, from_grid: bool) -> dict[str, Source]:
        t, back, before, after = (
            run.t,
            self.problem.grid_step,
            run.before.island,
            dict[str, Source](),
        )
        possible = [
            x
            for x in self._data.pickups
            if x.source in before
            and x.target not in before
            and (before[x.source] == GRID) == from_grid
        ]
        if not possible:
            return after
        island = {block: blocks for blocks in run.parts() for block in blocks}

        # The grid leaves a supporting battery its route, until it has had time to come along it.
        kept = {
            block
            for battery in policy.supporting & self._optional.keys()
            if before.get(battery) != GRID
            and t <= back + len(self._optional[battery].path) + FEED_DELAY
            for block in self._optional[battery].path
        }

        def rank(x: Pickup) -> tuple[bool, float]:
            return before[x.source] != GRID, self._order[x.target] * policy.priority.get(
                x.target, 1
            )

        for x in sorted(possible, key=rank):
            if x.target in island or (blocks := island.get(x.source)) is None:
                continue
            if GRID in blocks and x.target in kept:
                continue
            if self._trespasses(x, island) and not (from_grid and policy.impatient):
                continue
            if GRID not in blocks:
                first = next(block for block in blocks if block in run.online)
                grows = t < back or bool(run.offs["battery", first]) == (first in policy.contrary)
                shed = t < back and (
                    run.offs["block", x.target] or t >= policy.dark_from.get(x.target, back)
                )
                needed = t >= back and x.target in self._routes.get(first, Route([], "")).path
                if not needed and (shed or not grows or x in policy.avoided):
                    continue
            carried = run.carried([*blocks, x.target])
            ahead = self.problem.clock.step_minutes / 60 * (GRID not in blocks)
            if carried is not None and not self._short(run, policy, carried, ahead):
                blocks.append(x.target)
                run.closed[x.switch], island[x.target] = x, blocks
                after |= carried
        return after

    def _trespasses(self, pickup: Pickup, island: dict[str, list[str]]) -> bool:
        sector, own = self._sector[pickup.target], island[pickup.source]
        return sector != self._sector[pickup.source] and any(
            self._sector[block] == sector and blocks is not own for block, blocks in island.items()
        )

    def _synchronise(self, run: Operating, policy: Policy) -> None:
        before, busy, ends = run.before.island, set[str](), self._data.ends
        if run.t < policy.synchronise_from:
            return
        waiting = [x for x in self._data.sync_switches if all(block in before for block in ends[x])]
        live = {block for blocks in run.parts() for block in blocks} if waiting else ()
        for switch in sorted(
            waiting, key=lambda x: all(before[block] != GRID for block in ends[x])
        ):
            meeting = {before[block] for block in ends[switch]}
            if len(meeting - busy) == 2 and all(block in live for block in ends[switch]):
                busy |= meeting
                run.synchronising.add(switch)
