"""A user's own record of load and PV, as the days that it covers."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY
from sdmgbs_decomp.case.variants import Sample
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.sampling.meter import read_meter
from sdmgbs_decomp.sampling.stamps import Calendar

# Readings this far apart are interpolated, which bridges the hour that daylight saving skips.
_LONGEST_GAP_MINUTES = 120
_SEASON_OF_QUARTER = ("winter", "spring", "summer", "autumn")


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
        return _season(self.midnight + timedelta(days=day))

    @property
    def days(self) -> range:
        return range(int(self.load.minutes[-1] // MINUTES_PER_DAY) + 1)


def _season(time: datetime) -> str:
    return _SEASON_OF_QUARTER[time.month % 12 // 3]


def read_record(path: Path, case: Case, calendar: Calendar) -> Record:
    readings = read_meter(path, case, calendar)
    times = readings.starts
    midnight = min(times).replace(hour=0, minute=0)
    if (max(times) - midnight).days > 366 * 50:
        raise bad_input(path, "", f"runs from {min(times):%Y} to {max(times):%Y}, over 50 years")
    minutes = np.array([(time - midnight) / timedelta(minutes=1) for time in times])
    if (pv := readings.values.get("pv")) is None:
        pv = _typical_pv(path, case, times)
    return Record(path, midnight, _series(minutes, readings.values["load"]), _series(minutes, pv))


def _series(minutes: Floats, values: Floats) -> Series:
    known = ~np.isnan(values)
    unique, index = np.unique(minutes[known], return_inverse=True)
    return Series(unique, (np.bincount(index, values[known]) / np.bincount(index)).clip(min=0))


def _typical_pv(path: Path, case: Case, times: list[datetime]) -> Floats:
    """The case's curve for each time's season; for a season that it lacks, the mean curve."""
    if not case.feeder.pv_mw:
        return np.zeros(len(times))
    warn(f"{path.name} has no column of PV, such as pv_kw, so PV follows the case's own profiles")
    clock = np.array([60 * time.hour + time.minute for time in times])
    curves = {name.lower(): day.pv_where_given(clock) for name, day in case.seasons.items()}
    pv, seasons = np.mean(list(curves.values()), axis=0), np.array(list(map(_season, times)))
    for name, curve in curves.items():
        pv = np.where(seasons == name.replace("fall", "autumn"), curve, pv)
    if np.isnan(pv).all():
        raise bad_input(path, "", "needs a column of PV, as the case's profiles miss its times")
    return np.asarray(pv)


def measured_days(record: Record, case: Case, starts: list[int], steps: int) -> list[Sample]:
    """The steps from each start on each day, where the record covers them. They have no outage."""
    horizon, days = case.settings.horizon, []
    for day in record.days:
        for start in starts:
            wanted = MINUTES_PER_DAY * day + start + horizon.step_minutes * np.arange(steps)
            load, pv = (x.at(wanted.astype(float)) for x in (record.load, record.pv))
            if not np.isnan(load + pv).any():
                days.append(Sample(record.season(day), 1, 0, load, pv, start))
    if not days:
        needed = "horizon" if horizon.steps else duration(steps * horizon.step_minutes)
        cause = f"covers no whole {needed} without a gap of over {_LONGEST_GAP_MINUTES} minutes"
        first, last = (record.midnight + timedelta(minutes=x) for x in record.load.minutes[[0, -1]])
        span = f"; its readings run from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
        raise bad_input(record.path, "", f"{cause}{span}, and --start sets the horizon's start")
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
