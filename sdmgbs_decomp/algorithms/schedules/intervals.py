"""A dive for decisions that go off as well as on.

An interval is a run of steps at which something is on. Short of energy, the LP holds a block
part-live for hours. The dive takes the earliest such run and makes it one whole interval of the
same length.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.branching import INTEGRAL, Clock, eased
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask, as_series, intervals
from sdmgbs_decomp.model.compile.program import Columns, Program
from sdmgbs_decomp.solvers.highs import Solution
from sdmgbs_decomp.solvers.presolve import Presolved

_MOST_BACKTRACKS = 20
# Columns and their values, the likeliest first, with the loss that ends the looking.
Choices = Iterator[tuple[Columns, Floats, float]]


def dive_by_intervals(
    problem: Subproblem,
    program: Program,
    table: Columns,
    tolerance: float,
    seconds_left: Clock,
) -> tuple[Solution, Program]:
    """A solution in which the table is whole, and the program with the dive's choices fixed."""
    nudge, most = _preferences(problem, program, tolerance)
    plain, program = program, replace(program, cost=program.cost + nudge)
    lp, others = problem.relaxation(program), list[tuple[Solution, Program]]()
    here, backtracks = lp.solve(program, seconds_left()), _MOST_BACKTRACKS
    bound = here.bound - most
    if table is problem.loads:
        here, program = _with_followers_settled(problem, lp, here, program, tolerance, seconds_left)
    root, at_first = program, tolerance
    while (x := here.x) is not None and _fractional(x[table]).any():
        tolerance = eased(at_first, lp) if table is problem.loads else at_first
        spare = TUNING.scheduling.rounding_share * tolerance
        if table is problem.loads and (
            whole := _rounded_down(problem, lp, here, program, spare, seconds_left)
        ):
            here, program = whole
            break
        tried = []
        choices = _load_choices if table is problem.loads else _switching_choices
        for columns, values, affordable in choices(problem, program, x, tolerance):
            trial = program.fixed(columns, values)
            found = lp.solve(trial, seconds_left())
            if found.value <= here.value + affordable:
                tried.append((found, trial))
                break
            if found.x is not None and columns.ndim == 1:
                tried.append((found, trial))
        # Loads that cannot all be off are held by voltages, and no other order would help.
        stuck = not tried and table is problem.loads
        stuck = stuck and lp.solve(problem.with_loads_off(root), seconds_left()).x is None
        if (
            not (tried or stuck)
            and table is problem.loads
            and (safe := _downwards(lp, root, table, seconds_left))
        ):
            here, program = safe
            break
        if not tried and (stuck or not others or (backtracks := backtracks - 1) < 0):
            return Solution(None, math.inf, bound), plain
        others += sorted(tried, key=lambda pair: -pair[0].value)
        here, program = others.pop()
    value = math.inf if here.x is None else float(plain.cost @ here.x)
    return Solution(here.x, value, bound), replace(program, cost=plain.cost)


def _with_followers_settled(
    problem: Subproblem,
    lp: Presolved,
    here: Solution,
    program: Program,
    tolerance: float,
    seconds_left: Clock,
) -> tuple[Solution, Program]:
    """Each grid-following generator on for one interval, before the loads are rounded.

    Rounding down is safe for a load, but the critical load may rest on such a generator.
    """
    if here.x is None or not (table := problem.table("follower_on")).size:
        return here, program
    used, possible = here.x[table] > INTEGRAL, lp.upper[table] > 0
    begun = np.maximum.accumulate(used, axis=1)
    interval = begun & np.maximum.accumulate(used[:, ::-1], axis=1)[:, ::-1]
    for on in (interval, begun, possible):
        trial = program.fixed(table, (on & possible).astype(float))
        if (found := lp.solve(trial, seconds_left())).value <= here.value + tolerance / 2:
            return found, trial
    return here, program


def _rounded_down(
    problem: Subproblem,
    lp: Presolved,
    here: Solution,
    program: Program,
    spare: float,
    seconds_left: Clock,
) -> tuple[Solution, Program] | None:
    """No load is on where it was not wholly on. A few more may have to go, to even the phases."""
    table, most = problem.loads, here.value + spare
    for _ in range(TUNING.scheduling.most_roundings):
        if here.x is None or here.value > most:
            return None
        if not _fractional(share := here.x[table]).any():
            return here, program.fixed(table, np.rint(share))
        on = np.array(
            [_permitted(problem, program, x > 1 - INTEGRAL, row) for row, x in enumerate(share)]
        )
        if here.value + (program.cost[table] * (on - share)).sum() > most:
            return None
        program = program.bounded(table, program.lower[table], on)
        here = lp.solve(program, seconds_left())
    return None


