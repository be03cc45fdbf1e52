"""Replay of frequency: droop, the three indices, and one frequency per island."""

from functools import cache

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.results.schedule import BatteryTrace, Schedule
from sdmgbs_decomp.verification.findings import FREQUENCY_TOLERANCE_HZ, Findings
from sdmgbs_decomp.verification.switching import Timeline


@cache
def peak_ratio(controller: ControllerSettings) -> float:
    """The deepest point of the controller's step response, as a multiple of its final value.

    Found by searching the response, so that it does not rest on the model's closed form.
    """
    two_h, lag, damping = 2 * controller.inertia_s, controller.pll_time_s, controller.damping_pu
    stiffness = damping + controller.droop_gain_pu
    # The tiny imaginary part keeps the poles apart at critical damping.
    poles = np.roots([two_h * lag, two_h + damping * lag, stiffness * (1 + 1e-12j)])
    residues = stiffness * (1 + lag * poles) / (two_h * lag * poles * (poles - poles[::-1]))
    times = np.geomspace(1e-3 / np.abs(poles).max(), 50 / np.abs(poles).min(), 2001)
    for _ in range(3):
        response = 1 + (np.exp(np.outer(times, poles)) @ residues).real
        peak = int(response.argmax())
        times = np.linspace(times[max(peak - 1, 0)], times[min(peak + 1, len(times) - 1)], 101)
    return max(float(response.max()), 1.0)


def check_battery_frequency(
    case: Case, battery: Battery, trace: BatteryTrace, timeline: Timeline, findings: Findings
) -> None:
    limits, controller, bus = case.settings.frequency, case.settings.controller, battery.bus
    nominal, frequency, block = limits.nominal_hz, trace.frequency_hz, case.feeder.block_of(bus)

    tied = np.array([islands[block] == GRID for islands in timeline.island])
    # At the step of closing no power crosses, so the battery still answers the load alone.
    carried_by_grid = np.append(False, tied[:-1])
    synchronising = np.zeros(len(tied), dtype=bool)
    for switch, t in timeline.synchronised_at.items():
        islands = timeline.island[t]
        synchronising[t] |= islands[block] == islands[case.feeder.blocks_joined_by(switch)[0]]

    step_pu = np.diff(trace.p_mw.sum(axis=1), prepend=0) / battery.power_mva
    fall = nominal * step_pu / (controller.damping_pu + controller.droop_gain_pu)
    previous = np.append(nominal, frequency[:-1])
    rocof = -nominal * step_pu / (2 * controller.inertia_s)
    qss = np.where(carried_by_grid, nominal, previous - fall)
    nadir = np.where(carried_by_grid, nominal, previous - fall * peak_ratio(controller))

    who, fastest = f"the battery at bus {bus}", limits.rocof_max_hz_per_s
    for rule, name, values, low, high in (
        ("rocof", "RoCoF", rocof, -fastest, fastest),
        ("qss", "quasi-steady frequency", qss, limits.qss_min_hz, limits.qss_max_hz),
        ("nadir", "nadir", nadir, limits.nadir_min_hz, limits.nadir_max_hz),
        ("frequency-limit", "frequency", frequency, limits.min_hz, limits.max_hz),
    ):
        within = _equal(values, values.clip(low, high))
        band = f"(allowed: {low:g} to {high:g})"
        findings.require(rule, bus, within, values, f"{who} has a {name} of", band)

    at = f"{who} is at"
    follows = tied | synchronising | _equal(frequency, qss)
    findings.require("droop", bus, follows, frequency, at, "Hz, not where its droop takes it")
    held = ~tied | _equal(frequency, nominal)
    findings.require("grid-frequency", bus, held, frequency, at, "Hz while tied to the grid")
    for column, values in (("rocof_hz_per_s", rocof), ("qss_hz", qss), ("nadir_hz", nadir)):
        agrees = _equal(getattr(trace, column), values)
        what = f"{who} has {column}"
        findings.require("frequency-indices", bus, agrees, values, what, "and not as recorded")


def check_island_frequencies(
    case: Case, schedule: Schedule, timeline: Timeline, findings: Findings
) -> None:
    allowed = case.settings.switching.sync_frequency_tolerance_hz
    running = {bus: trace for bus, trace in schedule.batteries.items() if trace.online[0]}
    for t, islands in enumerate(timeline.island):
        members: dict[str, list[tuple[float, str]]] = {}
        for bus, trace in running.items():
            island = islands[case.feeder.block_of(bus)]
            members.setdefault(island, []).append((float(trace.frequency_hz[t]), bus))
        for batteries in members.values():
            (low, slow), (high, fast) = min(batteries), max(batteries)
            if high - low > allowed + FREQUENCY_TOLERANCE_HZ:
                message = (
                    f"the batteries at buses {slow} and {fast} are in one island, "
                    f"but {high - low:.4g} Hz apart (allowed: {allowed:g})"
                )
                findings.add("island-frequency", t, slow, message)
                return


def _equal(left: Floats, right: Floats | float) -> np.typing.NDArray[np.bool_]:
    return np.isclose(left, right, rtol=0, atol=FREQUENCY_TOLERANCE_HZ)
