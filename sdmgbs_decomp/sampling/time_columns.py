"""Which columns of an export or an outage log hold dates and times."""

import re
from typing import NamedTuple

from sdmgbs_decomp.case.io.headings import plain_name
from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.units import UNITS
from sdmgbs_decomp.sampling.roles import Roles, heading_of, refusal
from sdmgbs_decomp.sampling.zones import ABBREVIATIONS, zone_in

START, END = "start", "end"

_EDGES = {
    **dict.fromkeys(("start", "starting", "started", "begin", "beginning", "began"), START),
    **dict.fromkeys(("from", "hb"), START),
    **dict.fromkeys(("end", "ending", "ended", "to", "until", "he"), END),
    **dict.fromkeys(("restored", "restoration", "restore"), END),
}
_TIME = {"timestamp", "datetime", "date", "time", "stamp", "day", "hour", "hr", *_EDGES}
_TIME |= {"year", "month", "minute", "interval", "period", "dt", "dttm"}
_ABOUT_TIME = {"read", "reading", "usage", "meter", "of", "at", "and", *ABBREVIATIONS}
_ABOUT_TIME |= {"outage", "trade", "delivery", "operating", "settlement", "half", "prevailing"}
_ABOUT_TIME |= {"event", "incident", "interruption", "energy", "consumption"}
# Beside a plain start and end, these are of a wider event, such as a storm.
_QUALIFIERS = {"event", "incident", "restoration"}


class TimeColumn(NamedTuple):
    """`qualifiers` counts the words that narrow it down, such as `event` in `Event began`."""

    position: int
    name: str
    edge: str  # Empty if the heading does not say which end of an interval it is.
    zone: str = ""
    qualifiers: int = 0
    named: bool = False

    @property
    def utc(self) -> bool:
        return self.zone in ("UTC", "GMT")


def words_of(heading: str) -> list[str]:
    text = re.sub(r"(?i)\b(kilo|mega)?-?watt[- ]?hours?", r"\1watthours", heading)
    text = re.sub(r"(?<=[a-z]{2})(?<!k)(?=[A-Z]|k[WV])", " ", text).lower()
    return re.findall(r"[^\W_]+", text.replace("%", " pct ").replace("p.u", "pu"))


def time_columns(headings: list[str]) -> list[TimeColumn]:
    found = []
    for position, heading in enumerate(headings):
        # Brackets hold a format, a zone or an edge, which count but cannot rule the column out.
        named = set(words_of(re.sub(r"[(\[].*|(?i:utc|gmt) ?[+-].*", "", heading)))
        if named & _TIME and named <= _TIME | _ABOUT_TIME and not _is_length(named, heading):
            name, qualifiers = plain_name(heading), len(named & _QUALIFIERS)
            found.append(TimeColumn(position, name, _edge(heading), zone_in(heading), qualifiers))
    return found


def _edge(heading: str) -> str:
    edges = {_EDGES[word] for word in words_of(heading) if word in _EDGES}
    return edges.pop() if len(edges) == 1 else ""


def _is_length(named: set[str], heading: str) -> bool:
    words = set(words_of(heading))
    return any(x in UNITS and x not in _TIME for x in words - named) and not words & {"mm", "m"}


def named_time_columns(sheet: Sheet, roles: Roles, among: tuple[str, ...]) -> list[TimeColumn]:
    """Those that `--column` names for the roles `among`."""
    found = []
    for role in among:
        for position, remark in roles.columns(sheet, role):
            heading = heading_of(sheet, position)
            zone = zone_in(remark or heading)
            if remark and not zone and remark.lower() != "local":
                cause = f"'{remark}' is not a time zone such as UTC, UTC-05:00 or local"
                raise refusal(sheet, cause, f"{role}={heading} (UTC)")
            if remark and not zone:
                zone = "local"
            edge = _edge(heading) if role == "time" else role
            found.append(TimeColumn(position, plain_name(heading), edge, zone, named=True))
    return found
