"""A sweep's runs on this machine. Each has processes of its own, so a crash takes only one."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from sdmgbs_decomp.case.folder import writing
from sdmgbs_decomp.errors import InputError, NoPlanError
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.started_ranks import run_on_new_ranks, warn_of_allocation
from sdmgbs_decomp.results.progress import Progress, progress_line
from sdmgbs_decomp.studies import launch
from sdmgbs_decomp.studies.sweeps.folder import ATTEMPT, SweepFolder, Task


def run_here(
    folder: SweepFolder, tasks: list[Task], parallel: int, say: Callable[[str], None]
) -> None:
    def attempt(number: int, task: Task) -> None:
        if not interruption.requested():
            say(f"{number} of {len(tasks)}: {task.name}: {_attempt(folder, task)}")

    if (most := sum(sorted(task.options.ranks or 1 for task in tasks)[-parallel:])) > 1:
        warn_of_allocation(most)
    pool = ThreadPoolExecutor(parallel)
    try:
        for running in [pool.submit(attempt, *entry) for entry in enumerate(tasks, start=1)]:
            running.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _attempt(folder: SweepFolder, task: Task) -> str:
    def log(line: str) -> str:
        with writing(path := folder.log(task.name)), path.open("a", encoding="utf-8") as file:
            print(line, file=file)
        return line

    def report(now: Progress) -> None:
        log(progress_line(now, now.seconds))

    log(ATTEMPT + time.strftime("%Y-%m-%d %H:%M:%S"))
    case, out = str(folder.path / str(task.options.case)), folder.path / "runs" / task.name
    given = task.options.plan, task.options.from_plan
    plan, known = (folder.path / x if isinstance(x, Path) else x for x in given)
    try:
        options = replace(task.options, case=case, out=out, plan=plan, from_plan=known)
        result = run_on_new_ranks(launch.solve_here, options, report)
    except (InputError, NoPlanError) as error:
        return log(f"Error: {error}")
    gain = f"benefit {result.benefit:.3f}"
    if money := result.money:
        gain = f"net benefit {money.net_benefit:,.0f} {money.currency} a year"
    return log(f"{result.status}, {gain}, objective {result.objective:.3f}, gap {result.gap:.2%}")
