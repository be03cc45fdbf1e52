"""A limit on a sum over an island, which its blocks share out through the conducting switches."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID, Complexes
from sdmgbs_decomp.model.draws import section_of
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs


class Loads(NamedTuple):
    """Those that have one level, with what each draws by phase."""

    variable: str
    key: str
    mva: list[Complexes]

    def level(self, m: Block, t: int) -> Expr:
        return getattr(m, self.variable)[self.key, t]


def island_zones(data: Inputs) -> dict[str, list[str]]:
    """Those that can be off the grid. What the grid's own zone passes on has no limit."""
    return {head: blocks for head, blocks in data.zones.items() if head != GRID and data.sources}


def zones_joined(data: Inputs) -> dict[str, tuple[str, str]]:
    """By link. One on a loop behind a spur may end at a block that is not its zone's first."""
    head_of = {block: head for head, blocks in data.zones.items() for block in blocks}
    return {x: (head_of[data.ends[x][0]], head_of[data.ends[x][1]]) for x in data.links}


def add_island_flow(
    m: Block, data: Inputs, name: str, parts: list[str], most: float
) -> Callable[[str, str, int], Expr]:
    """Returns what enters a zone, by its first block, the part and the step."""
    flow = pyo.Var(data.links, parts, data.power_steps, bounds=(-most, most))
    m.add_component(f"{name}_flow", flow)

    def if_conducting(_: Block, switch: str, part: str, t: int, sign: int) -> Expr:
        return sign * flow[switch, part, t] <= most * m.conducting[switch, t]

    rows = pyo.Constraint(data.links, parts, data.power_steps, [1, -1], rule=if_conducting)
    m.add_component(f"{name}_if_conducting", rows)

    inward: dict[str, list[tuple[str, int]]] = {head: [] for head in data.zones}
    for switch, (start, end) in zones_joined(data).items():
        inward[start].append((switch, -1))
        inward[end].append((switch, 1))

    def entering(head: str, part: str, t: int) -> Expr:
        return sum(sign * flow[switch, part, t] for switch, sign in inward[head])

    return entering


def running_mva(m: Block, data: Inputs, block: str, t: int) -> Expr:
    return sum(source.running_mva(m, t) for source in data.sources_in[block].values())


def loads_in(data: Inputs, blocks: list[str]) -> Iterator[Loads]:
    """Without the coarse model's merged loads, which have no phases."""
    feeder, sections = data.case.feeder, dict[str, list[Complexes]]()
    for block in blocks:
        for bus in feeder.blocks[block]:
            if (load := feeder.loads.get(bus)) and load.with_block:
                sections.setdefault(section_of(feeder, bus), []).append(load.drawn_mva)
        for key in () if data.detail.coarse else data.non_critical_in[block]:
            drawn = [feeder.loads[bus].drawn_mva for bus in data.load_groups[key]]
            yield Loads("non_critical_level", key, drawn)
    yield from (Loads("critical_level", *item) for item in sections.items())


def most_level(data: Inputs) -> float:
    """No load draws more than this multiple of its nominal demand."""
    return data.surge * float(data.case.peak_curves[0].max())
