"""Battery sizes for settled sites, by a small Benders decomposition over one LP per scenario.

A live block cannot be dropped, so a plan's value has cliffs that an LP relaxation smooths over.
With each scenario's switching held fixed, the same decomposition finds sizes on top of a cliff.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sdmgbs_decomp.algorithms.plans.ordering import from_catalogue, within_capital
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import Master
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.scope import any_size
from sdmgbs_decomp.solvers.highs import Cut, solve_milp
from sdmgbs_decomp.solvers.presolve import Presolved

_DECIMALS = 6


@dataclass(frozen=True)
class Sizing:
    point: Floats
    value: float  # Of the LPs at the point, investment included.
    bound: float
    slopes: dict[str, Floats]
    costs: dict[str, float]


class _Elastic:
    """A scenario that may leave the given sizes at a penalty, so that any sizes give a cut."""

    def __init__(self, program: Program, stage: FirstStage, penalty: float) -> None:
        size, width = len(stage.columns), len(program.cost)
        low, high, zeros = stage.program.lower, stage.program.upper, np.zeros(size)
        self._given = width + stage.columns
        program = program.with_columns(low, high, zeros)
        for _ in ("above", "below"):
            program = program.with_columns(zeros, high - low, zeros + penalty)
        eye = sparse.eye_array(size)
        rows = sparse.hstack([sparse.eye_array(size, width), -eye, -eye, eye])
        self._program = program.with_rows(rows, zeros, zeros)
        self.lp = Presolved(self._program)

    def cut_at(self, point: Floats, seconds: float) -> Cut | None:
        found = self.lp.solve(self._program.fixed(self._given, point), seconds)
        return None if found.x is None else self.lp.cut(self._given)


def optimise_sizes(
    job: Job, stage: FirstStage, programs: dict[str, Program], start: Floats, tolerance: float
) -> Sizing | None:
    """`programs` are this rank's bundles. None if one has no solution, or time runs out."""
    case, prices = job.case, job.case.settings.prices
    price = max(prices.price_per_mva + prices.price_per_mwh, *stage.program.cost[stage.units], 0)
    worth = prices.value_per_weighted_mwh * max(
        prices.critical_weight,
        prices.non_critical_weight,
        *(x.weight for x in case.feeder.loads.values()),
    )
    local = {
        name: _Elastic(program, stage, 10 * (price + worth) / case.bundles[name].probability)
        for name, program in programs.items()
        if job.deadline.seconds_left() > 0
    }

    def cut(bundle: Bundle) -> Cut | None:
        if bundle.name not in local or job.deadline.seconds_left() <= 0:
            return None
        found = local[bundle.name].cut_at(point, job.deadline.seconds_left())
        if len(local) > TUNING.planning.most_live_lps:
            local[bundle.name].lp.release()
        return found

    def cut_at_point() -> tuple[float, dict[str, float]] | None:
        found = job.bundles.for_own(cut)
        cuts = {name: x for name, x in found.items() if x is not None}
        if len(cuts) < len(found):
            return None
        master.add(cuts)
        costs = {name: x.at(point) for name, x in cuts.items()}
        return float(stage.program.cost @ point) + job.risk.total(costs), costs

    master, point, best, best_value = Master(stage), stage.snapped(start), start, math.inf
    for _ in range(TUNING.planning.most_sizing_rounds):
        if (valued := cut_at_point()) is None:
            return None
        value, costs = valued
        if value < best_value and stage.program.admits(point, integers=False):
            best, best_value = point, value
        relaxed, slopes = job.comm.on_leader(master.relax)
        if relaxed.x is None:
            return None
        if best_value - relaxed.value <= tolerance:
            break
        # Half steps keep the LPs near their last solutions, and the cuts near the optimum.
        point = relaxed.x if best_value == math.inf else stage.snapped((best + relaxed.x) / 2)
    bound = relaxed.bound
    # The best order from a catalogue need not be near the best sizes.
    best_value = math.inf if stage.units.size else best_value
    for _ in range(TUNING.planning.most_catalogue_rounds if stage.units.size else 0):
        order = job.comm.on_leader(lambda: solve_milp(master.program, tolerance / 2, math.inf))
        if order.x is None or best_value - (bound := max(bound, order.bound)) <= tolerance:
            break
        point = stage.snapped(order.x[stage.columns])
        if (valued := cut_at_point()) is None:
            return None
        if valued[0] < best_value:
            best, (best_value, costs) = point, valued
    return Sizing(best, best_value, bound, slopes, costs) if best_value < math.inf else None


def fitted(case: Case, plan: Plan, wanted_mva: list[float] | None = None) -> Plan:
    """The plan with its sizes rounded, and brought within the unit limits and the budgets.

    No rating falls below `wanted_mva`, if the budget covers all of those.
    """
    if case.products or not plan.batteries:
        return from_catalogue(case, plan, wanted_mva)
    limits = [any_size(case, battery.bus) for battery in plan.batteries]

    def fit(size: str, wanted: list[float] | None) -> list[float]:
        sizes, budget = [getattr(battery, size) for battery in plan.batteries], case.budget(size)
        low, high = np.array([getattr(site, size) for site in limits]).T
        floor = np.clip(wanted or np.zeros(len(sizes)), low, high)
        if floor.sum() > budget:
            floor[:] = low
        spare = np.clip(sizes, floor, high) - floor
        if spare.any():
            spare *= min(1, (budget - floor.sum()) / spare.sum())
        rounded = np.round(floor + spare, _DECIMALS).clip(low, high)
        rounded[(rounded - low).argmax()] -= max(rounded.sum() - budget, 0)
        return [round(size, 12) for size in rounded.tolist()]

    power, energy = fit("power_mva", wanted_mva), fit("energy_mwh", None)
    sizes = zip(plan.batteries, power, energy, strict=True)
    batteries = tuple(Battery(bus=b.bus, power_mva=s, energy_mwh=e) for b, s, e in sizes)
    floors = zip(power, wanted_mva or [0] * len(power), limits, strict=True)
    least = [min(mva, max(wanted, site.power_mva[0])) for mva, wanted, site in floors]
    return within_capital(case, Plan(batteries=batteries, sync_switches=plan.sync_switches), least)


def enlarged(case: Case, plan: Plan, power: float, energy: float) -> Plan:
    batteries = tuple(
        Battery(bus=b.bus, power_mva=b.power_mva * power, energy_mwh=b.energy_mwh * energy)
        for b in plan.batteries
    )
    return fitted(case, Plan(batteries=batteries, sync_switches=plan.sync_switches))
