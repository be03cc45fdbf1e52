"""From the non-anticipative variables of a scenario's model to a plan that can be evaluated."""

import numpy as np

from sdmgbs_decomp.algorithms.plans.rules_of_thumb import central_bus
from sdmgbs_decomp.algorithms.plans.sizing import fitted
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Plan, revised

# Steps to an MVA or an MWh: coarser than a solver's tolerance. Round-off is in steps.
_STEPS, _ROUND_OFF = 100_000, 0.001


def plan_at(stage: FirstStage, point: Floats) -> Plan:
    """Sizes are rounded up, as an optimal one only just carries its load."""
    case, sizes, point = stage.case, np.append(stage.power, stage.energy), point[stage.columns]
    point[sizes] = np.ceil(point[sizes] * _STEPS - _ROUND_OFF) / _STEPS
    plan = stage.plan(point)
    if len(stage.space.sites) < len(case.candidate_buses):
        batteries = tuple(
            x.model_copy(update={"bus": central_bus(case, case.feeder.block_of(x.bus))})
            for x in plan.batteries
        )
        plan = revised(plan, batteries=batteries)
    return fitted(case, plan)
