"""What the schedules of buying nothing are worth, and what they leave out.

They are the measure of the benefit even where buying nothing is no answer: where the case demands a
battery, or where it misses a deadline. Its `Evaluation` then has no objective, and a bound only on
what it could be worth as an answer.
"""

import math
from dataclasses import replace

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import least_costs
from sdmgbs_decomp.algorithms.schedules.dark import is_unsolved
from sdmgbs_decomp.algorithms.schedules.evaluation import (
    Evaluation,
    total,
)
from sdmgbs_decomp.case.deadlines import without_deadlines
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.results.summary import Caveat
from sdmgbs_decomp.verification.demand import check_deadlines
from sdmgbs_decomp.verification.findings import Findings


def is_unfinished(baseline: Evaluation | None) -> bool:
    return not baseline or any(is_unsolved(x) or x.missed for x in baseline.outcomes.values())


def under_its_rules(job: Job, baseline: Evaluation) -> Job:
    """The job for which these schedules were found."""
    case = job.case
    if baseline.objective == math.inf and case.feeder.deadlines:
        case = without_deadlines(case)
    if is_unruled(case, baseline):
        case = replace(case, additions=None)
    return job if case is job.case else replace(job, case=case)


def measured(job: Job, baseline: Evaluation) -> Evaluation:
    """With the objective of its schedules and their bound, whether or not it is an answer."""
    job = under_its_rules(job, baseline)
    floors, outcomes = least_costs(job.case), dict(baseline.outcomes)
    for name, bundle in job.case.bundles.items():
        if not bundle.branches and outcomes[name].bound < floors[name]:
            outcomes[name] = replace(outcomes[name], bound=floors[name])
    return total(job, baseline.plan, outcomes)


def caveats(case: Case, baseline: Evaluation) -> tuple[Caveat, ...]:
    """What its schedules leave out."""
    late = Findings("")
    for name, scenario in case.scenarios.items():
        check_deadlines(case, scenario, baseline.outcomes[name].schedule, late)
    found: dict[Caveat, bool] = {
        "deadlines": bool(late.violations),
        "creator": is_unruled(case, baseline),
        "time_limit": any(map(is_unsolved, baseline.outcomes.values())),
    }
    return tuple(caveat for caveat, applies in found.items() if applies)


def is_unruled(case: Case, baseline: Evaluation) -> bool:
    """Whether they were found without the rules of the case's scenario creator."""
    added = case.additions.by_scenario if case.additions else {}
    outcomes = baseline.outcomes
    return any(
        is_unsolved(outcomes[name]) or len(outcomes[name].added_values) != len(x.variables)
        for name, x in added.items()
    )
