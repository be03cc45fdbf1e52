"""What a block draws whenever it is live, such as its transformers' no-load losses."""

from collections.abc import Iterator

from sdmgbs_decomp.model.components.base import Component, Injected, Injection
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs


class Shunts(Component):
    def injections(self, data: Inputs) -> Iterator[Injected]:
        feeder = data.case.feeder
        for bus, mva in feeder.shunt_mva.items():
            yield Injection("block_live", (feeder.block_of(bus),)), bus, -mva

    def supplied_mw(self, m: Block, data: Inputs, block: str, t: int) -> Expr:
        steady = float(data.draws[block].steady_mva.real.sum())
        return -steady * m.block_live[block, t] if steady else 0

    def needed_mva(self, m: Block, data: Inputs, block: str, phase: int, t: int) -> Expr:
        """With the block's capacitors, which at best are on."""
        relief = data.draws[block].most_steady(-data.loaded_sides[phase])
        return -relief * m.block_live[block, t] if relief else 0
