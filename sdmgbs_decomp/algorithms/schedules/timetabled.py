"""Leads from timetables: a plan's switching for each scenario, as yet without loads."""

import math
from collections.abc import Collection

from sdmgbs_decomp.algorithms.problem.approach import Approach, approach, dives_quickly, is_ample
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.timetabling.combs import combed
from sdmgbs_decomp.algorithms.problem.timetabling.evolution import Evolution
from sdmgbs_decomp.algorithms.schedules.guidance import Depth, guides
from sdmgbs_decomp.algorithms.schedules.scheduler import WarmStart
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.parallel import pulse


@pulse.during("timetabling")
def timetabled(
    job: Job, plan: Plan, names: Collection[str], *, afresh: bool, hinted: bool = False
) -> dict[str, WarmStart]:
    """Collective. It leaves out the bundles that dives are better for.

    Unless `afresh`, a scenario that the search for plans has seen gets only a short search.
    """
    case, known = job.case, [*job.wishes.values()]
    if approach(case) is not Approach.TIMETABLES or not plan.batteries:
        return {}
    # A plan that LPs have sized may rest on other loads to share out its energy, as they can see.
    if dives_quickly(case) and not (known or afresh):
        return {}
    seed = job.timetablings = job.timetablings + 1
    guided = guides(job, plan, names, Depth.WHOLE_BLOCKS) if hinted or afresh else {}

    def leads(bundle: Bundle) -> dict[str, WarmStart]:
        hints = guided[bundle.name].hints or {} if bundle.name in guided else {}
        trunk, own = Evolution(case, plan, bundle.trunk, seed), hints.get(bundle.name, [])
        first = trunk.best([*known, *own], 0).wishes
        if is_ample(case, *trunk.at_stake(first)):
            return {}
        if bundle.branches:
            shares = job.risk.shares(bundle)
            decisions, reserves = combed(case, plan, bundle, shares, known, hints, seed)
            found = {name: WarmStart(x, math.inf) for name, x in decisions.items()}
            return found | {bundle.name: found[bundle.name]._replace(reserves=reserves)}
        if afresh or bundle.name not in job.wishes:
            best = trunk.best_of_several([first, *own])
        else:
            best = trunk.best([first, *known, *own], TUNING.timetabling.patience)
        return {bundle.name: WarmStart(trunk.decisions(best.wishes), math.inf)}

    return job.bundles.for_scenarios(leads, names)
