"""What each block draws from the network, measured in any direction of the P-Q plane.

Weights a + jb, one for each phase, measure a * P + b * Q summed over the phases.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes, Feeder, Floats, Load
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.grouping import grouped


def _measured(mva: Complexes, weights: Complexes) -> Floats:
    total: Floats = (mva.real * weights.real + mva.imag * weights.imag).sum(axis=-1)
    return total


class Demand:
    """Some loads: a typical draw for each MW, and the reactive power that differs from it."""

    def __init__(self, case: Case, loads: Iterable[Load]) -> None:
        network, q_per_p = case.settings.network, case.settings.loads.q_per_p
        self._typical = 1 + network.loss_allowance, q_per_p + network.reactive_loss_allowance
        loads = list(loads)
        self.weighted_mw = float(sum(x.weight * x.demand_mw.sum() for x in loads))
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
class Section:
    """What goes live as one: a lateral whose fuse may blow, or the rest of a block."""

    block: str
    head: str | None  # The first bus of a lateral.
    with_block: Demand  # The critical loads, and any others without a switch.
    steady_mva: Complexes  # Drawn whenever it is live: shunts and fixed capacitors.
    pv_mw: Floats


@dataclass(frozen=True, eq=False)
class Draw:
    with_block: Demand
    loads: Demand
    sections: dict[str, Section]  # The first has the block's name.
    steady_mva: Complexes  # Of that one.
    switched_mva: Complexes  # A row for each switched capacitor, and for each lateral.
    follower_mva: Floats  # The grid-following generators' ratings, by phase.

    def most_by_followers(self, weights: Complexes) -> float:
        return float(self.follower_mva @ (np.abs(weights.imag) + (-weights.real).clip(min=0)))

    def most_steady(self, weights: Complexes) -> float:
        """With those switched capacitors and laterals on that add to it."""
        chosen = _measured(self.switched_mva, weights).clip(min=0).sum()
        return float(_measured(self.steady_mva, weights) + chosen)


def heads(sections: dict[str, Section]) -> dict[str, str]:
    return {name: x.head for name, x in sections.items() if x.head is not None}


def section_of(feeder: Feeder, bus: str) -> str:
    head = feeder.lateral_of.get(bus)
    return feeder.block_of(bus) if head is None else f"lateral {head}"


@lru_cache(maxsize=4)
def block_draws(case: Case) -> dict[str, Draw]:
    feeder, draws = case.feeder, {}
    loads_in = grouped(feeder.blocks, ((feeder.block_of(b), x) for b, x in feeder.loads.items()))
    for block, buses in feeder.blocks.items():
        members: dict[str, list[str]] = {block: []}
        for bus in buses:
            members.setdefault(section_of(feeder, bus), []).append(bus)
        loads = loads_in[block]
        sections = {name: _section(case, block, part, loads) for name, part in members.items()}
        banks = (x for x in feeder.switched_capacitors.values() if feeder.block_of(x.bus) == block)
        steady, *laterals = (section.steady_mva for section in sections.values())
        followers = np.zeros(3)
        for x in feeder.generators.values():
            if feeder.block_of(x.bus) == block and not x.grid_forming:
                phases = list(feeder.buses[x.bus].phases)
                followers[phases] += x.rating_mva / len(phases)
        draws[block] = Draw(
            with_block=Demand(case, (load for load in loads if load.with_block)),
            loads=Demand(case, loads),
            sections=sections,
            steady_mva=steady,
            switched_mva=np.array([*(-1j * x.mvar for x in banks), *laterals]).reshape(-1, 3),
            follower_mva=followers,
        )
    return draws


def _section(case: Case, block: str, buses: list[str], loads: list[Load]) -> Section:
    feeder, inside, none = case.feeder, set(buses), np.zeros(3)
    shunts = (feeder.shunt_mva[bus] for bus in buses if bus in feeder.shunt_mva)
    fixed = (x.mvar for x in feeder.capacitors.values() if x.bus in inside and not x.switched)
    return Section(
        block,
        feeder.lateral_of.get(buses[0]),
        Demand(case, (x for x in loads if x.bus in inside and x.with_block)),
        sum(shunts, none.astype(complex)) - 1j * sum(fixed, none),
        sum((feeder.pv_mw.get(bus, none) for bus in buses), none),
    )
