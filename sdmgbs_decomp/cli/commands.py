"""The commands of `sdmgbs`."""

from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from sdmgbs_decomp.api import runs as api
from sdmgbs_decomp.case.changes import parse_settings
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.cli import importing, scenarios, studies, sweeps
from sdmgbs_decomp.cli.arguments import (
    BenefitGap,
    Case,
    Folder,
    InAc,
    Method,
    Module,
    Out,
    Overwrite,
    Plain,
    PlanFile,
    Ranks,
    Replace,
    Resume,
    Rho,
    Set,
    Solver,
    TimeLimit,
    WithReport,
    gap_option,
)
from sdmgbs_decomp.cli.case_display import print_case
from sdmgbs_decomp.cli.display import live_progress, print_run, print_verification
from sdmgbs_decomp.cli.study_display import print_comparison
from sdmgbs_decomp.errors import NoPlanError
from sdmgbs_decomp.parallel.interruption import deferred
from sdmgbs_decomp.this_rank import speaks

app = typer.Typer(
    help="Plan black-start batteries for a distribution feeder.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sdmgbs {metadata.version('sdmgbs-decomp')}")
        raise typer.Exit


@app.callback()
def _top(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def solve(
    case: Case,
    out: Out = None,
    method: Method = "benders",
    gap: Annotated[float | None, gap_option(api.SOLVE_GAP)] = None,
    benefit_gap: BenefitGap = None,
    time_limit: TimeLimit = None,
    solver: Solver = "highs",
    ranks: Ranks = None,
    overwrite: Overwrite = False,
    spokes: Annotated[
        bool | None,
        typer.Option(help="Run ph as a hub and two spokes. Default: with 3 ranks per scenario."),
    ] = None,
    report: WithReport = True,
    resume: Resume = False,
    ac: InAc = False,
    module: Module = None,
    plain: Plain = False,
    rho: Rho = None,
    from_plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A plan.json, as the first incumbent.")
    ] = None,
    settings: Set = None,
) -> None:
    """Find a plan, its schedules and a proven gap."""
    with deferred(pass_on=False), live_progress() as progress:
        result = api.solve(
            case,
            out,
            method=method,
            spokes=spokes,
            gap=gap,
            benefit_gap=benefit_gap,
            time_limit=time_limit,
            solver=solver,
            ranks=ranks,
            overwrite=overwrite,
            progress=progress,
            report=report,
            resume=resume,
            ac=ac,
            scenario_creator=module,
            plain=plain,
            rho=rho,
            from_plan=from_plan,
            settings=parse_settings(settings or ()),
        )
    if speaks():
        print_run(result.folder)


@app.command()
def evaluate(
    case: Case,
    plan: PlanFile,
    out: Out = None,
    gap: Annotated[float | None, gap_option(api.EVALUATE_GAP)] = None,
    benefit_gap: BenefitGap = None,
    time_limit: TimeLimit = None,
    solver: Solver = "highs",
    ranks: Ranks = None,
    overwrite: Overwrite = False,
    report: WithReport = True,
    resume: Resume = False,
    ac: InAc = False,
    module: Module = None,
    settings: Set = None,
) -> None:
    """Find the schedules and the value of a given plan."""
    with deferred(pass_on=False), live_progress() as progress:
        result = api.evaluate(
            case,
            plan,
            out,
            gap=gap,
            benefit_gap=benefit_gap,
            time_limit=time_limit,
            solver=solver,
            ranks=ranks,
            overwrite=overwrite,
            progress=progress,
            report=report,
            resume=resume,
            ac=ac,
            scenario_creator=module,
            settings=parse_settings(settings or ()),
        )
    if speaks():
        print_run(result.folder)


@app.command()
def compare(
    case: Case,
    out: Folder = None,
    gap: Annotated[float | None, gap_option(api.SOLVE_GAP)] = None,
    benefit_gap: BenefitGap = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For each method.")
    ] = api.COMPARE_SECONDS,
    solver: Solver = "highs",
    ranks: Ranks = None,
    overwrite: Replace = False,
    module: Module = None,
    plain: Plain = False,
    rho: Rho = None,
    settings: Set = None,
) -> None:
    """Run the three methods with the same time and cores, and tabulate and plot them."""
    with live_progress() as progress:
        comparison = api.compare(
            case,
            out,
            solver=solver,
            ranks=ranks,
            overwrite=overwrite,
            progress=progress,
            gap=gap,
            benefit_gap=benefit_gap,
            time_limit=time_limit,
            scenario_creator=module,
            plain=plain,
            rho=rho,
            settings=parse_settings(settings or ()),
        )
    if speaks():
        print_comparison(comparison)
    if all(row.objective is None for row in comparison.methods):
        keeping = " that keeps the deadlines" * bool(load_case(case).feeder.deadlines)
        raise NoPlanError(f"no method found a plan{keeping} within the time limit")


@app.command()
def verify(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    ac: Annotated[bool, typer.Option("--ac", help="Also solve every step in OpenDSS.")] = False,
) -> None:
    """Replay a run against every rule."""
    verification = api.verify(run, ac=ac)
    print_verification(run, verification)
    raise typer.Exit(0 if verification.passed else 1)


@app.command()
def report(
    folder: Annotated[
        Path, typer.Argument(metavar="RUN", help="A run, comparison, study or sweep.")
    ],
) -> None:
    """Write RUN/report.html, which works offline."""
    print(f"Wrote {api.report(folder)}")


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled case, such as demo.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Copy a bundled case out for editing."""
    print(f"Copied {name} to {api.init(name, folder)}")


app.command("import")(importing.import_opendss)


@app.command()
def inspect(
    case: Case,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    settings: Set = None,
) -> None:
    """Check a case and summarise it."""
    print_case(case, parse_settings(settings or ()), as_json=as_json)


for command in (scenarios.scenarios, *studies.COMMANDS, sweeps.sweep):
    app.command()(command)
