"""The header and the cells of a table, in a text file or a workbook, before they have a meaning."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from sdmgbs_decomp.case.io.notes import TOTAL, is_labelled_note, warn_of_marked_data
from sdmgbs_decomp.case.io.numbers import SPLIT_NUMBER, Notation, notation_of
from sdmgbs_decomp.case.io.records import (
    HEADER_WITHIN_ROWS,
    check_rows,
    records_of,
    too_many_cells,
    too_many_rows,
    top_of,
)
from sdmgbs_decomp.case.io.text import decode, read_bytes
from sdmgbs_decomp.case.io.units import holds_units
from sdmgbs_decomp.case.io.workbooks import NO_RESULT, Score, Worksheet, is_workbook, read_worksheet
from sdmgbs_decomp.errors import bad_input, listed, warn

MOST_TABLE_MB = 100

_DELIMITERS = ",;\t|"
_MOST_CELLS = 40_000_000
_MOST_MARKED = 10_000


@dataclass(frozen=True)
class Sheet:
    """Rows go by the numbers that a spreadsheet shows, and are at least as long as the header."""

    path: Path
    saved: bytes  # The file, or a workbook's sheet as CSV.
    delimiter: str
    decimal: str  # The decimal mark that the kind of file implies, if any.
    guessed: bool  # Its encoding.
    other_sheets: list[str]
    preamble: list[list[str]]
    headings: list[str]
    body: dict[int, list[str]]
    notes: list[int] = field(default_factory=list)  # Rows that are left out of the body.
    # By row and position: a currency or unknown words that a number format shows.
    labels: dict[tuple[int, int], str] = field(default_factory=dict)
    merged: list[tuple[int, int]] = field(default_factory=list)  # The first cell of each range.

    @property
    def header_place(self) -> str:
        return f"row {len(self.preamble) + 1}"

    def column(self, index: int) -> list[str]:
        return [cells[index] for cells in self.body.values()]

    def notation(self, most: dict[int, float], otherwise: str = "") -> Notation:
        """That of the columns with numbers. `most` has the largest that each can hold."""
        if self.delimiter == ",":
            self._check_splits(most)
        if self.decimal and b'"' not in self.saved:
            return Notation(self.decimal)
        return notation_of(
            ((self.column(i), x) for i, x in most.items()), self.decimal or otherwise
        )

    def _check_splits(self, columns: Iterable[int]) -> None:
        """Without quotes 1,200 is two cells, which an empty last column would hide."""
        shortest = min(map(len, self.body.values()), default=0)
        for number, cells in self.body.items():
            for index in columns if len(cells) > shortest else ():
                if SPLIT_NUMBER.fullmatch(pair := ",".join(cells[index : index + 2])):
                    cause = f"has a cell too many; if '{pair}' is one number, leave out its comma"
                    raise bad_input(self.path, f"row {number}", cause)


def read_sheet(
    path: Path,
    score: Score,
    most_mb: int = MOST_TABLE_MB,
    most_rows: float = math.inf,
    *,
    once: Callable[[str], bool] = lambda _: False,
) -> Sheet:
    """The header is the first of the rows near the top that `score` rates highest.

    A merged cell counts in each of its rows, or in the first if `once` accepts its heading.
    """
    data, delimiters, book = read_bytes(path, most_mb), _DELIMITERS, Worksheet()
    if is_workbook(data):
        book = read_worksheet(path, data, score, most_mb, most_rows, once)
        data, delimiters = csv_text(book.records).encode(), ","
        book.records.clear()
    check_rows(path, data, most_rows)
    text, guessed = decode(path, data)
    readings = (
        (score(record), delimiter, number)
        for delimiter in delimiters
        for number, record in records_of(path, top_of(text), delimiter)
        if any(record)
    )
    _, delimiter, header = max(readings, key=lambda reading: reading[0], default=(0, ",", 1))
    records = records_of(path, text, delimiter)
    *preamble, headings = [record for _, record in islice(records, header)] or [[]]
    body, notes = _body(path, headings, records, most_rows)
    if (units := body.get(header + 1)) and holds_units(units):
        headings = [f"{x} {unit}".strip() for x, unit in zip(headings, units, strict=False)]
        del body[header + 1]
    if len(body) > most_rows:
        raise too_many_rows(path, most_rows)
    if NO_RESULT in headings:
        place = f"row {header}, column {headings.index(NO_RESULT) + 1}"
        warn(f"{path.name}, {place}: the heading is a formula with no result; save it in Excel")
    decimal = "." if delimiter == "," and not book.typed else ""
    return Sheet(
        *(path, data, delimiter, decimal, guessed, book.other_sheets, preamble, headings, body),
        notes=notes,
        labels={(row + 1, column): x for (row, column), x in book.labels.items()},
        merged=sorted((row + 1, column) for row, column in book.merged),
    )


def _body(
    path: Path,
    headings: list[str],
    records: Iterable[tuple[int, list[str]]],
    most_rows: float,
) -> tuple[dict[int, list[str]], list[int]]:
    """The rows of data, and the numbers of those that are notes."""
    body, marked = dict[int, list[str]](), dict[int, list[str]]()
    notes, width = list[int](), len(headings)
    # The first row of a file without a header is data, and may well come again.
    is_header = not all(x.lstrip("+-.")[:1].isdigit() for x in headings if x)
    for number, record in records:
        if not any(record) or (record == headings and is_header):
            continue
        if record[0].startswith("# "):
            if any(record[1:]) and not any(record[width:]) and len(marked) < _MOST_MARKED:
                marked[number] = record
            continue
        if is_labelled_note(record):
            notes.append(number)
            continue
        if any(record[width:]):
            cause = f"has {len(record)} cells, but the header has {width}"
            raise bad_input(path, f"row {number}", cause)
        record += [""] * (width - len(record))
        body[number] = record
        if len(body) > most_rows + 1:  # One may hold the units.
            raise too_many_rows(path, most_rows)
        if len(body) * width > _MOST_CELLS:
            raise too_many_cells(path, number, _MOST_CELLS)
    warn_of_marked_data(path, marked, headings, list(islice(body.values(), HEADER_WITHIN_ROWS)))
    return body, notes


def without_totals(sheet: Sheet) -> Sheet:
    """For a table of records, where a row that sums up the others would pass for one more."""
    labels = {number: next(filter(None, cells), "") for number, cells in sheet.body.items()}
    totals = {number: label for number, label in labels.items() if TOTAL.fullmatch(label)}
    # A word that many rows start with names a kind of record.
    if not 0 < len(totals) <= 1 + len(labels) // 4:
        return sheet
    rows = listed([f"row {number} ({label})" for number, label in totals.items()])
    warn(f"{sheet.path.name}: left out as a summary of other rows: {rows}")
    return replace(sheet, body={n: x for n, x in sheet.body.items() if n not in totals})


def csv_text(records: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(records)
    return text.getvalue()
