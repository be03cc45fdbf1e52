"""A user's own record of load and PV, and of past outages."""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case, summarise
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.tables import Row, read_table
from sdmgbs_decomp.case.text import MINUTES_PER_DAY
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.sampling.stamps import local_times

_TIME_COLUMNS = ("timestamp", "time_stamp", "datetime", "date_time", "date", "time")
_UNITS_KW = {"": None, "_kw": 1, "_mw": 1000}
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
# Readings this far apart are interpolated, which bridges the hour that daylight saving skips.
_LONGEST_GAP_MINUTES = 120
_SEASON_OF_QUARTER = ("winter", "spring", "summer", "autumn")
_MOST_PU = 10


@dataclass(frozen=True)
class Series:
    """Readings per unit, at minutes after the midnight that starts the record."""

    minutes: Floats
    values: Floats

    def at(self, wanted: Floats) -> Floats:
        """NaN in a gap, and outside the record."""
        last = len(self.minutes) - 1
        after = self.minutes[np.searchsorted(self.minutes, wanted).clip(max=last)]
        before = self.minutes[(np.searchsorted(self.minutes, wanted, "right") - 1).clip(min=0)]
        known = (before <= wanted) & (wanted <= after) & (after - before <= _LONGEST_GAP_MINUTES)
        return np.where(known, np.interp(wanted, self.minutes, self.values), np.nan)


@dataclass(frozen=True)
class Record:
    path: Path
    midnight: datetime
    load: Series
    pv: Series

    def season(self, day: int) -> str:
        return _SEASON_OF_QUARTER[(self.midnight + timedelta(days=day)).month % 12 // 3]

    @property
    def days(self) -> range:
        return range(int(self.load.minutes[-1] // MINUTES_PER_DAY) + 1)


def read_record(path: Path, case: Case, day_first: bool | None, zone: str | None) -> Record:
    quantities = [name + unit for name in ("load", "pv") for unit in _UNITS_KW]
    rows = read_table(path, [], recent=[*_TIME_COLUMNS, *quantities], most_rows=2_000_000)
    given = {column for row in rows for column in row.cells}
    columns = (
        ["date", "time"]
        if {"date", "time"} <= given
        else [x for x in _TIME_COLUMNS if x in given][:1]
    )
    if not columns:
        raise bad_input(path, "", "the header lacks the column timestamp, or date and time")
    texts = [" ".join(row.text(column) for column in columns) for row in rows]
    times = local_times(rows, texts, columns[0], day_first, zone)
    seen = Counter[datetime]()
    for row, text, time in zip(rows, texts, times, strict=True):
        seen[time] += 1
        # The night on which daylight saving ends has one hour twice.
        if seen[time] > (2 if time.hour in (23, 0, 1, 2, 3) else 1):
            raise row.error(columns[0], f"'{text}' is there already; give one meter's readings")
    midnight = min(times).replace(hour=0, minute=0)
    if (max(times) - midnight).days > 366 * 50:
        raise bad_input(path, "", f"runs from {min(times):%Y} to {max(times):%Y}, over 50 years")
    minutes = np.array([(time - midnight) / timedelta(minutes=1) for time in times])
    totals = summarise(case)
    load, pv = (_series(rows, given, x, totals[f"{x}_kw"], minutes) for x in ("load", "pv"))
    return Record(path, midnight, load, pv)


def _series(
    rows: list[Row], given: set[str], name: str, nominal_kw: float, minutes: Floats
) -> Series:
    if not nominal_kw:
        return Series(np.unique(minutes), 0 * np.unique(minutes))
    path, units = rows[0].path, [unit for unit in _UNITS_KW if name + unit in given]
    if len(units) != 1:
        cause = f"needs exactly one of the columns {name}_kw, {name}_mw and {name}"
        raise bad_input(path, "", cause)
    column, kw = name + units[0], _UNITS_KW[units[0]]
    values = np.full(len(rows), np.nan)
    for number, row in enumerate(rows):
        if row.cells.get(column, "").lower() not in _MISSING:
            values[number] = value = row.value(column) * (kw / nominal_kw if kw else 1)
            # An inverter draws a little at night.
            if not (-0.02 if name == "pv" else 0) <= value <= _MOST_PU:
                hint = "check its unit, and give load and PV apart and positive"
                cause = f"is {value:.3g} times the case's {nominal_kw:,.0f} kW; {hint}"
                raise row.error(column, cause)
    if not (known := ~np.isnan(values)).any():
        raise bad_input(path, f"column {column}", "has no readings")
    unique, index = np.unique(minutes[known], return_inverse=True)
    return Series(unique, (np.bincount(index, values[known]) / np.bincount(index)).clip(min=0))


def measured_days(record: Record, case: Case, starts: list[int]) -> list[Scenario]:
    """The horizon from each start on each day, where the record covers it. They have no outage."""
    horizon, days = case.settings.horizon, []
    for day in record.days:
        for start in starts:
            wanted = MINUTES_PER_DAY * day + start + horizon.step_minutes * np.arange(horizon.steps)
            load, pv = (x.at(wanted.astype(float)) for x in (record.load, record.pv))
            if not np.isnan(load + pv).any():
                days.append(Scenario(record.season(day), 1, 0, load, pv, start))
    if not days:
        cause = f"covers no whole horizon without a gap of over {_LONGEST_GAP_MINUTES} minutes"
        raise bad_input(record.path, "", cause)
    if skipped := len(record.days) * len(starts) - len(days):
        total = skipped + len(days)
        warn(f"{record.path.name}: {skipped:,} of {total:,} starts meet a gap, and are left out")
    return days


def seasonal_means(record: Record, step_minutes: int) -> list[tuple[str, int, float, float]]:
    """Each season's mean load and PV at each time of day that has readings."""
    clock, means = np.arange(0, MINUTES_PER_DAY, min(step_minutes, 60)), []
    for season in _SEASON_OF_QUARTER:
        days = np.array([day for day in record.days if record.season(day) == season])
        for minute in clock.tolist() if days.size else ():
            both = np.array(
                [x.at(MINUTES_PER_DAY * days + minute) for x in (record.load, record.pv)]
            )
            if (known := ~np.isnan(both).any(axis=0)).any():
                load, pv = both[:, known].mean(axis=1).round(4).tolist()
                means.append((season, minute, load, pv))
    return means


def read_past_outages(path: Path, step_minutes: int) -> dict[int, float]:
    """Each row is one outage. Lengths are rounded up to whole steps, as the model does."""
    minutes_in = {
        f"{name}_{unit}": size
        for name in ("outage", "duration")
        for unit, size in (("minutes", 1), ("hours", 60))
    }
    rows = read_table(path, [], ["probability"], recent=list(minutes_in))
    columns = [column for column in minutes_in if any(column in row.cells for row in rows)]
    if len(columns) != 1:
        raise bad_input(path, "", f"needs exactly one of the columns {', '.join(minutes_in)}")
    weights: dict[int, float] = {}
    for row in rows:
        steps = row.value(columns[0], minimum=0) * minutes_in[columns[0]] / step_minutes
        minutes = step_minutes * math.ceil(steps - 1e-9)
        weight = row.positive("probability") if "probability" in row.cells else 1
        weights[minutes] = weights.get(minutes, 0) + weight
    return {minutes: weight / sum(weights.values()) for minutes, weight in sorted(weights.items())}
