"""From sizes that would be right to batteries that can be ordered, within the capital budget."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, cheapest_order, investment
from sdmgbs_decomp.model.compile.program import sparse_rows
from sdmgbs_decomp.model.scope import PlanSpace, Site, any_size
from sdmgbs_decomp.solvers.highs import solve_milp

# A size counts as met this close to it, so that a margin for rounding adds no unit.
_NEAR = 1 - 1e-4
# Against the price of the dearest order: falling short of a whole size, and of a rating that is
# needed to start.
_SHORT, _UNABLE = 1e3, 1e5
_DECIMALS = 6

_stage = lru_cache(maxsize=8)(FirstStage)


def from_catalogue(case: Case, plan: Plan, wanted_mva: list[float] | None) -> Plan:
    """The cheapest order that covers the plan's sizes, or else the one that comes nearest.

    If the budgets allow no order at these sites, it is each one's cheapest, and has faults.
    """
    if not plan.batteries:
        return plan
    stage = _stage(case, PlanSpace.resized(case, plan))
    program, width = stage.program, len(stage.columns)
    needs = [
        *zip(stage.power, (x.power_mva for x in plan.batteries), strict=True),
        *zip(stage.energy, (x.energy_mwh for x in plan.batteries), strict=True),
        *zip(stage.power, wanted_mva or (), strict=False),
    ]
    prices = np.where(np.arange(len(needs)) < 2 * len(plan.batteries), _SHORT, _UNABLE)
    program = replace(program, cost=program.cost / max(float(program.cost @ program.upper), 1e-9))
    program = program.with_columns(0 * prices, 0 * prices + 1, prices)
    rows = [{j: 1.0, width + n: size} for n, (j, size) in enumerate(needs)]
    sizes = _NEAR * np.array([size for _, size in needs])
    program = program.with_rows(sparse_rows(rows, len(program.cost)), sizes, sizes + math.inf)
    if (x := solve_milp(program, 1e-9, math.inf).x) is not None:
        return stage.plan(x[stage.columns])
    batteries = (case.owned.get(x.bus) or cheapest_order(case, x.bus) for x in plan.batteries)
    return Plan(batteries=tuple(batteries), sync_switches=plan.sync_switches)


def within_capital(case: Case, plan: Plan, least_mva: list[float]) -> Plan:
    """Without a catalogue: all that is above the least sizes shrinks by one factor."""
    most = case.settings.prices.most_investment
    if (paid := investment(case, plan)) <= most:
        return plan

    def shrunk(floors: list[float], kept: float) -> Plan:
        batteries = []
        for battery, floor in zip(plan.batteries, floors, strict=True):
            lows = {"power_mva": floor, "energy_mwh": any_size(case, battery.bus).energy_mwh[0]}
            spare = {size: kept * (getattr(battery, size) - low) for size, low in lows.items()}
            sizes = {
                x: lows[x] + math.floor(spare[x] * 10**_DECIMALS) / 10**_DECIMALS for x in lows
            }
            batteries.append(battery.model_copy(update={x: round(y, 12) for x, y in sizes.items()}))
        return Plan(batteries=tuple(batteries), sync_switches=plan.sync_switches)

    if investment(case, shrunk(least_mva, 0)) > most:
        least_mva = [any_size(case, x.bus).power_mva[0] for x in plan.batteries]
    least = investment(case, shrunk(least_mva, 0))
    return shrunk(least_mva, max(most - least, 0) / max(paid - least, 1e-12))


def narrowed(case: Case, bus: str, site: Site) -> Site | None:
    """The smallest box with the same affordable orders in it. None if there are none."""
    if not case.products or bus in case.owned:
        return site
    (low_mva, high_mva), (low_mwh, high_mwh) = site.power_mva, site.energy_mwh
    prices = case.settings.prices
    capital = (1 + 1e-9) * prices.most_investment - prices.price_per_battery
    inside = [
        (mva, mwh)
        for x in case.products.values()
        for n, mva, mwh in ((n, n * x.power_mva, n * x.energy_mwh) for n in x.units)
        if n * x.price * prices.per_catalogue_price <= capital
        if low_mva - 1e-9 <= mva <= high_mva + 1e-9 and low_mwh - 1e-9 <= mwh <= high_mwh + 1e-9
    ]
    if not inside:
        return None
    ratings, capacities = zip(*inside, strict=True)
    return Site((min(ratings), max(ratings)), (min(capacities), max(capacities)))


def tightened(case: Case, space: PlanSpace) -> PlanSpace:
    """The same plans. Narrower ranges of sizes tighten the relaxation."""
    sites = {bus: narrowed(case, bus, site) or site for bus, site in space.sites.items()}
    return replace(space, sites=sites)
