"""The master problem: the first stage, and cuts that bound each bundle's cost from below."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.risk import bundle_risk
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.solvers.highs import Cut, Relaxation, Solution, dual_cut


class Master:
    def __init__(self, stage: FirstStage) -> None:
        self.stage = stage
        self.added: list[dict[str, Cut]] = []
        bundles, floors = stage.case.bundles, least_costs(stage.case)
        self._number = {name: number for number, name in enumerate(bundles)}
        self._probability = np.array([s.probability for s in bundles.values()])
        floor = np.array([*floors.values()])
        program = stage.program.with_columns(floor, floor.clip(min=0), self._probability)
        costs = sparse.eye_array(len(floor), len(program.cost), k=len(stage.columns))
        self.program = bundle_risk(stage.case).added_to(program, costs, floor)
        self._risk_rows = np.arange(len(program.row_lower), len(self.program.row_lower))

    def add(self, cuts: dict[str, Cut]) -> None:
        self.added.append(cuts)
        size, numbers = len(self.stage.columns), np.array([self._number[name] for name in cuts])
        slopes = np.array([cut.slope for cut in cuts.values()])
        constants = np.array([cut.constant for cut in cuts.values()])
        # Every column needs finite bounds, and these must not get in the way of a cut.
        upper = self.program.upper.copy()
        highest = constants + slopes.clip(min=0) @ self.stage.program.upper
        np.maximum.at(upper, size + numbers, highest)
        if count := len(self._risk_rows):
            upper[-count:] += (upper - self.program.upper)[size : size + count]
        self.program = replace(self.program, upper=upper)
        # A solver drops tiny coefficients; move their worst effect to the constant instead.
        tiny = np.where(np.abs(slopes) < 1e-7, slopes, 0)
        constants += tiny.clip(max=0) @ self.stage.program.upper
        costs = sparse.eye_array(len(self._number), len(upper) - size, format="csr")[numbers]
        rows = sparse.hstack([sparse.csr_array(tiny - slopes), costs])
        self.program = self.program.with_rows(rows, constants, np.full(len(cuts), math.inf))

    def relax(self) -> tuple[Solution, dict[str, Floats]]:
        """The LP optimum, and each bundle's slope there, as its cuts support it."""
        program, size = self.program, len(self.stage.columns)
        relaxation = Relaxation(program)
        found, prices = relaxation.solve(program, math.inf), relaxation.row_prices()
        if found.x is None:
            return found, {}
        rows = program.matrix.tocsr()
        costs = rows[:, size : size + len(self._number)]
        slopes = -(costs.multiply(prices[:, None]).T @ rows[:, :size]).toarray()
        weights = self._probability + (prices[self._risk_rows] if self._risk_rows.size else 0)
        bound = dual_cut(program, prices, np.arange(0)).constant
        solution = Solution(self.stage.snapped(found.x[:size]), found.value, bound)
        return solution, dict(zip(self._number, slopes / weights[:, None], strict=True))


def floor_cut(stage: FirstStage, name: str) -> Cut:
    """The cut that holds without any solve."""
    return Cut(least_costs(stage.case)[name], np.zeros(len(stage.columns)))


@lru_cache(maxsize=4)
def least_costs(case: Case) -> dict[str, float]:
    """By bundle, a cost that no schedules can get below."""
    return bundle_risk(case).pooled({name: -most_value(case, name) for name in case.scenarios})


def most_value(case: Case, name: str) -> float:
    """More than any schedule restores: every load from step 0, and each surge at the peak."""
    weights, scenario = case.settings.prices, case.scenarios[name]
    surge = sum(case.settings.loads.cold_load_surge) if case.values_surge else 0
    lengths = case.clock(scenario).minutes // case.timing.step_minutes
    steps = (lengths * scenario.load_pu).sum() + scenario.load_pu.max() * surge
    hours = steps * case.settings.horizon.step_hours
    least_added = case.additions.by_scenario[name].least if case.additions else 0
    return float(weights.value_per_weighted_mwh * case.weighted_mw * hours) - least_added
