"""Tables as spreadsheets save them, with errors that name the row and column."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from sdmgbs_decomp.case.io.headings import Columns, Heading
from sdmgbs_decomp.case.io.names import Names, as_cell, from_cell
from sdmgbs_decomp.case.io.numbers import PLAIN_NUMBER, Notation
from sdmgbs_decomp.case.io.sheets import MOST_TABLE_MB, Sheet, csv_text, read_sheet
from sdmgbs_decomp.case.io.text import parse_clock
from sdmgbs_decomp.case.io.units import UNITS, Unit, fitting, squashed, stem_and_unit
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
        try:
            value, suffix = self.notation.parse(text)
        except ValueError as error:
            raise self.error(column, str(error)) from None
        if suffix and squashed(suffix) not in UNITS:
            raise self.error(column, f"'{text}' is not a number")
        return value, UNITS[squashed(suffix)] if suffix else self.units.get(column)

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
    notation, units = sheet.notation(sizes, decimal), {name: x.unit for name, x in found.items()}
    rows = [
        Row(sheet.path, n, {name: cells[x.position] for name, x in found.items()}, notation, units)
        for n, cells in sheet.body.items()
    ]
    foreign = (x for row in rows for x in row.cells.values() if not x.isascii())
    if sheet.guessed and (sample := next(foreign, None)):
        name = sheet.path.name
        warn(f"{name} is not Unicode; if '{sample}' reads wrongly, save the file as UTF-8")
    return rows
