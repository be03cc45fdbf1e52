"""Time zones as exports write them: an offset from UTC, an abbreviation or a place."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

from sdmgbs_decomp.errors import bad_input

# No library has these, as the same letters mean other zones in other parts of the world.
_HOURS = {
    name: hours
    for hours, names in {
        -10: "hst",
        -9: "akst",
        -8: "akdt pst",
        -7: "pdt mst",
        -6: "mdt cst",
        -5: "cdt est",
        -4: "edt ast",
        -3.5: "nst",
        -3: "adt",
        -2.5: "ndt",
        0: "wet",
        1: "bst west cet mez",
        2: "cest mesz eet sast",
        3: "eest",
        8: "awst",
        9: "jst kst",
        9.5: "acst",
        10: "aest",
        10.5: "acdt",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
    }.items()
    for name in names.split()
}
_PREVAILING = ("et", "ct", "mt", "pt", "ept", "cpt", "mpt", "ppt", "dst", "local")
_OFFSET = r"[+-]\d\d?(?::?\d\d)?"
_PLACE = r"(?:africa|america|asia|atlantic|australia|canada|etc|europe|indian|pacific|us)/[\w/+-]+"
# For the end of a time stamp. AM and PM are no zones.
ZONE = rf"(?:(?:utc|gmt) ?)?{_OFFSET}|z|(?![ap]m$)[a-z]{{2,5}}|{_PLACE}"
# A feeder may well be called West.
ABBREVIATIONS = frozenset({*_HOURS, *_PREVAILING, "utc", "gmt"} - {"west", "wet"})
_FIXED = "|".join(sorted(ABBREVIATIONS - {*_PREVAILING}))
_IN_TEXT = re.compile(
    rf"(?<![a-z])((?:utc|gmt) ?{_OFFSET}|{_PLACE}|{_FIXED})"
    rf"(?![a-z])|(?:^|\()({_OFFSET}(?<=\d\d\d\d)|[+-]\d\d?:\d\d)(?:$|\))"
)
# Windows calls a clock with daylight saving `(UTC-05:00) Eastern Time`.
_REGION = re.compile(
    r"\(utc[+-][\d:]+\) *[a-z]|prevailing|[a-z]st ?/ ?[a-z]+dt|cet ?/ ?cest|gmt ?/ ?bst"
)
_CHANGING = ("America/Chicago", "Europe/Berlin", "Australia/Sydney")


def zone_in(text: str) -> str:
    """The zone that a heading or a note names, as a stamp would end with it."""
    plain = text.lower().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if _REGION.search(plain) or not (found := _IN_TEXT.search(plain)):
        return ""
    group = found.lastindex or 0
    return text[slice(*found.span(group))] if "/" in found[group] else found[group].upper()


def feeder_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        cause = f"'{name}' is not a time zone such as America/Chicago"
        raise bad_input("--timezone", "", cause) from None


def in_zone(time: datetime, name: str, feeder: ZoneInfo | None) -> datetime:
    """The feeder's own abbreviations go first. Raises KeyError for an unknown name."""
    if not name or name.lower() in _PREVAILING:
        return time
    for fold in (0, 1) if feeder else ():
        if (own := time.replace(tzinfo=feeder, fold=fold)).tzname() == name.upper():
            return _fixed(own)
    return _fixed(time.replace(tzinfo=_named(name)))


def _fixed(time: datetime) -> datetime:
    """Python subtracts two times of one place by their clocks, but two offsets truly."""
    return time.replace(tzinfo=timezone(time.utcoffset() or timedelta()))


@cache
def _named(name: str) -> tzinfo:
    if "/" in name:
        return ZoneInfo(name)
    if (plain := name.lower()) in ("z", "utc", "gmt"):
        return UTC
    if not (offset := re.search(r"([+-])(\d\d??):?(\d\d)?$", plain)):
        return timezone(timedelta(hours=_HOURS[plain]))
    size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
    return timezone(-size if offset[1] == "-" else size)


def may_meet_a_change(start: datetime, end: datetime) -> bool:
    """Whether clocks that keep daylight saving somewhere change between the two."""
    return any(ZoneInfo(x).utcoffset(start) != ZoneInfo(x).utcoffset(end) for x in _CHANGING)
