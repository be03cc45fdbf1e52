"""Replay of frequency: droop or secondary control, the three indices, and one per island."""

from functools import cache

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.verification.findings import FREQUENCY_TOLERANCE_HZ, Findings
from sdmgbs_decomp.verification.simulation import Island
from sdmgbs_decomp.verification.sources import Source
from sdmgbs_decomp.verification.switching import Islands, Timeline


@cache
def peak_ratio(controller: ControllerSettings) -> float:
    """The deepest point of the controller's step response, as a multiple of its final value.

    It comes from a simulation, so that it does not rest on the model's closed form.
    """
    _, nadir, final = Island([(1, controller)]).indices(1)
    return nadir / final


def check_frequency(
    case: Case, plan: Plan, source: Source, timeline: Timeline, findings: Findings
) -> None:
    trace, nominal = source.trace, case.settings.frequency.nominal_hz
    element, block, frequency = source.name, case.feeder.block_of(source.bus), trace.frequency_hz
    at = f"{source.who} is at"
    if case.settings.operation.secondary_control:
        # Its indices depend on the other sources, and are left to `check_largest_step`.
        restored = "Hz, not at the nominal frequency that secondary control restores"
        findings.require("droop", element, _equal(frequency, nominal), frequency, at, restored)
        return

    tied = trace.online & [islands.get(block) == GRID for islands in timeline.island]
    synchronising = np.zeros(len(tied), dtype=bool)
    for switch, t in timeline.synchronisations:
        islands = timeline.island[t]
        synchronising[t] |= islands.get(block) == islands[case.feeder.blocks_joined_by(switch)[0]]

    indices = _check_limits(case, plan, source, _change_mw(source), timeline, findings)
    follows = tied | synchronising | _equal(frequency, indices["qss_hz"])
    findings.require("droop", element, follows, frequency, at, "Hz, not where its droop takes it")
    held = ~tied | _equal(frequency, nominal)
    findings.require("grid-frequency", element, held, frequency, at, "Hz while tied to the grid")
    _check_recorded(source, indices, findings)


def _change_mw(source: Source) -> Floats:
    return np.asarray(np.diff(source.trace.p_mw.sum(axis=1), prepend=0))


def _check_limits(
    case: Case, plan: Plan, source: Source, step_mw: Floats, timeline: Timeline, findings: Findings
) -> dict[str, Floats]:
    """Returns the indices that these steps give, by their columns."""
    limits, controller, trace = case.settings.frequency, source.controller, source.trace
    nominal, frequency = limits.nominal_hz, trace.frequency_hz
    element, block = source.name, case.feeder.block_of(source.bus)
    # At the step of closing no power crosses, so the source still answers the load alone.
    carried_by_grid = np.array([islands.get(block) == GRID for islands in timeline.fed])

    # A source that is off has no frequency of its own, and is recorded at the nominal one.
    step_pu = trace.online * step_mw / source.rating_mva(plan)
    fall = nominal * step_pu / (controller.damping_pu + controller.droop_gain_pu)
    previous = np.where(trace.online, np.append(nominal, frequency[:-1]), nominal)
    rocof = -nominal * step_pu / (2 * controller.inertia_s)
    qss = np.where(carried_by_grid, nominal, previous - fall)
    nadir = np.where(carried_by_grid, nominal, previous - fall * peak_ratio(controller))

    who, fastest = source.who, limits.rocof_max_hz_per_s
    for rule, name, values, low, high in (
        ("rocof", "RoCoF", rocof, -fastest, fastest),
        ("qss", "quasi-steady frequency", qss, limits.qss_min_hz, limits.qss_max_hz),
        ("nadir", "nadir", nadir, limits.nadir_min_hz, limits.nadir_max_hz),
        ("frequency-limit", "frequency", frequency, limits.min_hz, limits.max_hz),
    ):
        within = _equal(values, values.clip(low, high))
        band = f"(allowed: {low:g} to {high:g})"
        findings.require(rule, element, within, values, f"{who} has a {name} of", band)
    return {"rocof_hz_per_s": rocof, "qss_hz": qss, "nadir_hz": nadir}


def _check_recorded(source: Source, indices: dict[str, Floats], findings: Findings) -> None:
    for column, values in indices.items():
        agrees, what = _equal(getattr(source.trace, column), values), f"{source.who} has {column}"
        findings.require(
            "frequency-indices", source.name, agrees, values, what, "and not as recorded"
        )


