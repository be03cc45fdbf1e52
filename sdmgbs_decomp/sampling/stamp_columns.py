"""One time stamp for each row, from an export's columns of dates, times and numbered hours."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.sampling.meter_columns import END, START, TimeColumn, time_columns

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
)
_SAMPLE = 200


class Stamps(NamedTuple):
    """They are `counted` if the export numbers the hours of each day."""

    column: str
    texts: list[str]
    counted: bool


class _Part(NamedTuple):
    column: TimeColumn
    cells: list[str]


def stamp_texts(sheet: Sheet) -> dict[str, Stamps]:
    """By the edge of the interval that they mark. Columns in local time go before those in UTC."""
    columns = sorted(time_columns(sheet.headings), key=lambda x: (x.utc, x.name != "timestamp"))
    parts = [
        _Part(x, [_WEEKDAY.sub("", cell) for cell in sheet.column(x.position)]) for x in columns
    ]
    parts = _joined([x for part in parts if any(part.cells) for x in _split(_from_numbers(part))])
    dates = [part for part in parts if _mostly(_DATE, part.cells)]
    clocks = [part for part in parts if part not in dates and _is_clock(part)]
    found = {}
    for edge in (START, "", END):
        own = [part for part in dates if part.column.edge == edge]
        whole = next((part for part in own if _has_clock(part.cells)), None)
        clock = next((part for part in clocks if part.column.edge == edge), None)
        date = next((x for x in (*own, *dates) if clock and x.column.utc <= clock.column.utc), None)
        if whole and not (clock and date and whole.column.utc > clock.column.utc):
            found[edge] = _stamps(whole.column, whole.cells, counted=False)
        elif clock and date:
            found[edge] = _with_clock(date, clock)
    # Their first cell will say what is wrong with these.
    for part in [] if found else (dates or parts)[:1]:
        found[part.column.edge] = _stamps(part.column, part.cells, counted=False)
    return found


def _stamps(column: TimeColumn, texts: list[str], *, counted: bool) -> Stamps:
    if column.utc:
        zoned = re.compile(r"(z|utc|gmt|:\d\d ?[+-]\d\d(:?\d\d)?)$", re.IGNORECASE)
        texts = [text if zoned.search(text) else f"{text} UTC" for text in texts]
    return Stamps(column.name, texts, counted)


def _with_clock(date: _Part, clock: _Part) -> Stamps:
    # A star or a letter marks the hour that daylight saving repeats.
    numbers = [re.fullmatch(r"(?:HE ?)?(\d{1,4})(?:[.,]0+|[*xX])?", cell) for cell in clock.cells]
    counted = all(numbers) and max(int(x[1]) for x in numbers if x) <= 25
    cells = [
        cell if not x else f"{int(x[1])}:00" if counted else x[1].zfill(4)
        for cell, x in zip(clock.cells, numbers, strict=True)
    ]
    texts = [
        f"{_MIDNIGHT.sub('', day)} {time or '?'}"
        for day, time in zip(date.cells, cells, strict=True)
    ]
    return _stamps(clock.column, texts, counted=counted)


def _mostly(form: re.Pattern[str], cells: list[str]) -> bool:
    sample = list(filter(None, cells))[:_SAMPLE]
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


def _is_clock(part: _Part) -> bool:
    """Plain numbers count only under a heading that says they are hours or times."""
    name, plain = part.column.name, not any(":" in cell for cell in part.cells[:_SAMPLE])
    if plain and not re.search(r"hour|hr|time|^h[eb]$", name):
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
    for names, mark in ((("year", "month", "day"), "-"), (("hour", "minute"), ":")):
        named = {part.column.name: part for part in parts}
        if all(name in named for name in names):
            rows = zip(*(named[name].cells for name in names), strict=True)
            cells = [mark.join(cell.zfill(2) for cell in row) for row in rows]
            rest = (part for part in parts if part.column.name not in names)
            parts = [*rest, _Part(named[names[0]].column, cells)]
    return parts
