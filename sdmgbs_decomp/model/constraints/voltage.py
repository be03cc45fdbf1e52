"""Squared voltage magnitudes: drops, limits and set-points. (3), (26a), (32) and (34c).

A dark block carries no flow, so its voltages float inside the limits and need no on/off logic.
"""

import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.components import COMPONENTS
from sdmgbs_decomp.model.constraints.power_flow import injected
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.network import networks
from sdmgbs_decomp.physics.power import drop_matrix


def add_voltage(m: Block, data: Inputs) -> None:
    feeder, settings, steps = data.case.feeder, data.case.settings, data.power_steps
    low, high = settings.network.lowest_planned_pu, settings.network.voltage_max_pu
    span, grid = high**2 - low**2, settings.grid.voltage_pu**2
    nodes, by_block = data.voltage_nodes, networks(data)
    poles = [(name, phase) for name, switch in feeder.switches.items() for phase in switch.phases]

    def limits(_: Block, bus: str, *__: int) -> tuple[float, float]:
        if bus == feeder.grid_bus:
            return grid, grid
        # Before the tie, a regulator may yet mend the voltage.
        free = feeder.block_of(bus) == GRID and bus != feeder.supply_bus
        return (0, 2 * high**2) if free else (low**2, high**2)

    m.voltage_squared = pyo.Var(nodes, steps, bounds=limits)
    for component in COMPONENTS:
        component.declare_with_voltages(m, data)
    m.block_voltage_squared = pyo.Var(
        list(feeder.blocks), range(3), steps, bounds=(low**2, high**2)
    )

    @m.Constraint([node for node in nodes if node[0] != feeder.grid_bus], steps)
    def voltage_in_block(_: Block, bus: str, phase: int, t: int) -> Expr:
        block = feeder.block_of(bus)
        network = by_block[block]
        rise = injected(m, network, network.voltage_rise[network.row[bus], phase], t)
        first = grid if block == GRID else m.block_voltage_squared[block, phase, t]
        return m.voltage_squared[bus, phase, t] == first + rise

    drops = {
        name: drop_matrix(switch.impedance_ohm, settings.network).tolist()
        for name, switch in feeder.switches.items()
    }

    def across(name: str, phase: int, t: int) -> tuple[Expr, Expr]:
        switch = feeder.switches[name]
        return m.voltage_squared[switch.from_bus, phase, t], m.voltage_squared[
            switch.to_bus, phase, t
        ]

    @m.Constraint(poles, steps, [1, -1])
    def voltage_across_switch(_: Block, name: str, phase: int, t: int, sign: int) -> Expr:
        start, end = across(name, phase, t)
        drop = pyo.quicksum(
            z.real * m.switch_mw[name, other, t] - z.imag * m.switch_mvar[name, other, t]
            for other, z in enumerate(drops[name][phase])
            if z
        )
        if name in data.spurs:
            return start - end == drop if sign > 0 else pyo.Constraint.Skip
        return sign * (start - end - drop) <= span * (1 - m.conducting[name, t])

    tolerance = settings.switching.sync_voltage_tolerance_pu

    @m.Constraint([pole for pole in poles if pole[0] in data.may_synchronise], steps[1:], [1, -1])
    def voltages_agree(_: Block, name: str, phase: int, t: int, sign: int) -> Expr:
        above, below = across(name, phase, t)[::sign]
        # V1 <= V2 + tolerance, squared. The chord of the square root errs on the safe side.
        magnitude = (below + low * high) / (low + high)
        allowed = 2 * tolerance * magnitude + tolerance**2
        unless = max(span - 2 * tolerance * low, 0) * (1 - m.synchronising[name, t])
        return above - below <= allowed + unless

    @m.Constraint(list(data.sources), [1, 2], steps, [1, -1])
    def one_voltage_per_battery(_: Block, name: str, phase: int, t: int, sign: int) -> Expr:
        bus = data.sources[name].bus
        difference = m.voltage_squared[bus, phase, t] - m.voltage_squared[bus, 0, t]
        return sign * difference <= span * (1 - data.sources[name].running(m, t))
