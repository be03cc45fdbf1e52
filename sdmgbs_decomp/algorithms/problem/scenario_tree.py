"""A bundle's scenarios as one problem, or one after another.

A bound needs them joined. A search is much faster if it settles the trunk first, with each step
weighted by the chance that the grid is still away, and then each branch from the trunk's history.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from sdmgbs_decomp.algorithms.problem.grid_reach import loads_left_to_the_grid
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, as_mask
from sdmgbs_decomp.model.compile.cold_starts import with_cold_starts
from sdmgbs_decomp.model.compile.joining import Joined, Member, joined, shared_columns
from sdmgbs_decomp.model.compile.program import Program, sparse_rows
from sdmgbs_decomp.model.compile.thinning import thinned
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.scope import LUMPED, Detail, PlanSpace
from sdmgbs_decomp.solvers.presolve import Presolved

T = TypeVar("T")
Amend = Callable[[Subproblem], None]

# What one step hands to the next, at any level of detail.
_STATE = ("output_mw", "stored_energy_mwh", "deviation_mva_hz", "generator_output_mw", "fuel_used")
_ROUND_OFF = 1e-6
_THRIFT = 1e-4  # The worth of what is left in a store at each step, in weighted MWh.
_SHORTFALL_PRICE = 1e4  # Far above the weights of the tie-break.


class History(NamedTuple):
    """What a trunk did. With a solution for the same plan, its dispatch is held too."""

    decisions: Decisions
    problem: Subproblem | None = None
    x: Floats | None = None


class Reserves(NamedTuple):
    """What `Subproblem.stores` should be, or better, at each step after which a branch leaves."""

    by_step: dict[int, tuple[Floats, Floats]]
    too_late: Mask  # By load and step: coming on then would keep its block live in a branch.

    def kept(self, problem: Subproblem) -> Program:
        program, stored, burnt = (
            problem.program,
            *map(problem.table, ("stored_energy_mwh", "fuel_used")),
        )
        for step, (mwh, fuel) in self.by_step.items():
            program = program.bounded(stored[:, step], mwh - _ROUND_OFF, np.inf)
            program = program.bounded(burnt[:, step], 0, fuel + _ROUND_OFF)
        if self.too_late.any():
            program = program.fixed(problem.table("load_on_rises")[self.too_late], 0)
        return program

    def priced(self, problem: Subproblem, program: Program) -> Program:
        """With a further row for each, and a column for what it falls short by."""
        stored, burnt = map(problem.table, ("stored_energy_mwh", "fuel_used"))
        limits = [
            (int(column), sign, float(limit))
            for step, (mwh, fuel) in self.by_step.items()
            for table, sign, values in ((stored, -1, mwh), (burnt, 1, fuel))
            for column, limit in zip(table[:, step], values, strict=True)
        ]
        width, count = len(program.cost), len(limits)
        most = program.upper[np.array([x[0] for x in limits], dtype=np.intp)]
        program = program.with_columns(np.zeros(count), most, np.full(count, _SHORTFALL_PRICE))
        rows = [{j: float(sign), width + n: -1.0} for n, (j, sign, _) in enumerate(limits)]
        upper = np.array([sign * limit for _, sign, limit in limits])
        return program.with_rows(sparse_rows(rows, width + count), np.full(count, -np.inf), upper)


def has_free_set_points(case: Case, batteries: int) -> bool:
    """Whether a trunk's dispatch can draw on the very store that a branch needs, or on another."""
    return case.settings.operation.secondary_control and batteries + len(case.feeder.generators) > 1


def needed_after(step: int, floor_mwh: Floats, mwh: Floats, fuel: Floats) -> tuple[Floats, Floats]:
    """The least charge and the most fuel used after a step, from which a branch can do the same.

    `mwh` and `fuel` are its stores, by source and step.
    """
    spare_mwh = (mwh[:, step:].min(axis=1) - floor_mwh).clip(min=0)
    return mwh[:, step] - spare_mwh, fuel[:, step] + (1 - fuel[:, -1]).clip(min=0)


