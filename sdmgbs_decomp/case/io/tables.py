"""Tables as spreadsheets save them, with errors that name the row and column."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from sdmgbs_decomp.case.io.currencies import label_of, may_be_same
from sdmgbs_decomp.case.io.headings import Columns, Heading
from sdmgbs_decomp.case.io.names import Names, as_cell, from_cell
from sdmgbs_decomp.case.io.numbers import PLAIN_NUMBER, Notation
from sdmgbs_decomp.case.io.sheets import MOST_TABLE_MB, Sheet, csv_text, read_sheet
from sdmgbs_decomp.case.io.text import parse_clock
from sdmgbs_decomp.case.io.units import (
    MONEY_KINDS,
    UNITS,
    WHICH_GALLON,
    Unit,
    fitting,
    minutes_in,
    squashed,
    stem_and_unit,
    unit_named,
)
from sdmgbs_decomp.case.io.workbooks import NO_RESULT
from sdmgbs_decomp.errors import InputError, bad_input, warn

_FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "1"), True),
    **dict.fromkeys(("no", "n", "false", "0"), False),
}
# No cell of a feeder's tables holds more, so a probability of 1,000 has a decimal comma.
_MOST: dict[str, float] = {
    "power": 20_000,
    "reactive power": 20_000,
    "voltage": 800,
    "resistance": 999,
    "time": 30 * 1440,
    "share": 9,
}
# In its own unit nobody gives one of these to three decimals with the table's other mark.
_COARSE = ("price", "customers", "fuel_litres", "repair_minutes", "restore_within_minutes")
# A rating that is merged over several rows is plainly that of each. An amount may be their total.
_AMOUNTS, _RATINGS = ("power", "reactive power", "energy"), ("limit_mw", "limit_mvar", "energy_mwh")
_ENDLESS = ("never", "unlimited", "no limit", "infinite", "infinity", "inf", "∞")


@dataclass(frozen=True)
class Row:
    """One data row. `number` is the row number that a spreadsheet shows.

    `units` are those of the headings, which may differ from those in the columns' names.
    """

    path: Path
    number: int
    cells: dict[str, str]
    notation: Notation
    units: dict[str, Unit | None]

    def error(self, column: str, cause: str) -> InputError:
        place = f"row {self.number}, column {column}" if column else f"row {self.number}"
        return bad_input(self.path, place, cause)

    def text(self, column: str) -> str:
        if not self.cells.get(column):
            raise self.error(column, "is empty")
        if self.cells[column] == NO_RESULT:
            raise self.error(column, "is a formula with no result; open and save it in Excel")
        return from_cell(self.cells[column])

    def member(self, column: str, known: Names, where: str) -> str:
        name = self.text(column)
        if (found := known.find(name)) is None:
            raise self.error(column, f"'{name}' is not {where}{known.hint(name)}")
        return found

    def flag(self, column: str, *, default: bool = False) -> bool:
        if not self.cells.get(column):
            return default
        if (word := self.text(column).lower()) not in _FLAGS:
            raise self.error(column, f"'{self.cells[column]}' is not yes or no")
        return _FLAGS[word]

    def quantity(self, column: str) -> tuple[float, Unit | None]:
        """The number as it is written, with the unit after it, or else that of its heading."""
        text = self.text(column)
        plain = self.notation.decimal == "." and PLAIN_NUMBER.fullmatch(text)
        if plain and math.isfinite(value := float(text)):
            return value, self.units.get(column)
        lenient = column in _COARSE and self.notation.decimal
        value, unit = self._parse(column, Notation(lenient, True) if lenient else self.notation)
        if lenient and unit and unit.size != 1 and unit.kind != "volume":
            return self._parse(column, self.notation)
        return value, unit

    def _parse(self, column: str, notation: Notation) -> tuple[float, Unit | None]:
        text, heading = self.text(column), self.units.get(column)
        if heading and heading.kind == "time" and (minutes := minutes_in(text)) is not None:
            if text.count(":") == 1:
                warn(f"{self.path.name}, column {column}: a time such as 2:30 is read as h:mm")
            return minutes, UNITS["min"]
        try:
            value, suffix = notation.parse(text)
        except ValueError as error:
            raise self.error(column, str(error)) from None
        if not suffix:
            return value, heading
        if (unit := unit_named(suffix, stem_and_unit(column)[1])) is None:
            raise self.error(column, f"'{text}' is not a number")
        if math.isnan(unit.size):
            raise self.error(column, f"in '{text}', {WHICH_GALLON}")
        # A sign in the cell does not undo the heading's thousands, or its `per MWh`.
        if heading and unit.currency and suffix.upper() == unit.currency:
            return value, heading._replace(currency=unit.currency)
        return value, unit

    def value(
        self, column: str, *, minimum: float = -math.inf, default: float | None = None
    ) -> float:
        """In the unit of the column's name."""
        if default is not None and not self.cells.get(column):
            return default
        value, unit = self.quantity(column)
        if unit and unit != (own := stem_and_unit(column)[1]):
            if not own or not (unit := fitting(unit, own)):
                raise self.error(column, f"'{self.cells[column]}' has a unit that does not fit")
            # Rounded, so that 1.1 hours are a whole number of minutes.
            value = float(f"{value * unit.size / own.size:.15g}")
        if value < minimum:
            raise self.error(column, f"must be at least {minimum:g}, not {self.cells[column]}")
        return value

    def or_endless(self, column: str) -> float:
        """Infinite if the cell is empty, or says `never` or the like."""
        if self.cells.get(column, "").lower() in _ENDLESS:
            return math.inf
        return self.value(column, minimum=0, default=math.inf)

    def money(self, column: str, currency: str, *, default: float | None = None) -> float:
        """`currency` is the case's, or empty if it has none."""
        value = self.value(column, minimum=0, default=default)
        units = (self.quantity(column)[1], self.units.get(column)) if self.cells.get(column) else ()
        for written in (unit.currency for unit in units if unit):
            if not may_be_same(written, currency):
                cause = f"is in {written}, but money.currency in case.toml is {currency}"
                raise self.error(column, cause)
        return value

    def positive(self, column: str, *, default: float | None = None) -> float:
        value = self.value(column, default=default)
        if value <= 0:
            raise self.error(column, f"must be above 0, not {self.cells[column]}")
        return value

    def integer(self, column: str, *, minimum: int = 0) -> int:
        value = self.value(column, minimum=minimum)
        if not value.is_integer():
            raise self.error(column, f"'{self.cells[column]}' is not a whole number")
        return int(value)

    def clock(self, column: str) -> int:
        text = self.text(column)
        try:
            return parse_clock(text)
        except ValueError as error:
            raise self.error(column, str(error)) from None


