"""The commands for studies."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from sdmgbs_decomp.api import runs as api
from sdmgbs_decomp.api import studies as study_api
from sdmgbs_decomp.case.changes import parse_settings
from sdmgbs_decomp.cli.arguments import (
    LOAD_SPREAD_HELP,
    PV_SPREAD_HELP,
    Case,
    Damage,
    FailureRate,
    Folder,
    Gap,
    Method,
    Module,
    PlanFile,
    Ranks,
    Repairs,
    Replace,
    Seed,
    Set,
    Solver,
    Starts,
)
from sdmgbs_decomp.cli.display import live_progress
from sdmgbs_decomp.cli.study_display import print_study
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.this_rank import speaks

SecondsEach = Annotated[
    float, typer.Option(metavar="SECONDS", help="For each solve, once it has a verified plan.")
]


def value(
    case: Case,
    out: Folder = None,
    method: Method = "benders",
    gap: Gap = api.SOLVE_GAP,
    time_limit: SecondsEach = study_api.SECONDS_EACH,
    solver: Solver = "highs",
    ranks: Ranks = None,
    overwrite: Replace = False,
    scenario_creator: Module = None,
    settings: Set = None,
) -> None:
    """Set the stochastic plan against the deterministic ones; value foresight and shedding."""
    _show(study_api.value, locals())


def validate(
    case: Case,
    plan: PlanFile,
    out: Folder = None,
    samples: Annotated[
        int, typer.Option(metavar="N", help="How many days to draw.")
    ] = study_api.SAMPLES,
    against: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A second plan, for the same samples.")
    ] = None,
    replications: Annotated[
        int | None,
        typer.Option(metavar="N", help="Solve N more sets, for an interval on the optimality gap."),
    ] = None,
    replication_size: Annotated[
        int | None, typer.Option(metavar="N", help="The days in each set. Default: --samples.")
    ] = None,
    seed: Seed = 0,
    starts: Starts = None,
    load_spread: Annotated[float, typer.Option(help=LOAD_SPREAD_HELP)] = study_api.LOAD_SPREAD,
    pv_spread: Annotated[float, typer.Option(help=PV_SPREAD_HELP)] = study_api.PV_SPREAD,
    confidence: Annotated[float, typer.Option(help="Of the intervals.")] = study_api.CONFIDENCE,
    damage: Damage = None,
    failure_rate: FailureRate = None,
    repair_minutes: Repairs = None,
    gap: Gap = api.EVALUATE_GAP,
    time_limit: SecondsEach = study_api.SECONDS_EACH,
    solver: Solver = "highs",
    ranks: Ranks = None,
    overwrite: Replace = False,
    scenario_creator: Module = None,
    settings: Set = None,
) -> None:
    """Evaluate a plan on fresh samples, with a confidence interval on its benefit."""
    _show(
        study_api.validate,
        locals() | {"repair_minutes": repair_minutes or (), "starts": starts or ()},
    )


def frontier(
    case: Case,
    out: Folder = None,
    scales: Annotated[
        list[float], typer.Option("--scale", help="A factor on the budgets; repeat it.")
    ] = study_api.SCALES,  # type: ignore[assignment]
    method: Method = "benders",
    gap: Gap = api.SOLVE_GAP,
    time_limit: SecondsEach = study_api.SECONDS_EACH,
    solver: Solver = "highs",
    ranks: Ranks = None,
    overwrite: Replace = False,
    scenario_creator: Module = None,
    settings: Set = None,
) -> None:
    """Tabulate cost against resilience over several budgets."""
    _show(study_api.frontier, locals())


def frequency(
    step_mw: Annotated[list[float], typer.Option(help="A load step; repeat it for several.")],
    power_mva: Annotated[
        list[float] | None, typer.Option(help="A rating; repeat it for each battery.")
    ] = None,
    droop_gain: Annotated[list[float] | None, typer.Option(help="Each battery's own K.")] = None,
    case: Annotated[
        str | None, typer.Option("--case", metavar="CASE", help="Take its controller.")
    ] = None,
    generator: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A grid-forming one of the case; repeat it for several."),
    ] = None,
    out: Folder = None,
    overwrite: Replace = False,
    settings: Set = None,
) -> None:
    """Simulate an island's frequency after a load step, beside the formulas."""
    gains = droop_gain or ()
    print_study(
        study_api.frequency(
            step_mw,
            power_mva or (),
            out,
            droop_gain_pu=gains,
            case=case,
            generators=generator or (),
            overwrite=overwrite,
            settings=parse_settings(settings or ()),
        )
    )


def _show(study: Callable[..., Study], arguments: dict[str, Any]) -> None:
    """A command's parameters have the names of its function's."""
    arguments = arguments | {"settings": parse_settings(arguments["settings"] or ())}
    with live_progress() as progress:
        found = study(**arguments, progress=progress)
    if speaks():
        print_study(found)


COMMANDS = (value, validate, frontier, frequency)
