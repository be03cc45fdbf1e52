"""How long critical load is dark, and how much of it is served as an outage goes on.

Only the time for which the grid is out counts, so that a plan compares with having none.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, as_mask
from sdmgbs_decomp.results.schedule import Schedule

_mask = lru_cache(maxsize=4096)(as_mask)


class Curve(NamedTuple):
    """Each share holds from one of `minutes` to the next."""

    minutes: list[int]
    served: Floats
    still_out: Floats


def critical_mw(case: Case) -> dict[str, float]:
    loads = case.feeder.loads.items()
    return {bus: mw for bus, x in loads if x.critical and (mw := float(x.demand_mw.sum())) > 0}


def loads_on(scenario: Scenario, schedule: Schedule | None, buses: list[str]) -> Mask:
    """By bus and step. Without a schedule nothing is on."""
    restored, steps = schedule.restored if schedule else {}, len(scenario.load_pu)
    rows = [_mask(restored.get(bus, ()), steps) for bus in buses]
    return np.array(rows, dtype=bool).reshape(len(buses), steps)


def unsolved_minutes(case: Case, scenario: Scenario) -> int:
    """The part of the outage that lies beyond the horizon."""
    return max(scenario.outage_minutes - case.clock(scenario).edges[-1], 0)


def dark_minutes(case: Case, scenario: Scenario, schedule: Schedule, buses: list[str]) -> Floats:
    """For each bus, within the horizon."""
    clock = case.clock(scenario)
    return np.asarray(~loads_on(scenario, schedule, buses) @ (clock.minutes * clock.outage_share))


def served_curve(case: Case, schedules: dict[str, Schedule]) -> Curve:
    """The mean share of the critical kW that is on, among the outages that last so long."""
    mw, scenarios = critical_mw(case), case.scenarios.values()
    ends = {s: s.outage_minutes - unsolved_minutes(case, s) for s in scenarios}
    clocks = {case.clock(s) for s in scenarios}
    edges = {x for clock in clocks for x in clock.edges if x < clock.outage_minutes}
    minutes = sorted({0, *edges, *ends.values()})
    begins, shares = np.array(minutes[:-1]), np.array([*mw.values()]) / sum(mw.values())
    served, still_out = np.zeros((2, len(begins)))
    for scenario, end in ends.items():
        out = begins < end
        steps = np.searchsorted(case.clock(scenario).edges, begins[out], side="right") - 1
        on = shares @ loads_on(scenario, schedules.get(scenario.name), list(mw))
        served[out] += scenario.probability * on[steps]
        still_out[out] += scenario.probability
    return Curve(minutes, served / still_out, still_out)
