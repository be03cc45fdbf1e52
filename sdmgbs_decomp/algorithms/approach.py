"""Which search for plans suits a case. Every plan is verified and bounded alike."""

from enum import Enum, auto
from functools import lru_cache

from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario


class Approach(Enum):
    DRAFTS = auto()  # Plans are drafted and sized on LPs.
    STOPGAP = auto()  # That takes long, so a plan from rollouts and the bound come first.
    SCREENING = auto()  # Plans are judged by rollouts alone, and scheduled in one short pass.


@lru_cache(maxsize=4)
def approach(case: Case) -> Approach:
    tuning, size = TUNING.screening, case.block_steps
    # Rollouts know nothing of a creator's rules.
    if case.additions or size <= tuning.least_block_steps:
        return Approach.DRAFTS
    if case.sheds:
        return Approach.SCREENING if is_stormy(case) or case.products else Approach.STOPGAP
    # A rollout that may drop nothing knows only batteries, and the length of the outage.
    if is_stormy(case) or len(case.bundles) < len(case.scenarios):
        return Approach.DRAFTS
    most = max(critical_mwh(case, s) for s in case.scenarios.values())
    slow = size > tuning.slow_block_steps or most > usable_mwh(case, case.budget("energy_mwh"))
    return Approach.STOPGAP if slow else Approach.DRAFTS


def is_stormy(case: Case) -> bool:
    return bool(case.damaged or case.feeder.generators or case.feeder.deadlines)


def usable_mwh(case: Case, capacity_mwh: float) -> float:
    limits = case.settings.battery
    return capacity_mwh * (limits.soc_start - limits.soc_min) * limits.discharge_efficiency


def critical_mwh(case: Case, scenario: Scenario) -> float:
    """What the critical load takes during the outage, less what all PV gives."""
    feeder, clock = case.feeder, case.clock(scenario)
    critical_mw = sum(x.demand_mw.sum() for x in feeder.loads.values() if x.critical)
    pv_mw = sum(installed.sum() for installed in feeder.pv_mw.values())
    mw = critical_mw * scenario.load_pu - pv_mw * scenario.pv_pu
    return float(mw @ (clock.hours * clock.outage_share))