def strictest(
    needs: Iterable[tuple[int, tuple[Floats, Floats]]],
) -> dict[int, tuple[Floats, Floats]]:
    """By step, as several branches may leave at one."""
    found: dict[int, tuple[Floats, Floats]] = {}
    for step, (mwh, fuel) in needs:
        other = found.get(step, (mwh, fuel))
        found[step] = np.maximum(mwh, other[0]), np.minimum(fuel, other[1])
    return found


def whole(
    job: Job,
    bundle: Bundle,
    space: PlanSpace,
    detail: Detail,
    program: Callable[[Subproblem], Program] | None = None,
) -> Joined:
    """The bundle's program. `program` gives each scenario's, if not the plain one."""
    template, shares = job.template(space, detail), job.risk.shares(bundle)

    def own(scenario: Scenario) -> Program:
        return (
            program(Subproblem(template, scenario))
            if program
            else alone(job, scenario, space, detail)
        )

    return joined(template, *(Member(s, own(s), shares[s.name]) for s in bundle.members))


def alone(job: Job, scenario: Scenario, space: PlanSpace, detail: Detail) -> Program:
    """A scenario's program as a bound wants it."""
    template = job.template(space, detail)
    program = template.program(scenario)
    if not job.case.sheds:
        return program
    kept = thinned(template, scenario, program) if detail.until_grid else program
    return with_cold_starts(template, scenario, kept)


def in_turn(
    job: Job, bundle: Bundle, solve: Callable[[Scenario, Amend], tuple[T, History | None] | None]
) -> dict[str, T] | None:
    """`solve` must amend each model that it builds. None if it gives None for any scenario.

    If the trunk gives no history, its result is the only one.
    """
    if (found := solve(bundle.trunk, partial(as_trunk, job, bundle))) is None:
        return None
    results, history = {bundle.name: found[0]}, found[1]
    for branch in bundle.branches:
        if history is None:
            break
        if (found := solve(branch, partial(_follow, history))) is None:
            return None
        results[branch.name] = found[0]
    return results


def as_trunk(job: Job, bundle: Bundle, problem: Subproblem) -> None:
    """Give the problem its branches' stake in it: their LP relaxations, or just their weights."""
    if not bundle.branches:
        return
    template, shares = problem.template, job.risk.shares(bundle)
    branches = [Member(s, template.program(s), shares[s.name]) for s in bundle.branches]
    additions = job.case.additions
    # A creator's rule for a branch may restrict the steps that it shares.
    if additions and any(not additions.by_scenario[s.name].is_idle for s in bundle.branches):

        def with_branches(program: Program) -> Program:
            trunk = Member(bundle.trunk, program, shares[bundle.name])
            together = joined(template, trunk, *branches).program
            problem.ahead, relaxed = together.integer, len(together.cost) - len(program.cost)
            return replace(together, integer=np.pad(program.integer, (0, relaxed)))

        problem.change(with_branches)
        problem.looks_ahead = True
        return
    case, steps = job.case, template.layout.steps
    # The energy that is kept for restarting serves every branch in which the batteries ran out.
    restoring = case.sheds & (steps >= problem.grid_step)
    cost = np.where(restoring, 1, shares[bundle.name]) * problem.program.cost
    for scenario, program, weight in branches:
        # If its steps are the trunk's, a branch can go on as that does until the grid feeds.
        cost += (
            weight
            * program.cost
            * (steps < case.clock(scenario).grid_step + FEED_DELAY * case.timing.even)
        )
    problem.program = replace(problem.program, cost=cost)


def reserves_for(
    job: Job, bundle: Bundle, space: PlanSpace, decisions: dict[str, Decisions]
) -> Reserves | None:
    """By the bundle's LP with this switching, which shares the energy among its scenarios."""

    def held(problem: Subproblem) -> Program:
        own = decisions[problem.scenario.name]
        if free and own.loads:
            return _thrifty(problem, problem.with_all(own))
        # These take nothing from the sources, and on a large feeder are most of the LP.
        idle = problem.tables["load_on"][loads_left_to_the_grid(problem, own)]
        program = problem.with_switching(own).fixed(idle, 0)
        return _thrifty(problem, program) if free else program

    free = has_free_set_points(job.case, len(space.sites))
    if not (bundle.branches and (space.sites or job.case.feeder.generators)):
        return None
    together = whole(job, bundle, space, LUMPED, held)
    if (
        x := Presolved(together.program).solve(together.program, job.deadline.seconds_left()).x
    ) is None:
        return None
    trunk = job.subproblem(bundle.trunk, space, LUMPED)
    if free:
        # The LP's own set-points are one choice of many, so the trunk is not held to them.
        branches = (job.subproblem(s, space, LUMPED) for s in bundle.branches)
        by_step = strictest(_needs(b, together.part(b.scenario.name, x)) for b in branches)
    else:
        steps = (job.case.clock(s).grid_step - 1 for s in bundle.branches)
        x = together.part(bundle.name, x)
        by_step = {t: trunk.stores(x, t) for t in steps}
    return Reserves(by_step, _too_late(trunk, bundle, decisions))


