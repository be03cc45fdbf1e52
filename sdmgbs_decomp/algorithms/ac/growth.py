"""A little more battery for the losses, which costs less than a block that must stay dark."""

from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.plans.sizing import fitted
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, investment, plan_faults, revised
from sdmgbs_decomp.verification.ac_flow import AcFlow, Unsolved

# Of what the capital budget leaves, so that rounding stays within it.
_SPENT = 0.99


class Growth(NamedTuple):
    """One factor for all ratings, which keeps their shares of a load, and one for each capacity."""

    power: float
    energy: dict[str, float]


def growth(case: Case, plan: Plan, flow: AcFlow | Unsolved) -> Growth:
    """What a schedule's islands ask for. On the grid a battery can simply do less."""
    limits, power, energy = case.settings.battery, 1.0, dict[str, float]()
    if isinstance(flow, Unsolved):
        return Growth(power, energy)
    for bus, loading in flow.loading.items():
        block, islands = case.feeder.block_of(bus), flow.planned.timeline.fed
        alone = np.array([island.get(block) != GRID for island in islands])
        power = max(power, float(loading[alone].max()))
        used = limits.soc_start - flow.soc[bus][alone].min()
        energy[bus] = float(used / max(limits.soc_start - limits.soc_min, 1e-9))
    if not (energy and case.settings.operation.secondary_control):
        return Growth(power, energy)
    # New set-points can move to the batteries what the generators have no room for.
    mw, running = _beyond_generators(case, flow), [x for x in plan.batteries if x.bus in energy]
    mwh = mw @ case.clock(flow.planned.scenario).hours / limits.discharge_efficiency
    usable = max(limits.soc_start - limits.soc_min, 1e-9) * sum(x.energy_mwh for x in running)
    loading = np.max([x.max(axis=1) for x in flow.loading.values()], axis=0)
    loading = (loading + mw / sum(x.power_mva for x in running))[mw > 0]
    more = float(mwh / usable)
    return Growth(float(loading.max(initial=power)), {bus: x + more for bus, x in energy.items()})


def _beyond_generators(case: Case, flow: AcFlow) -> Floats:
    """By step, the losses that fall to generators which are at their rating or run out of fuel."""
    planned, mw = flow.planned, np.zeros(len(flow.planned.timeline.fed))
    for name, exact in flow.generators.items():
        dry = exact.fuel_used_litres[-1] > case.feeder.generators[name].fuel_litres
        losses = exact.output_mw - planned.schedule.generators[name].p_mw.sum(axis=1)
        mw += losses.clip(min=0) * (dry | (exact.loading.max(axis=1) > 1))
    return mw


def grown(case: Case, plan: Plan, wanted: list[Growth]) -> Plan:
    """As far as the limits and the budgets allow without making any battery smaller.

    With a catalogue, it is the cheapest order that is large enough.
    """
    for size in ("power_mva", "energy_mwh"):
        batteries = []
        for battery in plan.batteries:
            asked = (
                x.power if size == "power_mva" else x.energy.get(battery.bus, 1) for x in wanted
            )
            factor = TUNING.ac.growth_margin * max(asked, default=1)
            larger = getattr(battery, size) * (
                factor if TUNING.ac.growth[0] < factor <= TUNING.ac.growth[1] else 1
            )
            batteries.append(battery.model_copy(update={size: larger}))
        if tuple(batteries) != plan.batteries:
            trial = revised(plan, batteries=batteries)
            trial = fitted(case, trial if case.products else _affordable(case, plan, trial, size))
            gain = _sizes(trial) - _sizes(plan)
            if gain.min() > -1e-6 and gain.max() > 1e-5 and not any(plan_faults(case, trial)):
                plan = trial
    return plan


def _sizes(plan: Plan) -> Floats:
    return np.array([(x.power_mva, x.energy_mwh) for x in plan.batteries])


def _affordable(case: Case, plan: Plan, larger: Plan, size: str) -> Plan:
    """The part of the growth that the capital budget pays for. `fitted` would shrink all sizes."""
    paid = investment(case, plan)
    room, price = case.settings.prices.most_investment - paid, investment(case, larger) - paid
    if price <= room:
        return larger
    share, batteries = _SPENT * max(room, 0) / max(price, 1e-12), []
    for old, new in zip(plan.batteries, larger.batteries, strict=True):
        low, high = getattr(old, size), getattr(new, size)
        batteries.append(old.model_copy(update={size: low + share * (high - low)}))
    return revised(plan, batteries=batteries)
