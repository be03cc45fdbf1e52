"""Regulator taps, which the paper does not have.

A ratio r adds (r^2 - 1) times the squared voltage at the line's start to the one at its end. That
is linear in the added amount, and holds whichever way the power flows.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.components.base import Component, Injected, Injection, Solved
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs


class Regulators(Component):
    def declare_with_voltages(self, m: Block, data: Inputs) -> None:
        feeder, high = data.case.feeder, data.case.settings.network.voltage_max_pu
        gains = {
            name: (tap.min_ratio**2 - 1, tap.max_ratio**2 - 1)
            for name, tap in feeder.regulators.items()
        }
        reach = {name: 2 * high**2 * max(map(abs, pair)) for name, pair in gains.items()}
        m.boost = pyo.Var(
            list(gains), data.power_steps, bounds=lambda _, n, t: (-reach[n], reach[n])
        )

        @m.Constraint(list(gains), data.power_steps, [1, -1])
        def tap_range(_: Block, name: str, t: int, sign: int) -> Expr:
            tap, block = feeder.regulators[name], feeder.regulated_block(name)
            bus, gain = feeder.lines[tap.line].from_bus, gains[name][sign > 0]
            entering = sum(m.voltage_squared[bus, phase, t] for phase in tap.phases) / len(
                tap.phases
            )
            # A dark block's voltages must be free to stay inside the limits, whatever the ratio.
            dark = 0 if block == GRID else 1 - m.block_live[block, t]
            return (
                sign * (m.boost[name, t] - gain * entering) <= max(-sign * gain, 0) * high**2 * dark
            )

    def injections(self, data: Inputs) -> Iterator[Injected]:
        """No power, but the network gives `boost` a column for its rise in voltage."""
        feeder = data.case.feeder
        for name, tap in feeder.regulators.items():
            yield Injection("boost", (name,)), feeder.lines[tap.line].from_bus, np.zeros(3)

    def read(self, solved: Solved) -> dict[str, Any]:
        data, squared, ratios = solved.data, solved.values("voltage_squared"), {}
        feeder = data.case.feeder
        for (name, tap), boost in zip(
            feeder.regulators.items(), solved.values("boost"), strict=True
        ):
            bus, block = feeder.lines[tap.line].from_bus, feeder.regulated_block(name)
            entering = squared[[data.voltage_nodes.index((bus, phase)) for phase in tap.phases]]
            ratio = np.sqrt(1 + boost / entering.mean(axis=0)).clip(tap.min_ratio, tap.max_ratio)
            if tap.min_ratio < tap.max_ratio:
                ratios[name] = np.where(solved.live[block], ratio, tap.neutral_ratio)
        return {"ratio": ratios}
