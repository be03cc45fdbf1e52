"""One scenario's steps in the pooled relaxation, and the variables that it shares with a trunk."""

import numpy as np

from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.curves import Curves
from sdmgbs_decomp.model.pooled.algebra import Builder, Linear, Numbers
from sdmgbs_decomp.model.pooled.feeder import Blocks

# Islands are followed for so many steps from the grid's return. With load shedding it must be no
# more: from then on an island could draw on a block that the grid has fed and dropped again.
FOLLOWED_STEPS = 4


class Timeline:
    """Arrays go by step first. At the step `freed`, every island counts as on the grid.

    After its last step, every block counts as live.
    """

    def __init__(
        self, builder: Builder, blocks: Blocks, scenario: Scenario, trunk: "Timeline | None"
    ) -> None:
        self.builder, self.blocks, self.case = builder, blocks, blocks.data.case
        self.clock, self.curves = self.case.clock(scenario), Curves(self.case, scenario)
        self.back, self.freed = self.clock.grid_step, self.clock.grid_step + FOLLOWED_STEPS
        valued = np.flatnonzero(self.curves["grid_out"]).max(initial=0) + 1
        everywhere = self.back + blocks.from_grid[np.isfinite(blocks.from_grid)].max() + FEED_DELAY
        # By the paper's rules an island must last until the grid takes over, valued or not.
        last = max(min(valued, int(everywhere)), self.back if self.case.sheds else self.freed + 1)
        self.steps = np.arange(min(last, self.clock.steps))
        self.step = self.steps[:, None]
        self.followed = self.step <= self.freed
        self.trunk, self._declared = trunk, dict[str, Linear]()

    def curve(self, name: str) -> Floats:
        return self.curves[name][self.steps]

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
