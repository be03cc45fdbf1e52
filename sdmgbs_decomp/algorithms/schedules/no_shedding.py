"""Schedules that shed nothing are also schedules of a case that may shed.

Where batteries can carry the critical load to the end, the search for them is the stronger one.
"""

import math
from dataclasses import replace
from functools import lru_cache

from sdmgbs_decomp.algorithms.problem.approach import Approach, approach, is_stormy
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation, total
from sdmgbs_decomp.case.folder import Case, with_settings
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario


def without_shedding(job: Job, plan: Plan | None = None) -> Job | None:
    """None unless that is worth a search, for this plan or within the budget."""
    case = job.case
    # A creator's rules are written for the variables of its own case.
    if not (case.sheds and case.timing.even) or case.additions:
        return None
    # That search never stops a generator, and keeps an island behind damage from the grid for good.
    if is_stormy(case):
        return None
    if approach(case) is not Approach.DRAFTS:
        return None
    mwh = sum(x.energy_mwh for x in plan.batteries) if plan else case.budget("energy_mwh")
    needed = math.fsum(s.probability * _critical_mwh(case, s) for s in case.scenarios.values())
    return (
        replace(job, case=_stricter(case)) if needed <= _usable_mwh(case, mwh) or not mwh else None
    )


def _usable_mwh(case: Case, capacity_mwh: float) -> float:
    limits = case.settings.battery
    return capacity_mwh * (limits.soc_start - limits.soc_min) * limits.discharge_efficiency


def _critical_mwh(case: Case, scenario: Scenario) -> float:
    """What the critical load takes during the outage, less what all PV gives."""
    feeder, clock = case.feeder, case.clock(scenario)
    critical_mw = sum(x.demand_mw.sum() for x in feeder.loads.values() if x.critical)
    pv_mw = sum(installed.sum() for installed in feeder.pv_mw.values())
    mw = critical_mw * scenario.load_pu - pv_mw * scenario.pv_pu
    return float(mw @ (clock.hours * clock.outage_share))


@lru_cache(maxsize=4)
def _stricter(case: Case) -> Case:
    stricter = with_settings(case, "operation", {"load_shedding": False})
    return replace(stricter, surge_is_worthless=True)


def with_shedding(job: Job, found: Evaluation) -> Evaluation:
    """The same schedules without their bounds, which hold only where nothing is shed."""
    outcomes = {name: replace(x, bound=-math.inf) for name, x in found.outcomes.items()}
    return total(job, found.plan, outcomes)


def sheds_nothing(found: Evaluation) -> bool:
    traces = (x for one in found.schedules.values() for x in one.batteries.values())
    named = (x for one in found.schedules.values() for x in one.by_kind.values())
    steady = all(x.online.all() or not x.online.any() for x in traces)
    return steady and all(len(series) == 1 for kind in named for series in kind.values())
