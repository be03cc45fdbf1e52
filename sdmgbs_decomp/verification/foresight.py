"""Without foresight, the schedules of one day must agree until the grid returns in one of them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import as_mask
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.findings import (
    FREQUENCY_TOLERANCE_HZ,
    POWER_TOLERANCE_MW,
    VOLTAGE_TOLERANCE_PU,
    Violation,
)
from sdmgbs_decomp.verification.sources import sources_of
from sdmgbs_decomp.verification.switching import grid_back_step

_SET_POINTS = {
    "p_mw": ("active power", POWER_TOLERANCE_MW),
    "q_mvar": ("reactive power", POWER_TOLERANCE_MW),
    "voltage_pu": ("voltage", VOLTAGE_TOLERANCE_PU),
    "frequency_hz": ("frequency", FREQUENCY_TOLERANCE_HZ),
}


def check_foresight(case: Case, schedules: dict[str, Schedule]) -> list[Violation]:
    if case.settings.operation.knows_outage_length:
        return []
    days: dict[tuple[str, int, str], list[Scenario]] = {}
    for scenario in sorted(case.scenarios.values(), key=lambda s: s.outage_minutes):
        known = scenario.day, scenario.start, scenario.damage.name
        days.setdefault(known, []).append(scenario)
    violations = []
    for shorter, longer in (pair for day in days.values() for pair in pairwise(day)):
        steps = grid_back_step(case, shorter)
        pair = schedules[shorter.name], schedules[longer.name]
        parted = (
            (int(apart.argmax()), element, what)
            for element, what, (one, other), tolerance in _decisions(case, pair, steps)
            if (apart := np.abs(one - other).reshape(steps, -1).max(axis=1) > tolerance).any()
        )
        if first := min(parted, key=lambda found: found[0], default=None):
            t, element, what = first
            message = f"{what} differs from that in {longer.name}, and the grid is away in both"
            violations.append(Violation("foresight", message, shorter.name, t, element))
    return violations


def _decisions(
    case: Case, pair: tuple[Schedule, Schedule], steps: int
) -> Iterator[tuple[str, str, list[Floats], float]]:
    """Each element, a decision about it, its values by step in both, and their tolerance."""
    for kind in pair[0].by_kind:
        both = [schedule.by_kind[kind] for schedule in pair]
        for name in both[0] | both[1]:
            on = [as_mask(named.get(name, ()), steps).astype(float) for named in both]
            what = f"the state of {'the load at bus' if kind == 'load' else kind} {name}"
            yield name, what, on, 0
    others = {source.who: source.trace for source in sources_of(case, pair[1])}
    for source in sources_of(case, pair[0]):
        traces = source.trace, others[source.who]
        on = [trace.online[:steps].astype(float) for trace in traces]
        yield source.name, f"the state of {source.who}", on, 0
        for field, (what, tolerance) in _SET_POINTS.items():
            # A source that is off has no set-points.
            values = [(getattr(trace, field)[:steps].T * on[0] * on[1]).T for trace in traces]
            yield source.name, f"the {what} of {source.who}", values, tolerance
    for bus in pair[0].curtailed_mw | pair[1].curtailed_mw:
        values = [x.curtailed_mw.get(bus, np.zeros(steps))[:steps] for x in pair]
        yield bus, f"the curtailment at bus {bus}", values, POWER_TOLERANCE_MW
    for name, tap in case.feeder.regulators.items():
        values = [x.ratio.get(name, np.full(steps, tap.neutral_ratio))[:steps] for x in pair]
        yield name, f"the ratio of regulator {name}", values, VOLTAGE_TOLERANCE_PU
