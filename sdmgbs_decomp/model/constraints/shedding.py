"""Switching with `operation.load_shedding`: switches also open, and sources start and stop.

`picked_up` and `synchronised` are 1 while a switch is closed, and say how it came to be. Closing
keeps the islands radial. An island of n blocks thus has n - 1 switches, and each block can have a
switch to feed it only if one block needs none, because it has a source.
"""

import pyomo.environ as pyo

from sdmgbs_decomp.model.constraints.starts import add_joint_starts, own_sources, self_started
from sdmgbs_decomp.model.constraints.switching import add_open_loops, add_upgrades, declare_switches
from sdmgbs_decomp.model.inputs import AT_THE_END, LASTING, Block, Expr, Inputs
from sdmgbs_decomp.model.on_off import add_rises, limit_interruptions


def add_switching_on_and_off(m: Block, plan: Block, data: Inputs) -> None:
    steps, blocks, switches = data.steps, list(data.case.feeder.blocks), list(data.ends)
    _add_starts(m, plan, data)
    declare_switches(m, data)
    add_joint_starts(m, data)
    picked = add_rises(m, data, "picked_up", [(x.switch, x.source) for x in data.pickups])
    synced = add_rises(m, data, "synchronised", data.sync_switches)
    live = add_rises(m, data, "block_live", blocks)

    def synchronising(switch: str, t: int) -> Expr:
        return synced.rises(switch, t) if switch in data.may_synchronise else 0

    def closed(_: Block, s: str, t: int) -> Expr:
        picked_up = sum(picked.on[s, x.source, t] for x in data.pickups_through[s])
        return picked_up + (synced.on[s, t] if s in data.may_synchronise else 0)

    def closing(_: Block, s: str, t: int) -> Expr:
        return synchronising(s, t) + sum(
            picked.rises(s, x.source, t) for x in data.pickups_through[s]
        )

    m.closed = pyo.Expression(switches, steps, rule=closed)
    m.closing = pyo.Expression(switches, steps, rule=closing)
    m.synchronising = pyo.Expression(
        data.sync_switches, steps, rule=lambda _, s, t: synchronising(s, t)
    )
    m.conducting = pyo.Expression(
        switches, steps, rule=lambda _, s, t: m.closed[s, t] - synchronising(s, t)
    )
    sides = [(s, block) for s in switches for block in data.ends[s] if _can_close(data, s)]

    @m.Constraint(sides, steps)
    def closed_while_live(_: Block, switch: str, block: str, t: int) -> Expr:
        return m.closed[switch, t] <= m.block_live[block, t]

    @m.Constraint(sides, steps[1:])
    def close_from_live(_: Block, s: str, block: str, t: int) -> Expr:
        own = sum(picked.rises(s, block, t) for x in data.pickups_through[s] if x.source == block)
        return own + synchronising(s, t) + m.closed[s, t - 1] <= m.block_live[block, t - 1]

    @m.Constraint(blocks, steps)
    def one_way_to_live(_: Block, block: str, t: int) -> Expr:
        fed = sum(picked.rises(x.switch, x.source, t) for x in data.pickups_of[block])
        return live.rises(block, t) == self_started(m, data, block, t) + fed

    _add_sources(m, data)
    add_upgrades(m, plan, data, steps)
    add_open_loops(m, data, steps)
    _add_synchronisation_counts(m, data)
    _limit_interruptions(m, data)


def _can_close(data: Inputs, switch: str) -> bool:
    return bool(data.pickups_through[switch]) or switch in data.sync_switches


def _add_starts(m: Block, plan: Block, data: Inputs) -> None:
    m.started = pyo.Var(data.sites, bounds=(0, 1))  # At any step.
    m.online = pyo.Var(data.sites, data.steps, within=pyo.Binary, doc=LASTING)
    online = add_rises(m, data, "online", data.sites)

    @m.Constraint(data.sites)
    def start_if_built(_: Block, bus: str) -> Expr:
        return m.started[bus] <= plan.built[bus]

    @m.Constraint(data.sites, data.steps)
    def online_if_started(_: Block, bus: str, t: int) -> Expr:
        return m.online[bus, t] <= m.started[bus]

    @m.Constraint(data.sites, data.last_steps, doc=AT_THE_END)
    def started_if_online(_: Block, bus: str, last: int) -> Expr:
        return m.started[bus] <= pyo.quicksum(online.rises(bus, t) for t in range(last + 1))


def _add_sources(m: Block, data: Inputs) -> None:
    # The part of a conducting switch that feeds its second end. The rest feeds its first.
    m.feeds_forward = pyo.Var(data.links, data.steps, bounds=(0, 1), doc=LASTING)

    @m.Constraint(data.links, data.steps)
    def feed_if_conducting(_: Block, switch: str, t: int) -> Expr:
        return m.feeds_forward[switch, t] <= m.conducting[switch, t]

    def fed(switch: str, block: str, t: int) -> Expr:
        if switch in data.spurs:
            return 0 if data.spurs[switch] == block else m.conducting[switch, t]
        forward = m.feeds_forward[switch, t]
        return forward if block == data.ends[switch][1] else m.conducting[switch, t] - forward

    most = max(len(own_sources(m, data, block, 0)) for block in data.case.feeder.blocks)

    @m.Constraint(list(data.case.feeder.blocks), data.steps, [*range(most), -1])
    def live_with_a_source(_: Block, block: str, t: int, number: int) -> Expr:
        own, live = own_sources(m, data, block, t), m.block_live[block, t]
        if number < 0:
            return live <= sum(own) + sum(fed(s, block, t) for s in data.switches_at[block])
        return live >= own[number] if number < len(own) else pyo.Constraint.Skip


def _add_synchronisation_counts(m: Block, data: Inputs) -> None:
    """Consequences of the rules in `islands.py` that also hold in the LP relaxation."""
    most = len(data.sync_switches) * (1 + data.case.settings.operation.max_interruptions)
    m.synchronisations = pyo.Var(["so far"], data.steps, bounds=(0, most), doc=LASTING)

    @m.Constraint(data.steps)
    def count_synchronisations(_: Block, t: int) -> Expr:
        before = m.synchronisations["so far", t - 1] if t else 0
        now = sum(m.synchronising[switch, t] for switch in data.sync_switches)
        return m.synchronisations["so far", t] == before + now

    @m.Constraint(list(data.case.feeder.blocks), data.steps[1:])
    def one_synchronisation_per_block(_: Block, block: str, t: int) -> Expr:
        here = [m.synchronising[s, t] for s in data.switches_at[block] if s in data.may_synchronise]
        return sum(here) <= m.block_live[block, t - 1] if len(here) > 1 else pyo.Constraint.Skip


def _limit_interruptions(m: Block, data: Inputs) -> None:
    feeder = data.case.feeder
    closed: dict[str, list[tuple[str, ...]]] = {
        switch: [("picked_up", switch, x.source) for x in pickups]
        for switch, pickups in data.pickups_through.items()
    }
    for switch in data.sync_switches:
        closed[switch].append(("synchronised", switch))
    critical = dict.fromkeys(
        feeder.block_of(bus) for bus, x in feeder.loads.items() if x.with_block
    )
    limit_interruptions(m, data, "switch", closed)
    limit_interruptions(m, data, "online", {bus: [("online", bus)] for bus in data.sites})
    limit_interruptions(m, data, "block_live", {x: [("block_live", x)] for x in critical})
