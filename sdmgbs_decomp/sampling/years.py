"""Time stamps for tables that give no year: numbered hours, or just a year of values."""

import re
from datetime import datetime, timedelta
from itertools import pairwise, takewhile

import numpy as np

# Their weekdays and changes of the clock play no part.
_COMMON_YEAR, _LEAP_YEAR = 2001, 2004
_INTERVALS = (60, 30, 15, 10, 5, 1)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WITHOUT_YEAR = re.compile(
    # A plain 9.15 is a number of hours.
    rf"(\d\d?[/-]\d\d?|\d\d?\.\d\d?(?=[. ])|{_MONTH}[ -]\d\d?|\d\d?[ -]{_MONTH})[.,]?"
    r"(?: +(\d\d?(?::| ?[ap]m).*))?",
    re.IGNORECASE,
)
_LEAP_DAY = re.compile(r"(0?2|feb\w*)\W29|29\W(0?2|feb\w*)", re.IGNORECASE)


def assumed_year(*, leap: bool) -> int:
    return _LEAP_YEAR if leap else _COMMON_YEAR


def whole_year(rows: int) -> list[str] | None:
    """The starts of so many equal intervals, if they fill a year."""
    for days in (365, 366):
        for minutes in _INTERVALS:
            if rows * minutes == days * 1440:
                return _stamps(minutes * np.arange(rows))
    return None


def from_hours(cells: list[str]) -> list[str] | None:
    """Hours since the year began. Those that do not count from 0 end their intervals."""
    if len(cells) < 2 or not all(re.fullmatch(r"\d{1,4}([.,]\d+)?", x) for x in cells):
        return None
    minutes = np.array([round(60 * float(x.replace(",", "."))) for x in cells])
    ordered = np.sort(minutes).tolist()
    step = min(later - earlier for earlier, later in pairwise(ordered))
    if step not in _INTERVALS or ordered[0] not in (0, step) or ordered[-1] > 366 * 1440:
        return None
    return _stamps(minutes - ordered[0])


def _stamps(minutes: np.ndarray) -> list[str]:
    first = datetime(assumed_year(leap=minutes.max() >= 365 * 1440), 1, 1)
    return [f"{first + timedelta(minutes=x):%Y-%m-%d %H:%M}" for x in minutes.tolist()]


def with_year(cells: list[str]) -> list[str] | None:
    """For stamps such as `01/31 14:00` or `Jan 31, 2 PM`."""
    found = list(takewhile(bool, map(_WITHOUT_YEAR.fullmatch, cells)))
    if len(found) < len(cells):
        return None
    leap = any(_LEAP_DAY.fullmatch(x[1]) for x in found if x)
    return [f"{x[1]}/{assumed_year(leap=leap)} {x[2] or ''}".strip() for x in found if x]
