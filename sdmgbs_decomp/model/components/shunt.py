"""What a block draws whenever it is live, such as its transformers' no-load losses."""

from collections.abc import Iterator

from sdmgbs_decomp.case.feeder import Feeder
from sdmgbs_decomp.model.components.base import Component, Injected, Injection
from sdmgbs_decomp.model.draws import heads, section_of
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.levels import add_level


def bus_live(feeder: Feeder, bus: str) -> Injection:
    """For a bus with a shunt or a fixed capacitor."""
    variable = "lateral_level" if bus in feeder.lateral_of else "block_live"
    return Injection(variable, (section_of(feeder, bus),))


class Shunts(Component):
    def declare(self, m: Block, plan: Block, data: Inputs) -> None:
        feeder = data.case.feeder
        buses = (*feeder.shunt_mva, *(x.bus for x in feeder.capacitors.values() if not x.switched))
        used, parts = {feeder.lateral_of.get(bus) for bus in buses}, data.sections(lambda x: x.head)
        if places := {name: head for name, head in heads(parts).items() if head in used}:
            terms = {"mended": lambda part, t: m.block_live[parts[part].block, t]}
            add_level(
                m, data, ("lateral_level", "lateral_live"), list(places), terms, places=places
            )

    def injections(self, data: Inputs) -> Iterator[Injected]:
        feeder = data.case.feeder
        for bus, mva in feeder.shunt_mva.items():
            yield bus_live(feeder, bus), bus, -mva

    def supplied_mw(self, m: Block, data: Inputs, block: str, t: int) -> Expr:
        return sum(
            -steady * (m.lateral_level if x.head else m.block_live)[name, t]
            for name, x in data.draws[block].sections.items()
            if (steady := float(x.steady_mva.real.sum()))
        )

    def needed_mva(self, m: Block, data: Inputs, block: str, phase: int, t: int) -> Expr:
        """With the block's capacitors, which at best are on."""
        relief = data.draws[block].most_steady(-data.loaded_sides[phase])
        return -relief * m.block_live[block, t] if relief else 0
