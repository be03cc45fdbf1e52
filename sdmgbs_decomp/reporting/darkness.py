"""How long critical load is dark, and how much of it is on as a blackout goes on.

A load is dark for every minute of the horizon in which its schedule has it off. The grid's return
ends nothing: the switching takes time, and some load may never come back.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.clock import possible_pickups
from sdmgbs_decomp.case.damage import NEVER
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import buys_nothing
from sdmgbs_decomp.case.reach import earliest_steps
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, Series, as_mask
from sdmgbs_decomp.reporting.wording import without_plan
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.schedule import Schedule

_mask = lru_cache(maxsize=4096)(as_mask)

# When each load is on, by scenario and bus.
Restoration = dict[str, dict[str, Series]]


class Comparison(NamedTuple):
    """What a plan is set against. Unless `solved`, it is the best that switching would allow."""

    restoration: Restoration
    title: str
    solved: bool = True


class Curve(NamedTuple):
    """Each share holds from one of `minutes` to the next."""

    minutes: list[float]
    served: Floats
    probability: Floats  # Of the scenarios that the share is the mean of.


def critical_mw(case: Case) -> dict[str, float]:
    loads = case.feeder.loads.items()
    return {bus: mw for bus, x in loads if x.critical and (mw := float(x.demand_mw.sum())) > 0}


def restoration_of(schedules: dict[str, Schedule]) -> Restoration:
    return {name: schedule.restored for name, schedule in schedules.items()}


def loads_on(scenario: Scenario, restoration: Restoration, buses: list[str]) -> Mask:
    """By bus and step."""
    restored, steps = restoration[scenario.name], len(scenario.load_pu)
    rows = [_mask(restored.get(bus, ()), steps) for bus in buses]
    return np.array(rows, dtype=bool).reshape(len(buses), steps)


def compared_schedules(run: Run) -> dict[str, Schedule] | None:
    """Those of buying nothing. The runs of earlier releases may have none."""
    if run.compared:
        return run.compared.schedules
    return run.schedules if buys_nothing(run.case, run.plan) else None


def comparison(run: Run) -> Comparison | None:
    """None without schedules, if generators would run or the grid would feed round damage."""
    case = run.case
    if schedules := compared_schedules(run):
        # The earliest runs in money left even the owned batteries out.
        bare = case.owned and run.compared and not run.compared.plan.batteries
        title = "with no battery" if bare else without_plan(case)
        return Comparison(restoration_of(schedules), title)
    if case.damaged or case.feeder.generators:
        return None
    feeder, pickups, soonest = case.feeder, possible_pickups(case.feeder), Restoration()
    for name, scenario in case.scenarios.items():
        steps = earliest_steps(case, case.clock(scenario), scenario.damage, pickups, ())
        soonest[name] = {bus: (steps[feeder.block_of(bus)],) for bus in feeder.loads}
    return Comparison(soonest, "with no battery", solved=False)


def awaited_minutes(case: Case, scenario: Scenario, buses: list[str]) -> Floats:
    """For each bus, until the grid is back and its lateral, every block and every switch mended."""
    cleared, laterals = case.clock(scenario).cleared_minutes, scenario.damage.buses
    return np.array([max(cleared, laterals.get(bus, 0)) for bus in buses], dtype=float)


def awaited_share(case: Case, scenario: Scenario, buses: list[str]) -> Floats:
    """By bus and step, the part of the step that lies within those minutes."""
    clock, until = case.clock(scenario), awaited_minutes(case, scenario, buses)
    return np.asarray(((until[:, None] - clock.edges[:-1]) / clock.minutes).clip(0, 1))


def dark_minutes(
    case: Case, scenario: Scenario, restoration: Restoration, buses: list[str]
) -> tuple[Floats, Mask]:
    """For each bus, the minutes within the horizon, and whether more may follow it.

    They may if it is dark at the end, or if the grid or a repair is still to come.
    """
    clock, on = case.clock(scenario), loads_on(scenario, restoration, buses)
    until = awaited_minutes(case, scenario, buses)
    until[until == NEVER] = scenario.outage_minutes
    return np.asarray(~on @ clock.minutes, dtype=float), ~on[:, -1] | (until > clock.edges[-1])


def served_curve(case: Case, restoration: Restoration, *, awaiting: bool = False) -> Curve:
    """The mean share of the critical kW that is on.

    If `awaiting`, it is among the scenarios in which the grid or a repair is still to come.
    """
    mw, ends = critical_mw(case), dict[Scenario, float]()
    for scenario in case.scenarios.values():
        until = awaited_minutes(case, scenario, list(mw)).max() if awaiting else NEVER
        if scenario.probability:
            ends[scenario] = min(until, case.clock(scenario).edges[-1])
    edges = {x for s, end in ends.items() for x in case.clock(s).edges if x < end}
    minutes = sorted({0, *edges, *map(float, ends.values())})
    begins, shares = np.array(minutes[:-1]), np.array([*mw.values()]) / sum(mw.values())
    served, probability = np.zeros((2, len(begins)))
    for scenario, end in ends.items():
        within = begins < end
        steps = np.searchsorted(case.clock(scenario).edges, begins[within], side="right") - 1
        on = loads_on(scenario, restoration, list(mw))[:, steps]
        served[within] += scenario.probability * shares @ on
        probability[within] += scenario.probability
    return Curve(minutes, served / probability, probability)
