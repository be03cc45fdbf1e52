"""`sdmgbs scenarios` as a function. The package exports it."""

from collections.abc import Sequence
from pathlib import Path

from sdmgbs_decomp.api.runs import optional_path
from sdmgbs_decomp.case.folder import StrPath, check_unused, load_case, write_files
from sdmgbs_decomp.case.horizon import shortfalls
from sdmgbs_decomp.defaults import LOAD_SPREAD, PV_SPREAD
from sdmgbs_decomp.errors import bad_input, warn


def scenarios(
    case: StrPath,
    out: StrPath,
    count: int,
    *,
    seed: int = 0,
    starts: Sequence[str] = (),
    load_spread: float | None = None,
    pv_spread: float | None = None,
    data: StrPath | None = None,
    outages: StrPath | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    damage: str | None = None,
    failure_rate: float | None = None,
    repair_minutes: Sequence[float] = (),
    patterns: int | None = None,
) -> Path:
    """Copy a case to a new or empty folder, with `count` weighted scenarios. Returns the folder.

    Without foresight every day has every outage length, in as many days as fit in `count`.

    Args:
        starts: Equally likely times of day for the blackout, or ["any"]. By default the case's.
        load_spread: The standard deviation of sampled load, as a share of its mean.
        pv_spread: That of sampled PV, as a share of the most that its mean allows.
        data: A table of measured load and PV, whose days take the place of sampled ones.
        outages: A table of past outages, in place of the case's `outages.csv`.
        day_first: Whether dates such as 03/04/2025 in those tables start with the day.
        timezone: The feeder's, such as "America/Chicago", if `data` is in UTC.
        damage: "listed" takes the patterns of `damage.csv`, "sampled" draws new ones, and "none"
            leaves damage out. By default it is sampled if one of the next two is given, else
            listed if there are patterns, else sampled if some line has a `failure_probability`.
        failure_rate: Failures per km in one blackout, for lines without their own probability.
        repair_minutes: Equally likely times to repair what has no time of its own.
        patterns: The most damage patterns to keep.
    """
    from sdmgbs_decomp.sampling.generator import generate
    from sdmgbs_decomp.sampling.stamps import Calendar
    from sdmgbs_decomp.sampling.storms import Storm
    from sdmgbs_decomp.sampling.weather import Spread

    check_unused(Path(out))
    if data is not None and (load_spread, pv_spread) != (None, None):
        raise bad_input("--data", "", "has its own spread; leave out --load-spread and --pv-spread")
    if data is None and (timezone is not None or (day_first is not None and outages is None)):
        raise bad_input("--data", "", "is missing, though an option for its time stamps is given")
    spreads = zip((load_spread, pv_spread), (LOAD_SPREAD, PV_SPREAD), strict=True)
    spread = Spread(*(default if given is None else given for given, default in spreads))
    source = spread if data is None else Path(data)
    starts = [starts] if isinstance(starts, str) else starts
    past, calendar = optional_path(outages), Calendar(day_first, timezone)
    storm = Storm(damage, failure_rate, repair_minutes, patterns)
    made = generate(load_case(case), count, seed, starts, source, past, calendar, storm)
    write_files(made.files, Path(out))
    for shortfall in shortfalls(made):
        warn(shortfall.message)
    return Path(out)
