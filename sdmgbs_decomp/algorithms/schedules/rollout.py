"""A schedule's switching from an operator's rules of thumb, step by step and without a solver.

Islands grow as fast as their limits allow, and drop their outermost blocks when they must. A
battery that the grid cannot reach keeps enough to start again and synchronise. So does one that a
deadline rests on keep enough for that. No island enters a sector that another is in.
"""

import math

import networkx as nx

from sdmgbs_decomp.algorithms.problem.policy import Policy
from sdmgbs_decomp.algorithms.schedules.duties import Duties
from sdmgbs_decomp.algorithms.schedules.islands import Islands, Source
from sdmgbs_decomp.algorithms.schedules.operating import Operating, Step
from sdmgbs_decomp.algorithms.schedules.reserves import Reserves
from sdmgbs_decomp.algorithms.schedules.routes import (
    Route,
)
from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.inputs import Pickup

_FIRST = 1e6  # In MW: puts a block before any other.


class DeadEndError(Exception):
    """Something would have to go off more often than is allowed."""


class Rollouts:
    """`start` is the first step after the history."""

    def __init__(self, islands: Islands, history: Operating | None = None) -> None:
        self.islands, self._history = islands, history or Operating(islands)
        self.data = data = islands.situation.data
        self.start = len(self._history.steps)
        self._allowed = data.case.settings.operation.max_interruptions
        self.value: dict[str, list[float]] = {
            x: y.tolist() for x, y in islands.situation.live_value.items()
        }
        self._outlook, self._back = islands.outlook, islands.outlook.back
        graph = self._outlook.pickup_graph(len(data.steps) - 1)
        self._order = {x: -self._worth(graph, x) for x in data.case.feeder.blocks}
        self._duties = Duties(islands)
        self.charges, self._charged = self._duties.by_home, self._duties.blocks
        self._reserves = Reserves(islands, graph, self.charges)
        self._order |= {x: self._order[x] - _FIRST for x in self._charged}

    def _worth(self, graph: nx.DiGraph, block: str) -> float:
        """A block's critical load and generation, and half of that of the blocks next to it."""
        beside, islands = list(graph.successors(block)), self.islands
        mw = {x: islands.critical_mw[x] + islands.most_help_mw(x) for x in (block, *beside)}
        return mw[block] + sum(mw[x] for x in beside) / 2 + self.islands.other_mw[block] / 10

    def run(self, policy: Policy) -> tuple[list[Step], dict[str, float]]:
        """Every step, and what each unit has left above its floor."""
        run = self._history.copy()
        self._reserves.follow(policy)
        for t in range(self.start, len(self.data.steps)):
            if self._stays_dark(run, policy, t) or self._stays_on_grid(run, policy, t):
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
        return run.steps, {
            x: mwh - self.islands.units[x].floor_mwh for x, mwh in run.stored.items()
        }

    def _stays_dark(self, run: Operating, policy: Policy, t: int) -> bool:
        dark = 0 < t < self.data.grid_step and not run.steps[-1].island
        return dark and not any(self._is_due(run, policy, x, t) for x in self.islands.homes)

    def _stays_on_grid(self, run: Operating, policy: Policy, t: int) -> bool:
        """Whether the grid has all that it can reach, and nothing else is about to happen."""
        if t < 2 or (last := run.steps[-1]) != run.steps[-2] or t in self._outlook.mended.values():
            return False
        dark = self._back.keys() - last.island.keys()
        if any(x != GRID for x in last.island.values()) or any(self._back[x] <= t for x in dark):
            return False
        starts = any(self._is_due(run, policy, x, t) for x in dark.intersection(self.islands.homes))
        blocks = list(last.island)
        return not starts and self.islands.step(t, run.since, blocks, last.sources) == last.sources

    def _is_due(self, run: Operating, policy: Policy, battery: str, t: int) -> bool:
        """One that is too small for its block's cold load tries again as that load falls."""
        first, last = policy.start.get(battery, 0), policy.dark_from.get(battery, math.inf)
        return t < last and (t == first or (t > first and not run.offs["block", battery]))

    def _keep_or_drop(self, run: Operating, policy: Policy) -> dict[str, Source]:
        t, after = run.t, dict[str, Source]()
        due = {x for x, step in policy.dark_from.items() if step <= t < self._back[x]}
        wanted_off = (due | self._in_the_way(run, policy)) - self._charged
        waiting = run.parts()
        while waiting:
            blocks = waiting.pop()
            self._stop_generators(run, policy, blocks)
            carried = run.carried(blocks)
            short = self._reserves.short(run, carried) if carried else []
            holds = carried is not None and not short
            due = wanted_off
            if carried and self._duties.overdraws(t, blocks, carried, policy.kept_mwh):
                due = due | {*blocks} - self._charged - {run.home[x] for x in carried}
            droppable = () if holds and due.isdisjoint(blocks) else run.leaves(blocks)
            leaves = [x for x in droppable if run.may_drop(x, self._allowed)]
            if carried is not None and holds and due.isdisjoint(leaves):
                after |= carried
                continue
            others = len(carried or ()) + (GRID in blocks) > 1
            if short and others and run.offs["unit", short[0]] < self._allowed:
                run.online.remove(short[0])
            elif leaves:
                run.drop(leaf := min(leaves, key=lambda x: (x not in due, self._density(x, t))))
                blocks = [x for x in blocks if x != leaf]
            else:
                raise DeadEndError
            waiting += [blocks] * bool(blocks)
        return after

    def _stop_generators(self, run: Operating, policy: Policy, blocks: list[str]) -> None:
        """Once the grid has taken over, unless it needs them."""
        for name in run.units_in(blocks) if blocks[0] == GRID else ():
            unit = self.islands.units[name]
            if (
                unit.burns_fuel
                and unit.block not in policy.supporting
                and run.offs["unit", name] < self._allowed
            ):
                run.online.remove(name)
                if run.carried(blocks) is None:
                    run.online.add(name)

    def _in_the_way(self, run: Operating, policy: Policy) -> set[str]:
        """The blocks of each yielding battery's island that has met the grid and cannot join it."""
        island, data = run.before.island, self.data
        yielding = {island[x] for x in policy.yielding & {*map(run.home.get, run.online)}} - {GRID}
        met = {
            island[near]
            for switch, ends in (data.ends.items() if yielding else ())
            for near, far in (ends, ends[::-1])
            if near in island
            and island.get(far) == GRID
            and switch not in data.sync_switches
            and self._outlook.may_close(switch, run.t)
        }
        return {block for block, source in island.items() if source in yielding & met}

    def _density(self, block: str, t: int) -> float:
        return self.value[block][t] / max(
            self.islands.net_mw(block, t) - self.islands.help_mw(block, t), 1e-9
        )

    def _start(self, run: Operating, policy: Policy) -> dict[str, Source]:
        t, after, sector = run.t, dict[str, Source](), self._outlook.sectors(run.t)
        parts = run.parts(joined=True)
        taken = {*run.before.island, *(block for blocks in parts for block in blocks)}
        on_grid = parts[0] if t >= self.data.grid_step else []
        entered = {sector[x] for blocks in parts for x in blocks if sector[x] != sector[blocks[0]]}
        # The grid's island synchronises once a step, so one island waits for it at a time.
        queue = any(
            route.across in on_grid and block not in on_grid and run.units_in([block])
            for block, route in self._reserves.routes.items()
        )
        for block in sorted({*self.islands.homes} - taken, key=lambda x: (self._order[x], x)):
            back, first = self._back[block], not run.offs["block", block]
            if t < back or (block in self.charges and first):
                due = self._is_due(run, policy, block, t) and sector[block] not in entered
            elif block in policy.restart:
                due = t >= back + policy.restart[block]
            else:
                due = (
                    not queue
                    and block in self._reserves.routes
                    and self._reserves.routes[block].across in on_grid
                )
            if due and (carried := self._started(run, policy, block)):
                after, queue = after | carried, queue or (t >= back and block not in policy.restart)
        return after

    def _started(self, run: Operating, policy: Policy, block: str) -> dict[str, Source] | None:
        """With all of the block's units that are ready, or else with one."""
        units = self.islands.units.items()
        ready = [
            n for n, x in units if x.block == block and x.ready <= run.t and n not in policy.unused
        ]
        for chosen in (ready, *([x] for x in ready if ready[1:])) if ready else ():
            run.online.update(chosen)
            carried = run.carried([block])
            if carried and not self._reserves.short(run, carried):
                return carried
            run.online.difference_update(chosen)
        return None

    def _pick_up(self, run: Operating, policy: Policy, *, from_grid: bool) -> dict[str, Source]:
        t, before, after = run.t, run.before.island, dict[str, Source]()
        possible = [
            x
            for x in self.data.pickups
            if x.source in before
            and x.target not in before
            and (before[x.source] == GRID) == from_grid
            and self._outlook.may_close(x.switch, t)
        ]
        if not possible:
            return after
        island = {block: blocks for blocks in run.parts() for block in blocks}

        # The grid leaves a supporting battery its route, until it has had time to come along it.
        kept = {
            block
            for battery in policy.supporting & self._reserves.optional.keys()
            if before.get(battery) != GRID
            and t <= self._back[battery] + len(self._reserves.optional[battery].path) + FEED_DELAY
            for block in self._reserves.optional[battery].path
        }
        # And it leaves a deadline's island the way to the switch at which they meet.
        kept.update(*(x for home, x in self.charges.items() if before.get(home, GRID) != GRID))

        def rank(x: Pickup) -> tuple[bool, float]:
            return before[x.source] != GRID, self._order[x.target] * policy.priority.get(
                x.target, 1
            )

        for x in sorted(possible, key=rank):
            if x.target in island or (blocks := island.get(x.source)) is None:
                continue
            if GRID in blocks and x.target in kept:
                continue
            free = policy.impatient if from_grid else policy.roaming
            if not free and self._trespasses(x, island, t):
                continue
            if GRID not in blocks and not self._wanted(run, policy, x, blocks):
                continue
            carried = run.carried(grown := [*blocks, x.target])
            ahead = self.data.clock.step_minutes / 60 * (GRID not in blocks)
            if carried is None or self._reserves.short(run, carried, ahead):
                continue
            if x.target in self._charged or not self._duties.overdraws(
                t, grown, carried, policy.kept_mwh
            ):
                blocks.append(x.target)
                run.closed[x.switch], island[x.target] = x, blocks
                after |= carried
        return after

    def _wanted(self, run: Operating, policy: Policy, x: Pickup, blocks: list[str]) -> bool:
        """Whether an island that is not on the grid should make this pick-up."""
        t, first, back = run.t, blocks[0], self._back[x.target]
        if x.target in self.charges.get(first, ()):
            return True
        if (
            t >= self._back[first]
            and x.target in self._reserves.routes.get(first, Route([], "")).path
        ):
            return True
        grows = t < back or bool(run.offs["home", first]) == (first in policy.contrary)
        shed = t < back and (
            run.offs["block", x.target]
            or not policy.live_from.get(x.target, 0) <= t < policy.dark_from.get(x.target, back)
        )
        # A block that the grid has taken over from the island must not be picked up again.
        grows &= first not in policy.homebound and not (first in self.charges and t >= back)
        return grows and not shed and x not in policy.avoided

    def _trespasses(self, pickup: Pickup, island: dict[str, list[str]], t: int) -> bool:
        sector, own = self._outlook.sectors(t), island[pickup.source]
        return sector[pickup.target] != sector[pickup.source] and any(
            sector[x] == sector[pickup.target] and blocks is not own for x, blocks in island.items()
        )

    def _synchronise(self, run: Operating, policy: Policy) -> None:
        before, busy, ends = run.before.island, set[str](), self.data.ends
        if run.t < policy.synchronise_from:
            return
        waiting = [
            x
            for x in self.data.sync_switches
            if all(block in before for block in ends[x]) and self._outlook.may_close(x, run.t)
        ]
        live = {block for blocks in run.parts() for block in blocks} if waiting else ()
        for switch in sorted(
            waiting, key=lambda x: all(before[block] != GRID for block in ends[x])
        ):
            meeting = {before[block] for block in ends[switch]}
            if len(meeting - busy) == 2 and all(block in live for block in ends[switch]):
                busy |= meeting
                run.synchronising.add(switch)
