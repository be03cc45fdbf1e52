"""Replay of frequency: droop, the three indices, and one frequency per island."""

from functools import cache

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.results.schedule import BatteryTrace, Schedule
from sdmgbs_decomp.verification.findings import FREQUENCY_TOLERANCE_HZ, Findings
from sdmgbs_decomp.verification.simulation import Island
from sdmgbs_decomp.verification.switching import Timeline


@cache
def peak_ratio(controller: ControllerSettings) -> float:
    """The deepest point of the controller's step response, as a multiple of its final value.

    It comes from a simulation, so that it does not rest on the model's closed form.
    """
    _, nadir, final = Island([(1, controller)]).indices(1)
    return nadir / final


def check_battery_frequency(
    case: Case, battery: Battery, trace: BatteryTrace, timeline: Timeline, findings: Findings
) -> None:
    limits, controller, bus = case.settings.frequency, case.settings.controller, battery.bus
    nominal, frequency, block = limits.nominal_hz, trace.frequency_hz, case.feeder.block_of(bus)

    tied = trace.online & [islands.get(block) == GRID for islands in timeline.island]
    # At the step of closing no power crosses, so the battery still answers the load alone.
    carried_by_grid = np.array([islands.get(block) == GRID for islands in timeline.fed])
    synchronising = np.zeros(len(tied), dtype=bool)
    for switch, t in timeline.synchronisations:
        islands = timeline.island[t]
        synchronising[t] |= islands.get(block) == islands[case.feeder.blocks_joined_by(switch)[0]]

    # A battery that is off has no frequency of its own, and is recorded at the nominal one.
    step_pu = trace.online * np.diff(trace.p_mw.sum(axis=1), prepend=0) / battery.power_mva
    fall = nominal * step_pu / (controller.damping_pu + controller.droop_gain_pu)
    previous = np.where(trace.online, np.append(nominal, frequency[:-1]), nominal)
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
    for t, islands in enumerate(timeline.island):
        running = {bus: trace for bus, trace in schedule.batteries.items() if trace.online[t]}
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


def check_largest_step(
    case: Case, plan: Plan, schedule: Schedule, timeline: Timeline, findings: Findings
) -> None:
    """Simulate all batteries of the island that takes the largest step for its rating."""
    limits, running = case.settings.frequency, schedule.batteries
    steps = {bus: np.diff(trace.p_mw.sum(axis=1), prepend=0) for bus, trace in running.items()}
    islands: dict[tuple[int, str], list[Battery]] = {}
    for battery in plan.batteries:
        for t in np.flatnonzero(running[battery.bus].online).tolist():
            # Islands that synchronise at a step still answer their own loads.
            island = timeline.fed[t][case.feeder.block_of(battery.bus)]
            if island != GRID:
                islands.setdefault((t, island), []).append(battery)

    def step_pu(key: tuple[int, str]) -> float:
        members = islands[key]
        return float(sum(steps[b.bus][key[0]] for b in members) / sum(b.power_mva for b in members))

    if (key := max(islands, key=lambda key: abs(step_pu(key)), default=None)) is None:
        return
    (t, _), members, nominal = key, islands[key], limits.nominal_hz
    ratings = [battery.power_mva for battery in members]
    before = np.average(
        [running[b.bus].frequency_hz[t - 1] if t else nominal for b in members], weights=ratings
    )
    island_model = Island([(mva, case.settings.controller) for mva in ratings])
    rate, nadir, final = (nominal * x for x in island_model.indices(step_pu(key) * sum(ratings)))
    for name, value, low, high in (
        ("RoCoF", rate, -limits.rocof_max_hz_per_s, limits.rocof_max_hz_per_s),
        ("nadir", before + nadir, limits.nadir_min_hz, limits.nadir_max_hz),
        ("quasi-steady frequency", before + final, limits.qss_min_hz, limits.qss_max_hz),
    ):
        if not low - FREQUENCY_TOLERANCE_HZ <= value <= high + FREQUENCY_TOLERANCE_HZ:
            what = (
                f"in a simulation, the island of bus {members[0].bus} has a {name} of {value:.6g}"
            )
            findings.add(
                "simulated-step", t, members[0].bus, f"{what} (allowed: {low:g} to {high:g})"
            )


def _equal(left: Floats, right: Floats | float) -> np.typing.NDArray[np.bool_]:
    return np.isclose(left, right, rtol=0, atol=FREQUENCY_TOLERANCE_HZ)
