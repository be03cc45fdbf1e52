"""What cannot happen yet: the only place where the length of the outage enters the rules."""

from collections.abc import Iterator
from typing import Any

from sdmgbs_decomp.case.clock import FEED_DELAY, TIE_DELAY
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.inputs import Block, Inputs


def add_clock(m: Block, data: Inputs) -> None:
    for variable in too_early(m, data):
        variable.bounds = (0, 0)


def too_early(m: Block, data: Inputs) -> Iterator[Any]:
    """The variables that are zero because the grid is away or no source can have come so far."""
    earliest, block_of = data.earliest_live, data.case.feeder.block_of
    tie, on_grid = data.case.feeder.grid_tie, data.grid_step + FEED_DELAY

    def before(variable: Any, step: int, *key: object) -> Iterator[Any]:
        return (variable[*key, t] for t in data.steps[:step] if (*key, t) in variable)

    for block, step in earliest.items():
        yield from before(m.block_live, step, block)
    for bus in data.non_critical:
        yield from before(m.load_on, earliest[block_of(bus)], bus)
    for switch, source, _ in data.pickups:
        yield from before(m.picked_up, earliest[source] + 1, switch, source)
    for switch in data.sync_switches:
        yield from before(m.synchronised, 1 + max(earliest[b] for b in data.ends[switch]), switch)
    for phase in range(3):
        for flow in (m.rating_flow_mva,) if data.detail.lumped else (m.switch_mw, m.switch_mvar):
            yield from before(flow, earliest[GRID] + TIE_DELAY, tie, phase)
    if data.detail.lumped:
        yield from before(m.switch_mw, earliest[GRID] + TIE_DELAY, tie)
    if not data.detail.coarse:
        for bus in data.sites:
            yield from before(m.on_grid, on_grid, bus)
        for switch in data.links:
            yield from before(m.grid_signal.flow, on_grid, switch)
        for block in earliest if data.case.sheds else ():
            yield from before(m.tied, data.grid_step + TIE_DELAY, block)
