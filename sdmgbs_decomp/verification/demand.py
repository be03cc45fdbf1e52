"""Replay of loads, PV and capacitors: what each bus draws, and the energy restored."""

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.results.schedule import RestoredEnergy, Schedule
from sdmgbs_decomp.verification.findings import POWER_TOLERANCE_MW, Findings
from sdmgbs_decomp.verification.switching import Timeline


def load_level(case: Case, scenario: Scenario, restored: int) -> Floats:
    """By step, the multiple of its nominal demand that a load draws."""
    level = scenario.load_pu.copy()
    level[:restored] = 0
    surges = case.settings.loads.cold_load_surge[: len(level[restored:])]
    level[restored : restored + len(surges)] *= 1 + np.array(surges)
    return level


def available_pv_mw(case: Case, scenario: Scenario, timeline: Timeline, bus: str) -> Floats:
    steps = np.arange(len(scenario.pv_pu))
    producing = steps > timeline.live_from.get(case.feeder.block_of(bus), len(steps))
    available: Floats = scenario.pv_pu * producing * case.feeder.pv_mw[bus].sum()
    return available


def capacitor_steps(case: Case, schedule: Schedule, timeline: Timeline) -> dict[str, int]:
    """The step at which each capacitor comes on, if it does."""
    feeder, live = case.feeder, timeline.live_from
    blocks = {n: feeder.block_of(x.bus) for n, x in feeder.capacitors.items() if not x.switched}
    return {
        n: live[block] for n, block in blocks.items() if block in live
    } | schedule.capacitor_step


def replay_demand(
    case: Case, scenario: Scenario, schedule: Schedule, timeline: Timeline, findings: Findings
) -> tuple[Complexes, RestoredEnergy]:
    """What each bus draws, in MVA by bus, step and phase; and the energy served."""
    feeder, settings = case.feeder, case.settings
    steps = np.arange(settings.horizon.steps)
    never = len(steps)
    total = np.zeros((len(feeder.buses), len(steps), 3), dtype=complex)
    drawn = dict(zip(feeder.buses, total, strict=True))

    served = {True: np.zeros(3), False: np.zeros(3)}
    ends = (steps + 1) * settings.horizon.step_minutes
    grid_back = ((ends - scenario.outage_minutes) / settings.horizon.step_minutes).clip(0, 1)
    for bus, load in feeder.loads.items():
        live = timeline.live_from.get(feeder.block_of(bus), never)
        restored = schedule.restored_step.get(bus, never)
        if restored < live:
            findings.add("load-pickup", restored, bus, f"bus {bus} is restored on a dark block")
        elif load.critical and restored > live:
            message = f"the critical load at bus {bus} is not restored with its block"
            findings.add("critical-load", live, bus, message)
        normal, cold = scenario.load_pu * (steps >= restored), load_level(case, scenario, restored)
        drawn[bus] += np.outer(cold, load.drawn_mva)
        nominal_mwh = load.demand_mw.sum() * settings.horizon.step_hours
        not_lost = normal + grid_back * (scenario.load_pu - normal)
        served[load.critical] += nominal_mwh * np.sum([cold, normal, not_lost], axis=1)

    for bus, installed in feeder.pv_mw.items():
        available = available_pv_mw(case, scenario, timeline, bus)
        curtailed = schedule.curtailed_mw.get(bus, np.zeros(len(steps)))
        most = available * settings.pv.curtailment
        allowed = (curtailed >= -POWER_TOLERANCE_MW) & (curtailed <= most + POWER_TOLERANCE_MW)
        what = f"PV at bus {bus} is curtailed by"
        findings.require("curtailment", bus, allowed, curtailed, what, "MW, which is not allowed")
        output = np.outer(available - curtailed, installed / installed.sum())
        drawn[bus] -= output * (1 + 1j * settings.pv.q_per_p)

    for bus, mva in feeder.shunt_mva.items():
        drawn[bus][timeline.live_from.get(feeder.block_of(bus), never) :] += mva
    for name, closed in capacitor_steps(case, schedule, timeline).items():
        bank = feeder.capacitors[name]
        if closed < timeline.live_from.get(feeder.block_of(bank.bus), never):
            findings.add("capacitor", closed, name, f"capacitor {name} comes on in a dark block")
        drawn[bank.bus][closed:] -= 1j * bank.mvar

    (critical, other), without_surge, never_lost = np.transpose(list(served.values())).tolist()
    value = worth(case, *(never_lost if settings.prices.lost_load else (critical, other)))
    return total, RestoredEnergy(value, critical, other, *without_surge)


def worth(case: Case, critical_mwh: float, other_mwh: float) -> float:
    weights = case.settings.prices
    weighted_mwh = weights.critical_weight * critical_mwh + weights.non_critical_weight * other_mwh
    return weights.value_per_weighted_mwh * weighted_mwh
