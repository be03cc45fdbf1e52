"""Scenarios: every season of `profiles.csv` with every outage of `outages.csv`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.settings import HorizonSettings
from sdmgbs_decomp.case.tables import Row, Unique, read_table
from sdmgbs_decomp.case.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.errors import bad_input

# Admits probabilities rounded to three digits, such as 0.333 three times.
_PROBABILITY_TOLERANCE = 2e-3
# A longer hole in a profile is more likely a mistake than a coarse table.
_LONGEST_INTERPOLATION_MINUTES = 180
_MOST_SCENARIOS = 100_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """`load_pu` and `pv_pu` have one value per step."""

    name: str
    probability: float
    outage_minutes: int
    load_pu: Floats
    pv_pu: Floats


def read_scenarios(folder: Path, horizon: HorizonSettings) -> dict[str, Scenario]:
    seasons = _read_profiles(folder / "profiles.csv", horizon)
    outages = _read_outages(folder / "outages.csv")
    if len(seasons) * len(outages) > _MOST_SCENARIOS:
        cause = (
            f"its {len(outages):,} outages and the {len(seasons):,} seasons of profiles.csv "
            f"make more than the limit of {_MOST_SCENARIOS:,} scenarios"
        )
        raise bad_input(folder / "outages.csv", "", cause)
    scenarios = (
        Scenario(f"{season}_{minutes}", probability / len(seasons), minutes, load_pu, pv_pu)
        for season, (load_pu, pv_pu) in seasons.items()
        for minutes, probability in outages.items()
    )
    return {scenario.name: scenario for scenario in scenarios}


def _read_outages(path: Path) -> dict[int, float]:
    outages = {}
    seen = Unique()
    for row in read_table(path, ["outage_minutes", "probability"], most_rows=_MOST_SCENARIOS):
        minutes = row.integer("outage_minutes")
        seen.add(row, minutes, f"the outage of {minutes} minutes")
        outages[minutes] = row.positive("probability")
    total = sum(outages.values())
    if abs(total - 1) > _PROBABILITY_TOLERANCE:
        raise bad_input(path, "column probability", f"must add up to 1, not {total:.6g}")
    return {minutes: probability / total for minutes, probability in outages.items()}


def _season_names(rows: list[Row]) -> dict[str, str]:
    """Names that differ only in letter case are one season, unless they share a time of day."""
    times: dict[str, set[int]] = {}
    for row in rows:
        times.setdefault(row.text("season"), set()).add(row.clock("time"))
    first: dict[str, str] = {}
    spelling = {}
    for name in times:
        other = first.setdefault(name.casefold(), name)
        spelling[name] = name if times[name] & times[other] else other
        times[spelling[name]] |= times[name]
    return spelling


def _read_profiles(path: Path, horizon: HorizonSettings) -> dict[str, tuple[Floats, Floats]]:
    curves: dict[str, list[tuple[int, float, float]]] = {}
    seen = Unique()
    rows = read_table(path, ["season", "time", "load", "pv"])
    spelling = _season_names(rows)
    for row in rows:
        season, minute = spelling[row.text("season")], row.clock("time")
        seen.add(row, (season, minute), f"{season} at {format_clock(minute)}")
        point = minute, row.value("load", minimum=0), row.value("pv", minimum=0)
        curves.setdefault(season, []).append(point)

    wanted = (horizon.start + horizon.step_minutes * np.arange(horizon.steps)) % MINUTES_PER_DAY
    profiles: dict[str, tuple[Floats, Floats]] = {}
    for season, points in curves.items():
        minutes, load, pv = np.array(points, dtype=float).T
        since = ((wanted[:, None] - minutes) % MINUTES_PER_DAY).min(axis=1)
        until = ((minutes - wanted[:, None]) % MINUTES_PER_DAY).min(axis=1)
        if (uncovered := wanted[since + until > _LONGEST_INTERPOLATION_MINUTES]).size:
            cause = f"has no row for {format_clock(int(uncovered[0]))}, which the horizon needs"
            raise bad_input(path, f"season {season}", cause)
        profiles[season] = (
            np.interp(wanted, minutes, load, period=MINUTES_PER_DAY),
            np.interp(wanted, minutes, pv, period=MINUTES_PER_DAY),
        )
    return profiles
