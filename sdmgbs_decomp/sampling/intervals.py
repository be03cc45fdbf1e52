"""When each reading of an export starts, and how long it lasts."""

import re
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.tables import Row
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY
from sdmgbs_decomp.errors import InputError, warn
from sdmgbs_decomp.sampling.roles import advice, heading_of, option, refusal
from sdmgbs_decomp.sampling.stamp_columns import Stamps, holds_times, stamp_texts
from sdmgbs_decomp.sampling.stamps import Calendar, aware_times
from sdmgbs_decomp.sampling.time_columns import END, START, TimeColumn
from sdmgbs_decomp.sampling.years import whole_year
from sdmgbs_decomp.sampling.zones import feeder_zone

_MINUTE = timedelta(minutes=1)
_ENDING = re.compile(r"(hour|interval|period)[ -]end|end of (the |each )?(hour|interval)", re.I)
# So many equal gaps in a row are the meter's interval, not missing readings.
_STEADY = 6


class Intervals(NamedTuple):
    """`starts` are on the feeder's clock."""

    starts: list[datetime]
    minutes: Floats
    stamps: Stamps


def without_odd_days(sheet: Sheet, columns: list[TimeColumn]) -> Sheet:
    """Exports number the hours of a day of 23 or 25 in different ways, so it is left out."""
    stamps = stamp_texts(sheet, columns, series=True)
    if not (counted := next((x for x in stamps.values() if x.counted), None)):
        return sheet
    days: dict[str, dict[int, int]] = {}
    for number, text in zip(sheet.body, counted.texts, strict=True):
        if found := re.match(r"(.*) (\d+):(\d\d)(?: |$)", text):
            days.setdefault(found[1], {})[number] = 60 * int(found[2]) + int(found[3])
    odd, inner = {}, list(days)[1:-1]
    for day, rows in days.items():
        first, last = min(rows.values()), max(rows.values())
        is_whole = len(set(rows.values())) * first == last
        if last > MINUTES_PER_DAY:
            odd[day] = 25
        elif last == 23 * 60 and is_whole and day in inner:
            odd[day] = 23
    for day, hours in odd.items():
        warn(f"{sheet.path.name}: {day} has {hours} hours, and is left out")
    dropped = {number for day in odd for number in days[day]}
    return replace(sheet, body={n: x for n, x in sheet.body.items() if n not in dropped})


def read_intervals(
    sheet: Sheet, columns: list[TimeColumn], rows: list[Row], calendar: Calendar, *, energy: bool
) -> Intervals:
    """A stamp is the start of its interval, unless the export shows that it is the end."""
    stamps = stamp_texts(sheet, columns, series=True) or _by_row_count(sheet)
    edge = next(edge for edge in (START, END, "") if edge in stamps)
    column, texts = stamps[edge][:2]
    try:
        aware = aware_times(rows, texts, column, calendar)
    except InputError as error:
        if not holds_times(texts):
            raise InputError(f"{error}. {advice(sheet, 'time=HEADING')}") from None
        raise
    times = _as_written(aware)
    if len(times) > len(set(times)) and not any(map(_clock, times)):
        cause = f"'{texts[0]}' has no time of day; add a column time, start time or hour ending"
        raise rows[0].error(column, f"{cause}. {advice(sheet, 'time=DATE', 'time=TIME')}")
    ending = edge == END or (not edge and _is_ending(sheet, stamps[edge], times, energy=energy))
    if ending:
        # A quarter of an hour may be said to end at 00:14.
        short = all(time.minute % 5 == 4 for time in times)
        times = [time + _MINUTE for time in times] if short else _with_last_midnights(times)
    minutes = np.full(len(times), np.nan)
    if energy and edge == START and END in stamps:
        ends = aware_times(rows, stamps[END].texts, stamps[END].column, calendar)
        minutes = _stated_minutes(times, _as_written(ends))
    if np.isnan(minutes).any():
        minutes = np.where(np.isnan(minutes), _spacing(times, ending=ending), minutes)
    if energy and len(lengths := np.unique(minutes)) > 1:
        found = " and ".join(f"{length:g}" for length in lengths[:5])
        warn(f"{sheet.path.name}: its energies are taken to be for intervals of {found} minutes")
    if ending:
        times = [time - length * _MINUTE for time, length in zip(times, minutes, strict=True)]
    aware = [time.replace(tzinfo=x.tzinfo) for time, x in zip(times, aware, strict=True)]
    return Intervals(_on_feeders_clock(sheet, stamps[edge], aware, calendar), minutes, stamps[edge])


