"""The LP relaxations that bounds come from. Both are valid, and neither is always the tighter."""

from enum import Enum, auto

from sdmgbs_decomp.algorithms.problem.approach import Approach, approach
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import alone, whole
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.pooled.program import pooled
from sdmgbs_decomp.model.scope import BOUNDING, PlanSpace


class Level(Enum):
    POOLED = auto()  # Small, and tight on when the grid takes over. All batteries are one.
    COARSE = auto()  # It has each battery, the limits of switches, and any other rules.


def levels(case: Case) -> tuple[Level, ...]:
    """The quickest first. Like a timetable, the pooled one knows no source but batteries."""
    if approach(case) is not Approach.TIMETABLES:
        return (Level.COARSE,)
    large = case.block_steps > TUNING.benders.most_block_steps_for_coarse
    return (Level.POOLED,) if large else (Level.POOLED, Level.COARSE)


def relaxation(job: Job, bundle: Bundle, space: PlanSpace, level: Level) -> Program:
    """Its first columns are the plan."""
    if level is Level.POOLED:
        return pooled(job.case, space, bundle, job.risk.shares(bundle)).program
    return whole(job, bundle, space, BOUNDING).program


def relaxation_alone(job: Job, scenario: Scenario, space: PlanSpace) -> Program:
    """The quickest, for an operator who knows when the grid returns."""
    if levels(job.case)[0] is Level.POOLED:
        return pooled(job.case, space, Bundle(scenario), {scenario.name: 1.0}).program
    return alone(job, scenario, space, BOUNDING)
