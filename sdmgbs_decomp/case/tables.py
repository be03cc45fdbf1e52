"""CSV tables as spreadsheets save them, with errors that name the row and column."""

import csv
import io
import math
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sdmgbs_decomp.case.names import Names, as_cell, from_cell
from sdmgbs_decomp.case.text import parse_clock, read_text
from sdmgbs_decomp.errors import InputError, bad_input, suggestion, warn

MOST_TABLE_MB = 100

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 20
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    """One data row. `number` is the row number that a spreadsheet shows."""

    path: Path
    number: int
    cells: dict[str, str]
    decimal_comma: bool

    def error(self, column: str, cause: str) -> InputError:
        place = f"row {self.number}, column {column}" if column else f"row {self.number}"
        return bad_input(self.path, place, cause)

    def text(self, column: str) -> str:
        if not self.cells.get(column):
            raise self.error(column, "is empty")
        return from_cell(self.cells[column])

    def member(self, column: str, known: Names, where: str) -> str:
        name = self.text(column)
        if (found := known.find(name)) is None:
            raise self.error(column, f"'{name}' is not {where}{known.hint(name)}")
        return found

    def flag(self, column: str) -> bool:
        word = self.cells.get(column, "").lower()
        if word not in ("yes", "y", "true", "1", "no", "n", "false", "0", ""):
            raise self.error(column, f"'{self.cells[column]}' is not yes or no")
        return word in ("yes", "y", "true", "1")

    def value(
        self, column: str, *, minimum: float = -math.inf, default: float | None = None
    ) -> float:
        if default is not None and not self.cells.get(column):
            return default
        text = self.text(column)
        if self.decimal_comma and "." in text:
            raise self.error(column, f"'{text}' has a point, but this table has decimal commas")
        plain = text.replace(",", ".") if self.decimal_comma else text
        plain = plain.replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            ambiguous = re.fullmatch(r"[+-]?[\d.]+(,[\d.]+)+", text)
            hint = "; its comma could mark decimals or thousands" if ambiguous else ""
            raise self.error(column, f"'{text}' is not a number{hint}")
        if value < minimum:
            raise self.error(column, f"must be at least {minimum:g}, not {text}")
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
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([as_cell(x) if isinstance(x, str) else x for x in row] for row in rows)
    return text.getvalue()


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    path.write_text(table_text(header, rows), encoding="utf-8")


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    recent: Sequence[str] = (),
    may_be_empty: bool = False,
    most_mb: int = MOST_TABLE_MB,
    most_rows: float = math.inf,
) -> list[Row]:
    """The data rows of a table. Other columns are the user's own, unless they look misspelt.

    `recent` columns are optional too. Older tables may have a column of the user's with a similar
    name, so that draws only a warning.
    """
    text, guessed = read_text(path, most_mb)
    if text.count("\n") > most_rows and len(re.findall(r"(?m)^\W*?\w", text)) > most_rows + 1:
        raise bad_input(path, "", f"has more than the limit of {most_rows:,} rows")
    records, delimiter, header_index = _split(path, text, required or recent)
    header = [_column_name(cell) for cell in records[header_index]]
    _check_header(path, header_index + 1, header, required, optional)
    known = {*required, *optional, *recent}
    for name in header:
        if name not in known and (hint := suggestion(name, set(recent) - set(header), 0.8)):
            warn(f"{path.name}: the column '{name}' is ignored{hint}")

    body = {}
    for number, record in enumerate(records[header_index + 1 :], start=header_index + 2):
        cells = [cell.strip() for cell in record]
        if any(cells[len(header) :]):
            cause = f"has {len(cells)} cells, but the header has {len(header)}"
            raise bad_input(path, f"row {number}", cause)
        if any(cells) and not cells[0].startswith("# "):
            body[number] = {k: v for k, v in zip(header, cells, strict=False) if k in known}
    if not body and not may_be_empty:
        raise bad_input(path, "", "has no data rows")
    foreign = (x for cells in body.values() for x in cells.values() if not x.isascii())
    if guessed and (sample := next(foreign, None)):
        warn(f"{path.name} is not Unicode; if '{sample}' reads wrongly, save the file as UTF-8")
    decimal_comma = delimiter != "," and any(
        re.fullmatch(r"[+-]?\d*,\d+(e[+-]?\d+)?", cell, re.IGNORECASE)
        for cells in body.values()
        for cell in cells.values()
    )
    return [Row(path, number, cells, decimal_comma) for number, cells in body.items()]


def _column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().lower())


def _split(path: Path, text: str, required: Sequence[str]) -> tuple[list[list[str]], str, int]:
    """Records, delimiter and header position: the reading that finds most required columns."""
    if not text.strip():
        raise bad_input(path, "", f"is empty; its columns are {', '.join(required)}")

    def records(source: str, delimiter: str) -> list[list[str]]:
        reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        try:
            return list(reader)
        except csv.Error as error:
            raise bad_input(path, f"row {reader.line_num}", str(error)) from None

    top = "\n".join(text.split("\n", _HEADER_WITHIN_ROWS)[:_HEADER_WITHIN_ROWS])
    readings = [
        (len({_column_name(cell) for cell in record} & set(required)), delimiter, index)
        for delimiter in _DELIMITERS
        for index, record in enumerate(records(top, delimiter))
    ]
    _, delimiter, index = max(readings, key=lambda reading: reading[0])
    return records(text, delimiter), delimiter, index


def _check_header(
    path: Path, number: int, header: list[str], required: Sequence[str], optional: Sequence[str]
) -> None:
    place = f"row {number}"
    for name in (*required, *optional):
        if header.count(name) > 1:
            raise bad_input(path, place, f"column '{name}' appears twice")
    absent = [name for name in (*required, *optional) if name not in header]
    for name in header:
        if name not in (*required, *optional) and (hint := suggestion(name, absent, 0.8)):
            raise bad_input(path, place, f"unknown column '{name}'{hint}")
    if missing := [name for name in required if name not in header]:
        raise bad_input(path, place, f"the header lacks the column {', '.join(missing)}")
