"""Where the search for a schedule begins: the simulator's proposals, or known decisions."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.schedules.bounds import Depth, islanded_shares
from sdmgbs_decomp.algorithms.schedules.simulation.simulation import Simulation
from sdmgbs_decomp.algorithms.schedules.simulation.tables import Permits
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.parallel import pulse

_MOST_BORROWED = 6  # The permits of other bundles that a search starts from.


class WarmStart(NamedTuple):
    """Decisions, with or without loads, and the cost that they promise.

    `network_loss` is what the network has already taken from them.
    """

    decisions: Decisions
    cost: float = math.inf
    network_loss: float = 0.0


@pulse.during("simulating")
def proposed(
    job: Job, plan: Plan, names: Collection[str], known: Mapping[str, Permits], seed: int = 0
) -> dict[str, WarmStart]:
    """Collective. `known` has permits by bundle, which also serve others with the same steps."""
    case, alike = job.case, dict[object, list[Permits]]()

    def steps(bundle: Bundle) -> object:
        return tuple((case.clock(x).edges, case.clock(x).grid_step) for x in bundle.members)

    for name, permits in known.items():
        alike.setdefault(steps(case.bundles[name]), []).append(permits)

    def propose(bundle: Bundle) -> dict[str, WarmStart]:
        simulation, starts = Simulation(case, plan, bundle), alike.get(steps(bundle), [])
        own = [known[bundle.name]] if bundle.name in known else []
        simulation.search([*own, *starts[:_MOST_BORROWED]], TUNING.scheduling.effort, seed)
        return {name: WarmStart(x) for name, x in simulation.decisions().items()}

    return job.bundles.for_scenarios(propose, names)


@pulse.during("simulating")
def better_proposed(
    job: Job,
    plan: Plan,
    names: Collection[str],
    decisions: dict[str, Decisions],
    depth: Depth,
    least_gain: float,
) -> dict[str, WarmStart]:
    """Collective: for the bundles in which the simulator finds better than these decisions.

    A local search seldom finds changes that pay only together, so it also starts from a relaxation.
    """
    seed = 1 + 10 * next(job.seeds)

    def propose(bundle: Bundle) -> dict[str, WarmStart]:
        simulation = Simulation(job.case, plan, bundle)
        before = simulation.improve([simulation.permits_of(decisions)], 0, seed)
        shares = islanded_shares(job, plan, bundle, depth)
        starts = [before.permits, *(simulation.permits_near(shares) if shares else ())]
        found = simulation.search(starts, TUNING.improvement.effort, seed)
        if found.rank >= before._replace(cost=before.cost - least_gain).rank:
            return {}
        return {name: WarmStart(x) for name, x in simulation.decisions().items()}

    return job.bundles.for_scenarios(propose, names)