class Unique:
    """Refuses the second row with the same key."""

    def __init__(self) -> None:
        self._first_row: dict[Hashable, int] = {}

    def add(self, row: Row, key: Hashable, what: str) -> None:
        first = self._first_row.setdefault(key, row.number)
        if first != row.number:
            raise row.error("", f"{what} is already in row {first}")


def by_name(rows: list[Row], column: str) -> dict[str, Row]:
    names = Unique()
    for row in rows:
        names.add(row, row.text(column), f"{column} '{row.text(column)}'")
    return {row.text(column): row for row in rows}


def table_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """No text becomes a formula when a spreadsheet opens it."""
    cells = ([as_cell(x) if isinstance(x, str) else x for x in row] for row in rows)
    return csv_text(chain([header], cells))


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    path.write_text(table_text(header, rows), encoding="utf-8")


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    may_be_empty: bool = False,
    most_mb: int = MOST_TABLE_MB,
) -> list[Row]:
    """The data rows of a table. Other columns are the user's own, unless they look misspelt."""
    columns = Columns(required, optional)
    sheet = read_sheet(path, columns.score, most_mb)
    return rows_of(sheet, columns.find(sheet), may_be_empty=may_be_empty)


def rows_of(
    sheet: Sheet,
    found: dict[str, Heading],
    *,
    may_be_empty: bool = False,
    decimal: str = "",
    most: dict[str, float] = _MOST,
) -> list[Row]:
    """`decimal` is the mark to go by if no cell shows it. `most` is by kind of unit."""
    if not sheet.body and not may_be_empty:
        raise bad_input(sheet.path, "", "has no data rows")
    sizes = {at: most.get(unit.kind, math.inf) / unit.size for at, unit in found.values() if unit}
    sizes |= {at: math.inf for name, (at, _) in found.items() if name in _COARSE}
    notation, units = sheet.notation(sizes, decimal), {name: x.unit for name, x in found.items()}
    rows = [
        Row(sheet.path, n, {name: cells[x.position] for name, x in found.items()}, notation, units)
        for n, cells in sheet.body.items()
    ]
    _add_labels(sheet, found, rows)
    _warn_of_merges(sheet, found)
    foreign = (x for row in rows for x in row.cells.values() if not x.isascii())
    if sheet.guessed and (sample := next(foreign, None)):
        name = sheet.path.name
        warn(f"{name} is not Unicode; if '{sample}' reads wrongly, save the file as UTF-8")
    return rows


def _add_labels(sheet: Sheet, found: dict[str, Heading], rows: list[Row]) -> None:
    """A currency in a number format counts as in the cell. Other words may be an unknown unit."""
    for name, (position, unit) in found.items() if sheet.labels else ():
        for row in rows if unit else ():
            label = sheet.labels.get((row.number, position), "")
            if label_of(label) and unit and unit.kind in MONEY_KINDS:
                row.cells[name] += f" {label}"
            elif any(map(str.isalpha, label)) and squashed(label) not in squashed(name):
                warn(
                    f"{sheet.path.name}, column {name}: its number format shows '{label}', which "
                    f"is no known unit; the numbers are read as '{sheet.headings[position]}' says"
                )


def _warn_of_merges(sheet: Sheet, found: dict[str, Heading]) -> None:
    for name, (position, unit) in found.items():
        firsts = (n for n, at in sheet.merged if at == position and n in sheet.body)
        first = next((n for n in firsts if sheet.body[n][position] != "0"), None)
        if first and unit and name not in _RATINGS and unit.kind in (*_AMOUNTS, "count"):
            reading = "once, as their total" if name == "customers" else "in full in each of them"
            warn(
                f"{sheet.path.name}, row {first}, column {name}: a cell that is merged over "
                f"several rows counts {reading}; if that is wrong, give each row its own number"
            )
