"""The header and the rows of a table that another program wrote, before they have a meaning."""

import re
from dataclasses import replace
from pathlib import Path

from sdmgbs_decomp.case.io.sheets import Sheet, read_sheet, without_totals
from sdmgbs_decomp.case.io.units import UNITS, squashed
from sdmgbs_decomp.case.io.workbooks import Score
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.sampling.roles import Roles
from sdmgbs_decomp.sampling.zones import zone_in

_MOST_ROWS = 2_000_000
_VALUE = re.compile(r"[$+-]?[.,]?\d")


def read_export(path: Path, score: Score, roles: Roles) -> Sheet:
    """`score` rates a row as the header. A file without one gets empty headings."""

    def rated(record: list[str]) -> int:
        known = 20 * roles.score(path, record) + score(record)
        # An unknown header is still needed, to list its headings. A title has fewer cells.
        cells = sum(map(bool, record))
        return 1000 * known or min(cells, 99) * (not _is_parted_wrongly(record))

    sheet = read_sheet(path, rated, most_rows=_MOST_ROWS)
    if not any(sheet.headings):
        raise bad_input(path, "", "is empty")
    if all(_VALUE.match(x) for x in sheet.headings if x) and not score(sheet.headings):
        body = {len(sheet.preamble) + 1: sheet.headings} | sheet.body
        return replace(sheet, headings=[""] * len(sheet.headings), body=body)
    header = _filled(sheet.headings)
    body = {
        n: x for n, x in sheet.body.items() if x[0] != sheet.headings[0] or _filled(x) != header
    }
    return without_totals(_with_units_row(replace(sheet, body=body)))


def _is_parted_wrongly(record: list[str]) -> bool:
    """A semicolon or a tab inside a cell shows that commas do not part the cells."""
    return any(";" in cell or "\t" in cell for cell in record)


def _filled(record: list[str]) -> list[str]:
    return [x for x in record if x]


def _with_units_row(sheet: Sheet) -> Sheet:
    """A second row of the header may have a label, such as `Units`, beside its units."""
    number, cells = next(iter(sheet.body.items()), (0, list[str]()))
    stated = [x if squashed(x) in UNITS or zone_in(x) else "" for x in cells]
    if not any(stated) or any(_VALUE.match(x) for x in cells):
        return sheet
    headings = [f"{x} ({y})" if y else x for x, y in zip(sheet.headings, stated, strict=False)]
    body = {n: x for n, x in sheet.body.items() if n != number}
    return replace(sheet, headings=headings, body=body)
