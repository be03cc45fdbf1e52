"""The cuts of mpi-sppy's L-shaped master as numbers, to value a plan by and to keep."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from sdmgbs_decomp.algorithms.methods.plain.models import Models
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.inputs import Block, Expr
from sdmgbs_decomp.solvers.highs import Relaxation

_TINY = 1e-9


class MasterCuts:
    """A row says that `constant + weight * cost[bundle] + slope @ point` is at most 0.

    It holds the bundle's number, the weight, the constant and the slope. Costs are times their
    probability, as mpi-sppy has them.
    """

    def __init__(self, models: Models, rows: list[list[float]]) -> None:
        width, bundles = models.box.shape[1], models.case.bundles.items()
        self.rows = np.array(rows, dtype=float).reshape(-1, 3 + width)
        self.floors = {name: x.probability * models.least_cost(name) for name, x in bundles}
        prices, self._box = models.stage.program.cost, models.box
        self._prices = np.pad(prices, (0, width - len(prices)))

    def write(self, root: Block, variables: list[Expr]) -> None:
        costs, root.earlier_cuts = list(root.eta.values()), pyo.ConstraintList()
        for bundle, weight, constant, *slope in self.rows.tolist():
            terms = pyo.quicksum(a * x for a, x in zip(slope, variables, strict=True) if a)
            root.earlier_cuts.add(constant + weight * costs[int(bundle)] + terms <= 0)

    def read(self, root: Block, variables: list[Expr], new: list[Expr]) -> None:
        bundles = {id(x): number for number, x in enumerate(root.eta.values())}
        columns = {id(x): 3 + number for number, x in enumerate(variables)}
        rows = np.zeros((len(new), self.rows.shape[1]))
        for row, cut in zip(rows, new, strict=True):
            linear = generate_standard_repn(cut.body, quadratic=False)
            row[2] = linear.constant - cut.ub
            for variable, weight in zip(linear.linear_vars, linear.linear_coefs, strict=True):
                if id(variable) in bundles:
                    row[:2] = bundles[id(variable)], weight
                else:
                    row[columns[id(variable)]] = weight
        self.rows = np.vstack([self.rows, rows])

    def costs(self, point: Floats) -> Floats:
        """By bundle, the least that the cuts allow."""
        rows, costs = self.rows[self.rows[:, 1] < -_TINY], np.array([*self.floors.values()])
        least = (rows[:, 2] + rows[:, 3:] @ point) / -rows[:, 1]
        np.maximum.at(costs, rows[:, 0].astype(int), least)
        return costs

    def value(self, point: Floats) -> float:
        """Infinite if a feasibility cut rules the point out."""
        rows = self.rows[self.rows[:, 1] >= -_TINY]
        if (rows[:, 2] + rows[:, 3:] @ point > math.sqrt(_TINY)).any():
            return math.inf
        return float(self._prices @ point + self.costs(point).sum())

    def master(self, stage: FirstStage) -> Program:
        """The master problem as a program, whose first columns are the plan."""
        plan, floors = len(stage.columns), np.array([*self.floors.values()])
        low, high = self._box[:, plan:]
        program = stage.program.with_columns(low, high, self._prices[plan:])
        program = program.with_columns(floors, floors + math.inf, np.ones(len(floors)))
        costs = self.rows[:, [1]] * (self.rows[:, [0]] == np.arange(len(floors)))
        limits = np.full(len(costs), -math.inf), -self.rows[:, 2]
        return program.with_rows(np.hstack([self.rows[:, 3:], costs]), *limits)


def neutral_point(models: Models) -> Floats:
    """A fractional plan that favours no site: the mean of those that make the most of each."""
    stage, corners = models.stage, list[Floats]()
    plans = Relaxation(stage.program)
    for columns in (*zip(stage.built, stage.power, stage.energy, strict=True), *stage.upgraded):
        cost = np.zeros(len(stage.columns))
        cost[np.array(columns)] = -1
        if (x := plans.solve(replace(stage.program, cost=cost), math.inf).x) is not None:
            corners.append(x)
    point: Floats = models.box[0].copy()
    if corners:
        point[stage.columns] = np.mean(corners, axis=0)
    return point
