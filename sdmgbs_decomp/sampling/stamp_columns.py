"""One time stamp for each row, from an export's columns of dates, times and numbered hours."""

import re
from datetime import datetime, timedelta
from itertools import islice
from typing import NamedTuple

from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.units import squashed
from sdmgbs_decomp.sampling.time_columns import END, START, TimeColumn
from sdmgbs_decomp.sampling.years import assumed_year, from_hours, whole_year, with_year
from sdmgbs_decomp.sampling.zones import ZONE, zone_in

_DATE = re.compile(r"\w{1,9}[-/. ]+\w{1,9},?[-/. ]+\d{2,4}(?![:\d])|\d{4}[-/.]\d\d?[-/.]\d+|\d{8}")
_CLOCK = re.compile(
    r"\d\d?\s?(?:[:.h]\s?\d\d|[ap]\.?m)|(?:he ?)?\d{1,4}(?:[.,]0+|\W)?$", re.IGNORECASE
)
_MIDNIGHT = re.compile(r"[ T]+(0?0:00(:00)?|12:00(:00)? ?AM)$", re.IGNORECASE)
_RANGE = re.compile(r"(.*\d:\d\d(?::\d\d)?(?: ?[ap]m)?)(?: - |\s?(?:\u2013|to)\s?)(\d.*)", re.I)
_CLOCK_RANGE = re.compile(r"(\d\d?:\d\d)-(\d\d?:\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +(?=\w)", re.IGNORECASE)
_COUNTS = (
    (re.compile(r"[3-6]\d{4}([.,]\d+)?$"), datetime(1899, 12, 30), 86400, ""),
    (re.compile(r"1\d{9}$"), datetime(1970, 1, 1), 1, " UTC"),
    (re.compile(r"1\d{12}$"), datetime(1970, 1, 1), 0.001, " UTC"),
)
_ZONED = re.compile(rf"(?::\d\d(?:[.,]\d+)?|[ap]m) ?\(?(?:{ZONE})\)?$", re.IGNORECASE)
_ZONE_HEADINGS = ("timezone", "tz", "tzcd", "utcoffset", "gmtoffset")
_NOTE_ON_ZONE = re.compile(r"time ?zone|\b(times?|time ?stamps?) (are |is )?(\w+ )?in\b", re.I)
_SAMPLE = 200


class Stamps(NamedTuple):
    """They are `counted` if the export numbers the hours of each day.

    `positions` are those of their columns. Without `has_year`, their year is an assumed one.
    """

    column: str
    texts: list[str]
    counted: bool
    positions: tuple[int, ...] = ()
    has_year: bool = True


class _Part(NamedTuple):
    column: TimeColumn
    cells: list[str]
    has_year: bool = True


def stamp_texts(sheet: Sheet, columns: list[TimeColumn], *, series: bool) -> dict[str, Stamps]:
    """By the edge of the interval that they mark. Columns in local time go before those in UTC.

    A `series` may give each date only once, and may have no year.
    """
    columns = sorted(
        columns, key=lambda x: (x.utc, "local" not in x.name, x.name != "timestamp", x.qualifiers)
    )
    parts = [
        _Part(x, [_WEEKDAY.sub("", cell) for cell in sheet.column(x.position)]) for x in columns
    ]
    parts = [x for part in parts if any(part.cells) for x in _split(_from_numbers(part))]
    if series and not any(_mostly(_DATE, x.cells) for x in parts):
        parts = [_dated(x) for x in parts]
    parts = _joined([_filled_down(x) for x in parts] if series else parts)
    dates = [part for part in parts if _mostly(_DATE, part.cells)]
    clocks = [part for part in parts if part not in dates and _is_clock(part)]
    found = {}
    for edge in (START, "", END):
        own = [part for part in dates if part.column.edge == edge]
        whole = next((part for part in own if _has_clock(part.cells)), None)
        clock = next((part for part in clocks if part.column.edge == edge), None)
        date = next((x for x in (*own, *dates) if clock and x.column.utc <= clock.column.utc), None)
        if whole and not (clock and date and whole.column.utc > clock.column.utc):
            found[edge] = _stamps(sheet, [whole], whole.cells)
        elif clock and date:
            found[edge] = _with_clock(sheet, date, clock)
        elif own and not series:
            found[edge] = _stamps(sheet, own[:1], own[0].cells)
    for part in parts if series and not dates else ():
        hours = from_hours(part.cells) if _has_hours(part) else None
        counts = part.cells[0] in ("0", "1") and len(set(part.cells)) == len(part.cells)
        if texts := (counts and whole_year(len(part.cells))) or hours:
            texts = hours if hours and len(texts) <= 366 * 24 else texts
            return {START: _stamps(sheet, [part._replace(has_year=False)], texts)}
    # Their first cell will say what is wrong with these.
    for part in [] if found else (dates or parts)[:1]:
        found[part.column.edge] = _stamps(sheet, [part], part.cells)
    return found


