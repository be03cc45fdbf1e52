"""Calling a user's scenario creator: for its rules before a search, and to check the result."""

import io
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from pyomo.common.log import LoggingIntercept

from sdmgbs_decomp.algorithms.plans.plan_rules import conflicting_rules
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.additions import Added, Additions, Rule
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.creators import Creator
from sdmgbs_decomp.errors import InputError, NoPlanError, bad_input, listed
from sdmgbs_decomp.model.changes import Changes, RefusedError, check_probability, stock_of
from sdmgbs_decomp.model.compile.program import NO_BOUND, Program, sparse_rows
from sdmgbs_decomp.model.compile.tightening import tightened
from sdmgbs_decomp.model.scenario_creator import Formulation
from sdmgbs_decomp.model.scope import BLOCKS, PlanSpace
from sdmgbs_decomp.model.stock import RowsWanted, Source
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline
from sdmgbs_decomp.solvers.highs import Relaxation

T = TypeVar("T")

# Solvers refuse weights that are much larger, or lose the rest of the rule in their round-off.
_LARGEST_WEIGHT = 1e10


def with_additions(
    world: Communicator, case: Case, creator: Creator | None, until: float = math.inf
) -> Case:
    """Collective: the case with what the creator adds to each of its scenarios.

    A signal ends the run, and so does the time limit, which is `until` on the monotonic clock.
    """
    if creator is None:
        return case
    began, deadline = time.monotonic(), Deadline(world, until)

    def read(name: str) -> Added:
        if found := deadline.attempt(lambda: _bounded(_changes(creator, case, name).added)):
            return found
        cause = "the run was interrupted" if interruption.requested() else "the time limit came"
        raise NoPlanError(f"{cause} before {creator.name} had built every scenario")

    added = _shared(world, case, read, creator)
    _check_first_stage(case, creator, added)
    return replace(case, additions=Additions(creator.name, added, time.monotonic() - began))


def check_against_creator(
    world: Communicator,
    case: Case,
    creator: Creator,
    found: dict[str, tuple[tuple[float, ...], float]],
) -> None:
    """Collective: put each schedule's values and added cost into the creator's own Pyomo model."""

    def check(name: str) -> list[str]:
        changes = _changes(creator, case, name)
        assert case.additions is not None
        if _bounded(changes.added) != case.additions.by_scenario[name]:
            raise RefusedError("", "gives another model each time; seed any random numbers")
        return list(changes.faults(*found[name]))

    for name, faults in _shared(world, case, check, creator).items():
        if faults:
            raise NoPlanError(f"the schedule of {name} breaks {creator.name}: {faults[0]}")


def unmet_rules(job: Job, plan: Plan | None) -> Iterator[str]:
    """The creator's rules that no plan keeps, then those that a best schedule has to break."""
    case = job.case
    if plan is None and (names := conflicting_rules(case)):
        yield f"no plan that the case allows keeps {listed(names, 5)}"
    space = PlanSpace.only(case, plan) if plan else PlanSpace.every_block(case)
    scenarios = (s for bundle in job.bundles.hardest_first for s in bundle.members)
    detail = replace(BLOCKS, lazy_limits=job.lazy_limits)
    for scenario in scenarios if case.additions else ():
        if not (problem := job.deadline.attempt(partial(job.subproblem, scenario, space, detail))):
            return
        assert problem.extension is not None
        cost, breaches = np.zeros(len(problem.order)), problem.extension.breaches
        cost[list(breaches)] = 1
        seconds = min(
            TUNING.run.explaining_seconds / len(case.scenarios) + 1, job.deadline.seconds_left()
        )
        x = job.milp(replace(problem.program, cost=cost), 1e-7, seconds).x
        if x is not None and (
            names := [name for j, name in breaches.items() if name and x[j] > 1e-6]
        ):
            yield f"in {scenario.name}, no schedule was found that keeps {listed(names, 3)}"


def _shared(
    world: Communicator, case: Case, work: Callable[[str], T], creator: Creator
) -> dict[str, T]:
    """Each rank takes some scenarios. The first fault is raised on all."""
    mine: dict[str, T | InputError | NoPlanError] = {}
    for name in list(case.scenarios)[world.rank :: world.size]:
        try:
            mine[name] = work(name)
        except RefusedError as refusal:
            place = ", ".join(filter(None, [f"scenario {name}", refusal.args[0]]))
            mine[name] = bad_input(creator.name, place, refusal.args[1])
        except (InputError, NoPlanError) as error:
            mine[name] = error
        if isinstance(mine[name], InputError | NoPlanError):
            break
    found, results = {name: x for part in world.gather(mine) for name, x in part.items()}, {}
    for name in case.scenarios:
        if isinstance(result := found[name], InputError | NoPlanError):
            raise result
        results[name] = result
    return results


