"""The feeder as one scenario's damage leaves it: what is mended when, and what can be reached."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sdmgbs_decomp.case.clock import Clock, start_step
from sdmgbs_decomp.case.damage import Damage
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.reach import first_running_step, mended_step
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.compile.program import Columns
from sdmgbs_decomp.model.pooled.feeder import Blocks, Loads


class Network:
    """Its times are steps.

    A *part* goes live as one. First come the blocks, and then the laterals whose fuse has blown.
    A *pool* is some blocks that damage parts from all others for a time. An *area* is one of those
    at step 0. Pools only merge, so every island lies within one, and no power has left it.
    """

    def __init__(self, blocks: Blocks, clock: Clock, damage: Damage) -> None:
        self._blocks, after = blocks, clock.step_after
        repaired = np.array([after(damage.blocks.get(x)) for x in (*blocks.names, GRID)])
        switches = [after(damage.switches.get(x)) for x in blocks.switches]
        self.mended = np.max([switches, repaired[blocks.source], repaired[blocks.target]], axis=0)

        nowhere = np.full(len(blocks.names), np.inf)
        # Until then, damage parts it from the grid's side of the tie.
        self.connected = self._spread(nowhere, 0, delay=0).astype(int)
        self.from_grid = self._spread(nowhere, clock.grid_step)
        self._read_sources(clock, damage)
        self.from_source = self._spread(self.root_ready, np.inf)
        self._read_parts(clock, damage)
        self._find_pools(clock.steps)

    def _spread(self, starts: Floats, grid: float, delay: int = 1) -> Floats:
        """By block, the first step at which a way from those starts or from the grid gets there."""
        steps, before = np.append(starts, grid), np.zeros(0)
        while not np.array_equal(steps, before):
            before = steps.copy()
            arrival = np.maximum(before[self._blocks.source] + delay, self.mended)
            np.minimum.at(steps, self._blocks.target, arrival)
        return steps[:-1]

    def _read_sources(self, clock: Clock, damage: Damage) -> None:
        """The first step at which each battery, each other source and any of a block can run."""
        blocks, case, sources = self._blocks, self._blocks.data.case, self._blocks.sources
        sites = [first_running_step(case, clock, damage, bus) for bus in blocks.data.sites]
        others = [
            first_running_step(case, clock, damage, x.bus, ready)
            if x.grid_forming
            else max(ready, mended_step(case, clock, damage, x.bus))
            for x in case.feeder.generators.values()
            for ready in [start_step(clock.step_minutes, x)]
        ]
        self.site_ready, self.source_ready = np.array(sites, int), np.array(others, int)
        self.root_ready = np.full(len(blocks.names), np.inf)
        np.minimum.at(self.root_ready, blocks.site_block, self.site_ready)
        np.minimum.at(
            self.root_ready, sources.block[sources.forms], self.source_ready[sources.forms]
        )

    def _read_parts(self, clock: Clock, damage: Damage) -> None:
        blocks, count = self._blocks, len(self._blocks.names)
        homes = np.array([blocks.number[x.block] for x in blocks.sections])
        waits = [clock.step_after(damage.buses.get(x.head or "")) for x in blocks.sections]
        blown = np.flatnonzero(waits)
        self.part_block = np.append(np.arange(count), homes[blown])
        self.part_mended = np.append(np.zeros(count, int), np.array(waits)[blown])
        self.part_of = homes.copy()  # By section.
        self.part_of[blown] = count + np.arange(len(blown))
        member = (self.part_of[:, None] == np.arange(len(self.part_block))).astype(float)
        self.loads = Loads(*(x @ member for x in blocks.loads))

    def _find_pools(self, steps: int) -> None:
        """Each is a mask of blocks, and one of the steps for which it is a pool."""
        self.area = self._joined(0)  # By block.
        self.leaders = np.unique(self.area, return_index=True)[1]  # A block of each area.
        repairs, pools = sorted({0, *self.mended.tolist()}), dict[bytes, tuple[Mask, Mask]]()
        for first, end in zip(repairs, [*repairs[1:], steps], strict=True):
            labels = self._joined(first)
            for members in labels == np.unique(labels[self.root_ready < end])[:, None]:
                _, lasts = pools.setdefault(members.tobytes(), (members, np.zeros(steps, bool)))
                lasts[first:end] = True
        self.pools = list(pools.values())  # Without those that no source can make live.

    def _joined(self, step: int) -> Columns:
        """A label for each block, which it shares with those that no damage parts it from."""
        blocks, count = self._blocks, len(self._blocks.names)
        whole = blocks.inner & (self.mended <= step)
        ends = blocks.source[whole], blocks.target[whole]
        graph = sparse.csr_matrix((np.ones(whole.sum()), ends), shape=(count, count))
        return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)
