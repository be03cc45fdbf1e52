"""The master problem: the first stage, and cuts that bound each bundle's cost from below."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sdmgbs_decomp.algorithms.problem.risk import bundle_risk
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.model.compile.program import Program, compile_model
from sdmgbs_decomp.model.constraints.investment import catalogue_keys
from sdmgbs_decomp.model.formulation import build_first_stage
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.solvers.highs import Cut, Relaxation, Solution, dual_cut, solve_milp

_SAME_SIZE = 1e-4


class Siting(NamedTuple):
    """The discrete part of a plan: the blocks with a battery and the upgraded switches."""

    blocks: frozenset[str]
    sync_switches: frozenset[str]

    @classmethod
    def of(cls, case: Case, plan: Plan) -> "Siting":
        blocks = frozenset(case.feeder.block_of(battery.bus) for battery in plan.batteries)
        return cls(blocks, frozenset(plan.sync_switches) - {case.feeder.grid_tie})


class FirstStage:
    """A plan space as a program. A point holds built, MVA and MWh by site, then the upgrades.

    With a catalogue, it goes on with the product that each site takes, and the units of it.
    """

    def __init__(self, case: Case, space: PlanSpace) -> None:
        self.case, self.space = case, space
        self.program = compile_model(build_first_stage(case, space))
        self.columns = np.arange(len(self.program.cost))
        self.built, self.power, self.energy = np.split(self.columns[: 3 * len(space.sites)], 3)
        self.upgraded, rest = np.split(
            self.columns[3 * len(space.sites) :], [len(space.sync_switches)]
        )
        self.product, self.units = np.split(rest, 2)
        self._orders = {key: number for number, key in enumerate(catalogue_keys(case, space))}

    def plan(self, point: Floats) -> Plan:
        """The plan at a point whose binaries are whole. Its sizes are not rounded."""
        point = self.snapped(np.where(self.program.integer, np.rint(point), point))
        sites = zip(self.space.sites, point[self.power], point[self.energy], strict=True)
        switches = zip(self.space.sync_switches, point[self.upgraded], strict=True)
        return Plan(
            batteries=tuple(self._battery(point, *site) for site in sites if site[1] > 0),
            sync_switches=tuple(name for name, upgraded in switches if upgraded),
        )

    def _battery(self, point: Floats, bus: str, mva: float, mwh: float) -> Battery:
        """With its product, if the point has one that gives those sizes."""
        chosen = (
            (x, round(point[self.units[n]])) for (at, x), n in self._orders.items() if at == bus
        )
        for name, units in filter(None, (self.space.sites[bus].order, *chosen)):
            order = self.case.products[name].ordered(bus, max(units, 1))
            if units and math.dist((order.power_mva, order.energy_mwh), (mva, mwh)) < _SAME_SIZE:
                return order
        return Battery(bus=bus, power_mva=mva, energy_mwh=mwh)

    def point(self, plan: Plan, like: Plan | None = None) -> Floats:
        """Each battery counts for a site of its block: the bus it has in `like`, if that is one."""
        point, block_of = np.zeros(len(self.columns)), self.case.feeder.block_of
        number = {bus: site for site, bus in enumerate(self.space.sites)}
        preferred = [battery.bus for battery in (like or plan).batteries if battery.bus in number]
        by_block = {block_of(bus): number[bus] for bus in (*number, *preferred)}
        for battery in plan.batteries:
            site = by_block[block_of(battery.bus)]
            columns = [self.built[site], self.power[site], self.energy[site]]
            point[columns] = 1, battery.power_mva, battery.energy_mwh
            if (key := (list(number)[site], battery.product or "")) in self._orders:
                point[self.product[self._orders[key]]] = 1
                point[self.units[self._orders[key]]] = battery.units
        point[self.upgraded] = [name in plan.sync_switches for name in self.space.sync_switches]
        return point

    def affordable(self) -> bool:
        """Whether the budgets leave any plan."""
        whole = self.program.integer.any() and (
            self.units.size or self.case.settings.prices.most_investment < math.inf
        )
        if whole:
            return solve_milp(self.program, math.inf, math.inf).bound < math.inf
        return (
            not self.columns.size
            or Relaxation(self.program).solve(self.program, math.inf).bound < math.inf
        )

    def snapped(self, point: Floats) -> Floats:
        """The point without the round-off that would put a size outside its limits."""
        point = point.clip(self.program.lower, self.program.upper)
        point[np.abs(point) < 1e-7] = 0
        for columns, size in ((self.power, "power_mva"), (self.energy, "energy_mwh")):
            low, high = (
                np.array([getattr(site, size) for site in self.space.sites.values()])
                .reshape(-1, 2)
                .T
            )
            point[columns] = point[columns].clip(low * point[self.built], high * point[self.built])
        return point

    def without(self, program: Program, siting: Siting, *, any_switches: bool = False) -> Program:
        """A program that starts with these columns, and a row that rules out one siting."""
        block_of, row = self.case.feeder.block_of, np.zeros(len(program.cost))
        row[self.built] = [-1 if block_of(bus) in siting.blocks else 1 for bus in self.space.sites]
        if not any_switches:
            names = self.space.sync_switches
            row[self.upgraded] = [-1 if name in siting.sync_switches else 1 for name in names]
        chosen = len(siting.blocks) + (row[self.upgraded] < 0).sum()
        return program.with_rows(row[None], np.array([1 - chosen]), np.array([math.inf]))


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
