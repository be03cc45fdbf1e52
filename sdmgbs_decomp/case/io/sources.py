"""The tables of one case folder: which file holds each, and what is left unread."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from textwrap import shorten

from sdmgbs_decomp.case.io.headings import Columns, Heading, column_named, plain_name
from sdmgbs_decomp.case.io.notes import NOTHING, TOTAL, is_remark
from sdmgbs_decomp.case.io.pointers import (
    column_pointer,
    file_pointer,
    lost_data,
    says_out_of_service,
)
from sdmgbs_decomp.case.io.sheets import Sheet, read_sheet
from sdmgbs_decomp.case.io.tables import Row, rows_of
from sdmgbs_decomp.case.io.units import squashed
from sdmgbs_decomp.case.io.workbooks import SUFFIXES
from sdmgbs_decomp.errors import bad_input, listed, suggestion, warn

FORMAT_2_TABLES = ("protection",)
_SUFFIXES = (".csv", *SUFFIXES)
_TABLE_LIKE = (*_SUFFIXES, ".xls", ".xlsb", ".ods", ".tsv", ".txt")
_MOST_ROWS = 600_000  # One for each phase of the most buses.
# In these columns a dash can only mean what an empty cell does. In others it could be 0.
_MAY_SAY_NOTHING = re.compile(
    "pv_kw|customers|restore_within_minutes|limit_.*|[rx]_.._ohm|[xy]|length_km|base_kv|tap_step"
    "|start_minutes|min_load_share|transformer_kva|motor_start_kva"
)
_NEEDS_FORMAT_2 = "; to have it read, write format = 2 in case.toml"


class Sources:
    """Keeps the rows of each table that it reads, and in `saved` its bytes under its CSV name.

    Columns named in `skipped` are the user's own.
    """

    def __init__(self, folder: Path, skipped: Sequence[str] = ()) -> None:
        self.folder, self._skipped = folder, skipped
        self.format = 1  # That of case.toml, once it is read.
        self.rows: dict[str, list[Row]] = {}
        self.known: dict[str, tuple[str, ...]] = {}  # The columns that a table may have.
        self.columns: dict[str, dict[str, Heading]] = {}  # Those of them that it has.
        self.unread: dict[str, dict[str, list[str]]] = {}  # The cells of its others, by heading.
        self.saved: dict[str, bytes] = {}
        self.ignored: list[str] = []
        # Tables with one separator were saved by one program, so they share a decimal mark.
        self._decimals: dict[str, str] = {}

    def path(self, table: str) -> Path:
        """Windows takes a name in any letter case for the same file."""
        names = [table + suffix for suffix in _SUFFIXES]
        paths = [self.folder / name for name in names]
        paths += [x for name in names for x in self._files if x.name.lower() == name]
        return next(filter(Path.exists, paths), paths[0])

    def has(self, table: str) -> bool:
        return self.path(table).exists()

    def has_in_format_2(self, table: str) -> bool:
        return self.format >= 2 and self.has(table)

    def read(
        self,
        table: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        recent: Sequence[str] = (),
        *,
        of_format_2: Sequence[str] = (),
        may_be_empty: bool = False,
        most_rows: float = _MOST_ROWS,
    ) -> list[Row]:
        recent = [name for name in recent if name not in self._skipped]
        barred = of_format_2 if self.format < 2 else ()
        recent += [name for name in of_format_2 if name not in barred]
        path, columns = self.path(table), Columns(required, optional, recent)
        for other in self._files if not path.exists() else ():
            if other.name.lower().startswith(f"{table}."):
                cause = f"no such file; save {other.name} as {table}.csv or {table}.xlsx"
                raise bad_input(path, "", cause)
        sheet = read_sheet(path, columns.score, most_rows=most_rows, once=_is_customers)
        found, decimal = columns.find(sheet), self._decimals.get(sheet.delimiter, "")
        sheet = _data_only(sheet, found, required)
        rows = rows_of(sheet, found, may_be_empty=may_be_empty, decimal=decimal)
        for column in filter(_MAY_SAY_NOTHING.fullmatch, found):
            for row in rows:
                if row.cells[column].lower() in NOTHING:
                    row.cells[column] = ""
        if rows and not sheet.decimal:
            self._decimals[sheet.delimiter] = rows[0].notation.decimal
        self.rows[table], self.saved[f"{table}.csv"] = rows, sheet.saved
        self.known[table], self.columns[table] = columns.known, found
        taken = {heading.position for heading in found.values()}
        self.unread[table] = {
            x: sheet.column(at) for at, x in enumerate(sheet.headings) if x and at not in taken
        }
        absent = [x for x in columns.known if x not in found]
        self.ignored += _unread(table, sheet, found, absent, barred)
        return rows

    def ignored_files(self, known: Sequence[str]) -> Iterator[str]:
        """A file that may well have been meant to be read also draws a warning."""
        read = {self.path(table).name for table in self.rows}
        read |= {name for name in known if not name.endswith(".csv")}
        absent = [name for name in known if name.endswith(".csv") and name not in self.saved]
        for path in self._files:
            name, stem, suffix = path.name, path.stem.lower(), path.suffix.lower()
            if name in read or stem == "readme" or (suffix == ".json" and "plan" in stem):
                continue
            hint = ""
            if stem in self.rows and suffix in _SUFFIXES:
                hint = f"; {self.path(stem).name} is read in its place"
            elif stem in FORMAT_2_TABLES and suffix in _SUFFIXES:
                hint = _NEEDS_FORMAT_2
            elif stem == "days" and suffix in _SUFFIXES:
                hint = "; only scenario_set.csv refers to its days"
            elif suffix in _TABLE_LIKE:
                hint = suggestion(f"{stem.partition('.')[0]}.csv", absent, 0.85)
            if hint:
                warn(f"{name} is ignored{hint}")
            yield name + (hint or file_pointer(stem))

    @cached_property
    def _files(self) -> list[Path]:
        """Without the hidden ones, and the locks of open spreadsheets."""
        return sorted(x for x in self.folder.glob("[!.~]*") if x.is_file())


def _is_customers(heading: str) -> bool:
    """Those of a bus are the sum of its rows, so a number across its phases is their total."""
    return squashed(heading) == "customers"


def _data_only(sheet: Sheet, found: dict[str, Heading], required: Sequence[str]) -> Sheet:
    """Without notes and totals. Each lacks something that a row of the table must have."""
    names = [found[x].position for x in required if not found[x].unit]
    numbers = [found[x].position for x in required if found[x].unit]
    headed = [position for position, heading in enumerate(sheet.headings) if heading]
    left_out, at_end = {}, True
    for number, cells in reversed(sheet.body.items()):
        if len(names) > 1 and all(cells[i] for i in names):
            at_end = False
            continue
        first, *rest = (i for i, cell in enumerate(cells) if cell)
        apart = at_end and number - 1 not in sheet.body
        lacking = first in numbers or not all(cells[i] for i in names)
        if (
            (lacking and TOTAL.fullmatch(cells[first]))
            or (not rest and is_remark(cells[first], apart=apart))
            or not any(cells[i] for i in headed)
        ):
            left_out[number] = cells[first]
        else:
            at_end = False
    if not left_out:
        return sheet
    rows = listed([f"row {n} ({shorten(x, 40)})" for n, x in reversed(left_out.items())], 5)
    warn(f"{sheet.path.name}: left out as a note or a total: {rows}")
    return replace(sheet, body={n: x for n, x in sheet.body.items() if n not in left_out})


def _unread(
    table: str, sheet: Sheet, found: dict[str, Heading], absent: list[str], barred: Sequence[str]
) -> Iterator[str]:
    name, taken = sheet.path.name, {heading.position for heading in found.values()}
    for position, heading in enumerate(sheet.headings):
        if position in taken:
            continue
        cells, pointer = sheet.column(position), column_pointer(table, heading)
        if column_named(heading, barred):
            warn(f"{name}: the column '{heading}' is ignored{_NEEDS_FORMAT_2}")
            yield f"{name}, column '{heading}'{_NEEDS_FORMAT_2}"
            continue
        if heading:
            yield f"{name}, column '{heading}'{pointer}"
        elif any(cells):
            yield f"{name}, column {position + 1}, which has no heading"
        if word := says_out_of_service(table, heading, cells):
            warn(f"{name}: the column '{heading}' is ignored, though it says '{word}'{pointer}")
        elif advice := lost_data(table, heading, cells, absent):
            warn(f"{name}: the column '{plain_name(heading)}' is ignored; {advice}")
    if sheet.notes:
        yield f"{name}, the note in {listed([f'row {number}' for number in sheet.notes])}"
    for title in sheet.other_sheets:
        yield f"{name}, sheet '{title}'"
