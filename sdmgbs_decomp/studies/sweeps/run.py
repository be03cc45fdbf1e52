"""What `sdmgbs sweep` does: print, run or submit what is left of a sweep, and collect it."""

import shlex
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from sdmgbs_decomp.case.folder import writing
from sdmgbs_decomp.errors import InputError, bad_input, warn
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.results.result import Sweep
from sdmgbs_decomp.results.storage import Lock
from sdmgbs_decomp.studies.sweeps import slurm
from sdmgbs_decomp.studies.sweeps.folder import ACTIVE, TO_RUN, State, SweepFolder, Task
from sdmgbs_decomp.studies.sweeps.grid import Point, expand
from sdmgbs_decomp.studies.sweeps.local import run_here
from sdmgbs_decomp.studies.sweeps.settings import SweepSettings
from sdmgbs_decomp.this_rank import is_rank

# Each look asks the scheduler, which all the cluster's users share.
_FIRST_PAUSE_SECONDS = 2.0
_LONGEST_PAUSE_SECONDS = 60.0


def dry_run(settings: SweepSettings, *, through_slurm: bool) -> Sweep:
    folder = SweepFolder(settings.out)
    tasks, states = _left(folder, expand(settings))
    if through_slurm:
        scripts = [slurm.script(folder.path, x, settings.slurm) for x in slurm.arrays(tasks)]
    else:
        commands = [["sdmgbs", *slurm.arguments(x), "--ranks", str(x.options.ranks)] for x in tasks]
        lines = map(shlex.join, [["cd", str(folder.path)], *commands])
        scripts = ["".join(f"{line}\n" for line in lines)] * bool(tasks)
    return Sweep(folder.path, {name: x.state for name, x in states.items()}, tuple(scripts))


def start(
    settings: SweepSettings, *, through_slurm: bool, parallel: int, say: Callable[[str], None]
) -> None:
    if is_rank():
        raise bad_input("sweep", "", "starts ranks itself; run it without mpiexec or srun")
    points = expand(settings)
    # This refuses a folder of another kind before anything is written there.
    SweepFolder(settings.out)
    with writing(settings.out):
        settings.out.mkdir(parents=True, exist_ok=True)
        lock = Lock(settings.out)
    with closing(lock):
        folder = SweepFolder(settings.out)
        tasks, _ = _left(folder, points)
        folder.write(points)
        if not through_slurm:
            run_here(folder, tasks, parallel, say)
            return
        for part in slurm.arrays(tasks):
            if interruption.requested():
                return
            job = slurm.submit(folder, part, settings.slurm)
            say(f"Submitted job {job}, an array of {len(part)}")


def collect(path: Path, *, wait: bool = False) -> Sweep:
    folder, pause = SweepFolder(path), _FIRST_PAUSE_SECONDS
    if not folder.entries:
        raise bad_input(path, "", "holds no sweep; it has not been started")
    while True:
        try:
            states = folder.states(slurm.queue(folder))
        except InputError as error:
            warn(f"{error}; runs that are in the queue may show as missing")
            states = folder.states({})
        if (
            not wait
            or interruption.requested()
            or all(x.state not in ACTIVE for x in states.values())
        ):
            break
        until = time.monotonic() + pause
        while time.monotonic() < until and not interruption.requested():
            time.sleep(0.2)
        pause = min(1.2 * pause, _LONGEST_PAUSE_SECONDS)
    folder.collect(states)
    return Sweep(path, {name: x.state for name, x in states.items()})


def _left(folder: SweepFolder, points: list[Point]) -> tuple[list[Task], dict[str, State]]:
    tasks = folder.plan(points)
    states = folder.states(slurm.queue(folder))
    return [task for task in tasks if states[task.name].state in TO_RUN], states
