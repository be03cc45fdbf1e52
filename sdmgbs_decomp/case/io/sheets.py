"""The header and the cells of a table, in a text file or a workbook, before they have a meaning."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sdmgbs_decomp.case.io.numbers import Notation, notation_of
from sdmgbs_decomp.case.io.text import decode, read_bytes
from sdmgbs_decomp.case.io.units import is_unit, squashed
from sdmgbs_decomp.case.io.workbooks import HEADER_WITHIN_ROWS, Score, is_workbook, read_worksheet
from sdmgbs_decomp.errors import bad_input, listed, warn

MOST_TABLE_MB = 100

_DELIMITERS = ",;\t|"
_TOTAL = re.compile(
    r"(\w+ )?(sub-?)?totals?( (20\d\d|hours|minutes|usage))?:?|(sum|average|mean|max|min)(imum)?:?",
    re.I,
)
_SPLIT_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}(\.\d*)?")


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
                if _SPLIT_NUMBER.fullmatch(pair := ",".join(cells[index : index + 2])):
                    cause = f"has a cell too many; if '{pair}' is one number, leave out its comma"
                    raise bad_input(self.path, f"row {number}", cause)


def read_sheet(
    path: Path, score: Score, most_mb: int = MOST_TABLE_MB, most_rows: float = math.inf
) -> Sheet:
    """The header is the first of the rows near the top that `score` rates highest."""
    data, delimiters, typed, others = read_bytes(path, most_mb), _DELIMITERS, False, list[str]()
    if is_workbook(data):
        cells, typed, others = read_worksheet(path, data, most_mb, score)
        data, delimiters = csv_text(cells).encode(), ","
    text, guessed = decode(path, data)
    if text.count("\n") > most_rows and len(re.findall(r"(?m)^[^\w\n]*\w", text)) > most_rows + 1:
        raise bad_input(path, "", f"has more than the limit of {most_rows:,} rows")
    top = "\n".join(text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS])
    readings = [
        (score(record), delimiter, index)
        for delimiter in delimiters
        for index, record in enumerate(_records(path, top, delimiter))
        if any(record)
    ]
    _, delimiter, index = max(readings, key=lambda reading: reading[0], default=(0, ",", 0))
    records = _records(path, text, delimiter) or [[]]
    headings, body = records[index], {}
    for number, record in enumerate(records[index + 1 :], start=index + 2):
        if not any(record) or record[0].startswith("# "):
            continue
        if any(record[len(headings) :]):
            cause = f"has {len(record)} cells, but the header has {len(headings)}"
            raise bad_input(path, f"row {number}", cause)
        record += [""] * (len(headings) - len(record))
        if number == index + 2 and _holds_units(record):
            headings = [f"{x} {unit}".strip() for x, unit in zip(headings, record, strict=False)]
        else:
            body[number] = record
    decimal = "." if delimiter == "," and not typed else ""
    return Sheet(path, data, delimiter, decimal, guessed, others, records[:index], headings, body)


def without_totals(sheet: Sheet) -> Sheet:
    """For a table of records, where a row that sums up the others would pass for one more."""
    labels = {number: next(filter(None, cells), "") for number, cells in sheet.body.items()}
    totals = {number: label for number, label in labels.items() if _TOTAL.fullmatch(label)}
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


def _records(path: Path, text: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [[cell.strip() for cell in record] for record in reader]
    except csv.Error as error:
        raise bad_input(path, f"row {reader.line_num}", str(error)) from None


def _holds_units(record: list[str]) -> bool:
    """Whether this is a second row of the header, where a dash says that there is no unit."""
    if not all(cell in ("", "-") or is_unit(cell) for cell in record):
        return False
    # A row of data may have names such as h or kw, but it starts with one.
    return not squashed(record[0]) or record[0][0] in "([" or len(record) < 3
