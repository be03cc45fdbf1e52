"""Replay of what only a generator has: a start, a minimum load and a tank."""

import math

import numpy as np

from sdmgbs_decomp.case.feeder import Floats, Generator
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.series import as_series
from sdmgbs_decomp.results.schedule import GeneratorTrace
from sdmgbs_decomp.verification.findings import (
    FREQUENCY_TOLERANCE_HZ,
    FUEL_TOLERANCE_LITRES,
    POWER_TOLERANCE_MW,
    VOLTAGE_TOLERANCE_PU,
    Findings,
)
from sdmgbs_decomp.verification.switching import Timeline

_KW_PER_MW = 1000


def check_generator(
    case: Case,
    unit: Generator,
    trace: GeneratorTrace,
    hours: Floats,
    timeline: Timeline,
    findings: Findings,
) -> None:
    name, who, output = unit.name, f"generator {unit.name}", trace.p_mw.sum(axis=1)
    _check_start(case, unit, trace, timeline, findings)
    if not unit.grid_forming:
        _check_following(case, unit, trace, findings)

    least = unit.min_load_share * unit.rating_mva
    loaded = ~trace.online | (output >= least - POWER_TOLERANCE_MW)
    short = f"MW, below its minimum of {least:.6g}"
    findings.require("minimum-load", name, loaded, output, f"{who} produces", short)

    per_mwh = _KW_PER_MW * unit.litres_per_kwh
    used = (hours * (unit.idle_litres_per_hour * trace.online + per_mwh * output)).cumsum()
    # What the tolerance on power would burn.
    allowed = FUEL_TOLERANCE_LITRES + POWER_TOLERANCE_MW * per_mwh * hours.cumsum()
    what, tank = f"{who} has used", f"litres, and its tank holds {unit.fuel_litres:g}"
    findings.require("fuel", name, used <= unit.fuel_litres + allowed, used, what, tank)
    agrees = np.abs(used - trace.fuel_used_litres) <= allowed
    findings.require(
        "fuel-balance", name, agrees, used, what, "litres by its output, not as recorded"
    )


def _check_start(
    case: Case, unit: Generator, trace: GeneratorTrace, timeline: Timeline, findings: Findings
) -> None:
    """The switching replay has checked whether a grid-forming one may start on a live block."""
    if not (series := as_series(trace.online)):
        return
    ready = math.ceil(unit.start_minutes / case.settings.horizon.step_minutes)

    def fault(t: int, what: str) -> None:
        findings.add("generator-start", t, unit.name, f"generator {unit.name} {what}")

    if series[0] < ready:
        wait = f"it takes {unit.start_minutes:g} minutes to start"
        fault(series[0], f"runs before step {ready}, and {wait}")
    elif unit.grid_forming and not case.sheds and series != (ready,):
        t = next(t for t in series if t != ready)
        fault(t, f"must run from step {ready} on, or not at all")
    for t in np.flatnonzero(trace.online & ~timeline.live(case.feeder.block_of(unit.bus)))[:1]:
        fault(t, "is not grid-forming, yet runs in a dark block")


def _check_following(
    case: Case, unit: Generator, trace: GeneratorTrace, findings: Findings
) -> None:
    name, who = unit.name, f"generator {unit.name} is not grid-forming, yet"
    present = np.isin(range(3), case.feeder.buses[unit.bus].phases)
    mva = trace.p_mw + 1j * trace.q_mvar
    uneven = np.abs(mva - np.outer(mva.sum(axis=1), present / present.sum())).max(axis=1)
    even, share = uneven <= POWER_TOLERANCE_MW, f"MVA off an equal share among bus {unit.bus}'s"
    findings.require("generator-phases", name, even, uneven, f"{who} a phase is", share)
    unset = np.abs(trace.voltage_pu) <= VOLTAGE_TOLERANCE_PU
    findings.require(
        "generator-voltage", name, unset, trace.voltage_pu, f"{who} has a set-point of", "p.u."
    )
    at_rest = dict.fromkeys(
        ("frequency_hz", "qss_hz", "nadir_hz"), case.settings.frequency.nominal_hz
    )
    for column, right in (at_rest | {"rocof_hz_per_s": 0}).items():
        values = getattr(trace, column)
        agrees, what = np.abs(values - right) <= FREQUENCY_TOLERANCE_HZ, f"{who} has {column}"
        findings.require("frequency-indices", name, agrees, values, what, f"and not {right:g}")