def _thrifty(problem: Subproblem, program: Program) -> Program:
    """Once its grid is back, a scenario takes no more from the stores than it has a use for."""
    cost = program.cost.copy()
    worth = _THRIFT * problem.data.case.settings.prices.value_per_weighted_mwh
    cost[problem.table("stored_energy_mwh")[:, problem.grid_step :]] -= worth
    cost[problem.table("fuel_used")[:, problem.grid_step :]] += worth
    return replace(program, cost=cost)


def _needs(branch: Subproblem, x: Floats) -> tuple[int, tuple[Floats, Floats]]:
    step, floor = branch.grid_step - 1, branch.data.case.settings.battery.soc_min
    stores = (x[branch.table(name)] for name in ("stored_energy_mwh", "fuel_used"))
    return step, needed_after(step, floor * x[branch.layout.columns("running_mwh")], *stores)


def _too_late(trunk: Subproblem, bundle: Bundle, decisions: dict[str, Decisions]) -> Mask:
    """A search among many loads leaves each one on until its surge has passed."""
    case, loads = trunk.data.case, trunk.data.load_groups
    late = np.zeros((len(loads), trunk.steps), dtype=bool)
    if not case.sheds or trunk.layout.columns("load_on_cold").size:
        return late
    for branch in bundle.branches:
        clock, live = case.clock(branch), decisions[branch.name].live
        for row, bus in zip(late, loads, strict=True):
            on = as_mask(live.get(case.feeder.block_of(bus), ()), clock.steps)[clock.grid_step :]
            if not on.all():
                dark = clock.grid_step + int(on.argmin())
                row[
                    max(dark + 1 - len(case.settings.loads.cold_load_surge), 0) : clock.grid_step
                ] = True
    return late


def _follow(history: History, problem: Subproblem) -> None:
    """Hold the steps before this scenario's grid is back to those of the trunk."""
    layout, program, back = problem.layout, problem.program, problem.grid_step
    for decision in problem.template.decisions:
        if decision.role.is_switching or decision.name in history.decisions.loads:
            on = problem.wanted(decision, history.decisions)
            program = program.fixed(problem.tables[decision.name][:, :back], on[:, :back])
    problem.program, problem.first_free_step, problem.trunk = program, back, history.decisions
    if history.problem is None or history.x is None:
        return
    problem.has_dispatch = True
    past = shared_columns(problem.template, problem.scenario, len(program.cost))
    power = past & problem.padded(~problem.template.lasting & (layout.steps >= 0))
    if history.problem.data.detail == problem.data.detail:
        own = theirs = np.union1d(np.flatnonzero(power), problem.loads[:, :back])
    else:
        names = [name for name in _STATE if name in layout.first]
        own, theirs = (
            np.vstack([x.table(name)[:, :back] for name in names])
            for x in (problem, history.problem)
        )
    problem.program = program.fixed(
        own, history.x[theirs].clip(program.lower[own], program.upper[own])
    )
    added = problem.extension.row_count if problem.extension else 0
    problem.change(partial(_without_past, past, power, added))


def _without_past(past: Mask, power: Mask, added_rows: int, program: Program) -> Program:
    """The trunk has kept the stock rows of those steps, to the solver's tolerance."""
    uses, count = abs(program.matrix), len(program.row_lower)
    settled = uses @ ~past == 0
    stock = np.arange(count) < count - added_rows
    room = np.where(settled & stock & (uses @ power > 0), np.inf, _ROUND_OFF * (settled & ~stock))
    return replace(program, row_lower=program.row_lower - room, row_upper=program.row_upper + room)