def _changes(creator: Creator, case: Case, name: str, rows: bool = False) -> Changes:
    function, formulation = creator.function, Formulation.whole(case, rows=rows)
    source = Source.of(case, case.scenarios[name])
    try:
        # Pyomo logs an error in a rule before it raises it.
        with LoggingIntercept(io.StringIO(), "pyomo", level=40):
            model = function(name, case=case, formulation=formulation)
    except RowsWanted:
        return _changes(creator, case, name, rows=True)
    except (Exception, SystemExit) as error:
        raise creator.failure(error, f"scenario {name}") from error
    stock = stock_of(model)
    check_probability(model, case.scenarios[name])
    if not stock.source.matches(source):
        cause = "must pass on the case that it is given, unchanged; edit the case's files instead"
        raise RefusedError("", cause)
    with LoggingIntercept(io.StringIO(), "pyomo", level=40):
        return Changes(model)


def _bounded(added: Added) -> Added:
    """With what bounds can be proven for its variables, and the range of its cost."""
    added = tightened(added)
    for name, terms, *_ in (*added.rules, Rule("the cost", added.cost, 0, 0)):
        if large := [added.variables[j].name for j, w in terms if abs(w) > _LARGEST_WEIGHT]:
            raise RefusedError(name, f"gives {large[0]} a weight that is too large for a solver")
    count, limits = len(added.variables), np.array([x[2:] for x in added.rules]).reshape(-1, 2).T
    lower, upper = (np.array([x[k] for x in added.variables], dtype=float) for k in (2, 3))
    rows = sparse_rows([dict(x.terms) for x in added.rules], count).tocsc()
    cost = sparse_rows([dict(added.cost)], count).toarray()[0]
    program = Program(rows, limits[0], limits[1], lower, upper, cost, np.zeros(count, dtype=bool))

    def least(sign: int) -> float:
        if not count:
            return 0.0 if program.admits(cost) else math.inf
        signed = replace(program, cost=sign * cost)
        return Relaxation(signed).solve(signed, math.inf).bound

    if (lowest := least(1)) == -math.inf:
        free = [added.variables[j].name for j in _endless_fall(program)]
        raise RefusedError(listed(free, 3), "lets the cost fall without end; give it bounds")
    if lowest == math.inf:
        crossed = [x.name for x in added.variables if x.lower > x.upper]
        names = crossed or list(dict.fromkeys(x.name.partition("[")[0] for x in added.rules))
        raise RefusedError(
            listed(names, 5), "cannot all hold, within the bounds of their variables"
        )
    ends = added.constant + lowest, min(added.constant - least(-1), NO_BOUND)
    return added._replace(least=ends[0], most=max(ends))


def _endless_fall(program: Program) -> list[int]:
    """The variables that move along a ray on which the cost falls."""
    ray = replace(
        program,
        row_lower=np.where(np.isfinite(program.row_lower), 0, -math.inf),
        row_upper=np.where(np.isfinite(program.row_upper), 0, math.inf),
        lower=-1.0 * (program.lower <= -NO_BOUND),
        upper=1.0 * (program.upper >= NO_BOUND),
    )
    x = Relaxation(ray).solve(ray, math.inf).x
    return [] if x is None else np.flatnonzero(x * program.cost).tolist()


def _check_first_stage(case: Case, creator: Creator, scenarios: dict[str, Added]) -> None:
    """Each scenario has its own copy of what is added to the first stage, so all must agree."""

    def about_new(added: Added) -> list[object]:
        rules = [*added.rules, *(Rule("cost", (term,), 0, 0) for term in added.cost)]
        return [
            ([(added.variables[j], weight) for j, weight in rule.terms], rule.lower, rule.upper)
            for rule in rules
            if any(added.variables[j].own and added.variables[j].first_stage for j, _ in rule.terms)
        ]

    first = about_new(next(iter(scenarios.values())))
    for name, added in scenarios.items():
        if about_new(added) != first:
            cause = "a new first-stage variable must have the same rules and cost in every scenario"
            raise bad_input(creator.name, f"scenario {name}", cause)
        priced = [added.variables[j].name for j, _ in added.cost if added.variables[j].first_stage]
        if priced and case.settings.risk.cvar_weight:
            cause = "an added cost on the first stage cannot be combined with risk.cvar_weight"
            raise bad_input(creator.name, f"the cost of {priced[0]}", cause)
