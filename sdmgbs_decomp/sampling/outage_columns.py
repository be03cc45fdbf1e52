"""Which columns of an outage log hold the length and the weight, and how a length is written."""

import re

from sdmgbs_decomp.case.io.headings import Columns, Heading
from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.tables import Row
from sdmgbs_decomp.case.io.units import UNITS, Unit, squashed
from sdmgbs_decomp.sampling.roles import Column, Roles, heading_of, refusal
from sdmgbs_decomp.sampling.time_columns import time_columns, words_of

_LENGTH = re.compile(
    r"(?:(?:outage|event|interruption)(?:duration|length)|outage|duration|length)?(?:in)?(.*)"
)
_AS_CLOCK = ("hhmm", "hmm", "hhmmss", "hmmss")
_CLOCK_FORMAT = re.compile(r"(?<![a-z])[dhms]{1,2}(:[hms]{2})+(?![a-z])")
_CLOCK = re.compile(r"(?:(\d+) ?d(?:ays?)?,? )?(\d+(?::[0-5]\d){1,3}(?:\.\d+)?)")
_TERM = re.compile(r"(\d+(?:\.\d+)?) ?([a-z]+)[, ]*")
_MINUTES = {"d": 1440, "h": 60, "m": 1, "s": 1 / 60}
_WEIGHTS = Columns([], ["probability"])


def score(record: list[str]) -> int:
    return 2 * bool(_length_columns(record)) + len(time_columns(record)[:2])


def length_column(sheet: Sheet, roles: Roles) -> Heading | None:
    if named := _one(sheet, roles, "length"):
        heading = heading_of(sheet, named.position)
        words = words_of(named.remark or heading)
        units = {x for x in map(_unit_of_time, words) if x}
        if _CLOCK_FORMAT.search((named.remark or heading).lower()):
            return Heading(named.position, None)
        if len(units) > 1 or (named.remark and not units):
            cause = f"'{named.remark or heading}' does not name one unit of time"
            raise refusal(sheet, cause, f"length={heading} (minutes)")
        return Heading(named.position, units.pop() if units else None)
    found = _length_columns(sheet.headings)
    if len(found) > 1:
        names = [sheet.headings[x.position] for x in found]
        cause = f"{' and '.join(map(repr, names))} could each be the length"
        raise refusal(sheet, cause, f"length={names[0]}")
    return found[0] if found else None


def weight_column(sheet: Sheet, roles: Roles) -> Heading | None:
    if named := _one(sheet, roles, "weight"):
        return Heading(named.position, None)
    plain = (Heading(n, None) for n, x in enumerate(sheet.headings) if squashed(x) == "weight")
    return _WEIGHTS.find(sheet).get("probability") or next(plain, None)


def _one(sheet: Sheet, roles: Roles, role: str) -> Column | None:
    if len(named := roles.columns(sheet, role)) > 1:
        raise refusal(sheet, f"only one column can be the {role}", f"{role}=HEADING")
    return named[0] if named else None


def _unit_of_time(word: str) -> Unit | None:
    unit = UNITS.get(word)
    return unit if unit and unit.kind == "time" else None


def _length_columns(headings: list[str]) -> list[Heading]:
    """Those that name a length with its unit; else those that name only one of the two."""
    found: dict[tuple[bool, bool], list[Heading]] = {}
    for position, heading in enumerate(headings):
        name = squashed(heading)
        rest = _LENGTH.sub(r"\1", name, count=1)
        unit, named = _unit_of_time(rest), rest != name
        if (unit and (named or name in ("hours", "minutes"))) or (
            named and rest in ("", *_AS_CLOCK) and name != "outage"
        ):
            rank = not name.startswith("event"), named and unit is not None
            found.setdefault(rank, []).append(Heading(position, unit))
    return found[max(found)] if found else []


def minutes_in(row: Row, column: str, heading: str) -> float | None:
    """None for a plain number under a heading without a unit."""
    text = row.text(column).lower()
    if clock := _CLOCK.fullmatch(text):
        parts = [float(x) for x in clock[2].split(":")]
        stated = _CLOCK_FORMAT.search(heading.lower())
        letters = [x[0] for x in stated[0].split(":")] if stated else []
        if len(letters) != len(parts):
            letters = list("dhms" if len(parts) == 4 else "hms"[: len(parts)])
        if len(parts) > 2 or row.units[column] in (None, UNITS["hours"]):
            days = 1440 * int(clock[1] or 0)
            return days + sum(x * _MINUTES[y] for x, y in zip(parts, letters, strict=True))
    terms = _TERM.findall(text)
    if len(terms) > 1 and not _TERM.sub("", text):
        units = [UNITS["min"] if name == "m" else _unit_of_time(name) for _, name in terms]
        if all(units):
            return sum(float(x) * y.size for (x, _), y in zip(terms, units, strict=True) if y)
    value, unit = row.quantity(column)
    if value < 0:
        raise row.error(column, f"must be at least 0, not {row.cells[column]}")
    if unit == UNITS["m"]:
        return value
    if unit and unit.kind != "time":
        raise row.error(column, f"'{row.cells[column]}' has no unit of time")
    return value * unit.size if unit else None
