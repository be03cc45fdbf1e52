"""A user's own record of load and PV, as the days that it covers."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import combinations

import numpy as np

from sdmgbs_decomp.case.days import Day
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY
from sdmgbs_decomp.case.variants import Sample
from sdmgbs_decomp.errors import bad_input, listed, warn
from sdmgbs_decomp.sampling.meter import Readings, read_meter
from sdmgbs_decomp.sampling.roles import Roles, option
from sdmgbs_decomp.sampling.series import LONGEST_GAP_MINUTES, Mask, Series
from sdmgbs_decomp.sampling.stamps import Calendar

_SEASON_OF_QUARTER = ("winter", "spring", "summer", "autumn")


@dataclass(frozen=True)
class Record:
    """`name` is that of its files."""

    name: str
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


def read_record(sheets: list[Sheet], case: Case, calendar: Calendar, roles: Roles) -> Record:
    """Files of one quantity follow each other in time. For a missing one, the case's curves do."""
    files = [read_meter(sheet, case, calendar, roles) for sheet in sheets]
    name = listed([x.path.name for x in files])
    loads, pvs = ([x for x in files if quantity in x.values] for quantity in ("load", "pv"))
    times = [time for x in loads or pvs for time in x.starts]
    midnight = min(times).replace(hour=0, minute=0)
    if (max(times) - midnight).days > 366 * 50:
        raise bad_input(name, "", f"runs from {min(times):%Y} to {max(times):%Y}, over 50 years")
    load, pv = _joined(loads, "load", midnight), _joined(pvs, "pv", midnight)
    if load and pv:
        apart = pv.minutes[0] > load.minutes[-1] or pv.minutes[-1] < load.minutes[0]
        if apart or len({x.has_year for x in files}) > 1:
            pv = _on_the_same_dates(pv, load, midnight, listed([x.path.name for x in pvs]))
    measured = load or pv
    assert measured
    load = load or _typical(name, case, "load", midnight, measured.minutes)
    return Record(name, midnight, load, pv or _typical(name, case, "pv", midnight, load.minutes))


def _joined(files: list[Readings], quantity: str, midnight: datetime) -> Series | None:
    parts = {x.path: _sound(x, quantity, midnight) for x in files}
    for (first, a), (second, b) in combinations(parts.items(), 2):
        both, at_a, at_b = np.intersect1d(a.minutes, b.minutes, return_indices=True)
        for minute in both[~np.isclose(a.values[at_a], b.values[at_b], atol=1e-3)][:1]:
            cause = (
                f"its {quantity} at {midnight + timedelta(minutes=minute):%Y-%m-%d %H:%M} differs "
                f"from that of {first.name}. Add up two meters in one file, or say which file has "
                f"what with {option(f'load={first.name}:HEADING', f'pv={second.name}:HEADING')}"
            )
            raise bad_input(second, "", cause)
    if not parts:
        return None
    minutes, values = zip(*((x.minutes, x.values) for x in parts.values()), strict=True)
    return Series.of(np.concatenate(minutes), np.concatenate(values))


