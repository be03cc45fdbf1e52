"""Merged cells. A workbook stores the value in the first, and shows it for all of them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sdmgbs_decomp.case.io.units import holds_units, is_unit

Records = list[list[str]]
Place = tuple[int, int]  # A row and a column, from 0.


class Merge(NamedTuple):
    rows: range
    columns: range

    @property
    def first(self) -> Place:
        return self.rows[0], self.columns[0]


def cell_at(records: Records, row: int, column: int) -> str:
    return records[row][column] if row < len(records) and column < len(records[row]) else ""


def join_header(records: Records, header: int, merges: list[Merge]) -> int:
    """Makes one row of a header that merged cells spread over several, and gives its index."""
    own = [x for x in merges if header in x.rows]
    top = min((x.rows[0] for x in own), default=header)
    bottom = min(max((x.rows[-1] for x in own), default=header), len(records) - 1)
    below = records[header + 1] if header + 1 < len(records) else []
    wide = [x for x in own if any(cell_at([below], 0, i) for i in x.columns[1:])]
    if any(below) and holds_units(below):
        bottom = header + 1 if wide else header
    elif not any(records[bottom]):
        bottom = header
    if top == bottom:
        return header
    headings = []
    for column in range(max(map(len, records[top : bottom + 1]))):
        cells = [cell_at(records, row, column) for row in range(top, bottom + 1)]
        over = (x for x in merges if top <= x.rows[0] < bottom and column in x.columns)
        group = next((cell_at(records, *x.first) for x in over), "")
        *above, name = [x for x in cells if x] or [""]
        # Under `Load`, the headings `kW` and `kvar` are its units.
        stem = above[-1] if above else group if group != name else ""
        headings.append(f"{stem} {name}".strip() if is_unit(name) else name)
    records[top : bottom + 1] = [*([] for _ in range(top, bottom)), headings]
    return bottom


def fill(
    records: Records, header: int, merges: list[Merge], once: Callable[[str], bool]
) -> Iterator[tuple[Place, Place]]:
    """Copies each value to the cells that it covers, and gives each of those with its origin.

    Under a heading that `once` accepts, they are given but left empty.
    """
    headings = records[header]
    for merge in (x for x in merges if header < x.rows[0] < len(records)):
        value, (first, left) = cell_at(records, *merge.first), merge.first
        if len(merge.columns) > 1 and sum(map(bool, records[first])) < 2:
            continue  # A note or a subheading across the table.
        columns = [i for i in range(left, min(merge.columns.stop, len(headings))) if headings[i]]
        rows = (
            row for row in range(first, min(merge.rows.stop, len(records))) if any(records[row])
        )
        for row, column in ((r, c) for r in rows for c in columns if (r, c) != merge.first):
            if value or cell_at(records, row, column):
                records[row] += [""] * (column + 1 - len(records[row]))
                records[row][column] = "" if once(headings[column]) else value
                yield (row, column), merge.first
