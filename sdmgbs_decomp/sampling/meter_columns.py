"""Which columns of an export hold times, load, PV and units, by the words of their headings."""

import re
from typing import NamedTuple

from sdmgbs_decomp.case.io.headings import Heading, plain_name
from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.units import UNITS, Unit, squashed
from sdmgbs_decomp.errors import bad_input

START, END = "start", "end"

_EDGES = {
    **dict.fromkeys(("start", "starting", "started", "begin", "beginning", "from", "hb"), START),
    **dict.fromkeys(("end", "ending", "ended", "to", "until", "restored", "he"), END),
}
_TIME = {"timestamp", "datetime", "date", "time", "stamp", "day", "hour", "hr", *_EDGES}
_TIME |= {"year", "month", "minute", "interval", "period", "dt", "dttm"}
_ABOUT_TIME = {"read", "reading", "usage", "meter", "local", "utc", "gmt", "of", "at", "and"}
_ABOUT_TIME |= {"outage", "trade", "delivery", "operating", "settlement", "half", "prevailing"}
_ABOUT_TIME |= {"est", "cst", "mst", "pst", "ept", "cpt", "mpt", "ppt", "cet"}
# The names of each quantity; the first is the surest.
_QUANTITIES = {
    "pv": ("pv", "solar", "generation", "production"),
    "load": ("load", "demand", "usage", "consumption", "import", "delivered", "value", ""),
}
_ABOUT_QUANTITY = {"total", "feeder", "site", "gross", "average", "avg", "mean", "interval", "in"}
_ABOUT_QUANTITY |= {"active", "real", "metered", "electric", "electricity", "power", "energy"}
_ABOUT_QUANTITY |= {"output", "quantity", "reading", "used", "hourly", "per"}
_UNIT_HEADING = re.compile(r"(.*?)(units?|uom|unitofmeasure(ment)?)")
_KINDS = ("power", "share", "energy")


class TimeColumn(NamedTuple):
    position: int
    name: str
    edge: str  # Empty if the heading does not say which end of an interval it is.
    utc: bool


class Quantity(NamedTuple):
    """`units_at` is the position of the column with each row's unit."""

    name: str
    heading: Heading
    units_at: int | None
    surely: bool


def _words(heading: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?<!k)(?=[A-Z]|k[WV])", " ", heading).lower()
    return re.findall(r"[^\W_]+", text.replace("%", " pct ").replace("p.u", "pu"))


def time_columns(headings: list[str]) -> list[TimeColumn]:
    found = []
    for position, heading in enumerate(headings):
        # Brackets hold a format, a zone or an edge, which count but cannot rule the column out.
        named, words = set(_words(re.sub(r"[(\[].*", "", heading))), set(_words(heading))
        if named & _TIME and named <= _TIME | _ABOUT_TIME and not _is_length(named, words):
            edges = {_EDGES[word] for word in words if word in _EDGES}
            edge = edges.pop() if len(edges) == 1 else ""
            found.append(
                TimeColumn(position, plain_name(heading), edge, bool(words & {"utc", "gmt"}))
            )
    return found


def _is_length(named: set[str], words: set[str]) -> bool:
    return any(x in UNITS and x not in _TIME for x in words - named) and not words & {"mm", "m"}


def _quantity_of(heading: str) -> tuple[str, int, list[Unit]] | None:
    """The quantity, the rank of the name that it goes by, and the units in the heading."""
    words = _words(re.sub(r"(?i)\d+[ -]?min(ute)?s?", "", heading))
    units = [UNITS[word] for word in words if word in UNITS]
    named = [word for word in words if word not in UNITS and word not in _ABOUT_QUANTITY]
    if not named and not {"power", "energy", "quantity"} & set(words) and not units:
        return None
    if not named and any(unit.kind not in ("power", "energy") for unit in units):
        return None
    for quantity, names in _QUANTITIES.items():
        if set(named or [""]) <= set(names):
            return quantity, min(map(names.index, named or [""])), list(dict.fromkeys(units))
    return None


def score(record: list[str]) -> int:
    """Rows of a preamble may name a date or a total too, but beside its value."""
    has_time, has_value = bool(time_columns(record)), any(map(_quantity_of, record))
    words_only = not any(re.match(r"[$\d]", cell) for cell in record)
    return (has_time + has_value) * (2 + words_only) + (has_time and len(record) > 1)


def find_quantity(sheet: Sheet, quantity: str) -> Quantity | None:
    """Power goes before energy, as it needs no length of the interval."""
    ranked: dict[tuple[bool, int, bool, bool], list[tuple[int, Unit | None]]] = {}
    for position, heading in enumerate(sheet.headings):
        if (found := _quantity_of(heading)) and found[0] == quantity:
            _, rank, units = found
            wrong = len(units) > 1 or any(unit.kind not in _KINDS for unit in units)
            energy = any(unit.kind == "energy" for unit in units)
            other = not re.fullmatch(rf"{quantity}(_[km]w)?", plain_name(heading))
            if any(sheet.column(position)) or not rank or not sheet.body:
                ranked.setdefault((wrong, rank, energy, other), []).append(
                    (position, next(iter(units), None))
                )
    if not ranked:
        return None
    best = min(ranked)
    names = " and ".join(f"'{sheet.headings[position]}'" for position, _ in ranked[best])
    if best[0]:
        cause = f"the unit of {names} is not one of power or energy, such as kW or kWh"
        raise bad_input(sheet.path, sheet.header_place, cause)
    if len(ranked[best]) > 1:
        cause = f"{names} could each be the {quantity}; keep one of them"
        raise bad_input(sheet.path, sheet.header_place, cause)
    position, unit = ranked[best][0]
    units_at = _units_column(sheet, quantity)
    unit = unit or (None if units_at is not None else _unit_above(sheet))
    if unit is None and units_at is None and not best[1]:
        unit = UNITS["pu"]
    return Quantity(sheet.headings[position], Heading(position, unit), units_at, not best[1])


def _units_column(sheet: Sheet, quantity: str) -> int | None:
    """One for this quantity goes before one for all. A `unit` may also be a piece of plant."""
    found = {}
    for position, heading in enumerate(sheet.headings):
        named = _UNIT_HEADING.fullmatch(squashed(heading))
        if named and any(squashed(cell) in UNITS for cell in set(sheet.column(position))):
            found[named[1]] = position
    return next((found[name] for name in (*_QUANTITIES[quantity], "") if name in found), None)


def _unit_above(sheet: Sheet) -> Unit | None:
    """The one unit of power or energy that the preamble names."""
    words = {word for record in sheet.preamble for cell in record for word in _words(cell)}
    units = {UNITS[x] for x in words if x in UNITS and len(x) > 1}
    units = {unit for unit in units if unit.kind in ("power", "energy")}
    return units.pop() if len(units) == 1 else None
