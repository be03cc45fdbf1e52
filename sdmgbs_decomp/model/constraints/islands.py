"""Island membership, taken from the switches. Replaces the paper's (20), (24) and (25).

A potential that is equal across conducting switches proves that two blocks are apart; a small
flow through them proves that two blocks are joined.
"""

from collections.abc import Callable

import pyomo.environ as pyo

from sdmgbs_decomp.case.clock import EARLIEST_RETURN, FEED_DELAY
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.constraints.switching import stays_closed
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.stoppable import StoppableBlock


def add_islands(m: Block, data: Inputs) -> None:
    """Give `in_synchronisation` and `on_grid`, which can be positive only where that is true."""
    if data.detail.coarse:
        # The search has another way to keep synchronisations apart if nothing is switched off.
        if data.case.sheds and data.space.settled and data.space.sync_switches:
            _add_labels(m, data)
        return
    # With secondary control only a creator can have a use for them. It is given single loads.
    if not data.secondary_control or data.case.additions or data.detail.single_loads:
        _add_signals(m, data)
    if data.space.sync_switches:
        _add_labels(m, data)


def _add_signals(m: Block, data: Inputs) -> None:
    steps = data.power_steps
    m.in_synchronisation = pyo.Var(
        list(data.sources), steps, bounds=lambda _, name, t: (0, int(t > 0))
    )
    m.on_grid = pyo.Var(list(data.sources), steps, bounds=(0, 1))

    def synchronising_at(block: str, t: int) -> Expr:
        here = (s for s in data.switches_at[block] if s in data.may_synchronise)
        return sum(m.synchronising[switch, t] for switch in here)

    m.synchronisation_signal = _signal(
        m, data, steps[1:], m.in_synchronisation, supply=synchronising_at
    )
    m.grid_signal = _signal(
        m,
        data,
        steps[EARLIEST_RETURN + FEED_DELAY :],
        m.on_grid,
        supply=lambda b, t: int(b == GRID),
    )


def linked_blocks(data: Inputs) -> list[str]:
    return list(dict.fromkeys(block for switch in data.links for block in data.ends[switch]))


def _signal(
    m: Block, data: Inputs, steps: range, received: Expr, supply: Callable[[str, int], Expr]
) -> Block:
    """A flow from the blocks with a supply, through conducting switches, to the sources."""
    signal = StoppableBlock(concrete=True)
    most = sum(1 for sites in data.sites_in.values() if sites) + len(data.case.feeder.forming)
    signal.flow = pyo.Var(data.links, steps, bounds=(-most, most))

    @signal.Constraint(data.links, steps, [1, -1])
    def through_conducting(_: Block, switch: str, t: int, sign: int) -> Expr:
        return sign * signal.flow[switch, t] <= most * m.conducting[switch, t]

    @signal.Constraint(linked_blocks(data), steps)
    def conserved(_: Block, block: str, t: int) -> Expr:
        leaving = sum(
            signal.flow[switch, t] * (1 if data.ends[switch][0] == block else -1)
            for switch in data.switches_at[block]
            if switch not in data.spurs
        )
        used = sum(received[name, t] for name in data.sources_in[block])
        return leaving + used <= most * supply(block, t)

    return signal


def _add_labels(m: Block, data: Inputs) -> None:
    """Each end of a synchronising switch stamps a label of its own on its island.

    An island has one label, so it can neither meet itself nor take part in two synchronisations.
    """
    steps = data.power_steps[1:]
    switches = [switch for switch in data.sync_switches if switch not in data.spurs]
    ends = [(switch, block) for switch in switches for block in data.ends[switch]]
    label = {end: number / (len(ends) - 1) for number, end in enumerate(ends)}
    m.island_label = pyo.Var(linked_blocks(data), steps, bounds=(0, 1))

    @m.Constraint(data.links, steps, [1, -1])
    def one_label_per_island(_: Block, switch: str, t: int, sign: int) -> Expr:
        start, end = (m.island_label[block, t] for block in data.ends[switch])
        # A switch that opens at this step still counts: its sides were one island a step ago.
        opening = (
            m.closed[switch, t - 1] - stays_closed(m, data, switch, t) if data.case.sheds else 0
        )
        return sign * (start - end) <= 1 - m.conducting[switch, t] - opening

    @m.Constraint(ends, steps, [1, -1])
    def synchronisation_labels(_: Block, switch: str, block: str, t: int, sign: int) -> Expr:
        own = label[switch, block]
        room = 1 - own if sign > 0 else own
        return sign * (m.island_label[block, t] - own) <= room * (1 - m.synchronising[switch, t])
