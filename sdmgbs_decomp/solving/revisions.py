"""A checkpoint whose bound is for another problem keeps its plan, and nothing that was proven."""

import math
from dataclasses import replace

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.physics.rating import rating_polygon, rating_sides
from sdmgbs_decomp.solving.evaluation import Evaluation
from sdmgbs_decomp.solving.position import Checkpoint, Position
from sdmgbs_decomp.verification.accounts import objective
from sdmgbs_decomp.verification.replay import replay_schedule

# In revision 1, money valued schedules to the horizon, and loads.q_per_p placed the rating polygon.
REVISION = 2


def up_to_date(case: Case, saved: Checkpoint, revision: int) -> Checkpoint:
    first_polygon = rating_sides(case.settings.loads.q_per_p)
    if revision == REVISION or not (case.settings.money or rating_polygon(case) != first_polygon):
        return saved
    best = saved.best and _valued_anew(case, saved.best)
    return replace(
        saved, position=Position(), cuts=(), best=best, baseline=None, bound=-math.inf, history=()
    )


def _valued_anew(case: Case, found: Evaluation) -> Evaluation | None:
    outcomes = {}
    for name, old in found.outcomes.items():
        violations, energy = replay_schedule(case, found.plan, case.scenarios[name], old.schedule)
        if violations:
            return None
        outcomes[name] = replace(old, energy=energy, bound=-math.inf)
    values = {name: outcome.energy.value for name, outcome in outcomes.items()}
    return Evaluation(found.plan, outcomes, objective(case, found.plan, values), -math.inf)
