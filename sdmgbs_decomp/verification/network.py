"""Replay of the network's limits: balances, ratings, taps and voltages."""

import numpy as np

from sdmgbs_decomp.case.feeder import PHASES, PHASORS, Complexes
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.findings import POWER_TOLERANCE_MW, VOLTAGE_TOLERANCE_PU, Findings
from sdmgbs_decomp.verification.power_flow import PowerFlow, wiring
from sdmgbs_decomp.verification.sources import forming_sources
from sdmgbs_decomp.verification.switching import Timeline


def check_power(case: Case, timeline: Timeline, state: PowerFlow, findings: Findings) -> None:
    grid = case.settings.grid
    for root, mva in state.unbalanced_mva.items():
        if root == case.feeder.grid_bus and grid.three_wire:
            mva = mva - PHASORS * (mva / PHASORS).mean(axis=1, keepdims=True)
        size = np.abs(mva).max(axis=1)
        if root == case.feeder.grid_bus:
            within = size <= grid.rating_mva / 3 + POWER_TOLERANCE_MW
            excess = f"MVA on one phase, above {grid.rating_mva / 3:.6g}"
            findings.require("grid-rating", root, within, size, "the grid supplies", excess)
            continue
        balanced = size <= POWER_TOLERANCE_MW
        closing = np.isin(np.arange(len(size)), [t for _, t in timeline.synchronisations])
        what = f"the island of bus {root} is out of balance by"
        findings.require("power-balance", root, balanced | closing, size, what, "MVA")
        reason = "MVA, and no power may cross a switch as it synchronises"
        findings.require("sync-power", root, balanced | ~closing, size, what, reason)
    branches = wiring(case.feeder).branches
    for unit, part, limits in (
        ("MW", state.flow_mva.real, np.array([branch.limit_mw for branch in branches])),
        ("Mvar", state.flow_mva.imag, np.array([branch.limit_mvar for branch in branches])),
    ):
        sizes = np.abs(part).max(axis=2)
        holds = sizes <= limits[:, None] + POWER_TOLERANCE_MW
        for row in np.flatnonzero(~holds.all(axis=1)):
            name, excess = branches[row].name, f"{unit} on one phase, above {limits[row]:g}"
            findings.require(
                "line-limit", name, holds[row], sizes[row], f"line {name} carries", excess
            )


def check_phases(
    case: Case, timeline: Timeline, state: PowerFlow, drawn_mva: Complexes, findings: Findings
) -> None:
    """When a source goes, its block may be left on a switch that lacks one of its phases."""
    unfed = np.isnan(state.voltage_pu) & (np.abs(drawn_mva) > POWER_TOLERANCE_MW)
    buses = list(case.feeder.buses)
    for row in np.flatnonzero(unfed.any(axis=(1, 2))):
        bus = buses[row]
        live = timeline.live(case.feeder.block_of(bus))
        for t, phase in np.argwhere(unfed[row] & live[:, None])[:1]:
            message = f"bus {bus} exchanges power on phase {PHASES[phase]}, which has no source"
            findings.add("dark-phase", t, bus, message)


def check_taps(case: Case, schedule: Schedule, findings: Findings) -> None:
    for name, ratio in schedule.ratio.items():
        tap = case.feeder.regulators[name]
        within = np.abs(ratio - ratio.clip(tap.min_ratio, tap.max_ratio)) <= VOLTAGE_TOLERANCE_PU
        band = f"(allowed: {tap.min_ratio:g} to {tap.max_ratio:g})"
        findings.require("tap-range", name, within, ratio, f"regulator {name} has a ratio of", band)


def check_voltages(
    case: Case, schedule: Schedule, timeline: Timeline, state: PowerFlow, findings: Findings
) -> None:
    feeder, network = case.feeder, case.settings.network
    voltage = dict(zip(feeder.buses, state.voltage_pu, strict=True))
    low, high = network.lowest_planned_pu, network.voltage_max_pu
    for buses in (*feeder.blocks.values(), [feeder.supply_bus]):
        values = np.array([voltage[bus] for bus in buses])
        for excess in np.nan_to_num(low - values), np.nan_to_num(values - high):
            # The worst bus of each phase stands for its block.
            for phase in np.flatnonzero(excess.max(axis=(0, 1)) > VOLTAGE_TOLERANCE_PU):
                row, t = divmod(int(excess[:, :, phase].argmax()), values.shape[1])
                message = (
                    f"bus {buses[row]} has {values[row, t, phase]:.5f} p.u. on phase "
                    f"{PHASES[phase]} (allowed: {low:g} to {high:g})"
                )
                findings.add("voltage-limit", t, buses[row], message)

    for source in forming_sources(case, schedule):
        bus, trace, rule = source.bus, source.trace, f"{source.kind}-voltage"
        error = np.abs(voltage[bus] - trace.voltage_pu[:, None]).max(axis=1)
        held, what = ~trace.online | (error <= VOLTAGE_TOLERANCE_PU), f"a phase of bus {bus} is"
        whose = f"the set-point of {source.who}" if source.generator else "its set-point"
        findings.require(rule, source.name, held, error, what, f"p.u. off {whose}")

    allowed = case.settings.switching.sync_voltage_tolerance_pu
    for name, t in timeline.synchronisations:
        switch = feeder.switches[name]
        # A phase without a source must not hide the others.
        across = np.nan_to_num(voltage[switch.from_bus][t] - voltage[switch.to_bus][t])
        if (worst := np.abs(across[list(switch.phases)]).max()) > allowed + VOLTAGE_TOLERANCE_PU:
            message = f"switch {name} closes across {worst:.5f} p.u. (allowed: {allowed:g})"
            findings.add("sync-voltage", t, name, message)