def _sound(file: Readings, quantity: str, midnight: datetime) -> Series:
    """Without what a dead or stuck meter recorded."""
    minutes = np.array([(time - midnight) / timedelta(minutes=1) for time in file.starts])
    series, name = Series.of(minutes, file.values[quantity]), file.path.name

    def which(mask: Mask) -> str:
        days = np.unique(series.minutes[mask] // MINUTES_PER_DAY).tolist()
        form = "%Y-%m-%d" if file.has_year else "%-d %B"
        dates = listed([f"{midnight + timedelta(days=day):{form}}" for day in days], 5)
        return f"{mask.sum():,} of {len(mask):,} readings, on {dates}"

    if quantity == "pv":
        if (idle := series.stuck()).any():
            warn(
                f"{name}: the PV stays the same for a day or more in {which(idle)}. They are kept, "
                "as snow can do that; if the meter was dead, empty their cells"
            )
        return series.with_nights()
    if (dead := series.dead()).all():
        raise bad_input(file.path, "", "its load is 0 throughout")
    if dead.any():
        cause = "They are left out, as those of a dead meter or an outage"
        warn(f"{name}: the load is 0, or nearly, in {which(dead)}. {cause}")
    series = series.without(dead)
    if (stuck := series.stuck()).any():
        cause = "They are left out, as those of a stuck meter"
        warn(f"{name}: the load stays the same for a day or more in {which(stuck)}. {cause}")
    return series.without(stuck)


def _on_the_same_dates(pv: Series, load: Series, midnight: datetime, name: str) -> Series:
    """PV of another year, moved to the load's days. Of several years, the last counts."""

    def date(day: float) -> tuple[int, int]:
        time = midnight + timedelta(days=day)
        return time.month, time.day

    days, first = np.unique(pv.minutes // MINUTES_PER_DAY, return_index=True)
    own = dict(zip(map(date, days), np.split(np.arange(len(pv.minutes)), first[1:]), strict=True))
    if (2, 28) in own:
        own.setdefault((2, 29), own[2, 28])
    wanted = np.unique(load.minutes // MINUTES_PER_DAY)
    if not (met := {day: own[date(day)] for day in wanted if date(day) in own}):
        raise bad_input(name, "", "its PV shares no day of the year with the load")
    warn(f"{name}: its PV is not of the load's year, so each day takes that of the same date")
    minutes = [MINUTES_PER_DAY * day + pv.minutes[x] % MINUTES_PER_DAY for day, x in met.items()]
    return Series(np.concatenate(minutes), pv.values[np.concatenate([*met.values()])])


def _typical(name: str, case: Case, quantity: str, midnight: datetime, minutes: Floats) -> Series:
    """The case's curve for each time's season; for a season that it lacks, the mean curve."""
    is_pv = quantity == "pv"
    if is_pv and not case.feeder.pv_mw:
        return Series(minutes, np.zeros(len(minutes)))
    noun = "PV" if is_pv else "load"
    warn(
        f"{name} has no column of {noun}, such as {quantity}_kw, so {noun} follows the case's own "
        f"profiles; {option(f'{quantity}=HEADING')} names one"
    )
    days, clock = np.divmod(minutes.astype(int), MINUTES_PER_DAY)
    curves = {x.lower(): _curve(day, is_pv=is_pv)[clock] for x, day in case.seasons.items()}
    seasons = np.array([_season(midnight + timedelta(days=x)) for x in range(days.max() + 1)])[days]
    values = np.mean(list(curves.values()), axis=0)
    for season, curve in curves.items():
        values = np.where(seasons == season.replace("fall", "autumn"), curve, values)
    if np.isnan(values).all():
        cause = f"needs a column of {noun}, as the case's profiles miss its times"
        raise bad_input(name, "", cause)
    return Series.of(minutes, values)


def _curve(day: Day, *, is_pv: bool) -> Floats:
    """For each minute of the day, with NaN in a hole."""
    clock = np.arange(MINUTES_PER_DAY)
    curve = day.pv_where_given(clock)
    if not is_pv:
        curve[~np.isnan(curve)] = day.at(clock[~np.isnan(curve)])[0]
    return curve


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
        cause = f"covers no whole {needed} without a gap of over {LONGEST_GAP_MINUTES} minutes"
        first, last = (record.midnight + timedelta(minutes=x) for x in record.load.minutes[[0, -1]])
        span = f"; its readings run from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
        raise bad_input(record.name, "", f"{cause}{span}, and --start sets the horizon's start")
    if skipped := len(record.days) * len(starts) - len(days):
        some = f"{skipped:,} of {skipped + len(days):,} starts"
        warn(f"{record.name}: {some} meet a gap or the end of the record, and are left out")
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
