"""The LP relaxations that bounds come from. Neither is always the tighter."""

from enum import Enum, auto

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import alone, whole
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.features import Feature, features
from sdmgbs_decomp.model.pooled.coverage import COVERED, is_seen_in_part
from sdmgbs_decomp.model.pooled.program import pooled
from sdmgbs_decomp.model.scope import BOUNDING, PlanSpace


class Level(Enum):
    POOLED = auto()  # Small, and tight on when the grid takes over. All batteries are one.
    COARSE = auto()  # It has each battery, the limits of switches, and any other rules.


# Spelt out, so that a new feature has no relaxation until someone has checked that one holds.
_COVERS = {
    Level.POOLED: COVERED,
    Level.COARSE: frozenset(
        {
            *(Feature.LOAD_SHEDDING, Feature.NO_FORESIGHT, Feature.LONG_STEPS, Feature.CURTAILMENT),
            *(Feature.SYNC_SWITCHES_PICK_UP, Feature.BATTERY_LOSSES, Feature.OWNED_BATTERIES),
            *(Feature.CATALOGUE, Feature.MONEY, Feature.WORTHLESS_SURGE, Feature.RISK),
            *(Feature.CAPACITORS, Feature.SHUNTS, Feature.REGULATORS, Feature.THREE_WIRE_GRID),
            *(Feature.DAMAGE, Feature.FORMING_GENERATORS, Feature.FOLLOWING_GENERATORS),
            *(Feature.DEADLINES, Feature.CREATORS_RULES, Feature.CREATORS_COST),
            Feature.SECONDARY_CONTROL,
        }
    ),
}


def levels(case: Case) -> tuple[Level, ...]:
    """Those that cover all of its features, the quickest first.

    A large case does without the coarse one, unless the pooled one sees it only in part.
    """
    valid = tuple(x for x in Level if features(case) <= _COVERS[x])
    if not valid:
        names = sorted(x.name for x in features(case) - _COVERS[Level.COARSE])
        raise NotImplementedError(f"no relaxation covers {', '.join(names)}")
    large = case.block_steps > TUNING.benders.most_block_steps_for_coarse
    return valid[:1] if large and not is_seen_in_part(case) else valid


def relaxation(job: Job, bundle: Bundle, space: PlanSpace, level: Level) -> Program:
    """Its first columns are the plan."""
    if level is Level.POOLED:
        return pooled(job.case, space, bundle, job.risk.shares(bundle)).program
    return whole(job, bundle, space, BOUNDING).program


def level_alone(case: Case) -> Level:
    """The quickest that sees all of the case."""
    return levels(case)[-1 if is_seen_in_part(case) else 0]


def relaxation_alone(job: Job, scenario: Scenario, space: PlanSpace) -> Program:
    """For an operator who knows when the grid returns."""
    if level_alone(job.case) is Level.POOLED:
        return pooled(job.case, space, Bundle(scenario), {scenario.name: 1.0}).program
    return alone(job, scenario, space, BOUNDING)