def _permitted(
    problem: Subproblem, program: Program, on: Mask, row: int, most: int | None = None
) -> Floats:
    """A load's steps without the shortest intervals that would be interruptions too many."""
    most = problem.data.case.settings.operation.max_interruptions if most is None else most
    held, hours = program.lower[problem.loads[row]] > 0.5, problem.clock.hours
    on = on | held
    ending = [(a, b) for a, b in intervals(as_series(on), len(on)) if b < len(on)]
    for a, b in sorted(ending, key=lambda x: (~held[x[0]], -hours[x[0] : x[1]].sum()))[most:]:
        on[a:b] = held[a:b]
    return np.asarray(on, dtype=float)


def _downwards(
    lp: Presolved, program: Program, table: Columns, seconds_left: Clock
) -> tuple[Solution, Program] | None:
    """Rule out the earliest loads that are part-on, until none is. It works if all off does."""
    while (here := lp.solve(program, seconds_left())).x is not None:
        if not (fractional := _fractional(here.x[table])).any():
            return here, program
        first = fractional.any(axis=0).argmax()
        program = program.fixed(table[fractional[:, first], first], 0)
    return None


def _preferences(problem: Subproblem, program: Program, tolerance: float) -> tuple[Floats, float]:
    """Small costs that break ties, and the most that they add.

    They favour few operations, serving load early, and joining the grid.
    """
    count = len(problem.switching) + len(problem.loads)
    each = tolerance / 200 / count
    early = problem.padded((problem.steps - problem.layout.steps) / problem.steps)
    worth = -program.cost.clip(max=0)
    nudge = each * problem.operations - tolerance / 100 / max(worth.sum(), 1e-9) * early * worth
    nudge += problem.delay * (tolerance / 20 / max(-problem.delay.sum(), 1))
    most_operations = 2 * (1 + problem.data.case.settings.operation.max_interruptions)
    # A generator that the grid has taken over from should stop, though that is an operation.
    idling = problem.table("follower_on")[:, problem.clock.cleared_step :]
    nudge[idling] += 2 * each
    return nudge, each * (count * most_operations + 2 * idling.size)


def _fractional(share: Floats) -> Mask:
    return np.asarray(np.abs(share - np.rint(share)) > INTEGRAL)


def _switching_choices(
    problem: Subproblem, program: Program, x: Floats, tolerance: float
) -> Choices:
    table = problem.switching
    share, fractional = x[table], _fractional(x[table])
    first = int(fractional.any(axis=0).argmax())
    row = int((share[:, first] * fractional[:, first]).argmax())
    # What happens once the grid is back is another matter.
    limit = problem.grid_step if first < problem.grid_step else problem.steps
    length = int(np.append(fractional[row, first:limit], False).argmin())
    run, steps = slice(first, first + length), np.arange(length)
    hours = problem.clock.hours[run]
    total = share[row, run] @ hours
    front, back = (steps < (h.cumsum() - h / 2 < total).sum() for h in (hours, hours[::-1]))
    options = [front, back[::-1], steps >= 0, steps < 0]
    if share[row, run.stop :][:1].sum() > share[row, :first][-1:].sum():
        options[:2] = options[1::-1]
    for values in {x.tobytes(): x for x in options}.values():
        yield table[row, run], values.astype(float), tolerance / 10
    for side in (0.0, 1.0) if length > 1 else ():
        yield table[row, first : first + 1], np.array([side]), tolerance / 10


def _load_choices(problem: Subproblem, program: Program, x: Floats, tolerance: float) -> Choices:
    """Each settles a load for all steps. Leaving it off nearly always works, so none is a trap."""
    table, hours = problem.loads, problem.clock.hours
    share, lower = x[table], program.lower[table] > 0.5
    unsettled, whole = np.flatnonzero(_fractional(share).any(axis=1)), share > 1 - INTEGRAL
    permitted = partial(_permitted, problem, program)
    down = np.array([permitted(whole[row], row) for row in unsettled.tolist()])
    spare = TUNING.scheduling.rounding_share * tolerance
    losses = (program.cost[table[unsettled]] * (down - share[unsettled])).sum(axis=1)
    # The other loads can take up what these leave, and keep the phases even.
    cheapest = np.argsort(losses, kind="stable")
    if len(batch := cheapest[losses[cheapest].cumsum() <= tolerance]) > 1:
        yield table[unsettled[batch]], down[batch], spare / 2
    first = int(_fractional(share).any(axis=0).argmax())
    row = int((share[:, first] * _fractional(share[:, first])).argmax())
    patterns = (
        permitted(share[row] > 0.5, row),
        permitted(whole[row], row),
        permitted(share[row] > INTEGRAL, row),
        permitted(whole[row], row, 0),
        permitted(np.arange(len(hours)) == len(hours) - 1, row),
        lower[row].astype(float),
    )
    for values in {pattern.tobytes(): pattern for pattern in patterns}.values():
        yield table[row], values, tolerance / 20
