"""How long critical load is dark, and how much of it is served as an outage goes on.

Only the time for which the grid is out counts, so that a plan compares with having none. With
damage it runs on until the repairs, as it does for the value of lost load.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.damage import NEVER
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import buys_nothing
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, as_mask
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.schedule import Schedule

_mask = lru_cache(maxsize=4096)(as_mask)


class Curve(NamedTuple):
    """Each share holds from one of `minutes` to the next."""

    minutes: list[float]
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


def compared_schedules(run: Run) -> dict[str, Schedule] | None:
    """Those to set the plan against. With none, all is dark until the grid is back.

    None if the run has none and that is untrue: generators run, and the grid feeds round damage.
    """
    case, baseline = run.case, run.baseline
    needs_schedules = case.damaged or case.feeder.generators
    if baseline and (baseline.plan.batteries or needs_schedules):
        return baseline.schedules
    if needs_schedules:
        return run.schedules if buys_nothing(case, run.plan) else None
    return {}


def counted_minutes(case: Case, scenario: Scenario, buses: list[str]) -> Floats:
    """For each bus, until the grid is back and its lateral, every block and every switch mended."""
    cleared, laterals = case.clock(scenario).cleared_minutes, scenario.damage.buses
    return np.array([max(cleared, laterals.get(bus, 0)) for bus in buses], dtype=float)


def counted_share(case: Case, scenario: Scenario, buses: list[str]) -> Floats:
    """By bus and step, the part of the step that lies within those minutes."""
    clock, until = case.clock(scenario), counted_minutes(case, scenario, buses)
    return np.asarray(((until[:, None] - clock.edges[:-1]) / clock.minutes).clip(0, 1))


def unsolved_minutes(
    case: Case, scenario: Scenario, schedule: Schedule, buses: list[str]
) -> Floats:
    """For each bus, the most that it may be dark beyond the horizon.

    Where a repair never comes, that has no end for a load that is dark at the last step.
    """
    until, end = counted_minutes(case, scenario, buses), case.clock(scenario).edges[-1]
    until[(until == NEVER) & loads_on(scenario, schedule, buses)[:, -1]] = scenario.outage_minutes
    return np.asarray((until - end).clip(min=0))


def dark_minutes(case: Case, scenario: Scenario, schedule: Schedule, buses: list[str]) -> Floats:
    """For each bus, within the horizon."""
    dark = ~loads_on(scenario, schedule, buses) * counted_share(case, scenario, buses)
    return np.asarray(dark @ case.clock(scenario).minutes)


def served_curve(case: Case, schedules: dict[str, Schedule]) -> Curve:
    """The mean share of the critical kW that is on, among the outages that last so long."""
    mw = critical_mw(case)
    ends = {
        s: counted_minutes(case, s, list(mw)).clip(max=case.clock(s).edges[-1])
        for s in case.scenarios.values()
    }
    edges = {x for s, end in ends.items() for x in case.clock(s).edges if x < end.max()}
    minutes = sorted({0, *edges, *(x for end in ends.values() for x in end.tolist())})
    begins, shares = np.array(minutes[:-1]), np.array([*mw.values()]) / sum(mw.values())
    served, still_out = np.zeros((2, len(begins)))
    for scenario, end in ends.items():
        out = begins < end.max()
        steps = np.searchsorted(case.clock(scenario).edges, begins[out], side="right") - 1
        on = loads_on(scenario, schedules.get(scenario.name), list(mw))[:, steps]
        served[out] += scenario.probability * shares @ (on | (begins[out] >= end[:, None]))
        still_out[out] += scenario.probability
    return Curve(minutes, served / still_out, still_out)
