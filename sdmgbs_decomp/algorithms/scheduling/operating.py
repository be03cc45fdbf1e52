"""The feeder as a rollout leaves it after each step."""

from collections import Counter
from typing import NamedTuple

from sdmgbs_decomp.algorithms.scheduling.islands import Islands, Source
from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.decisions import Key


class Step(NamedTuple):
    closed: dict[str, Key]  # Each switch, and how it was closed.
    sources: dict[str, Source]  # The batteries that run.
    island: dict[str, str]  # By live block, with this step's synchronisations.


class Operating:
    """The steps so far, and the one being decided. `offs` goes by kind and name."""

    def __init__(self, problem: Subproblem, islands: Islands) -> None:
        self._problem, self._islands, self._ends = problem, islands, problem.data.ends
        self.steps: list[Step] = []
        self.since: dict[str, int] = {}
        self.offs: Counter[tuple[str, str]] = Counter()
        self.stored = {x: islands.at_rest(x).stored_mwh for x in islands.rating}

    def copy(self) -> "Operating":
        other = Operating(self._problem, self._islands)
        other.steps, other.since = list(self.steps), dict(self.since)
        other.offs, other.stored = Counter(self.offs), dict(self.stored)
        return other

    def begin(self, t: int, closed: dict[str, Key], online: set[str]) -> None:
        self.t, self.closed, self.online, self.synchronising = t, closed, online, set[str]()
        self.before = self.steps[-1] if self.steps else Step({}, {}, {})
        self.since = {
            x: self.since[x] if x in self.before.island else t for x in self._problem.data.sites_in
        }

    def parts(self, *, joined: bool = False) -> list[list[str]]:
        """The blocks of each island, its source first. If `joined`, with those that synchronise."""
        beside: dict[str, list[str]] = {}
        for start, end in (
            self._ends[x] for x in (*self.closed, *(sorted(self.synchronising) if joined else ()))
        ):
            beside.setdefault(start, []).append(end)
            beside.setdefault(end, []).append(start)
        seen, parts = set[str](), []
        for source in [GRID] * (self.t >= self._problem.grid_step) + sorted(self.online):
            if source not in seen:
                parts.append(blocks := [source])
                for block in blocks:
                    seen.add(block)
                    blocks += [x for x in beside.get(block, ()) if x not in seen]
        return parts

    def running(self, blocks: list[str]) -> dict[str, Source]:
        sources = self.before.sources
        return {x: sources.get(x) or Source(0, self.stored[x]) for x in blocks if x in self.online}

    def carried(self, blocks: list[str]) -> dict[str, Source] | None:
        return self._islands.step(self.t, self.since, blocks, self.running(blocks))

    def _switches_at(self, block: str) -> list[str]:
        return [switch for switch in self.closed if block in self._ends[switch]]

    def leaves(self, blocks: list[str]) -> list[str]:
        """Those that can go dark and leave the rest with a source."""
        sources = [x for x in blocks if x in self.online or x == GRID]
        ends = (x for x in blocks if x != GRID and len(self._switches_at(x)) <= 1)
        return [x for x in ends if sources != [x] or len(blocks) == 1]

    def may_drop(self, block: str, allowed: int) -> bool:
        keys = [("block", block), *[("battery", block)] * (block in self.online)]
        keys += [("switch", switch) for switch in self._switches_at(block)]
        return all(self.offs[key] < allowed for key in keys)

    def drop(self, block: str) -> None:
        self.online.discard(block)
        for switch in self._switches_at(block):
            del self.closed[switch]

    def end(self, sources: dict[str, Source]) -> None:
        island = {block: blocks[0] for blocks in self.parts(joined=True) for block in blocks}
        self.closed |= {switch: switch for switch in sorted(self.synchronising)}
        joined = {island[self._ends[switch][0]] for switch in self.synchronising}
        reset, before = self._islands.reset, self.before
        sources = {x: reset(s) if island[x] in joined else s for x, s in sources.items()}
        self.stored |= {block: source.stored_mwh for block, source in sources.items()}
        self.offs.update(("block", x) for x in before.island if x not in island)
        self.offs.update(("battery", x) for x in before.sources if x not in sources)
        self.offs.update(("switch", x) for x in before.closed if x not in self.closed)
        self.steps.append(Step(self.closed, sources, island))
