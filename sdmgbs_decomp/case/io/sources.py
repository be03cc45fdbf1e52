"""The tables of one case folder: which file holds each, and what is left unread."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from sdmgbs_decomp.case.io.headings import Columns, Heading, plain_name
from sdmgbs_decomp.case.io.pointers import (
    column_pointer,
    file_pointer,
    meant_for,
    says_out_of_service,
)
from sdmgbs_decomp.case.io.sheets import Sheet, read_sheet
from sdmgbs_decomp.case.io.tables import Row, rows_of
from sdmgbs_decomp.case.io.workbooks import SUFFIXES
from sdmgbs_decomp.errors import bad_input, suggestion, warn

_SUFFIXES = (".csv", *SUFFIXES)
_TABLE_LIKE = (*_SUFFIXES, ".xls", ".xlsb", ".ods", ".tsv", ".txt")


class Sources:
    """Keeps the rows of each table that it reads, and in `saved` its bytes under its CSV name.

    Columns named in `skipped` are the user's own.
    """

    def __init__(self, folder: Path, skipped: Sequence[str] = ()) -> None:
        self.folder, self._skipped = folder, skipped
        self.rows: dict[str, list[Row]] = {}
        self.saved: dict[str, bytes] = {}
        self.ignored: list[str] = []
        # Tables with one separator were saved by one program, so they share a decimal mark.
        self._decimals: dict[str, str] = {}

    def path(self, table: str) -> Path:
        paths = [self.folder / (table + suffix) for suffix in _SUFFIXES]
        return next(filter(Path.exists, paths), paths[0])

    def has(self, table: str) -> bool:
        return self.path(table).exists()

    def read(
        self,
        table: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        recent: Sequence[str] = (),
        *,
        may_be_empty: bool = False,
        most_rows: float = math.inf,
    ) -> list[Row]:
        recent = [name for name in recent if name not in self._skipped]
        path, columns = self.path(table), Columns(required, optional, recent)
        for other in self._files() if not path.exists() else ():
            if other.name.lower().startswith(f"{table}."):
                cause = f"no such file; save {other.name} as {table}.csv or {table}.xlsx"
                raise bad_input(path, "", cause)
        sheet = read_sheet(path, columns.score, most_rows=most_rows)
        found, decimal = columns.find(sheet), self._decimals.get(sheet.delimiter, "")
        rows = rows_of(sheet, found, may_be_empty=may_be_empty, decimal=decimal)
        if rows and not sheet.decimal:
            self._decimals[sheet.delimiter] = rows[0].notation.decimal
        self.rows[table], self.saved[f"{table}.csv"] = rows, sheet.saved
        self.ignored += _unread(table, sheet, found, [x for x in columns.known if x not in found])
        return rows

    def ignored_files(self, known: Sequence[str]) -> Iterator[str]:
        """A file that may well have been meant to be read also draws a warning."""
        read = {self.path(table).name for table in self.rows}
        read |= {name for name in known if not name.endswith(".csv")}
        absent = [name for name in known if name.endswith(".csv") and name not in self.saved]
        for path in self._files():
            name, stem, suffix = path.name, path.stem.lower(), path.suffix.lower()
            if name in read or stem == "readme" or (suffix == ".json" and "plan" in stem):
                continue
            hint = ""
            if stem in self.rows and suffix in _SUFFIXES:
                hint = f"; {self.path(stem).name} is read in its place"
            elif path.stem == "days" and suffix in _SUFFIXES:
                hint = "; only scenario_set.csv refers to its days"
            elif suffix in _TABLE_LIKE:
                hint = suggestion(f"{stem.partition('.')[0]}.csv", absent, 0.85)
            if hint:
                warn(f"{name} is ignored{hint}")
            yield name + (hint or file_pointer(stem))

    def _files(self) -> list[Path]:
        """Without the hidden ones, and the locks of open spreadsheets."""
        return sorted(x for x in self.folder.glob("[!.~]*") if x.is_file())


def _unread(
    table: str, sheet: Sheet, found: dict[str, Heading], absent: list[str]
) -> Iterator[str]:
    name, taken = sheet.path.name, {heading.position for heading in found.values()}
    for position, heading in enumerate(sheet.headings):
        if position in taken:
            continue
        cells, pointer = sheet.column(position), column_pointer(table, heading)
        if heading:
            yield f"{name}, column '{heading}'{pointer}"
        elif any(cells):
            yield f"{name}, column {position + 1}, which has no heading"
        if word := says_out_of_service(table, heading, cells):
            warn(f"{name}: the column '{heading}' is ignored, though it says '{word}'{pointer}")
        if (meant := meant_for(table, heading, cells)) in absent:
            warn(f"{name}: the column '{plain_name(heading)}' is ignored; did you mean '{meant}'?")
    for title in sheet.other_sheets:
        yield f"{name}, sheet '{title}'"
