"""Excel workbooks, as the cells of text that a CSV file of one sheet would hold."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from sdmgbs_decomp.case.io.cell_formats import Shown, shown
from sdmgbs_decomp.case.io.merges import Merge, Place, Records, cell_at, fill, join_header
from sdmgbs_decomp.case.io.numbers import SPLIT_NUMBER, TWO_WAY
from sdmgbs_decomp.case.io.records import (
    HEADER_WITHIN_ROWS,
    counted_past,
    too_many_cells,
    too_many_rows,
)
from sdmgbs_decomp.errors import InputError, bad_input, warn

if TYPE_CHECKING:
    from sdmgbs_decomp.case.io.workbook_parts import Workbook

SUFFIXES = (".xlsx", ".xlsm")
NO_RESULT = "#UNCALCULATED!"

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A sheet's XML is several times as long as its CSV.
_UNPACKED_PER_MB = 3 * 10**6
_MOST_CELLS = 20_000_000
# Formatting can leave a million empty rows under a table. A few stay in the CSV copy, by whose
# bytes a checkpoint knows its case.
_MOST_EMPTY_ROWS = 5_000

Score = Callable[[list[str]], int]


@dataclass
class Worksheet:
    """`typed` says that some text in it looks like 1.200, whose point may not be a decimal one.

    `labels` has what number formats show beside numbers, where that is not in `records`. `merged`
    has the first cell of each range that is merged down the table.
    """

    records: Records = field(default_factory=list)
    typed: bool = False
    other_sheets: list[str] = field(default_factory=list)
    labels: dict[Place, str] = field(default_factory=dict)
    merged: set[Place] = field(default_factory=set)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_worksheet(
    path: Path,
    data: bytes,
    score: Score,
    most_mb: int,
    most_rows: float,
    once: Callable[[str], bool],
) -> Worksheet:
    """The sheet that has the table. `score` says how much a row looks like its header."""
    if data.startswith(_OLD_EXCEL):
        cause = "is an Excel workbook of the old kind, or has a password; save it as .xlsx or CSV"
        raise bad_input(path, "", cause)
    # It takes a moment to load, which a case in CSV need not wait for.
    from sdmgbs_decomp.case.io.workbook_parts import Workbook

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > (most := most_mb * _UNPACKED_PER_MB):
            cause = f"unpacks to {size / 1e6:,.0f} MB, above the limit of {most / 1e6:,.0f} MB"
            raise bad_input(path, "", f"{cause}; save the sheet as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            book = Workbook(data)
            title = _choose(path, book, score)
            survey = book.survey(title, counted_past(most_rows))
            if survey.filled_rows > counted_past(most_rows):
                raise too_many_rows(path, most_rows)
            sheet = Worksheet(other_sheets=[other for other in book.parts if other != title])
            labelled = _read(path, book, title, survey.last_row, most_rows, sheet)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        cause = "is not an Excel workbook that can be read; save it as .xlsx or CSV"
        raise bad_input(path, "", cause) from None
    if any(map(any, sheet.records[:HEADER_WITHIN_ROWS])):
        _lay_out(sheet, score, survey.merges, labelled, once)
    return sheet


def _choose(path: Path, book: "Workbook", score: Score) -> str:
    def rank(title: str) -> tuple[bool, int]:
        top = book.rows(title, HEADER_WITHIN_ROWS)
        best = max((score([shown(x.value, "").text for x in row]) for row in top), default=0)
        return best > 0 and title.strip().lower() == path.stem.lower(), best

    ranks = {title: rank(title) for title in book.parts}
    best = [title for title, own in ranks.items() if own == max(ranks.values())]
    if len(best) > 1 and ranks[best[0]][1]:
        titles = " and ".join(f"'{title}'" for title in best)
        cause = f"the sheets {titles} could each be the table; name the right one '{path.stem}'"
        raise bad_input(path, "", cause)
    return best[0]


def _read(
    path: Path, book: "Workbook", title: str, last_row: float, most_rows: float, sheet: Worksheet
) -> dict[Place, Shown]:
    """Fills the sheet's records, and gives the cells whose format has text of its own."""
    labelled, cells, filled, doubtful = {}, 0, 0, False
    for index, row in enumerate(book.rows(title, last_row + _MOST_EMPTY_ROWS)):
        record = [""] * max((cell.column + 1 for cell in row), default=0)
        for cell in row:
            own = Shown(NO_RESULT) if cell.uncalculated else shown(cell.value, cell.number_format)
            record[cell.column] = own.text
            if own.label:
                labelled[index, cell.column] = own
            if isinstance(cell.value, str) and TWO_WAY.fullmatch(cell.value.strip()):
                sheet.typed = True
            doubtful = doubtful or (cell.doubtful and not cell.uncalculated)
        sheet.records.append(record)
        if (cells := cells + len(record) + 1) > _MOST_CELLS:
            raise too_many_cells(path, index + 1, _MOST_CELLS)
        filled += any(record[cell.column].strip() for cell in row)
        # Titles and notes are rows too. The table's own are counted once its header is known.
        if filled > most_rows + 2 * HEADER_WITHIN_ROWS:
            raise too_many_rows(path, most_rows)
    if doubtful:
        warn(
            f"{path.name} is marked as not calculated, so the results stored with its formulas may "
            "be out of date; open it in Excel, calculate and save it"
        )
    return labelled


def _lay_out(
    sheet: Worksheet,
    score: Score,
    merges: list[Merge],
    labelled: dict[Place, Shown],
    once: Callable[[str], bool],
) -> None:
    """Puts what the sheet shows into the records, so that its CSV copy means the same."""
    records = sheet.records
    top = [i for i, record in enumerate(records[:HEADER_WITHIN_ROWS]) if any(record)]
    header = max(top, key=lambda i: score(records[i]))
    header = join_header(records, header, [x for x in merges if x.rows[0] < HEADER_WITHIN_ROWS])
    for place, origin in fill(records, header, merges, once):
        labelled.pop(place, None)
        if origin in labelled and cell_at(records, *place):
            labelled[place] = labelled[origin]
        if place[0] != origin[0]:
            sheet.merged.add((origin[0], place[1]))
    for (row, column), cell in labelled.items():
        if row > header and not cell.with_unit:
            sheet.labels[row, column] = cell.label
        elif row > header:
            words = re.findall(r"[^\W_]+", cell_at(records, header, column).lower())
            if cell.with_unit.lower() not in [f"{cell.text} {unit}" for unit in words[-1:]]:
                records[row][column] = cell.with_unit
    # In CSV a cell too many may be half of a number. Here it is a remark beside the table.
    width = len(records[header])
    longer = [record for record in records[header + 1 :] if len(record) > width]
    if any(any(x[width:]) or SPLIT_NUMBER.search(",".join(x)) for x in longer):
        records[header] += [""] * (max(map(len, longer)) - width)
