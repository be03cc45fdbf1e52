"""Running a job on the ranks that are there, or on ranks that this process starts."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.launchers import start_mpi
from sdmgbs_decomp.parallel.started_ranks import T, Work, run_on_new_ranks, warn_of_allocation
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Comparison, Result
from sdmgbs_decomp.this_rank import is_rank, under_srun


def run(work: Work[T], options: Options, report: Report | None) -> T:
    """`work` is called on every rank, so it must be a function at the top level of a module."""
    began, alone = time.monotonic(), options.ranks == 1
    if options.ranks is not None and is_rank() and not (alone and under_srun()):
        raise bad_input("--ranks", "", "starts ranks itself; leave it out under mpiexec or srun")
    if options.ranks is None or alone:
        start_mpi(alone=alone)
        return work(options, began, report)
    warn_of_allocation(options.ranks)
    return run_on_new_ranks(work, options, report)


def solve(options: Options, report: Report | None) -> Result:
    with interruption.deferred():
        return run(solve_here, options, report)


def solve_here(options: Options, began: float, report: Report | None) -> Result:
    with interruption.deferred(pass_on=False):
        # Importing this takes seconds, which commands that do not solve need not wait for.
        with _without_collecting():
            from sdmgbs_decomp.algorithms.run.driver import execute
            from sdmgbs_decomp.parallel.faults import all_ranks

        with all_ranks() as world:
            return execute(world, options, began, report)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Looking for garbage takes a fifth of the time of an import, which leaves none."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def compare_here(options: Options, _began: float, report: Report | None) -> Comparison:
    from sdmgbs_decomp.parallel.faults import all_ranks
    from sdmgbs_decomp.studies.comparison import compare_methods

    with all_ranks() as world:
        return compare_methods(world, options, report)
