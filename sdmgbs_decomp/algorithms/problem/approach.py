"""Which search for plans suits a case. Every plan is verified and bounded alike."""

from enum import Enum, auto
from functools import lru_cache

from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case


class Approach(Enum):
    TIMETABLES = auto()  # Sizes and switching are searched for in batches, without a solver.
    SCREENING = auto()  # Plans are judged by rollouts, and scheduled in one short pass.
    DRAFTS = auto()  # Plans are drafted and sized by dives on LPs, which works for any rules.


@lru_cache(maxsize=4)
def approach(case: Case) -> Approach:
    # Only the LPs know a creator's rules.
    if case.additions or case.block_steps <= TUNING.screening.least_block_steps:
        return Approach.DRAFTS
    # A timetable knows no damage, generator or deadline.
    if is_stormy(case):
        return Approach.SCREENING if case.sheds else Approach.DRAFTS
    return Approach.TIMETABLES


def dives_quickly(case: Case) -> bool:
    return not case.sheds and case.block_steps <= TUNING.timetabling.most_block_steps_to_dive


def is_hinted(case: Case) -> bool:
    """Whether it has timetables, and few enough bundles to give each the pooled MILP's hints."""
    few = len(case.bundles) <= TUNING.timetabling.most_hinted
    return few and approach(case) is Approach.TIMETABLES


def is_ample(case: Case, value: float, most: float) -> bool:
    """Whether limits take so little of a timetable's value that dives are the better search."""
    return dives_quickly(case) and value >= (1 - TUNING.timetabling.ample) * most


def is_stormy(case: Case) -> bool:
    return bool(case.damaged or case.feeder.generators or case.feeder.deadlines)
