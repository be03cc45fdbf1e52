"""Energising sequence and switch actions. The paper's (17)-(20).

Switch variables are cumulative: 1 from the step of closing on. A pick-up has a direction, so a
block is live exactly when its battery started or one switch has closed towards it.
"""

import networkx as nx
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs


def add_switching(m: Block, plan: Block, data: Inputs) -> None:
    steps, last = data.steps, data.steps[-1]
    blocks, switches = list(data.sites_in), list(data.ends)
    pickups = [(pickup.switch, pickup.source) for pickup in data.pickups]
    possible = set(pickups)

    m.started = pyo.Var(data.sites, within=pyo.Binary)
    m.picked_up = pyo.Var(pickups, steps, within=pyo.Binary)
    m.synchronised = pyo.Var(data.sync_switches, steps, within=pyo.Binary)
    m.block_live = pyo.Var(blocks, steps, bounds=lambda _, block, t: (int(block == GRID), 1))

    def fed_from(switch: str, block: str, t: int) -> Expr:
        return m.picked_up[switch, block, t] if (switch, block) in possible else 0

    def fed_to(switch: str, block: str, t: int) -> Expr:
        start, end = data.ends[switch]
        return fed_from(switch, start if block == end else end, t)

    def synchronised(switch: str, t: int) -> Expr:
        return m.synchronised[switch, t] if switch in data.sync_switches and t >= 0 else 0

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
        started = sum(m.started[bus] for bus in data.sites_in[block])
        fed = sum(fed_to(switch, block, t) for switch in data.switches_at[block])
        return m.block_live[block, t] == started + fed

    @m.Constraint([(s, block) for s in switches for block in data.ends[s]], steps[1:])
    def close_from_live(_: Block, switch: str, block: str, t: int) -> Expr:
        if (switch, block) not in possible and switch not in data.sync_switches:
            return pyo.Constraint.Skip
        live_without_it = m.block_live[block, t - 1] - fed_to(switch, block, t - 1)
        return fed_from(switch, block, t) + synchronised(switch, t) <= live_without_it

    @m.Constraint(pickups, steps[1:])
    def pickup_stays(_: Block, switch: str, block: str, t: int) -> Expr:
        return m.picked_up[switch, block, t] >= m.picked_up[switch, block, t - 1]

    @m.Constraint(data.sync_switches, steps[1:])
    def synchronisation_stays(_: Block, switch: str, t: int) -> Expr:
        return m.synchronising[switch, t] >= 0

    @m.Constraint(data.space.sync_switches)
    def synchronise_if_upgraded(_: Block, switch: str) -> Expr:
        return m.synchronised[switch, last] <= plan.sync_switch[switch]

    @m.Constraint(data.space.sync_switches)
    def pick_up_if_ordinary(_: Block, switch: str) -> Expr:
        if data.case.settings.switching.sync_switches_close_onto_dark:
            return pyo.Constraint.Skip
        return picked_up(switch, last) + plan.sync_switch[switch] <= 1

    _add_island_counts(m, data)


def _add_island_counts(m: Block, data: Inputs) -> None:
    """Consequences of the rules in `islands.py` that also hold in the LP relaxation."""
    sources = pyo.quicksum(m.started.values())

    @m.Constraint(data.steps[1:])
    def two_islands_per_synchronisation(_: Block, t: int) -> Expr:
        merged = sum(m.synchronised[switch, t - 1] for switch in data.sync_switches)
        merging = sum(m.synchronising[switch, t] for switch in data.sync_switches)
        return 2 * merging <= sources + m.block_live[GRID, t - 1] - merged

    @m.Constraint(list(data.case.feeder.blocks), data.power_steps[1:])
    def one_synchronisation_per_block(_: Block, block: str, t: int) -> Expr:
        here = [m.synchronising[s, t] for s in data.switches_at[block] if s in data.sync_switches]
        return sum(here) <= m.block_live[block, t - 1] if len(here) > 1 else pyo.Constraint.Skip

    # Subdividing each switch turns parallel switches into ordinary cycles.
    graph = nx.Graph([((name,), block) for name, ends in data.ends.items() for block in ends])
    loops = [[n[0] for n in loop if isinstance(n, tuple)] for loop in nx.cycle_basis(graph, GRID)]

    @m.Constraint(range(len(loops)))
    def loop_stays_open(_: Block, loop: int) -> Expr:
        closed = pyo.quicksum(m.closed[switch, data.steps[-1]] for switch in sorted(loops[loop]))
        return closed <= len(loops[loop]) - 1
