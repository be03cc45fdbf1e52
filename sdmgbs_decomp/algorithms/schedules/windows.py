"""A MILP solved in windows of time: the decisions of a few steps are free, and the others fixed."""

from collections.abc import Iterator

import numpy as np

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.compile.program import Columns, Program
from sdmgbs_decomp.solvers.highs import Solution


def solve_in_windows(
    job: Job, program: Program, steps: Columns, start: Solution, tolerance: float, seconds: float
) -> Solution:
    """`steps` has each column's step, or less than 0. The bound stays that of `start`."""
    windows, best = list(_windows(program, steps)), start
    for free in windows:
        left = min(seconds / len(windows), job.deadline.seconds_left())
        if best.x is None or left <= 0 or best.value - start.bound <= tolerance:
            break
        held = np.flatnonzero(program.integer & ~free)
        found = job.milp(program.fixed(held, np.rint(best.x[held])), tolerance, left, best.x)
        best = found if found.value < best.value else best
    return Solution(best.x, best.value, start.bound)


def fits_one_window(program: Program) -> bool:
    return program.size.binaries <= TUNING.scheduling.window_binaries


def _windows(program: Program, steps: Columns) -> Iterator[Mask]:
    """Each overlaps the last by half. What has no step is free in the first."""
    steps, most = steps.clip(min=0), TUNING.scheduling.window_binaries
    counts = np.bincount(steps[program.integer & (program.upper > program.lower)]).cumsum()
    first, end = 0, 0
    while end < len(counts):
        before = counts[first - 1] if first else 0
        end = max(int(np.searchsorted(counts, before + most, side="right")), first + 2)
        yield (steps >= first) & (steps < end)
        first = (first + end + 1) // 2