def holds_times(cells: list[str]) -> bool:
    forms = (_DATE, re.compile(r".*\d:\d\d"), *(x[0] for x in _COUNTS[1:]))
    return any(_mostly(form, cells) for form in forms)


def _stamps(sheet: Sheet, parts: list[_Part], texts: list[str], *, counted: bool = False) -> Stamps:
    """A stamp's own zone goes first, then that of its row, its heading and the preamble."""
    zone = next((x.column.zone for x in parts if x.column.zone), "")
    if not zone and not any("local" in x.column.name for x in parts):
        notes = (x for x in map(" ".join, sheet.preamble) if _NOTE_ON_ZONE.search(x))
        zone = next(filter(None, map(zone_in, notes)), "")
    zones = [zone] * len(texts)
    for position, heading in enumerate(sheet.headings):
        if squashed(heading) in _ZONE_HEADINGS and not parts[0].column.utc:
            cells = sheet.column(position)
            own = {x: _zone_of_row(x) or zone for x in set(cells)}
            zones = [own[x] for x in cells]
    if any(zones):
        texts = [
            x if not y or _ZONED.search(x) else f"{x} {y}"
            for x, y in zip(texts, zones, strict=True)
        ]
    positions = tuple(x.column.position for x in parts)
    return Stamps(parts[0].column.name, texts, counted, positions, all(x.has_year for x in parts))


def _zone_of_row(cell: str) -> str:
    if re.fullmatch(r"[+-]?\d\d?", cell):
        return f"{int(cell):+03d}:00"
    return zone_in(cell)


def _filled_down(part: _Part) -> _Part:
    """A date that is written once stands for the rows below it."""
    is_date = _mostly(_DATE, part.cells) and not _has_clock(part.cells)
    if all(part.cells) or not (is_date or part.column.name in ("year", "month", "day")):
        return part
    cells = part.cells[:1]
    for cell in part.cells[1:]:
        cells.append(cell or cells[-1])
    return part._replace(cells=cells)


def _dated(part: _Part) -> _Part:
    cells = with_year(part.cells)
    return _Part(part.column, cells, has_year=False) if cells else part


def _with_clock(sheet: Sheet, date: _Part, clock: _Part) -> Stamps:
    # A star or a letter marks the hour that daylight saving repeats.
    numbers = [re.fullmatch(r"(?:HE ?)?(\d{1,4})(?:[.,]0+|[*xX])?", cell) for cell in clock.cells]
    counted = all(numbers) and max(int(x[1]) for x in numbers if x) <= 25
    cells = [
        cell if not x else f"{int(x[1])}:00" if counted else x[1].zfill(4)
        for cell, x in zip(clock.cells, numbers, strict=True)
    ]
    if minutes := _period_minutes(clock.cells):
        early = "0" not in clock.cells and clock.column.edge == START
        times = (divmod((int(cell) - early) * minutes, 60) for cell in clock.cells)
        cells, counted = [f"{hour}:{minute:02d}" for hour, minute in times], True
    texts = [
        f"{_MIDNIGHT.sub('', day) or '?'} {time or '?'}"
        for day, time in zip(date.cells, cells, strict=True)
    ]
    return _stamps(sheet, [clock, date], texts, counted=counted)