def _shares_by_droop(
    case: Case, plan: Plan, sources: list[Source], timeline: Timeline
) -> dict[Source, Floats]:
    """With secondary control: the MW that each takes of the change in its island's load.

    That is the change in all the island's outputs, so a source that stops is first unloaded.
    """
    changes = {x: _change_mw(x) for x in sources}
    shares: dict[Source, Floats] = {x: np.zeros(len(timeline.fed)) for x in sources}
    for (t, island), members in _by_island(case, sources, timeline.fed).items():
        if island != GRID:
            inside = (
                x for x in sources if timeline.fed[t].get(case.feeder.block_of(x.bus)) == island
            )
            change_mw = sum(changes[x][t] for x in inside)
            gains = {
                x: x.rating_mva(plan) * (x.controller.damping_pu + x.controller.droop_gain_pu)
                for x in members
            }
            for x, gain in gains.items():
                shares[x][t] = change_mw * gain / sum(gains.values())
    return shares


def check_island_frequencies(
    case: Case, sources: list[Source], timeline: Timeline, findings: Findings
) -> None:
    allowed = case.settings.switching.sync_frequency_tolerance_hz
    for (t, _), members in _by_island(case, sources, timeline.island).items():
        ordered = sorted(members, key=lambda x: (x.trace.frequency_hz[t], x.name))
        slow, fast = ordered[0], ordered[-1]
        apart = fast.trace.frequency_hz[t] - slow.trace.frequency_hz[t]
        if apart > allowed + FREQUENCY_TOLERANCE_HZ:
            both = f"the batteries at buses {slow.bus} and {fast.bus}"
            both = f"{slow.who} and {fast.who}" if slow.generator or fast.generator else both
            message = f"{both} are in one island, but {apart:.4g} Hz apart (allowed: {allowed:g})"
            findings.add("island-frequency", t, slow.name, message)
            return


def _by_island(
    case: Case, sources: list[Source], islands: list[Islands]
) -> dict[tuple[int, str], list[Source]]:
    """Those that run, by step and island."""
    members: dict[tuple[int, str], list[Source]] = {}
    for t, named in enumerate(islands):
        for source in (x for x in sources if x.trace.online[t]):
            members.setdefault((t, named[case.feeder.block_of(source.bus)]), []).append(source)
    return members


def check_largest_step(
    case: Case, plan: Plan, sources: list[Source], timeline: Timeline, findings: Findings
) -> None:
    """Simulate all sources of the island that takes the largest step for its rating.

    Steps can be compared only under the same controllers, so each mix of them has its largest.
    With secondary control, each source's share of every step is checked here too.
    """
    if case.settings.operation.secondary_control:
        steps = _shares_by_droop(case, plan, sources, timeline)
        for x, step_mw in steps.items():
            _check_recorded(x, _check_limits(case, plan, x, step_mw, timeline, findings), findings)
    else:
        steps = {x: _change_mw(x) for x in sources}
    ratings = {x: x.rating_mva(plan) for x in sources}
    mixes: dict[object, list[tuple[float, int, list[Source]]]] = {}
    # Islands that synchronise at a step still answer their own loads.
    for (t, island), members in _by_island(case, sources, timeline.fed).items():
        if island != GRID:
            step_pu = float(sum(steps[x][t] for x in members) / sum(ratings[x] for x in members))
            controllers = {x.controller for x in members}
            mix = controllers.pop() if len(controllers) == 1 else tuple(members)
            mixes.setdefault(mix, []).append((step_pu, t, members))
    for taken in mixes.values():
        step_pu, t, members = max(taken, key=lambda x: abs(x[0]))
        _simulate(case, members, [ratings[x] for x in members], t, step_pu, findings)


def _simulate(
    case: Case,
    members: list[Source],
    ratings: list[float],
    t: int,
    step_pu: float,
    findings: Findings,
) -> None:
    limits = case.settings.frequency
    nominal, units = (
        limits.nominal_hz,
        [(mva, x.controller) for mva, x in zip(ratings, members, strict=True)],
    )
    # Frequencies that differ within the tolerance settle where the droops balance.
    before = np.average(
        [x.trace.frequency_hz[t - 1] if t else nominal for x in members],
        weights=[mva * (x.damping_pu + x.droop_gain_pu) for mva, x in units],
    )
    rate, nadir, final = (nominal * x for x in Island(units).indices(step_pu * sum(ratings)))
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
