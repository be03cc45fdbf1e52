"""The sheets of a workbook, read only as far as they are needed.

openpyxl's read-only mode reads all text, and sometimes all rows, before it gives the first, and it
drops merged cells. So its parsers are put together here in another way.
"""

import io
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import fromstring, iterparse

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.utils.cell import range_boundaries
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from sdmgbs_decomp.case.io.merges import Merge

_ITEM, _TEXT, _RUN = (f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("si", "t", "r"))
_VALUE = re.compile(rb"[^>]</(?:\w+:)?[vt]>")
_CONTENT = re.compile(rb"<(?:\w+:)?[vtf][\s>/]")
_ROW_NUMBER = re.compile(rb"row\s(?:[^>]*\s)?r=[\"'](\d+)")
_MERGE = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_CHUNK_BYTES = 2**22


class Cell(NamedTuple):
    """`doubtful` is for the result of a formula in a workbook that has yet to be calculated."""

    column: int
    value: Any
    number_format: str
    uncalculated: bool
    doubtful: bool


class Survey(NamedTuple):
    filled_rows: int
    last_row: float  # With a value or a formula; infinite if that is not known.
    merges: list[Merge]


class _Texts:
    """The table of texts that cells refer to by number."""

    def __init__(self, source: Any) -> None:
        self._read, self._items = list[str](), iterparse(source)

    def __getitem__(self, index: int) -> str:
        while len(self._read) <= index:
            if (item := next(self._items)[1]).tag == _ITEM:
                runs = (item, *item.findall(_RUN))
                self._read.append("".join([run.findtext(_TEXT, "") for run in runs]))
                item.clear()
        return self._read[index]


class _Parser(WorkSheetParser):
    def parse_cell(self, element: Any) -> Any:
        stored = element.find(VALUE_TAG) is not None or element.get("t") == "inlineStr"
        formula = element.find(FORMULA_TAG) is not None
        return super().parse_cell(element), formula, stored


class Workbook(ExcelReader):
    """`parts` has the file of each visible sheet, by its title."""

    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        self.parts: dict[str, str] = {}
        self._texts: Any = []
        self.read()
        # openpyxl gives its own defaults for what the file leaves out.
        root = fromstring(self.archive.read(self.parser.workbook_part_name))
        stated = next((x.attrib for x in root.findall("{*}calcPr")), {})
        self._to_calculate = stated.get("fullCalcOnLoad") in ("1", "true") or (
            stated.get("calcMode") == "manual" and stated.get("calcOnSave") in ("0", "false")
        )
        book: Any = self.wb
        formats = BUILTIN_FORMATS | dict(enumerate(book._number_formats, BUILTIN_FORMATS_MAX_SIZE))
        self._formats = {i: formats.get(x.numFmtId, "") for i, x in enumerate(book._cell_styles)}
        self._times = book.epoch, book._date_formats, book._timedelta_formats

    def read_strings(self) -> None:
        package: Any = self.package
        if part := package.find(SHARED_STRINGS):
            self._texts = _Texts(self.archive.open(part.PartName[1:]))

    def read_worksheets(self) -> None:
        for sheet, link in self.parser.find_sheets():
            shown = sheet.state == "visible" and "chartsheet" not in link.Type
            if shown and link.target in self.valid_files:
                self.parts[sheet.name] = link.target
        self.parser.assign_names = lambda: None  # type: ignore[method-assign]

    def rows(self, title: str, last: float) -> Iterator[list[Cell]]:
        """From row 1 to row `last`, with the empty ones."""
        with self.archive.open(self.parts[title]) as source:
            parser, given = _Parser(source, self._texts, True, *self._times), 0
            for number, cells in parser.parse():
                parser.row_dimensions.clear()
                while (given := given + 1) < number and given <= last:
                    yield []
                if given > last:
                    return
                yield [self._cell(*cell) for cell in cells]

    def _cell(self, cell: dict[str, Any], formula: bool, stored: bool) -> Cell:
        value, doubtful = cell["value"], formula and self._to_calculate
        # A script writes a formula with no result, or with 0 in its place. Excel stores empty text.
        missing = not stored or (value is None and cell["data_type"] == "n")
        placeholder = doubtful and (not value or str(value) == "00:00:00")
        form = self._formats.get(cell["style_id"], "")
        return Cell(cell["column"] - 1, value, form, formula and (missing or placeholder), doubtful)

    def survey(self, title: str, most_rows: float) -> Survey:
        """It looks at the bytes, which is 20 times as fast, and stops past `most_rows`."""
        filled, last, rest = 0, b"", b""
        with self.archive.open(self.parts[title]) as source:
            while filled <= most_rows and (chunk := source.read(_CHUNK_BYTES)):
                *rows, rest = (rest + chunk).split(b"row>")
                if _CONTENT.search(chunk) or (rows and _CONTENT.search(rows[0])):
                    filled += sum(map(bool, map(_VALUE.search, rows)))
                    last = next(filter(_CONTENT.search, reversed(rows)), last)
        ranges: Any = (range_boundaries(x.decode()) for x in _MERGE.findall(rest))
        merges = [Merge(range(y - 1, y2), range(x - 1, x2)) for x, y, x2, y2 in ranges]
        return Survey(filled, max(map(int, _ROW_NUMBER.findall(last)), default=math.inf), merges)
