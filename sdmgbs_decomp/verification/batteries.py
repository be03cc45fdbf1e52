"""Replay of each battery's state of charge."""

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery
from sdmgbs_decomp.case.settings import BatterySettings
from sdmgbs_decomp.results.schedule import BatteryTrace
from sdmgbs_decomp.verification.findings import SOC_TOLERANCE, Findings


def drawn_from_store(limits: BatterySettings, output_mw: Floats) -> Floats:
    """The MW that leave the cells for this output. Negative while charging."""
    discharging = output_mw / limits.discharge_efficiency
    return np.where(output_mw > 0, discharging, output_mw * limits.charge_efficiency)


def check_battery(
    case: Case, battery: Battery, trace: BatteryTrace, hours: Floats, findings: Findings
) -> None:
    bus, limits = battery.bus, case.settings.battery
    who = f"the battery at bus {bus}"

    used_mwh = (drawn_from_store(limits, trace.p_mw.sum(axis=1)) * hours).cumsum()
    soc = limits.soc_start - used_mwh / battery.energy_mwh
    within = (soc >= limits.soc_min - SOC_TOLERANCE) & (soc <= limits.soc_max + SOC_TOLERANCE)
    state, band = f"{who} has a state of charge of", f"{limits.soc_min:g} to {limits.soc_max:g}"
    findings.require("state-of-charge", bus, within, soc, state, f"(allowed: {band})")
    agrees = np.abs(soc - trace.soc) <= SOC_TOLERANCE
    findings.require("energy-balance", bus, agrees, soc, state, "by its output, not as recorded")