def _by_row_count(sheet: Sheet) -> dict[str, Stamps]:
    """Values alone are a year, if they are as many as its hours or quarters of an hour."""
    texts, columns = whole_year(len(sheet.body)), range(len(sheet.headings))
    if any(holds_times(sheet.column(position)) for position in columns):
        cause = "the header lacks the column timestamp, or date and time"
        raise refusal(sheet, cause, "time=HEADING")
    if not texts:
        cause = (
            "the header lacks the column timestamp, and its "
            f"{len(sheet.body):,} rows are not a year of readings, such as 8,760"
        )
        raise refusal(sheet, cause, "time=HEADING")
    return {START: Stamps("", texts, counted=False, has_year=False)}


def _as_written(times: list[datetime]) -> list[datetime]:
    return [time.replace(tzinfo=None) for time in times]


def _on_feeders_clock(
    sheet: Sheet, stamps: Stamps, times: list[datetime], calendar: Calendar
) -> list[datetime]:
    """A stamp with a zone counts as written, unless there is a time zone to move it to."""
    name = sheet.path.name
    if not calendar.zone:
        if all(time.tzinfo and not time.utcoffset() for time in times):
            warn(f"{name} is in UTC; pass --timezone if the feeder's clock differs")
        return _as_written(times)
    if stamps.has_year and not any(time.tzinfo for time in times):
        example = option(f"time={heading_of(sheet, stamps.positions[0])} (UTC)")
        cause = "its times name no zone, so --timezone does not move them"
        warn(f"{name}: {cause}; for UTC add {example}")
    zone = feeder_zone(calendar.zone)
    return _as_written([time.astimezone(zone) if time.tzinfo else time for time in times])


def _is_ending(sheet: Sheet, stamps: Stamps, times: list[datetime], *, energy: bool) -> bool:
    """A reading of power with a clock time is taken to be of that moment."""
    if any(_ENDING.search(" ".join(record)) for record in sheet.preamble):
        return True
    first, *rest = sorted(set(_with_last_midnights(times)))
    if not (energy or stamps.counted) or not rest:
        return False
    whole_days = _clock(first) == rest[0] - first and not _clock(rest[-1])
    if ending := whole_days or any(" 24:00" in text for text in stamps.texts):
        cause = "its days end at 24:00, so each time is taken as the end of its interval"
        warn(f"{sheet.path.name}: {cause}")
    return ending


def _clock(time: datetime) -> timedelta:
    return time - time.replace(hour=0, minute=0)


def _with_last_midnights(times: list[datetime]) -> list[datetime]:
    """A 00:00 next to the 23:45 of its own date is that date's 24:00."""
    day, late = timedelta(days=1), timedelta(hours=22)
    return [
        time + day
        if not _clock(time) and any(late <= x - time < day for x in times[max(i - 1, 0) : i + 2])
        else time
        for i, time in enumerate(times)
    ]


def _stated_minutes(starts: list[datetime], ends: list[datetime]) -> Floats:
    """NaN where a change of the clock lies between the two."""
    minutes = np.array([(end - start) / _MINUTE for start, end in zip(starts, ends, strict=True)])
    # An end on the start's date may be midnight, and 00:00 to 00:14 is a quarter of an hour.
    minutes = np.where(minutes < 0, minutes + MINUTES_PER_DAY, minutes)
    minutes += minutes % 5 == 4
    before, after = np.r_[np.nan, minutes[:-1]], np.r_[minutes[1:], np.nan]
    steady = (minutes == before) | (minutes == after)
    return np.where(steady & (minutes > 0), minutes, np.nan)


def _spacing(times: list[datetime], *, ending: bool) -> Floats:
    """The interval at each time: that of the last steady run of stamps, as meters get changed."""
    ordered = sorted(set(times), reverse=ending)
    gaps = [abs(later - earlier) / _MINUTE for earlier, later in pairwise(ordered)]
    runs = [(gap, len(list(run))) for gap, run in groupby(gaps)]
    usual = Counter(gaps).most_common(1)[0][0] if gaps else 60.0
    current, lengths = next((gap for gap, count in runs if count >= _STEADY), usual), []
    for gap, count in runs:
        current = gap if count >= _STEADY else current
        lengths += [current] * count
    at = dict(zip(ordered, [*lengths, current], strict=True))
    return np.array([at[time] for time in times])
