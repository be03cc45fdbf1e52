"""Energising sequence and switch actions where nothing is switched off. The paper's (17)-(20).

Switch variables are cumulative: 1 from the step of closing on. A pick-up has a direction, so a
block is live exactly when its own source started or one switch has closed towards it.
"""

from collections.abc import Iterator, Sequence

import networkx as nx
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.constraints.starts import add_joint_starts, self_started
from sdmgbs_decomp.model.decisions import Decision, Role
from sdmgbs_decomp.model.inputs import AT_THE_END, LASTING, Block, Expr, Inputs


def add_switching(m: Block, plan: Block, data: Inputs) -> None:
    steps, switches = data.steps, list(data.ends)
    pickups = [(pickup.switch, pickup.source) for pickup in data.pickups]
    possible = set(pickups)

    m.started = pyo.Var(data.sites, within=pyo.Binary)
    declare_switches(m, data)
    add_joint_starts(m, data)

    def fed_from(switch: str, block: str, t: int) -> Expr:
        return m.picked_up[switch, block, t] if (switch, block) in possible else 0

    def fed_to(switch: str, block: str, t: int) -> Expr:
        start, end = data.ends[switch]
        return fed_from(switch, start if block == end else end, t)

    def synchronised(switch: str, t: int) -> Expr:
        return m.synchronised[switch, t] if switch in data.may_synchronise and t >= 0 else 0

    def picked_up(switch: str, t: int) -> Expr:
        return sum(fed_from(switch, block, t) for block in data.ends[switch])

    m.closed = pyo.Expression(
        switches, steps, rule=lambda _, s, t: picked_up(s, t) + synchronised(s, t)
    )
    # No power crosses a switch at the step at which it synchronises.
    m.conducting = pyo.Expression(
        switches, steps, rule=lambda _, s, t: picked_up(s, t) + synchronised(s, t - 1)
    )
    m.synchronising = pyo.Expression(
        data.sync_switches, steps, rule=lambda _, s, t: synchronised(s, t) - synchronised(s, t - 1)
    )

    @m.Constraint(data.sites)
    def start_if_built(_: Block, bus: str) -> Expr:
        return m.started[bus] <= plan.built[bus]

    @m.Constraint(list(data.case.feeder.blocks), steps)
    def one_way_to_live(_: Block, block: str, t: int) -> Expr:
        fed = sum(fed_to(switch, block, t) for switch in data.switches_at[block])
        return m.block_live[block, t] == self_started(m, data, block, t) + fed

    @m.Constraint([(s, block) for s in switches for block in data.ends[s]], steps[1:])
    def close_from_live(_: Block, switch: str, block: str, t: int) -> Expr:
        if (switch, block) not in possible and switch not in data.may_synchronise:
            return pyo.Constraint.Skip
        live_without_it = m.block_live[block, t - 1] - fed_to(switch, block, t - 1)
        return fed_from(switch, block, t) + synchronised(switch, t) <= live_without_it

    @m.Constraint(pickups, steps[1:])
    def pickup_stays(_: Block, switch: str, block: str, t: int) -> Expr:
        return m.picked_up[switch, block, t] >= m.picked_up[switch, block, t - 1]

    @m.Constraint(data.sync_switches, steps[1:])
    def synchronisation_stays(_: Block, switch: str, t: int) -> Expr:
        return m.synchronising[switch, t] >= 0

    add_upgrades(m, plan, data, data.last_steps, AT_THE_END)
    _add_island_counts(m, data)


def _add_island_counts(m: Block, data: Inputs) -> None:
    """Consequences of the rules in `islands.py` that also hold in the LP relaxation."""

    @m.Constraint(data.steps[1:])
    def two_islands_per_synchronisation(_: Block, t: int) -> Expr:
        merged = sum(m.synchronised[switch, t - 1] for switch in data.sync_switches)
        merging = sum(m.synchronising[switch, t] for switch in data.sync_switches)
        sources = sum(source.running(m, t - 1) for source in data.sources.values())
        return 2 * merging <= sources + m.block_live[GRID, t - 1] - merged

    @m.Constraint(list(data.case.feeder.blocks), data.steps[1:])
    def one_synchronisation_per_block(_: Block, block: str, t: int) -> Expr:
        here = [m.synchronising[s, t] for s in data.switches_at[block] if s in data.may_synchronise]
        return sum(here) <= m.block_live[block, t - 1] if len(here) > 1 else pyo.Constraint.Skip

    add_open_loops(m, data, data.last_steps, AT_THE_END)


def declare_switches(m: Block, data: Inputs) -> None:
    steps, pickups = data.steps, [(pickup.switch, pickup.source) for pickup in data.pickups]
    m.picked_up = pyo.Var(pickups, steps, within=pyo.Binary, doc=LASTING)
    m.synchronised = pyo.Var(data.sync_switches, steps, within=pyo.Binary, doc=LASTING)
    m.block_live = pyo.Var(
        list(data.sites_in),
        steps,
        within=pyo.Binary if data.case.sheds else pyo.Reals,
        bounds=lambda _, block, t: (int(block == GRID), 1),
        doc=LASTING,
    )


def add_upgrades(
    m: Block, plan: Block, data: Inputs, steps: Sequence[int], mark: str | None = None
) -> None:
    @m.Constraint(data.space.sync_switches, steps, doc=mark)
    def synchronise_if_upgraded(_: Block, switch: str, t: int) -> Expr:
        return m.synchronised[switch, t] <= plan.sync_switch[switch]

    @m.Constraint(data.space.sync_switches, steps, doc=mark)
    def pick_up_if_ordinary(_: Block, switch: str, t: int) -> Expr:
        if data.case.settings.switching.sync_switches_close_onto_dark:
            return pyo.Constraint.Skip
        picked_up = sum(m.picked_up[switch, x.source, t] for x in data.pickups_through[switch])
        return picked_up + plan.sync_switch[switch] <= 1


def add_open_loops(m: Block, data: Inputs, steps: Sequence[int], mark: str | None = None) -> None:
    # Subdividing each switch turns parallel switches into ordinary cycles.
    graph = nx.Graph([((name,), block) for name, ends in data.ends.items() for block in ends])
    loops = [[n[0] for n in loop if isinstance(n, tuple)] for loop in nx.cycle_basis(graph, GRID)]

    @m.Constraint(range(len(loops)), steps, doc=mark)
    def loop_stays_open(_: Block, loop: int, t: int) -> Expr:
        closed = pyo.quicksum(m.closed[switch, t] for switch in sorted(loops[loop]))
        return closed <= len(loops[loop]) - 1


def stays_closed(m: Block, data: Inputs, switch: str, t: int) -> Expr:
    """Closed at this step and at the one before."""
    return (
        m.closed[switch, t] - m.closing[switch, t] if data.case.sheds else m.closed[switch, t - 1]
    )


def switching_decisions(data: Inputs) -> Iterator[Decision]:
    if data.case.sheds or data.case.feeder.forming:
        yield Decision(
            "block_live", Role.PICKUP, [(x,) if x != GRID else () for x in data.sites_in]
        )
    yield Decision("picked_up", Role.PICKUP, [(x,) for x in data.pickups])
    yield Decision("synchronised", Role.SYNCHRONISATION, [(x,) for x in data.sync_switches])
