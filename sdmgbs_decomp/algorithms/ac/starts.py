"""The decisions that a correction starts from."""

from functools import cache, partial

import numpy as np

from sdmgbs_decomp.algorithms.ac.reading import Reading
from sdmgbs_decomp.algorithms.problem.scenario_tree import (
    Reserves,
    has_free_set_points,
    needed_after,
    strictest,
)
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Series, as_mask, as_series, intervals
from sdmgbs_decomp.model.components.generator import on_variable
from sdmgbs_decomp.model.decisions import Decisions, Key, Named
from sdmgbs_decomp.model.grouping import load_groups
from sdmgbs_decomp.model.inputs import Pickup
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.demand import load_level
from sdmgbs_decomp.verification.findings import Findings
from sdmgbs_decomp.verification.switching import replay_switching


def lightened(
    case: Case, scenario: Scenario, decisions: Decisions, found: list[Reading]
) -> Decisions:
    """Put off the last loads to come on until each cap on an island's load is kept, unless due.

    The solver could choose better ones, but on a large feeder that takes minutes.
    """
    feeder, steps = case.feeder, len(scenario.load_pu)
    level, groups = cache(partial(load_level, case, scenario)), load_groups(feeder, "neighbours")
    mw = {bus: load.drawn_mva.real for bus, load in feeder.loads.items()}
    live, chosen = decisions.live, decisions["load_on"]
    clock, due = case.clock(scenario), due_steps(case, scenario)

    def with_bus(bus: str) -> Series:
        mask = as_mask(live.get(feeder.block_of(bus), ()), steps)
        mask[: clock.step_after(scenario.damage.buses.get(bus))] = False
        return as_series(mask)

    on = {
        bus: with_bus(bus) if load.with_block else chosen.get(bus, ())
        for bus, load in feeder.loads.items()
    }

    def since(bus: str, t: int) -> int:
        return max((first for first in on[bus][::2] if first <= t), default=-1)

    for cap in sorted((x for x in found if x.quantity == "load"), key=lambda x: x.step):
        t, inside = cap.step, [bus for bus in on if feeder.block_of(bus) in cap.island.blocks]
        excess = sum(mw[bus][cap.phase] * level(on[bus])[t] for bus in inside) - cap.aim
        for key in sorted((x for x in inside if x in groups), key=lambda x: -since(x, t)):
            relief = sum(mw[x][cap.phase] for x in groups[key]) * level(on[key])[t]
            if excess > 0 and relief and all(t < due.get(x, steps) for x in groups[key]):
                excess, later = excess - relief, as_mask(on[key], steps)
                later[since(key, t) : t + 1] = False
                on |= dict.fromkeys(groups[key], as_series(later))
    return decisions.changed("load_on", {bus: on[bus] for bus in on if bus in chosen and on[bus]})


def reserves_of(case: Case, found: Evaluation, scenario: Scenario) -> Reserves | None:
    """What a trunk's new set-points should leave, for its branches to keep their schedules."""
    bundle, batteries = case.bundles.get(scenario.name), found.plan.batteries
    if not (bundle and bundle.branches and has_free_set_points(case, len(batteries))):
        return None
    floor_mwh = case.settings.battery.soc_min * np.array([x.energy_mwh for x in batteries])
    tanks = [x for x in case.feeder.generators.values() if x.can_run_dry]

    def needs(branch: Scenario) -> tuple[int, tuple[Floats, Floats]]:
        schedule, clock = found.outcomes[branch.name].schedule, case.clock(branch)
        mwh = [schedule.batteries[x.bus].soc * x.energy_mwh for x in batteries]
        fuel = [schedule.generators[x.name].fuel_used_litres / max(x.fuel_litres, 1) for x in tanks]
        stores = (np.reshape(x, (-1, clock.steps)) for x in (mwh, fuel))
        return clock.grid_step - 1, needed_after(clock.grid_step - 1, floor_mwh, *stores)

    return Reserves(strictest(map(needs, bundle.branches)), np.zeros(0, dtype=bool))


def decisions_of(case: Case, plan: Plan, scenario: Scenario, schedule: Schedule) -> Decisions:
    feeder, steps = case.feeder, len(scenario.load_pu)
    timeline = replay_switching(case, plan, scenario, schedule, Findings(scenario.name))
    switching: dict[str, Named] = {"picked_up": {}, "synchronised": {}}
    for name, series in schedule.closed.items():
        for on, off in intervals(series, steps):
            ends = sorted(
                feeder.blocks_joined_by(name), key=lambda x: x not in timeline.island[on - 1]
            )
            synchronises = (name, on) in timeline.synchronisations
            named = switching["synchronised" if synchronises else "picked_up"]
            key: Key = name if synchronises else Pickup(name, *ends)
            named[key] = (*named.get(key, ()), on, *[off] * (off < steps))
    traces = {feeder.block_of(bus): x.online for bus, x in schedule.batteries.items()}
    switching["online"] = {block: as_series(on) for block, on in traces.items() if on.any()}
    if case.sheds or feeder.forming:
        switching["block_live"] = {x: as_series(timeline.live(x)) for x in feeder.blocks}
    loads: Named = {
        bus: x for bus, x in schedule.restored.items() if not feeder.loads[bus].with_block
    }
    others: dict[str, Named] = {"load_on": loads, "capacitor_on": {**schedule.capacitor_on}}
    for name, unit in feeder.generators.items():
        named = (switching if unit.grid_forming else others).setdefault(on_variable(unit), {})
        if series := as_series(schedule.generators[name].online):
            named[name] = series
    return Decisions(switching, others)
