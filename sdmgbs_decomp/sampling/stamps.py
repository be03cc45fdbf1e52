"""Time stamps as meters and outage logs write them."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from sdmgbs_decomp.case.io.tables import Row
from sdmgbs_decomp.case.io.text import parse_clock
from sdmgbs_decomp.sampling.zones import ZONE, feeder_zone, in_zone

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<parts>\w{1,9}[-/. ]+\w{1,9},?[-/. ]+\d{1,4})|(?P<packed>\d{8}))[.,]?"
    rf"(?:(?:t|\s+(?:at )?)(?P<clock>\d.*?(?:[ap]\.?m\.?)?))?\s*(?:\(?(?P<zone>{ZONE})\)?)?"
    r"(?:(?<=\d) ?\(?[a-z]{2,4}t\)?)?",  # The offset before such a name says as much.
    re.IGNORECASE,
)
_PACKED = re.compile(r"^(\d{8})[t ]?(\d\d)(\d\d)(?:00)?(?!\d)", re.IGNORECASE)
# Meters stamp a few seconds off the minute.
_SECONDS = re.compile(r"(?<=\d:\d\d):(\d\d)(?:[.,]\d+)?")


class _Stamp(NamedTuple):
    """If `ambiguous`, the month and the day may be the other way round."""

    year: int
    month: int
    day: int
    ambiguous: bool
    minutes: int
    zone: str


class Calendar(NamedTuple):
    """How to read time stamps: whether 03/04 starts with the day, and the feeder's time zone."""

    day_first: bool | None = None
    zone: str | None = None


def aware_times(
    rows: list[Row], texts: list[str], column: str, calendar: Calendar
) -> list[datetime]:
    """Each with its offset, if it has one."""
    day_first, feeder = calendar.day_first, feeder_zone(calendar.zone) if calendar.zone else None
    stamps = [_parsed(row, column, text) for row, text in zip(rows, texts, strict=True)]
    doubtful = [
        (row, text, x) for row, text, x in zip(rows, texts, stamps, strict=True) if x.ambiguous
    ]
    if day_first is None and doubtful:
        proofs = [
            next((y for y in doubtful if getattr(y[2], x) > 12), None) for x in ("month", "day")
        ]
        if proofs[0] and proofs[1]:
            cause = f"'{proofs[0][1]}' has its day first, but '{proofs[1][1]}' has its month first"
            raise proofs[0][0].error(column, cause)
        for row, text, x in doubtful if not any(proofs) else ():
            if x.month != x.day:
                cause = f"'{text}' may have its day or its month first, and no date shows which"
                raise row.error(column, cause + "; pass --day-first or --month-first")
        day_first = proofs[0] is not None
    times = []
    for row, text, x in zip(rows, texts, stamps, strict=True):
        month, day = (x.day, x.month) if x.ambiguous and day_first else (x.month, x.day)
        try:
            time = datetime(x.year, month, day) + timedelta(minutes=x.minutes)
        except (ValueError, OverflowError):
            raise row.error(column, f"'{text}' is not a day of the calendar") from None
        try:
            times.append(in_zone(time, x.zone, feeder))
        except (KeyError, ValueError, OSError):
            cause = f"the time zone of '{text}' is not known; pass --timezone, or write its offset"
            raise row.error(column, cause) from None
    return times


def _parsed(row: Row, column: str, text: str) -> _Stamp:
    try:
        match = _STAMP.fullmatch(_PACKED.sub(r"\1 \2:\3", text))
        if match is None:
            raise ValueError
        packed, clock = match["packed"], match["clock"] or "00:00"
        parts = (
            [packed[:4], packed[4:6], packed[6:]]
            if packed
            else re.split(r"[-/., ]+", match["parts"])
        )
        late = any(int(seconds) >= 30 for seconds in _SECONDS.findall(clock))
        minutes = parse_clock(_SECONDS.sub("", clock)) + late
        return _Stamp(*_date(parts), minutes, match["zone"] or "")
    except ValueError:
        raise row.error(column, f"'{text}' is not a time stamp such as 2025-03-09 14:15") from None


def _date(parts: list[str]) -> tuple[int, int, int, bool]:
    first, second, third = (x if x.isdigit() else _MONTHS.index(x[:3].lower()) + 1 for x in parts)
    if len(parts[0]) == 4 and parts[0].isdigit():
        return int(first), int(second), int(third), False
    year = int(third)
    if len(parts[2]) <= 2:
        year += 2000 if year < 69 else 1900
    if isinstance(second, int):
        return year, second, int(first), False
    return year, int(first), int(second), isinstance(first, str)