def _period_minutes(cells: list[str]) -> int | None:
    """If the cells number a day's half hours, or shorter periods. A day may have an hour more."""
    numbers = set(cells)
    for minutes in (30, 15, 10, 5):
        for first in (0, 1):
            for hours in (24, 25):
                if numbers == {str(first + n) for n in range(hours * 60 // minutes)}:
                    return minutes
    return None


def _mostly(form: re.Pattern[str], cells: list[str]) -> bool:
    sample = list(islice((x for x in cells if any(map(str.isdigit, x))), _SAMPLE))
    return 2 * sum(bool(form.match(cell)) for cell in sample) > len(sample)


def _has_clock(cells: list[str]) -> bool:
    rests = (_DATE.sub("", _MIDNIGHT.sub("", cell), count=1) for cell in cells)
    return any(re.search(r"\d", rest) for rest in rests)


def _from_numbers(part: _Part) -> _Part:
    """A spreadsheet counts days from 1900, and Unix seconds from 1970."""
    for form, origin, seconds, zone in _COUNTS:
        if _mostly(form, part.cells):
            cells = [
                f"{origin + timedelta(seconds=round(float(x.replace(',', '.')) * seconds))}{zone}"
                if form.match(x)
                else x
                for x in part.cells
            ]
            return part._replace(cells=cells)
    return part


def _has_hours(part: _Part) -> bool:
    return part.column.named or bool(re.search(r"hour|hr|time|^h[eb]$", part.column.name))


def _is_clock(part: _Part) -> bool:
    """Plain numbers count only under a heading that says they are hours or times."""
    if _period_minutes(part.cells):
        return True
    if not any(":" in cell for cell in part.cells[:_SAMPLE]) and not _has_hours(part):
        return False
    return _mostly(_CLOCK, part.cells) and len(set(part.cells)) > (len(part.cells) > _SAMPLE)


def _split(part: _Part) -> list[_Part]:
    """A column of ranges such as 00:00 - 00:15 is one of starts and one of ends."""
    if not (_mostly(_RANGE, part.cells) or _mostly(_CLOCK_RANGE, part.cells)):
        return [part]
    found = [_RANGE.fullmatch(cell) or _CLOCK_RANGE.fullmatch(cell) for cell in part.cells]
    return [
        _Part(
            part.column._replace(edge=edge),
            [x[group] if x else cell for x, cell in zip(found, part.cells, strict=True)],
        )
        for group, edge in ((1, START), (2, END))
    ]


def _joined(parts: list[_Part]) -> list[_Part]:
    """Columns of years, months and days become one of dates; hours and minutes one of times."""
    named = {part.column.name: part for part in parts}
    if {"month", "day"} <= named.keys() and not any(
        x.column.name == "year" or _mostly(_DATE, x.cells) for x in parts
    ):
        month, day = named["month"], named["day"]
        leap = any(
            y == "29" and x.lstrip("0")[:3].lower() in ("2", "feb")
            for x, y in zip(month.cells, day.cells, strict=True)
        )
        years = [str(assumed_year(leap=leap))] * len(day.cells)
        parts = [*parts, _Part(month.column._replace(name="year"), years, has_year=False)]
    for names, mark in ((("year", "month", "day"), "-"), (("hour", "minute"), ":")):
        named = {part.column.name: part for part in parts}
        if all(name in named for name in names):
            rows = zip(*(named[name].cells for name in names), strict=True)
            cells = [mark.join(cell.zfill(2) for cell in row) for row in rows]
            rest = (part for part in parts if part.column.name not in names)
            parts = [*rest, named[names[0]]._replace(cells=cells)]
    return parts
