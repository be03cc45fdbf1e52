"""Time stamps as meters export them, turned into local clock time."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sdmgbs_decomp.case.io.tables import Row
from sdmgbs_decomp.case.io.text import parse_clock
from sdmgbs_decomp.errors import bad_input, warn

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<parts>\w{1,9}[-/. ]+\w{1,9},?[-/. ]+\d{1,4})|(?P<packed>\d{8}))[.,]?"
    r"(?:(?:t|\s+)(?P<clock>\d.*?))?\s*(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
    r"(?:(?:[ecmp][sd]|ak[sd]|hs|ces?|bs|ds)t)?"  # Such a name is that of the local clock.
)
_PACKED = re.compile(r"^(\d{8})[t ]?(\d\d)(\d\d)(?:00)?(?!\d)")
# Meters stamp a few seconds off the minute.
_SECONDS = re.compile(r"(?<=\d:\d\d):(\d\d)(?:[.,]\d+)?")


class _Stamp(NamedTuple):
    """If `ambiguous`, the month and the day may be the other way round."""

    year: int
    month: int
    day: int
    ambiguous: bool
    minutes: int
    zone: tzinfo | None


class Calendar(NamedTuple):
    """How to read time stamps: whether 03/04 starts with the day, and the feeder's time zone."""

    day_first: bool | None = None
    zone: str | None = None


def local_times(
    rows: list[Row], texts: list[str], column: str, calendar: Calendar
) -> list[datetime]:
    """A stamp with an offset counts as written, unless there is a time zone to move it to."""
    times = aware_times(rows, texts, column, calendar.day_first)
    target = _zone(calendar.zone) if calendar.zone else None
    if target and not any(time.tzinfo for time in times):
        raise bad_input("--timezone", "", "applies only to time stamps in UTC or with an offset")
    if not target and all(time.tzinfo and not time.utcoffset() for time in times):
        warn(f"{rows[0].path.name} is in UTC; pass --timezone if the feeder's clock differs")
    return [
        (x.astimezone(target) if target and x.tzinfo else x).replace(tzinfo=None) for x in times
    ]


def aware_times(
    rows: list[Row], texts: list[str], column: str, day_first: bool | None
) -> list[datetime]:
    """Each with its offset, if it has one."""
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
            time = datetime(x.year, month, day, tzinfo=x.zone) + timedelta(minutes=x.minutes)
        except (ValueError, OverflowError):
            raise row.error(column, f"'{text}' is not a day of the calendar") from None
        times.append(time)
    return times


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        cause = f"'{name}' is not a time zone such as America/Chicago"
        raise bad_input("--timezone", "", cause) from None


def _parsed(row: Row, column: str, text: str) -> _Stamp:
    try:
        match = _STAMP.fullmatch(_PACKED.sub(r"\1 \2:\3", text.lower()))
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
        return _Stamp(*_date(parts), minutes, _offset(match["zone"]))
    except ValueError:
        raise row.error(column, f"'{text}' is not a time stamp such as 2025-03-09 14:15") from None


def _date(parts: list[str]) -> tuple[int, int, int, bool]:
    first, second, third = (x if x.isdigit() else _MONTHS.index(x[:3]) + 1 for x in parts)
    if len(parts[0]) == 4 and parts[0].isdigit():
        return int(first), int(second), int(third), False
    year = int(third) + 2000 * (len(parts[2]) <= 2)
    if isinstance(second, int):
        return year, second, int(first), False
    return year, int(first), int(second), isinstance(first, str)


def _offset(text: str | None) -> tzinfo | None:
    if text is None:
        return None
    digits = re.sub(r"\D", "", text).ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return timezone(-offset if text.startswith("-") else offset)
