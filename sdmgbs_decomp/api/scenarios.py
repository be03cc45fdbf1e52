"""`sdmgbs scenarios` as a function. The package exports it."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

from sdmgbs_decomp.api.cases import CaseLike, path_or_loaded
from sdmgbs_decomp.api.runs import optional_path
from sdmgbs_decomp.case.folder import StrPath, check_unused, load_case, write_files
from sdmgbs_decomp.case.horizon import shortfalls
from sdmgbs_decomp.defaults import LOAD_SPREAD, PV_SPREAD
from sdmgbs_decomp.errors import bad_input, warn


def scenarios(
    case: CaseLike,
    out: StrPath,
    count: int,
    *,
    seed: int = 0,
    starts: Sequence[str] = (),
    load_spread: float | None = None,
    pv_spread: float | None = None,
    data: StrPath | Sequence[StrPath] | None = None,
    outages: StrPath | None = None,
    columns: Mapping[str, str | Sequence[str]] | Sequence[str] = (),
    day_first: bool | None = None,
    timezone: str | None = None,
    damage: str | None = None,
    failure_rate: float | None = None,
    repair_minutes: Sequence[float] = (),
    patterns: int | None = None,
    independent: bool = False,
) -> Path:
    """Copy a case to a new or empty folder, with `count` weighted scenarios. Returns the folder.

    Without foresight every day has every outage length, in as many days as fit in `count`.

    Args:
        starts: Equally likely times of day for the blackout, or ["any"]. By default the case's.
        load_spread: The standard deviation of sampled load, as a share of its mean.
        pv_spread: That of sampled PV, as a share of the most that its mean allows.
        data: A table of measured load and PV, whose days take the place of sampled ones.
            Several may hold different months, or load and PV apart.
        outages: A table of past outages, in place of the case's `outages.csv`.
        columns: What the columns of those tables hold, such as {"load": "P total (kW)"} or
            ["load=P total (kW)"]. The roles are load, pv, time, start, end, length and weight.
        day_first: Whether dates such as 03/04/2025 in those tables start with the day.
        timezone: The feeder's, such as "America/Chicago", for times in another zone and for
            outages across a change of the clock.
        damage: "listed" takes the patterns of `damage.csv`, "sampled" draws new ones, and "none"
            leaves damage out. By default it is sampled if one of the next two is given, else
            listed if there are patterns, else sampled if some line has a `failure_probability`.
        failure_rate: Failures per km in one blackout, for lines without their own probability.
        repair_minutes: Equally likely times to repair what has no time of its own.
        patterns: The most damage patterns to keep.
        independent: Make the scenarios equally likely, independent draws, with no clustering.
    """
    from sdmgbs_decomp.sampling.generator import generate
    from sdmgbs_decomp.sampling.roles import Roles
    from sdmgbs_decomp.sampling.stamps import Calendar
    from sdmgbs_decomp.sampling.storms import Storm
    from sdmgbs_decomp.sampling.weather import Spread
    from sdmgbs_decomp.sampling.zones import feeder_zone

    check_unused(Path(out))
    given = [data] if isinstance(data, str | PathLike) else data or ()
    files = list(dict.fromkeys(map(Path, given)))
    if files and (load_spread, pv_spread) != (None, None):
        raise bad_input("--data", "", "has its own spread; leave out --load-spread and --pv-spread")
    if not files and outages is None and (timezone, day_first) != (None, None):
        cause = "is missing, as is --outages, though an option for their time stamps is given"
        raise bad_input("--data", "", cause)
    if timezone is not None:
        feeder_zone(timezone)
    spreads = zip((load_spread, pv_spread), (LOAD_SPREAD, PV_SPREAD), strict=True)
    spread = Spread(*(default if own is None else own for own, default in spreads))
    source, roles = files or spread, Roles.parse(columns)
    starts = [starts] if isinstance(starts, str) else starts
    past, calendar = optional_path(outages), Calendar(day_first, timezone)
    storm = Storm(damage, failure_rate, repair_minutes, patterns)
    inputs = source, past, calendar, storm, roles
    made = generate(
        load_case(path_or_loaded(case)), count, seed, starts, *inputs, independent=independent
    )
    write_files(made.files, Path(out))
    for shortfall in shortfalls(made):
        warn(shortfall.message)
    return Path(out)
