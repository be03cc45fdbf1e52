"""What each block draws from the network, measured in any direction of the P-Q plane.

Weights a + jb, one for each phase, measure a * P + b * Q summed over the phases.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes, Floats, Load
from sdmgbs_decomp.case.folder import Case


def _measured(mva: Complexes, weights: Complexes) -> Floats:
    total: Floats = (mva.real * weights.real + mva.imag * weights.imag).sum(axis=-1)
    return total


class Demand:
    """Some loads: a typical draw for each MW, and the reactive power that differs from it."""

    def __init__(self, case: Case, loads: Iterable[Load]) -> None:
        network, q_per_p = case.settings.network, case.settings.loads.q_per_p
        self._typical = 1 + network.loss_allowance, q_per_p + network.reactive_loss_allowance
        rows = np.array([(x.demand_mw, x.demand_mvar) for x in loads]).reshape(-1, 2, 3)
        self._mw, self._other_mvar = rows[:, 0], rows[:, 1] - q_per_p * rows[:, 0]
        self.mw: Floats = sum(self._mw, np.zeros(3))
        self.total_mw = float(sum(mw.sum() for mw in self._mw))

    def per_mw(self, weights: Complexes) -> Floats:
        return self._typical[0] * weights.real + self._typical[1] * weights.imag

    def whole(self, weights: Complexes) -> float:
        return float(self.per_mw(weights) @ self.mw + self._other(weights).sum())

    def most(self, weights: Complexes) -> float:
        """With those loads off that would lower it."""
        each = self._mw @ self.per_mw(weights) + self._other(weights)
        return float(self.whole(weights) - each.clip(max=0).sum()) if (each > 0).any() else 0.0

    def most_beyond_typical(self, weights: Complexes) -> float:
        return float(self._other(weights).clip(min=0).sum())

    def least_per_mw(self, weight: complex) -> float:
        weights = np.full(3, weight)
        return float(self.per_mw(weights)[0] + (self._other(weights) / self._mw.sum(axis=1)).min())

    def _other(self, weights: Complexes) -> Floats:
        other: Floats = self._other_mvar @ weights.imag
        return other


@dataclass(frozen=True, eq=False)
class Draw:
    critical: Demand
    loads: Demand
    steady_mva: Complexes  # Drawn whenever the block is live: shunts and fixed capacitors.
    switched_mva: Complexes  # A row for each switched capacitor.

    def most_steady(self, weights: Complexes) -> float:
        """With those switched capacitors on that add to it."""
        chosen = _measured(self.switched_mva, weights).clip(min=0).sum()
        return float(_measured(self.steady_mva, weights) + chosen)


@lru_cache(maxsize=4)
def block_draws(case: Case) -> dict[str, Draw]:
    feeder, draws = case.feeder, {}
    for block, buses in feeder.blocks.items():
        loads = [load for bus, load in feeder.loads.items() if feeder.block_of(bus) == block]
        banks = [bank for bank in feeder.capacitors.values() if feeder.block_of(bank.bus) == block]
        shunts = (feeder.shunt_mva[bus] for bus in buses if bus in feeder.shunt_mva)
        fixed_mvar = sum((bank.mvar for bank in banks if not bank.switched), np.zeros(3))
        draws[block] = Draw(
            critical=Demand(case, (load for load in loads if load.critical)),
            loads=Demand(case, loads),
            steady_mva=sum(shunts, np.zeros(3, dtype=complex)) - 1j * fixed_mvar,
            switched_mva=np.array([-1j * x.mvar for x in banks if x.switched]).reshape(-1, 3),
        )
    return draws
