"""The `sweep` command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sdmgbs_decomp.api import sweeps as sweep_api
from sdmgbs_decomp.cli.arguments import Module
from sdmgbs_decomp.cli.display import print_table
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.results.study_tables import tally
from sdmgbs_decomp.results.sweep_table import read_sweep_table, shown_results

_MOST_MESSAGES = 10


def sweep(
    file: Annotated[Path, typer.Argument(metavar="SWEEP.toml", help="The grid of settings.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: the file's out, or runs/SWEEP.")
    ] = None,
    slurm: Annotated[bool, typer.Option("--slurm", help="Submit job arrays.")] = False,
    parallel: Annotated[int, typer.Option(metavar="N", help="Runs at once on this machine.")] = 1,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the script.")] = False,
    status: Annotated[bool, typer.Option("--status", help="Only show and collect.")] = False,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for the jobs to end.")] = False,
    module: Module = None,
) -> None:
    """Run what is missing or failed of a grid of solves, and collect one table."""
    with interruption.deferred(pass_on=False):
        found = sweep_api.sweep(
            file,
            out,
            slurm=slurm,
            parallel=parallel,
            dry_run=dry_run,
            status=status,
            wait=wait,
            scenario_creator=module,
            progress=lambda line: print(line, file=sys.stderr, flush=True),
        )
    states = found.states.values()
    if dry_run:
        print(*found.scripts, sep="\n", end="")
        print(f"Runs: {tally(states)}. Nothing was started.", file=sys.stderr)
        return
    rows = sorted(read_sweep_table(found.folder), key=lambda row: row.text("state") == "done")
    headings, cells = shown_results(rows)
    print_table(["Run", *headings], [[x.text("run"), *c] for x, c in zip(rows, cells, strict=True)])
    for row in [row for row in rows if row.cells["message"]][:_MOST_MESSAGES]:
        print(f"{row.text('run')}: {row.text('message')}")
    print(f"\nRuns: {tally(states)}. The table is {found.folder / 'results.csv'}")
    ended = not status and (wait or not slurm)
    raise typer.Exit(1 if ended and set(states) != {"done"} else 0)
