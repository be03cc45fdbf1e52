"""Why a load cannot be back in time: which limit, if it were lifted, would let it."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.run.lifting import Lifted, limits_of
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.clock import possible_pickups
from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.reach import earliest_steps
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import listed
from sdmgbs_decomp.model.grouping import single_loads_solvable
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, Detail, PlanSpace

# A search that finds no plan uses up its time limit, and its user still needs to know why.
_EXTRA_SECONDS = 2.0


def out_of_reach(case: Case, plan: Plan | None) -> str | None:
    """If no source can come so far in time. This takes no solver."""
    sites = [x.bus for x in plan.batteries] if plan else case.candidate_buses
    for scenario in case.scenarios.values() if case.feeder.deadlines else ():
        clock = case.clock(scenario)
        live = earliest_steps(case, clock, scenario.damage, possible_pickups(case.feeder), sites)
        for bus, due in due_steps(case, scenario).items():
            if (first := live[case.feeder.block_of(bus)]) > due:
                when = f"after {duration(clock.edges[first])}" if first < clock.steps else "never"
                nearest = "the plan's batteries" if plan else "battery.candidate_buses"
                limit = (
                    "the time that switching takes: one switch after another closes in each step, "
                    f"and from {nearest}, any generator or the grid, power gets there {when}"
                )
                return _message(case, plan, scenario, [bus], limit)
    return None


def beyond_every_plan(job: Job) -> str | None:
    """Collective: if a relaxation proves that no plan keeps the deadlines of some scenario."""

    def fails(bundle: Bundle) -> bool | None:
        return _possible(job, (job.case, None), bundle.trunk, COARSE) is False or None

    hardest = sorted(
        job.case.bundles.values(), key=lambda x: -job.case.clock(x.trunk).cleared_minutes
    )
    if not (
        failed := job.bundles.for_each(
            fails, [x.name for x in hardest[: TUNING.run.explained_scenarios]]
        )
    ):
        return None
    scenario = job.case.scenarios[next(iter(failed))]
    return job.comm.on_leader(lambda: _explained(_extended(job), None, scenario, [COARSE]))


def missed_by(job: Job, nearest: Evaluation, *, given: bool) -> str:
    """For the plan that came nearest, or for the one that was given."""
    when = " within the time limit" * job.deadline.timed_out
    case, job = job.case, _extended(job)
    name = max(nearest.missed, key=lambda name: sum(nearest.missed[name].values()))
    finer = [BLOCKS, replace(BLOCKS, lazy_limits=job.lazy_limits)]
    details = [COARSE, *finer * single_loads_solvable(case.feeder)]
    scenario, buses = case.scenarios[name], list(nearest.missed[name])
    if not given and (proven := _explained(job, None, scenario, details)):
        return proven
    found = _explained(job, nearest.plan, scenario, details) or (
        f"no schedule was found in which {_loads(case, buses)}, in scenario {name}; one may "
        "exist, so try a longer --time-limit"
    )
    if given:
        return found
    sizes = [
        f"{x.power_mva:g} MVA and {x.energy_mwh:g} MWh at bus {x.bus}"
        for x in nearest.plan.batteries
    ]
    return (
        f"no plan was found{when} that keeps the deadlines of all scenarios. With the nearest "
        f"({listed(sizes) or 'no battery'}), {found}"
    )


def _extended(job: Job) -> Job:
    until = max(job.deadline.at, time.monotonic()) + _EXTRA_SECONDS
    return replace(job, deadline=replace(job.deadline, at=until))


def _explained(
    job: Job, plan: Plan | None, scenario: Scenario, details: list[Detail]
) -> str | None:
    case = job.case
    detail = next((x for x in details if _possible(job, (case, plan), scenario, x) is False), None)
    if detail is None:
        return None
    due = list(due_steps(case, scenario))
    alone = (
        x
        for x in due
        if len(due) > 1 and _possible(job, (case, plan), scenario, detail, [x]) is False
    )
    buses = [first] if (first := next(alone, None)) else due
    if detail.lazy_limits is not None:
        return _message(case, plan, scenario, buses, "the limits on voltages and lines")
    limits = dict(limits_of(case, plan))
    for name, lift in limits.items():
        if _possible(job, lift(case, plan), scenario, detail, buses):
            return _message(case, plan, scenario, buses, name)
    # No one limit is, so lift them all, and put back those that make no difference.
    needed = list(limits)

    def lifting(names: list[str]) -> bool | None:
        lifted: Lifted = case, plan
        for name in names:
            lifted = limits[name](*lifted)
        return _possible(job, lifted, scenario, detail, buses)

    if not (possible := lifting(needed)):
        unknown = "that could not be worked out in time"
        sources = "where the sources and the synchronising switches are, or a generator's rating"
        return _message(case, plan, scenario, buses, unknown if possible is None else sources)
    for name in limits:
        needed = fewer if lifting(fewer := [x for x in needed if x != name]) else needed
    return _message(case, plan, scenario, buses, ", together with ".join(needed))


def _possible(
    job: Job, lifted: Lifted, scenario: Scenario, detail: Detail, buses: list[str] | None = None
) -> bool | None:
    """None if the solver cannot tell in the time that it gets."""
    return job.deadline.attempt(partial(_solved, job, lifted, scenario, detail, buses))


def _solved(
    job: Job, lifted: Lifted, scenario: Scenario, detail: Detail, buses: list[str] | None
) -> bool | None:
    case, plan = lifted
    space = PlanSpace.only(case, plan) if plan else PlanSpace.every_block(case)
    space = PlanSpace.every_bus(case) if not plan and detail.lazy_limits is not None else space
    problem = replace(job, case=case).subproblem(scenario, space, detail)
    program, feeder = replace(problem.program, cost=0 * problem.program.cost), case.feeder
    for bus, due in due_steps(job.case, scenario).items():
        if buses is None or bus in buses:
            key = (
                ("block_live", feeder.block_of(bus))
                if feeder.loads[bus].with_block
                else ("load_on", bus)
            )
            program = program.bounded(
                problem.layout.column(*key) + np.arange(due, problem.steps), 1, 1
            )
    if (program.lower > program.upper).any():
        return False
    seconds = min(TUNING.run.explaining_seconds, job.deadline.seconds_left())
    found = job.milp(program, math.inf, seconds)
    return True if found.x is not None else False if found.bound == math.inf else None


def _loads(case: Case, buses: list[str]) -> str:
    def one(bus: str) -> str:
        name, minutes = case.feeder.loads[bus].name, duration(case.feeder.deadlines[bus])
        return f"the load {f'{name} ' * bool(name)}at bus {bus} is back within {minutes}"

    return f"{' and '.join(map(one, buses))} and then {'stay' if buses[1:] else 'stays'} on"


def _message(
    case: Case, plan: Plan | None, scenario: Scenario, buses: list[str], limit: str
) -> str:
    subject = "there is no schedule" if plan else "there is no plan"
    where = f"{_loads(case, buses)}, in scenario {scenario.name}"
    return f"{subject} in which {where}. What is in the way: {limit}"
