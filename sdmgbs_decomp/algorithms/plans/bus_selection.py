"""Other buses for a plan's batteries, where voltages or line limits cost value."""

import math
from dataclasses import replace

import networkx as nx

from sdmgbs_decomp.algorithms.plans.rules_of_thumb import block_tree
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import whole
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.scope import Detail, PlanSpace
from sdmgbs_decomp.solvers.presolve import Presolved


def relocated(job: Job, plan: Plan, decisions: dict[str, Decisions], tolerance: float) -> Plan:
    """Each battery tries buses all over its block, and then those around the best of them.

    A bus is judged by the LPs of a few bundles, with their switching kept and the sizes free.
    """
    if not plan.batteries:
        return plan
    hardest = [s.name for s in job.bundles.hardest_first if s.name in decisions]
    names = hardest[:: max(len(hardest) // TUNING.planning.bus_scenarios, 1)][
        : TUNING.planning.bus_scenarios
    ]

    def score(trial: Plan, detail: Detail) -> float:
        stage = FirstStage(job.case, PlanSpace.scaled(job.case, trial))

        def held(problem: Subproblem) -> Program:
            return problem.with_switching(decisions[problem.scenario.name])

        def cost(bundle: Bundle) -> float:
            program = whole(job, bundle, stage.space, detail, held).program
            priced = replace(program, cost=program.cost.copy())
            priced.cost[stage.columns] = stage.program.cost
            # Switching that cannot work here counts as restoring nothing.
            return min(Presolved(priced).solve(priced, job.deadline.seconds_left()).value, 0)

        costs = job.bundles.for_each(cost, names)
        return math.fsum(costs.values()) / len(names)

    network = Detail(lazy_limits=job.lazy_limits)
    best, unhindered = score(plan, network), score(plan, Detail())
    count = max(TUNING.planning.bus_trials // len(plan.batteries), TUNING.planning.least_bus_trials)
    for number in range(len(plan.batteries)):
        tried = [plan.batteries[number].bus]
        for nearby in [False] * count + [True] * (count // 2):
            bus = _next_bus(job.case, tried, plan.batteries[number].bus if nearby else None)
            if bus is None or best - unhindered <= tolerance or job.deadline.has_passed():
                break
            tried.append(bus)
            batteries = list(plan.batteries)
            batteries[number] = batteries[number].model_copy(update={"bus": bus})
            trial = Plan(batteries=tuple(batteries), sync_switches=plan.sync_switches)
            if (value := score(trial, network)) < best - tolerance / 10:
                plan, best = trial, value
    return plan


def _next_bus(case: Case, tried: list[str], near: str | None) -> str | None:
    """The candidate electrically farthest from all that were tried, of those closest to `near`."""
    tree = block_tree(case, case.feeder.block_of(tried[0]))
    ohms, paths = nx.multi_source_dijkstra(tree, tried)
    others = (bus for bus in case.candidate_buses if bus in tree and bus not in tried)
    return max((b for b in others if near in (None, paths[b][0])), key=ohms.get, default=None)
