"""`sdmgbs sweep` as a function. The package exports it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sdmgbs_decomp.case.folder import StrPath
from sdmgbs_decomp.creators import CreatorFunction, creator_from
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.results.result import Sweep


def sweep(
    file: StrPath,
    out: StrPath | None = None,
    *,
    slurm: bool = False,
    parallel: int = 1,
    dry_run: bool = False,
    status: bool = False,
    wait: bool = False,
    progress: Callable[[str], None] | None = None,
    scenario_creator: CreatorFunction | StrPath | None = None,
) -> Sweep:
    """Solve each point of a grid that has no result yet, and collect all into `results.csv`.

    Args:
        file: The sweep's TOML file.
        out: The sweep's folder. By default the file's `out`, or `runs/` and the file's name.
        slurm: Submit the runs as job arrays, in place of running them here.
        parallel: How many runs go at once on this machine.
        dry_run: Only return the scripts. Nothing is written.
        status: Only collect; start nothing.
        wait: Return when no run is queued or running.
        progress: Called with a line of text for each run that ends and each array submitted.
        scenario_creator: As for `solve`, for every run. A job script needs it as a file.

    Raises:
        InputError: The file, a case or an argument is wrong, or SLURM refuses the job.
    """
    # Every command and every rank imports this module; only a sweep needs these.
    from sdmgbs_decomp.studies.sweeps import run
    from sdmgbs_decomp.studies.sweeps.settings import read_sweep

    if parallel < 1:
        raise bad_input("--parallel", "", f"must be at least 1, not {parallel}")
    if parallel > 1 and slurm:
        raise bad_input("--parallel", "", "is for runs on this machine; set slurm.most_at_once")
    if dry_run and (status or wait):
        raise bad_input("--dry-run", "", "does not go with --status or --wait")
    if callable(scenario_creator) and (slurm or dry_run):
        raise bad_input("scenario_creator", "", "must be the path of a file to go into a script")
    settings = replace(read_sweep(Path(file)), creator=creator_from(scenario_creator))
    settings = settings if out is None else replace(settings, out=Path(out))
    if dry_run:
        return run.dry_run(settings, through_slurm=slurm)
    with interruption.deferred():
        if not status:
            say = progress or (lambda _: None)
            run.start(settings, through_slurm=slurm, parallel=parallel, say=say)
        return run.collect(settings.out, wait=wait)
