"""The command that makes a scenario set."""

from pathlib import Path
from typing import Annotated

import typer

from sdmgbs_decomp.api import scenarios as api
from sdmgbs_decomp.cli.arguments import (
    LOAD_SPREAD_HELP,
    PV_SPREAD_HELP,
    Case,
    Damage,
    FailureRate,
    NewFolder,
    Repairs,
    Seed,
    Starts,
)
from sdmgbs_decomp.cli.scenario_display import print_scenarios
from sdmgbs_decomp.defaults import LOAD_SPREAD, PV_SPREAD


def scenarios(
    case: Case,
    count: Annotated[
        int, typer.Option(metavar="N", help="The number of scenarios; without foresight, the most.")
    ],
    out: NewFolder,
    seed: Seed = 0,
    start: Starts = None,
    load_spread: Annotated[
        float | None, typer.Option(help=f"{LOAD_SPREAD_HELP} Default: {LOAD_SPREAD}.")
    ] = None,
    pv_spread: Annotated[
        float | None, typer.Option(help=f"{PV_SPREAD_HELP} Default: {PV_SPREAD}.")
    ] = None,
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A meter's export, instead of samples; repeat it."),
    ] = None,
    outages: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of past outages.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADING",
            help="What a column of those files holds: load, pv, time, start, end, length or "
            "weight. Repeat it. A unit or a time zone may follow in brackets.",
        ),
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 03/04/2025.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="NAME", help="The feeder's, such as America/Chicago.")
    ] = None,
    damage: Damage = None,
    failure_rate: FailureRate = None,
    repair_minutes: Repairs = None,
    patterns: Annotated[
        int | None, typer.Option(metavar="N", help="The most damage patterns to keep.")
    ] = None,
    independent: Annotated[
        bool, typer.Option("--independent", help="Equally likely draws, with no clustering.")
    ] = False,
) -> None:
    """Copy a case with a scenario set, sampled or from a year of data."""
    spreads = {"load_spread": load_spread, "pv_spread": pv_spread}
    made = api.scenarios(
        case,
        out,
        count,
        seed=seed,
        starts=start or (),
        data=data,
        outages=outages,
        columns=column or (),
        day_first=day_first,
        timezone=timezone,
        damage=damage,
        failure_rate=failure_rate,
        repair_minutes=repair_minutes or (),
        patterns=patterns,
        independent=independent,
        **spreads,
    )
    print_scenarios(made)
