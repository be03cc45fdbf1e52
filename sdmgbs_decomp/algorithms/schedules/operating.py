"""The feeder as a rollout leaves it after each step."""

from collections import Counter
from collections.abc import Mapping
from copy import copy
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.islands import Islands, Source
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Key


class Step(NamedTuple):
    closed: dict[str, Key]  # Each switch, and how it was closed.
    sources: dict[str, Source]  # The units that run.
    island: dict[str, str]  # By live block, with this step's synchronisations.


class Operating:
    """The steps so far, and the one being decided. `offs` goes by kind and name."""

    def __init__(self, islands: Islands) -> None:
        self._data, self._islands = islands.situation.data, islands
        self._ends = self._data.ends
        self.steps: list[Step] = []
        self.since: dict[str, int] = {}
        self.offs: Counter[tuple[str, str]] = Counter()
        self.stored = {name: unit.start_mwh for name, unit in islands.units.items()}
        self.home = {name: unit.block for name, unit in islands.units.items()}
        remember = lru_cache(maxsize=TUNING.scheduling.remembered_islands)
        self._connected = remember(partial(_connected, self._ends))

    def copy(self) -> "Operating":
        other = copy(self)
        other.steps, other.since = list(self.steps), dict(self.since)
        other.offs, other.stored = Counter(self.offs), dict(self.stored)
        return other

    def begin(self, t: int, closed: dict[str, Key], online: set[str]) -> None:
        self.t, self.closed, self.online, self.synchronising = t, closed, online, set[str]()
        self.before = self.steps[-1] if self.steps else Step({}, {}, {})
        self.since = {
            x: self.since[x] if x in self.before.island else t for x in self._data.sites_in
        }

    def parts(self, *, joined: bool = False) -> list[list[str]]:
        """The blocks of each island, its source first. If `joined`, with those that synchronise."""
        closed = (*self.closed, *(sorted(self.synchronising) if joined else ()))
        sources = (
            *[GRID] * (self.t >= self._data.grid_step),
            *sorted(self.home[x] for x in self.online),
        )
        return [*map(list, self._connected(closed, sources))]

    def running(self, blocks: list[str]) -> dict[str, Source]:
        sources = self.before.sources
        return {x: sources.get(x) or Source(0, self.stored[x]) for x in self.units_in(blocks)}

    def units_in(self, blocks: list[str]) -> list[str]:
        return [x for x, block in self.home.items() if x in self.online and block in blocks]

    def carried(self, blocks: list[str]) -> dict[str, Source] | None:
        return self._islands.step(self.t, self.since, blocks, self.running(blocks))

    def _switches_at(self, block: str) -> list[str]:
        return [x for x in self._data.switches_at[block] if x in self.closed]

    def leaves(self, blocks: list[str]) -> list[str]:
        """Those that can go dark and leave the rest with a source."""
        homes = {GRID, *(self.home[x] for x in self.online)}
        sources = [x for x in blocks if x in homes]
        ends = (x for x in blocks if x != GRID and len(self._switches_at(x)) <= 1)
        return [x for x in ends if sources != [x] or len(blocks) == 1]

    def may_drop(self, block: str, allowed: int) -> bool:
        keys = [("block", block), *(("unit", x) for x in self.units_in([block]))]
        keys += [("switch", switch) for switch in self._switches_at(block)]
        return all(self.offs[key] < allowed for key in keys)

    def drop(self, block: str) -> None:
        self.online.difference_update(self.units_in([block]))
        for switch in self._switches_at(block):
            del self.closed[switch]

    def end(self, sources: dict[str, Source]) -> None:
        island = {block: blocks[0] for blocks in self.parts(joined=True) for block in blocks}
        self.closed |= {switch: switch for switch in sorted(self.synchronising)}
        joined = {island[self._ends[switch][0]] for switch in self.synchronising}
        reset, before = self._islands.reset, self.before
        sources = {x: reset(s) if island[self.home[x]] in joined else s for x, s in sources.items()}
        self.stored |= {name: source.stored_mwh for name, source in sources.items()}
        self.offs.update(("block", x) for x in before.island.keys() - island.keys())
        stopped = before.sources.keys() - sources.keys()
        self.offs.update(("unit", x) for x in stopped)
        self.offs.update(("home", x) for x in {self.home[x] for x in stopped})
        self.offs.update(("switch", x) for x in before.closed.keys() - self.closed.keys())
        self.steps.append(Step(self.closed, sources, island))


def _connected(
    ends: Mapping[str, tuple[str, str]], closed: tuple[str, ...], sources: tuple[str, ...]
) -> list[list[str]]:
    beside: dict[str, list[str]] = {}
    for start, end in (ends[x] for x in closed):
        beside.setdefault(start, []).append(end)
        beside.setdefault(end, []).append(start)
    seen, parts = set[str](), []
    for source in sources:
        if source not in seen:
            parts.append(blocks := [source])
            for block in blocks:
                seen.add(block)
                blocks += [x for x in beside.get(block, ()) if x not in seen]
    return parts


def replayed(problem: Subproblem, program: Program, islands: Islands) -> Operating:
    """The first steps, which the program holds fixed."""
    free = (program.upper > program.lower)[problem.switching].any(axis=0)
    steps = min(int(np.append(free, True).argmax()), problem.first_free_step or problem.steps)
    run, lower = Operating(islands), program.lower
    for t in range(steps):
        on = {
            x.name: [
                keys[0]
                for keys, now in zip(x.keys, lower[problem.tables[x.name][:, t]], strict=True)
                if keys and now > 0.5
            ]
            for x in problem.template.decisions
            if x.role.is_switching
        }
        closed = {
            x if isinstance(x, str) else x.switch: x for x in on["picked_up"] + on["synchronised"]
        }
        run.begin(
            t, closed, {n for n, x in islands.units.items() if x.decision[1] in on[x.decision[0]]}
        )
        run.synchronising = {*map(str, on["synchronised"])} - run.before.closed.keys()
        for switch in run.synchronising:
            del run.closed[switch]
        after = (run.carried(blocks) or run.running(blocks) for blocks in run.parts())
        run.end({name: source for sources in after for name, source in sources.items()})
    for (name, unit), source in zip(
        islands.units.items(), problem.data.sources.values(), strict=True
    ):
        past = problem.layout.column(source.output, source.key) + np.arange(steps)
        if steps and program.upper[past[-1]] == lower[past[-1]]:
            # The dispatch is fixed too, and knows of the other loads.
            mw = lower[past].tolist()
            running = (t for t, step in enumerate(run.steps) if name in step.sources)
            used = sum(unit.drawn_mw(mw[t]) * float(problem.clock.hours[t]) for t in running)
            run.stored[name] = unit.start_mwh - used
            if name in (sources := run.steps[-1].sources):
                sources[name] = islands.reset(Source(mw[-1], run.stored[name]))
    return run
