"""How the scenarios' costs add up: their mean, plus a weight on the CVaR of what goes unserved."""

import math

import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case, demand_value
from sdmgbs_decomp.model.compile.program import Program

_ROUND_OFF = 1e-12  # In a sum of probabilities.


class Risk:
    """The total rises with each scenario's cost and is convex in them. So a plan's best schedules
    are those of the mean, and bounds on the costs give a bound on the total."""

    def __init__(self, case: Case) -> None:
        self.weight, self._tail = case.settings.risk.cvar_weight, 1 - case.settings.risk.cvar_level
        self._names = list(case.scenarios)
        self._probability = np.array([s.probability for s in case.scenarios.values()])
        self._demand = np.array([demand_value(case, s) for s in case.scenarios.values()])
        added = case.additions.by_scenario if case.additions else {}
        # The most that a schedule can cost: nothing restored, and what a user's creator adds.
        self.dearest = {name: added[name].most if added else 0.0 for name in self._names}

    def pooled(self, costs: dict[str, float]) -> dict[str, float]:
        """From a cost for each scenario to one for each bundle."""
        return {name: costs[name] for name in self._names}

    def shares(self, bundle: Bundle) -> dict[str, float]:
        """The weights of its scenarios in a bundle's cost."""
        return {bundle.name: 1.0}

    def total(self, costs: dict[str, float]) -> float:
        factors, constant = self.tangent(costs)
        terms = zip(self._names, self._probability.tolist(), strict=True)
        return math.fsum(p * factors[name] * costs[name] for name, p in terms) + constant

    def tangent(self, costs: dict[str, float]) -> tuple[dict[str, float], float]:
        """A factor for each scenario and a constant, whose weighted mean is never above the total.

        It equals the total at these costs.
        """
        if not self.weight:
            return dict.fromkeys(self._names, 1.0), 0.0
        unserved = self._demand + [costs[name] for name in self._names]
        share = self._in_the_tail(unserved) * (self.weight / self._tail)
        factors = dict(zip(self._names, (1 + share / self._probability).tolist(), strict=True))
        return factors, float(share @ self._demand)

    def _in_the_tail(self, unserved: Floats) -> Floats:
        """How much of each scenario's probability belongs to the worst outcomes."""
        order, share = np.argsort(-unserved, kind="stable"), np.zeros(len(unserved))
        share[order] = np.diff(self._probability[order].cumsum().clip(max=self._tail), prepend=0)
        return share

    def value_at_risk(self, values: dict[str, float]) -> float:
        """The unserved value at which the tail begins, if the scenarios restore these values."""
        unserved = self._demand - [values[name] for name in self._names]
        # Where the tail ends between two scenarios, round-off must not choose between them.
        outside = self._probability - self._in_the_tail(unserved) > _ROUND_OFF
        return float(unserved[outside].max(initial=unserved.min()))

    def terms(self, values: dict[str, float], threshold: float) -> dict[str, float]:
        """Each scenario's cost and its part of the CVaR, in Rockafellar and Uryasev's form.

        Their mean is the total if `threshold` is the value at risk, and above it otherwise.
        """
        costs = -np.array([values[name] for name in self._names])
        tail = threshold + (self._demand + costs - threshold).clip(min=0) / self._tail
        return dict(zip(self._names, (costs + self.weight * tail).tolist(), strict=True))

    def constant(self, factors: dict[str, float]) -> float:
        """That of the tangent with these factors, or of a mean of tangents."""
        extra = np.array([factors[name] - 1 for name in self._names])
        return float(self._probability * extra @ self._demand)

    def thresholds(self, least: Floats) -> tuple[float, float]:
        """The range of the unserved value, if each scenario costs at least so much."""
        worst = self._demand + list(self.dearest.values())
        return float((self._demand + least).min()), float(worst.max())

    def added_to(self, program: Program, costs: sparse.sparray, least: Floats) -> Program:
        """Rockafellar and Uryasev's form: a threshold, then each scenario's excess over it.

        `costs` has a row for each scenario's cost, which is at least `least`. The new rows come
        last, and the new columns too.
        """
        if not self.weight:
            return program
        worst = self._demand + list(self.dearest.values())
        count, (lowest, highest) = len(least), self.thresholds(least)
        program = program.with_columns(
            np.append(lowest, np.zeros(count)),
            np.append(highest, worst - lowest),
            self.weight * np.append(1, self._probability / self._tail),
        )
        rows = sparse.hstack([-costs, np.ones((count, 1)), sparse.eye_array(count)])
        return program.with_rows(rows, self._demand, np.full(count, math.inf))


class _OfBundles(Risk):
    """Scenarios that share decisions have no costs of their own to rank, so one tangent serves.

    It takes those as the worst that have most to lose while the grid is out. A bound on it holds
    for the true total, and meets that where the guess is right.
    """

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        served = {}
        for (name, s), demand in zip(case.scenarios.items(), self._demand, strict=True):
            clock = case.clock(s)
            dark = clock.outage_share @ (clock.hours * s.load_pu)
            served[name] = -demand * (1 - dark / max(float(clock.hours @ s.load_pu), 1e-12))
        factors, self._constant = super().tangent(served)
        self._shares, self._factors = {}, {}
        for name, bundle in case.bundles.items():
            weights = {s.name: s.probability * factors[s.name] for s in bundle.members}
            whole = math.fsum(weights.values())
            self._shares[name] = {member: x / whole for member, x in weights.items()}
            self._factors[name] = whole / bundle.probability
        self._names = list(case.bundles)
        self._probability = np.array([x.probability for x in case.bundles.values()])
        self.dearest = self.pooled(self.dearest)

    def pooled(self, costs: dict[str, float]) -> dict[str, float]:
        return {
            name: math.fsum(share * costs[member] for member, share in shares.items())
            for name, shares in self._shares.items()
        }

    def shares(self, bundle: Bundle) -> dict[str, float]:
        return self._shares[bundle.name]

    def tangent(self, costs: dict[str, float]) -> tuple[dict[str, float], float]:
        return self._factors, self._constant

    def constant(self, factors: dict[str, float]) -> float:
        return self._constant

    def added_to(self, program: Program, costs: sparse.sparray, least: Floats) -> Program:
        """In the same form: a column for the constant, then a copy of each bundle's cost."""
        if not self.weight:
            return program
        count, extra = len(least), self._probability * (np.array([*self._factors.values()]) - 1)
        program = program.with_columns(
            np.append(1, least),
            np.append(1, [*self.dearest.values()]),
            np.append(self._constant, extra),
        )
        rows = sparse.hstack([-costs, np.zeros((count, 1)), sparse.eye_array(count)])
        return program.with_rows(rows, np.zeros(count), np.full(count, math.inf))


def bundle_risk(case: Case) -> Risk:
    """The risk that the methods see, whose costs go by bundle."""
    return Risk(case) if len(case.bundles) == len(case.scenarios) else _OfBundles(case)
