"""One scenario's steps in the pooled relaxation, and the variables that it shares with a trunk."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.curves import Curves
from sdmgbs_decomp.model.pooled.algebra import Builder, Linear, Numbers
from sdmgbs_decomp.model.pooled.feeder import Blocks
from sdmgbs_decomp.model.pooled.network import Network

# Islands are followed for so many steps from the grid's return. With load shedding it must be no
# more: from then on an island could draw on a block that the grid has fed and dropped again.
FOLLOWED_STEPS = 4

_network = lru_cache(maxsize=64)(Network)


class Pool(NamedTuple):
    """Masks of what lies in it, and of its steps."""

    blocks: Mask
    parts: Mask
    areas: Mask
    sources: Mask
    tracked: Mask
    sealed: Mask


class Timeline:
    """Arrays go by step first. At its step `freed`, an islanded block counts as on the grid.

    That is `FOLLOWED_STEPS` after the grid's return, or when the way to the grid is mended if that
    is later. Until then its power is `tracked`. It is `sealed` while no island in its pool can hold
    a block that the grid has fed. After the last step, every block counts as live.
    """

    def __init__(
        self, builder: Builder, blocks: Blocks, scenario: Scenario, trunk: "Timeline | None"
    ) -> None:
        self.builder, self.blocks, self.case = builder, blocks, blocks.data.case
        self.clock, self.curves = self.case.clock(scenario), Curves(self.case, scenario)
        self.network = network = _network(blocks, self.clock, scenario.damage)
        self.back = self.clock.grid_step
        self.freed = np.maximum(self.back + FOLLOWED_STEPS, network.connected)
        valued = np.flatnonzero(self.curves["grid_out"]).max(initial=0) + 1
        everywhere = network.from_grid.max() + FEED_DELAY
        # An island must last until the grid takes over, valued or not, unless it may go dark.
        may_end = self.case.sheds and not self.case.feeder.deadlines
        last = max(min(valued, int(everywhere)), self.back if may_end else self.freed.max() + 1)
        self.steps = np.arange(min(last, self.clock.steps))
        self.step = step = self.steps[:, None]

        self.followed, self.tracked = step <= self.freed, step < self.freed
        self.followed_arcs = self.followed[:, blocks.source] & self.followed[:, blocks.target]
        apart = (step <= self.back + FEED_DELAY) | (step < network.connected)
        self.sealed = self.tracked & (apart | (not self.case.sheds))
        self.pools = [self._pool(members, steps[self.steps]) for members, steps in network.pools]
        self.built, self.mva = (  # By block.
            blocks.summed(self.when_ready(x), blocks.site_block) for x in (blocks.built, blocks.mva)
        )
        self.trunk, self._declared = trunk, dict[str, Linear]()

    def _pool(self, members: Mask, steps: Mask) -> Pool:
        places = self.network.part_block, self.network.leaders, self.blocks.sources.block
        parts, areas, sources = (members[x] for x in places)
        tracked, sealed = (steps & x[:, members].all(axis=1) for x in (self.tracked, self.sealed))
        return Pool(members, parts, areas, sources, tracked, sealed)

    def curve(self, name: str) -> Floats:
        return self.curves[name][self.steps]

    @cached_property
    def surges(self) -> Floats:
        """By age and step."""
        ages = range(len(self.case.settings.loads.cold_load_surge))
        return np.array([self.curve(f"surge {age}") for age in ages] or [0.0 * self.steps])

    def when_ready(self, by_site: Linear) -> Linear:
        """By step and site, with zero while damage keeps the battery from running."""
        return by_site * (self.step >= self.network.site_ready)

    def by_part(self, by_block: Linear, since: int = 0) -> Linear:
        """A lateral does as its block does, once it has been mended for so many steps."""
        mended: Mask = self.step >= self.network.part_mended + since
        return by_block.at(self.network.part_block) * mended

    def variables(
        self, name: str, where: Mask, lower: Numbers = 0, upper: Numbers = 1, *, whole: bool = False
    ) -> Linear:
        """Those of the steps before the grid is back are the trunk's."""
        own = self.builder.variables(where & self._own(where.ndim), lower, upper, whole=whole)
        if self.trunk:
            shared = self.trunk._declared[name][: self.back]
            own.columns[: self.back], own.weights[: self.back] = shared.columns, shared.weights
        self._declared[name] = own
        return own

    def require(
        self, less: Linear, more: Linear | Numbers, where: Mask, *, equal: bool = False
    ) -> None:
        self.builder.require(less, more, where & self._own(where.ndim), equal=equal)

    def _own(self, axes: int) -> Mask:
        return (self.steps >= self.back * bool(self.trunk)).reshape(-1, *[1] * (axes - 1))
