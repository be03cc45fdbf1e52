"""Which of a table's headings is which column, and in what unit."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.units import (
    MONEY_KINDS,
    WHICH_GALLON,
    Unit,
    fitting,
    squashed,
    stem_and_unit,
    unit_named,
    units_for,
)
from sdmgbs_decomp.errors import bad_input, listed, suggestion, warn

# Words after the name of a column of text that change nothing.
_REMARKS = ("", "name", "id", "hhmm", "hmm", "local", "yesno", "yn", "abc")
_HOLDS = {
    "share": "a multiple, such as 0.6 or 60%",
    "gain": "a gain, such as 20 for a droop of 5 %",
    "inertia": "in seconds",
    "fuel per energy": "in litres for each kWh",
    "fuel per hour": "in litres an hour",
    "count": "a count",
    "money": "the price of one unit",
    "money per energy": "a plain number, or money for each kWh",
}
# Other words for a required column, which stand in only if the table does not have it.
_OTHER_WORDS = {
    "bus": "node,bus number",
    "from_bus": "from,from node,bus1",
    "to_bus": "to,to node,bus2",
    "phase": "phases",
    "phases": "phase,phasing",
    "load_kw": "demand,peak load,peak demand,nominal load",
    "pv_kw": "solar,solar pv,pv capacity,installed pv,solar capacity",
    "time": "time of day",
    "outage_minutes": "duration,outage duration,outage length,outage time",
    "probability": "likelihood,chance",
    "damage": "pattern,damage pattern,storm",
    "element": "damaged element,broken element,line or switch,component",
    "repair_minutes": "repair time,time to repair,repair duration,repaired after",
    "rating_mva": "size,capacity,rated power",
    "product": "model",
    "power_mva": "rating,rated power,power rating",
    "energy_mwh": "capacity,energy capacity",
    "price": "cost,unit price,unit cost",
}
_BRACKETS = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")


class Heading(NamedTuple):
    position: int
    unit: Unit | None


class Columns(NamedTuple):
    """`recent` columns are optional too.

    Older tables may have a column of the user's with a similar name, so that draws only a warning.
    """

    required: Sequence[str]
    optional: Sequence[str] = ()
    recent: Sequence[str] = ()

    @property
    def known(self) -> tuple[str, ...]:
        return (*self.required, *self.optional, *self.recent)

    def score(self, record: list[str]) -> int:
        spellings = _spellings(tuple(self.required or self.recent))
        own = {spellings[x][0] for x in map(squashed, record) if x in spellings}
        others = (x for x in self.required if x not in own)
        return 2 * len(own) + sum(any(_in_other_words(x, y) for y in record) for x in others)

    def find(self, sheet: Sheet) -> dict[str, Heading]:
        """A column under its own name goes before one in another spelling or unit."""
        if not sheet.headings:
            cause = f"is empty; its columns are {', '.join(self.required or self.recent)}"
            raise bad_input(sheet.path, "", cause)
        claims: dict[str, list[Heading]] = {}
        spellings, names = _spellings(self.known), [plain_name(x) for x in sheet.headings]
        for position, (name, heading) in enumerate(zip(names, sheet.headings, strict=True)):
            if name in self.known:
                claims.setdefault(name, []).append(Heading(position, stem_and_unit(name)[1]))
                continue
            match = _with_currency(heading, self.known) or spellings.get(squashed(heading))
            if match and match[0] not in names:
                if match[1] and math.isnan(match[1].size):
                    raise bad_input(
                        sheet.path, sheet.header_place, f"in '{heading}', {WHICH_GALLON}"
                    )
                claims.setdefault(match[0], []).append(Heading(position, match[1]))
        taken = {heading.position for headings in claims.values() for heading in headings}
        for column in [x for x in self.required if x not in claims]:
            for position, heading in enumerate(sheet.headings):
                if position not in taken and (match := _in_other_words(column, heading)):
                    claims.setdefault(column, []).append(Heading(position, match[1]))
        for column, headings in claims.items():
            if len(headings) > 1:
                both = " and ".join(f"'{sheet.headings[x.position]}'" for x in headings[:2])
                cause = f"column '{column}' appears twice, as {both}"
                raise bad_input(sheet.path, sheet.header_place, cause)
        found = {column: headings[0] for column, headings in claims.items()}
        self._check_rest(sheet, found)
        return found

    def _check_rest(self, sheet: Sheet, found: dict[str, Heading]) -> None:
        place, taken = sheet.header_place, {heading.position for heading in found.values()}
        absent = [name for name in self.known if name not in found]
        strict = [name for name in absent if name not in self.recent]
        stems = {stem_and_unit(name)[0] for name in found}
        for heading in (x for position, x in enumerate(sheet.headings) if position not in taken):
            name = plain_name(heading)
            for column, unit in _in_wrong_unit(heading, absent):
                if column in self.required or stem_and_unit(column)[0] not in stems:
                    cause = f"'{heading}' cannot be read as {column}, which is {unit}"
                    raise bad_input(sheet.path, place, cause)
            if hint := suggestion(name, strict, 0.8):
                raise bad_input(sheet.path, place, f"unknown column '{name}'{hint}")
            if hint := suggestion(name, absent, 0.8):
                warn(f"{sheet.path.name}: the column '{name}' is ignored{hint}")
        if missing := [name for name in self.required if name not in found]:
            cause = f"the header lacks the column {', '.join(missing)}"
            if rest := [f"'{x}'" for i, x in enumerate(sheet.headings) if x and i not in taken]:
                cause += f"; if that is among {listed(rest)}, rename it"
            raise bad_input(sheet.path, place, cause)


def column_named(heading: str, columns: Sequence[str]) -> str | None:
    found = _spellings(tuple(columns)).get(squashed(heading))
    return found[0] if found else None


def plain_name(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.lower())


@cache
def _spellings(columns: tuple[str, ...]) -> dict[str, tuple[str, Unit | None]]:
    spellings: dict[str, tuple[str, Unit | None]] = {}
    for column in columns:
        stem, own = stem_and_unit(column)
        stem, whole = squashed(stem), squashed(column)
        if own is None:
            spellings |= {whole + remark: (column, None) for remark in _REMARKS}
            continue
        for name, written in units_for(own).items():
            if unit := fitting(written, own):
                forms = [stem + name, f"{stem}in{name}", name + stem]
                forms += [whole + name] * (unit == own)
                spellings |= dict.fromkeys(forms, (column, unit))
    return spellings | {squashed(column): (column, stem_and_unit(column)[1]) for column in columns}


def _in_other_words(column: str, heading: str) -> tuple[str, Unit | None] | None:
    """The column and its unit, if the heading is one such as `Repair time (h)`."""
    if not heading or not (found := _other_words(column).match(heading)):
        return None
    stem = stem_and_unit(column)[0]
    renamed = stem + heading[found.end() :]
    return _with_currency(renamed, (column,)) or _spellings((column,)).get(squashed(renamed))


@cache
def _other_words(column: str) -> re.Pattern[str]:
    words = sorted(_OTHER_WORDS.get(column, "(?!)").split(","), key=len, reverse=True)
    return re.compile("|".join(words).replace(" ", r"[\s_-]*"), re.IGNORECASE)


def _with_currency(heading: str, columns: tuple[str, ...]) -> tuple[str, Unit] | None:
    """Such as `Price (k$)`, whose sign no squashed spelling would keep."""
    for column in columns:
        own = stem_and_unit(column)[1]
        if own and own.kind in MONEY_KINDS and heading.lower().startswith(column):
            unit = unit_named(heading[len(column) :], own)
            return (column, unit) if unit and fitting(unit, own) else None
    return None


def _in_wrong_unit(heading: str, columns: list[str]) -> Iterator[tuple[str, str]]:
    """The columns that a heading such as `Load (A)` names, each with what it should hold."""
    parts = _BRACKETS.fullmatch(heading)
    for column in columns if parts else ():
        stem, unit = stem_and_unit(column)
        if parts and unit and squashed(parts[1]) in (squashed(stem), squashed(column)):
            yield column, _HOLDS.get(unit.kind, f"in {column.rpartition('_')[2]}")
