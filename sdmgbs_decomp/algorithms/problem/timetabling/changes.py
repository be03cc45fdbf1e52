"""Wishes drawn at random: plain ones to start from, and changed copies of good ones."""

import numpy as np

from sdmgbs_decomp.algorithms.problem.timetabling.timetables import (
    NEVER,
    Ints,
    Switching,
    Timetables,
)
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.clock import Clock


def plain(layout: Switching, clock: Clock, random: np.random.Generator, count: int) -> Ints:
    """The nearest few blocks at once and the others late, with some batteries off."""
    wishes, back, each = np.zeros((count, layout.width), dtype=int), clock.grid_step, (count, 1)
    extremes = np.array([layout.wishing(), layout.dark])
    soonest, by_grid = layout.timetables(extremes, clock).lasting.on
    shape = count, soonest.size
    turn = (soonest + 2 * random.random(shape)).argsort().argsort()
    early = turn < len(layout.homes) + random.random(each) ** 2 * soonest.size
    spaced = (turn - len(layout.homes)) * random.random(each) ** 2 * 2
    late = np.where(random.random(each) < 0.5, by_grid, back) + random.integers(-1, 4, each)
    wishes[:, layout.waits] = np.where(early, spaced.clip(0, back), late)
    wishes[:, layout.apart] = random.choice([0, max(back - len(layout.homes), 0)], each)
    wishes[:, layout.starts] = NEVER * (random.random(shape) < random.random(each) ** 3)
    if layout.goes_off:
        # All go off at one step, or the outer ones.
        going = random.random(each) < 0.5
        going = going & (turn >= random.integers(-soonest.size, soonest.size, each))
        wishes[:, layout.offs] = going * random.integers(1, back + 3, each)
        wishes[:, layout.restarts] = random.choice([back, back + 2, NEVER], each)
        delays = random.integers(back + 1, size=each)
        wishes[:, layout.starts] += delays * (random.random(each) < 0.1)
    return np.vstack([extremes, wishes])


def changed(
    layout: Switching,
    clock: Clock,
    random: np.random.Generator,
    parents: Ints,
    found: Timetables,
    count: int,
) -> Ints:
    """Copies with a few changes each, and more of the first than of the last."""
    first, never = found.first, clock.steps
    chosen = (len(parents) * random.random(count) ** 2).astype(int)
    wishes, now = parents[chosen], parents.copy()
    now[:, layout.waits] = now[:, layout.starts] = first.on
    now[:, layout.waits_again] = now[:, layout.restarts] = found.lasting.on
    now[:, layout.apart] = found.synchronised
    now[:, layout.offs] = np.where(first.off < never, first.off, clock.grid_step)
    # In half of them a block that comes sooner, or goes later, leaves those behind it as they are.
    half = np.arange(0, count, 2)
    wishes[np.ix_(half, layout.waits)] = np.where(first.pickup < 0, 0, first.on)[chosen[half]]
    wishes[np.ix_(half[::2], layout.offs)] = (first.off * (first.off < never))[chosen[half[::2]]]
    timed = _timed(layout, went_off=found.early is not None)
    for share in TUNING.timetabling.changes:
        rows = np.flatnonzero(random.random(count) < share)
        columns, kinds = random.choice(timed, len(rows)), random.random(len(rows))
        near = now[chosen[rows], columns] + random.choice([-3, -2, -1, -1, 1, 1, 2, 3], len(rows))
        late = clock.grid_step + random.integers(-2, 3, len(rows))
        others = [0 * near, late, random.integers(never + 1, size=len(rows))]
        steps = np.select([kinds < 0.2, kinds < 0.35, kinds < 0.55], others, near).clip(min=0)
        wishes[rows, columns] = np.where(steps < never, steps, NEVER)
    for starts in (layout.starts, layout.restarts)[: 1 + layout.goes_off]:
        rows = np.flatnonzero(random.random(count) < 0.05)
        columns = starts[random.choice(layout.homes, len(rows))]
        wishes[rows, columns] = NEVER * (wishes[rows, columns] < never)
    if layout.targets.size:
        rows = np.flatnonzero(random.random(count) < 0.1)
        ways = random.integers(len(layout.targets), size=len(rows))
        wishes[rows, layout.prefers[layout.targets[ways]]] = layout.through[ways]
    return np.asarray(wishes, dtype=int)


def _timed(layout: Switching, *, went_off: bool) -> Ints:
    """The columns that hold a step, those that matter most several times."""
    homes, columns = layout.homes[1:], [layout.waits[layout.reachable], layout.apart]
    if layout.starts_late:
        columns += [layout.starts[homes]]
    if layout.goes_off:
        columns += [layout.offs[1:], layout.offs[homes]]
    if went_off:
        columns += [layout.waits_again[layout.reachable]]
        columns += [layout.offs[homes], layout.restarts[homes]]
    timed: Ints = np.concatenate(columns)
    return timed


def combined(old: Ints, better: Ints) -> Ints:
    """The first two gains together, the first three, and so on."""
    together = better.copy()
    for number, wishes in enumerate(better[1:]):
        together[number + 1] = np.where(together[number] != old, together[number], wishes)
    return together[1:]
