"""Excel workbooks, as the cells of text that a CSV file of one sheet would hold."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from sdmgbs_decomp.case.io.names import as_cell, from_cell
from sdmgbs_decomp.case.io.numbers import TWO_WAY
from sdmgbs_decomp.errors import InputError, bad_input

SUFFIXES = (".xlsx", ".xlsm")
NO_RESULT = "#UNCALCULATED!"
HEADER_WITHIN_ROWS = 100

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A sheet's XML is several times as long as its CSV.
_UNPACKED_PER_MB = 3 * 10**6
_MOST_CELLS = 20_000_000

Score = Callable[[list[str]], int]


class Worksheet(NamedTuple):
    """`typed` says that some text in it looks like 1.200, whose point may not be a decimal one."""

    records: list[list[str]]
    typed: bool
    other_sheets: list[str]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_worksheet(path: Path, data: bytes, most_mb: int, score: Score) -> Worksheet:
    """The sheet that has the table. `score` says how much a row looks like its header."""
    if data.startswith(_OLD_EXCEL):
        cause = "is an Excel workbook of the old kind, or has a password; save it as .xlsx or CSV"
        raise bad_input(path, "", cause)
    # It takes a moment to load, which a case in CSV need not wait for.
    from openpyxl import load_workbook

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > most_mb * _UNPACKED_PER_MB:
            raise bad_input(path, "", f"unpacks to {size / 1e6:,.0f} MB; save the sheet as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            values, formulas = (
                load_workbook(io.BytesIO(data), read_only=True, data_only=x, keep_links=False)
                for x in (True, False)
            )
            shown = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
            sheet = _choose(path, shown, score)
            others = [other.title for other in shown if other is not sheet]
            return Worksheet(*_records(path, sheet, formulas[sheet.title]), others)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        cause = "is not an Excel workbook that can be read; save it as .xlsx or CSV"
        raise bad_input(path, "", cause) from None


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs store a size that is too small.
    yield from sheet.iter_rows()


def _choose(path: Path, sheets: list[Any], score: Score) -> Any:
    def rank(sheet: Any) -> tuple[bool, int]:
        top = islice(_rows(sheet), HEADER_WITHIN_ROWS)
        best = max((score([_text(cell) for cell in row]) for row in top), default=0)
        return best > 0 and sheet.title.strip().lower() == path.stem.lower(), best

    ranks = [rank(sheet) for sheet in sheets]
    best = [sheet for sheet, own in zip(sheets, ranks, strict=True) if own == max(ranks)]
    if len(best) > 1 and max(ranks)[1]:
        titles = " and ".join(f"'{sheet.title}'" for sheet in best)
        cause = f"the sheets {titles} could each be the table; name the right one '{path.stem}'"
        raise bad_input(path, "", cause)
    return best[0]


def _records(path: Path, values: Any, formulas: Any) -> tuple[list[list[str]], bool]:
    from openpyxl.cell.read_only import EMPTY_CELL

    records, blanks, cells, typed = list[list[str]](), [], 0, False
    for number, row in enumerate(_rows(values)):
        if (cells := cells + len(row) + 1) > _MOST_CELLS:
            raise bad_input(path, "", f"has more than the limit of {_MOST_CELLS:,} cells")
        records.append([_text(cell) for cell in row])
        for column, cell in enumerate(row):
            if isinstance(cell.value, str):
                typed = typed or bool(TWO_WAY.fullmatch(cell.value.strip()))
            elif cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n":
                blanks.append((number, column))
    # A script can write a formula without its result, which must not pass for an empty cell.
    written = [[x.data_type == "f" for x in row] for row in _rows(formulas)] if blanks else []
    for number, column in blanks:
        if written[number][column]:
            records[number][column] = NO_RESULT
    return records, typed


def _text(cell: Any) -> str:
    if (value := cell.value) is None or isinstance(value, bool):
        return "" if value is None else str(value)
    if isinstance(value, str):
        # Text must not become a formula in the CSV copy that a run keeps.
        return value if re.fullmatch(r"[+-][\d.,]*", value) else as_cell(from_cell(value))
    form = re.sub(r'"[^"]*"|\\.|\[\$[^]]*\]', "", cell.number_format or "").lower()
    if isinstance(value, int | float):
        if "%" in form:
            return f"{100 * value:.15g}%"
        return f"{value:.15g}".zfill(len(form) if set(form) == {"0"} else 0)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    elif isinstance(value, datetime.datetime) and value.year == 1900:
        value -= datetime.datetime(1899, 12, 31)  # A time from 24:00 on.
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    if not isinstance(value, datetime.datetime):
        return str(value)
    stamp = f"{value + datetime.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    return stamp if "h" in form else stamp.removesuffix(" 00:00:00")
