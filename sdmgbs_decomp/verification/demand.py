"""Replay of what each bus draws, less PV and grid-following generators; and the energy restored."""

from functools import cache, partial

import numpy as np

from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.feeder import Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, Series, as_mask, intervals
from sdmgbs_decomp.results.schedule import RestoredEnergy, Schedule
from sdmgbs_decomp.verification.findings import POWER_TOLERANCE_MW, Findings
from sdmgbs_decomp.verification.switching import Timeline


def load_level(case: Case, scenario: Scenario, restored: Series) -> Floats:
    """By step, the multiple of its nominal demand that a load draws.

    A step has the surge of its first minute throughout.
    """
    clock, surges = case.clock(scenario), np.append(case.settings.loads.cold_load_surge, 0)
    level = np.zeros(clock.steps)
    for on, off in intervals(restored, clock.steps):
        ages = (np.array(clock.edges[on:off]) - clock.edges[on]) // clock.step_minutes
        level[on:off] = scenario.load_pu[on:off] * (1 + surges[ages.clip(max=len(surges) - 1)])
    return level


def available_pv_mw(case: Case, scenario: Scenario, timeline: Timeline, bus: str) -> Floats:
    live = timeline.bus_live(case.feeder, bus)
    producing = live & np.append(False, live[:-1])
    available: Floats = scenario.pv_pu * producing * case.feeder.pv_mw[bus].sum()
    return available


def capacitors_on(case: Case, schedule: Schedule, timeline: Timeline) -> dict[str, Mask]:
    """By step. One that is not switched follows its bus."""
    feeder, steps = case.feeder, len(timeline.island)
    return {
        name: as_mask(schedule.capacitor_on.get(name, ()), steps)
        if bank.switched
        else timeline.bus_live(feeder, bank.bus)
        for name, bank in feeder.capacitors.items()
    }


def replay_demand(
    case: Case, scenario: Scenario, schedule: Schedule, timeline: Timeline, findings: Findings
) -> tuple[Complexes, RestoredEnergy]:
    """What each bus draws, in MVA by bus, step and phase; and the energy served."""
    feeder, settings = case.feeder, case.settings
    clock, steps = case.clock(scenario), len(scenario.load_pu)
    total = np.zeros((len(feeder.buses), steps, 3), dtype=complex)
    drawn = dict(zip(feeder.buses, total, strict=True))
    live = cache(timeline.live)

    def first(faulty: Mask) -> list[int]:
        return list(np.flatnonzero(faulty)[:1])

    served = {True: np.zeros(3), False: np.zeros(3)}
    weighted_mwh, damage = np.zeros(3), scenario.damage
    cleared = max((scenario.outage_minutes, *damage.switches.values(), *damage.blocks.values()))

    @cache
    def share_after(minutes: float) -> Floats:
        return np.asarray(((np.array(clock.edges[1:]) - minutes) / clock.minutes).clip(0, 1))

    levels = cache(partial(load_level, case, scenario))
    for bus, load in feeder.loads.items():
        series = schedule.restored.get(bus, ())
        on, block = as_mask(series, steps), live(feeder.block_of(bus))
        for t in first(on & ~block):
            findings.add("load-pickup", t, bus, f"bus {bus} is restored on a dark block")
        for t in first(timeline.bus_live(feeder, bus) & ~on) if load.with_block else ():
            kind = "critical load" if load.critical else "load without a switch"
            message = f"the {kind} at bus {bus} is not restored with its block"
            findings.add("critical-load", t, bus, message)
        normal, cold = scenario.load_pu * on, levels(series)
        drawn[bus] += np.outer(cold, load.drawn_mva)
        back = share_after(max(cleared, damage.buses.get(bus, 0)))
        not_lost = normal + back * (scenario.load_pu - normal)
        nominal_mwh = load.demand_mw.sum() * settings.horizon.step_hours
        weighted = np.array([cold, normal, not_lost]) * (clock.minutes // clock.step_minutes)
        served[load.critical] += (mwh := nominal_mwh * weighted.sum(axis=1))
        weighted_mwh += load.weight * mwh

    for bus, installed in feeder.pv_mw.items():
        available = available_pv_mw(case, scenario, timeline, bus)
        curtailed = schedule.curtailed_mw.get(bus, np.zeros(steps))
        most = available * settings.pv.curtailment
        allowed = (curtailed >= -POWER_TOLERANCE_MW) & (curtailed <= most + POWER_TOLERANCE_MW)
        what = f"PV at bus {bus} is curtailed by"
        findings.require("curtailment", bus, allowed, curtailed, what, "MW, which is not allowed")
        output = np.outer(available - curtailed, installed / installed.sum())
        drawn[bus] -= output * (1 + 1j * settings.pv.q_per_p)

    for name, trace in schedule.generators.items():
        if not (unit := feeder.generators[name]).grid_forming:
            drawn[unit.bus] -= trace.online[:, None] * (trace.p_mw + 1j * trace.q_mvar)
    for bus, mva in feeder.shunt_mva.items():
        drawn[bus][timeline.bus_live(feeder, bus)] += mva
    for name, on in capacitors_on(case, schedule, timeline).items():
        bank = feeder.capacitors[name]
        for t in first(on & ~live(feeder.block_of(bank.bus))) if bank.switched else ():
            findings.add("capacitor", t, name, f"capacitor {name} is on in a dark block")
        drawn[bank.bus][on] -= 1j * bank.mvar

    (critical, other), without_surge, _ = np.transpose(list(served.values())).tolist()
    with_surge, plain, never_lost = weighted_mwh.tolist()
    counted = (
        with_surge if case.values_surge else never_lost if settings.prices.lost_load else plain
    )
    value = settings.prices.value_per_weighted_mwh * counted
    return total, RestoredEnergy(value, critical, other, *without_surge)


def check_deadlines(case: Case, scenario: Scenario, schedule: Schedule, findings: Findings) -> None:
    for bus, due in due_steps(case, scenario).items():
        on = as_mask(schedule.restored.get(bus, ()), len(scenario.load_pu))
        for late in np.flatnonzero(~on[due:])[:1]:
            limit = f"restore_within_minutes is {case.feeder.deadlines[bus]:g}"
            message = f"the load at bus {bus} must be on from step {due}, as {limit}"
            findings.add("deadline", due + late, bus, message)


def worth(case: Case, critical_mwh: float, other_mwh: float) -> float:
    """By priority alone, as in the runs that were written before a load could have a weight."""
    weights = case.settings.prices
    weighted_mwh = weights.critical_weight * critical_mwh + weights.non_critical_weight * other_mwh
    return weights.value_per_weighted_mwh * weighted_mwh
