"""The first stage as a program, and the way between a plan and a point of it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.errors import listed
from sdmgbs_decomp.model.compile.program import Columns, Program, compile_model
from sdmgbs_decomp.model.constraints.investment import catalogue_keys, plan_keys
from sdmgbs_decomp.model.formulation import build_first_stage
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.solvers.highs import Relaxation, solve_milp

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
    """A plan space as a program. A point has a value for each of its `columns`.

    `column` finds one by the name of its variable and its index, as in `("built", bus)`.
    """

    def __init__(self, case: Case, space: PlanSpace) -> None:
        self.case, self.space = case, space
        model = build_first_stage(case, space)
        self.program = compile_model(model)
        self.column = {key: number for number, key in enumerate(plan_keys(model.plan))}
        self.columns = np.arange(len(self.program.cost))
        sites, orders = [(bus,) for bus in space.sites], catalogue_keys(case, space)
        self._orders = {key: number for number, key in enumerate(orders)}
        unread = dict(self.column)

        def take(name: str, indices: Iterable[tuple[str, ...]]) -> Columns:
            return np.array([unread.pop((name, *index)) for index in indices], dtype=np.intp)

        self.built = take("built", sites)
        self.power, self.energy = take("power_mva", sites), take("energy_mwh", sites)
        self.upgraded = take("sync_switch", ((name,) for name in space.sync_switches))
        self.product, self.units = take("product", orders), take("units", orders)
        if unread:
            # `plan` would drop it, and `without` would rule out a siting for all its values.
            names = listed(list(dict.fromkeys(key[0] for key in unread)))
            raise NotImplementedError(f"a plan has no place for the first-stage variable {names}")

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
