"""An imported case's linear power flow against the script's own solution at nominal load."""

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.importing.survey import Survey
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.power_flow import solve_power_flow
from sdmgbs_decomp.verification.switching import Timeline


def linear_voltages(case: Case, found: Survey) -> Floats:
    """By bus and phase, with the switches, taps and capacitors as they are in that solution."""
    feeder, taps = case.feeder, found.nominal.taps
    total = np.zeros((len(feeder.buses), 1, 3), dtype=complex)
    drawn = dict(zip(feeder.buses, total, strict=True))
    for bus, mva in feeder.shunt_mva.items():
        drawn[bus] += mva
    for bus, load in feeder.loads.items():
        drawn[bus] += load.drawn_mva
    for name, bank in feeder.capacitors.items():
        drawn[bank.bus] -= 1j * bank.mvar * (name in found.nominal.capacitors_on)
    ratio = {}
    for tap in (tap for span in found.spans for tap in span.taps if tap.windings):
        each = [x.factor * taps[x.transformer, x.winding] ** x.exponent for x in tap.windings]
        ratio[tap.regulator.name] = np.mean(each, keepdims=True)
    closed = {span.name: 0 for span in found.spans if span.is_switch and span.closed}
    schedule = Schedule(closed, {}, {}, ratio=ratio)
    return solve_power_flow(case, schedule, Timeline([], {}, {}), total).voltage_pu[:, 0]


def exact_voltages(case: Case, found: Survey) -> Floats:
    """By bus and phase; NaN where a bus is dead or on the grid's side of the tie."""
    exact, neutral = np.full((len(found.nodes), 3), np.nan), dict[str, complex]()
    for own, (bus, node), tabled in zip(
        exact, found.nodes.items(), case.feeder.buses.values(), strict=True
    ):
        kv = {x: found.nominal.voltage_kv.get((bus, n), 0) for n, x in node.phase_of.items()}
        before = next(found.tree.predecessors(bus), bus)
        neutral[bus] = sum(kv.values()) / 3 if len(kv) == 3 else neutral[before]
        for phase, phasor in kv.items() if tabled.block != GRID else ():
            own[phase] = abs(phasor - node.ungrounded * neutral[bus]) * np.sqrt(3) / node.base_kv
    return np.where(exact > 0.1, exact, np.nan)
