"""Switched capacitors and regulator taps. The paper has neither."""

import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs


def add_capacitors(m: Block, data: Inputs) -> None:
    """Like a non-critical load, a switched capacitor comes on once, at or after its block."""
    feeder, names = data.case.feeder, data.capacitors
    m.capacitor_on = pyo.Var(names, data.steps, within=pyo.Binary)

    @m.Constraint(names, data.steps)
    def capacitor_on_live_block(_: Block, name: str, t: int) -> Expr:
        block = feeder.block_of(feeder.capacitors[name].bus)
        return m.capacitor_on[name, t] <= m.block_live[block, t]

    @m.Constraint(names, data.steps[1:])
    def capacitor_stays_on(_: Block, name: str, t: int) -> Expr:
        return m.capacitor_on[name, t] >= m.capacitor_on[name, t - 1]


def add_taps(m: Block, data: Inputs) -> None:
    """A ratio r adds (r^2 - 1) times the squared voltage at the line's start to the one at its end.

    That is linear in the added amount, and holds whichever way the power flows.
    """
    feeder, high = data.case.feeder, data.case.settings.network.voltage_max_pu
    gains = {
        name: (tap.min_ratio**2 - 1, tap.max_ratio**2 - 1)
        for name, tap in feeder.regulators.items()
    }
    reach = {name: 2 * high**2 * max(map(abs, pair)) for name, pair in gains.items()}
    m.boost = pyo.Var(list(gains), data.power_steps, bounds=lambda _, n, t: (-reach[n], reach[n]))

    @m.Constraint(list(gains), data.power_steps, [1, -1])
    def tap_range(_: Block, name: str, t: int, sign: int) -> Expr:
        tap, block = feeder.regulators[name], feeder.regulated_block(name)
        bus, gain = feeder.lines[tap.line].from_bus, gains[name][sign > 0]
        entering = sum(m.voltage_squared[bus, phase, t] for phase in tap.phases) / len(tap.phases)
        # A dark block's voltages must be free to stay inside the limits, whatever the ratio.
        dark = 0 if block == GRID else 1 - m.block_live[block, t]
        return sign * (m.boost[name, t] - gain * entering) <= max(-sign * gain, 0) * high**2 * dark
