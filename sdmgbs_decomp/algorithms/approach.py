"""Which search for plans suits a case. Every plan is verified and bounded alike."""

from enum import Enum, auto
from functools import lru_cache

from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario


class Approach(Enum):
    DRAFTS = auto()  # Plans are drafted and sized by dives on LPs, which works for any rules.
    TIMETABLES = auto()  # Without load shedding, sizes and switching are searched for in batches.
    ROLLOUTS = auto()  # With it, the bound proposes plans, and their LPs guide rollouts.
    SCREENING = auto()  # In a storm, plans are judged by rollouts, and scheduled in one short pass.


@lru_cache(maxsize=4)
def approach(case: Case) -> Approach:
    # Only the LPs know a creator's rules.
    if case.additions or case.block_steps <= TUNING.screening.least_block_steps:
        return Approach.DRAFTS
    if case.sheds:
        return Approach.SCREENING if is_stormy(case) or case.products else Approach.ROLLOUTS
    # A timetable knows only batteries, and the length of the outage.
    plain = not is_stormy(case) and len(case.bundles) == len(case.scenarios)
    return Approach.TIMETABLES if plain else Approach.DRAFTS


def is_ample(case: Case, value: float, most: float) -> bool:
    """Whether limits take so little of a timetable's value that dives are the better search."""
    tuning = TUNING.timetabling
    return (
        case.block_steps <= tuning.most_block_steps_to_dive and value >= (1 - tuning.ample) * most
    )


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
