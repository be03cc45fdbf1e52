"""A case's tables as DataFrames, and copies of a case with other tables and settings."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from sdmgbs_decomp.case.folder import TABLES, Case
from sdmgbs_decomp.case.io.names import from_cell
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Row, table_text
from sdmgbs_decomp.case.variants import read_files, settings_text
from sdmgbs_decomp.errors import InputError, bad_input, check_among, warn


def frame_of(sources: Sources, table: str) -> pd.DataFrame:
    """The columns that are read have their own names and units. The user's are text."""
    rows = sources.rows[table]
    read = {
        name: pd.Series([_number(row, name) for row in rows], dtype=None if rows else float)
        if heading.unit
        else pd.Series([from_cell(row.cells[name]) for row in rows], dtype=str)
        for name, heading in sorted(sources.columns[table].items(), key=lambda x: x[1].position)
    }
    own = {
        heading: pd.Series([from_cell(cell) for cell in cells], dtype=str)
        for heading, cells in sources.unread[table].items()
        if heading not in read
    }
    return pd.DataFrame(read | own)


def _number(row: Row, column: str) -> float | str:
    """A cell that the case had no use for may hold anything."""
    with suppress(InputError):
        return row.value(column, default=float("nan"))
    with suppress(InputError):
        return row.or_endless(column)
    return row.cells[column]


def changed_copy(
    case: Case, sources: Sources, settings: dict[str, Any], tables: Mapping[str, object]
) -> tuple[Case, Sources]:
    """All changes are checked together, as one may need another. A table of None is left out."""
    files = dict(case.files)
    if settings:
        files["case.toml"] = settings_text(case, settings).encode()
    for name, table in tables.items():
        check_among("A case", "table", name, TABLES if table is not None else sources.rows)
        if table is None:
            del files[f"{name}.csv"]
        else:
            files[f"{name}.csv"] = _text(name, table).encode()
    changed, read = read_files(case, files, accepted=False)
    for name in (name for name, table in tables.items() if table is not None):
        _refuse_unread(name, sources, read)
    for name in (x for x in _only_sampled(changed, read) if x in settings or x in tables):
        warn(
            f"a change to {name} affects only what `scenarios` and `validate` draw, as the case's "
            "own scenarios come from scenario_set; change that table, or leave it out with None"
        )
    return changed, read


def _text(name: str, table: object) -> str:
    if not isinstance(table, pd.DataFrame):
        raise bad_input(f"table {name}", "", f"must be a DataFrame, not {type(table).__name__}")
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    cells = table.astype(object).where(table.notna(), "")
    return table_text([*map(str, table.columns)], cells.to_numpy().tolist())


def _refuse_unread(name: str, before: Sources, after: Sources) -> None:
    """A folder may have columns of the user's own. Here, one that changes is a mistake."""
    if name not in after.rows:
        raise bad_input(f"table {name}", "", "would be ignored; only scenario_set refers to it")
    for heading, cells in after.unread[name].items():
        known = {"", *map(from_cell, before.unread.get(name, {}).get(heading, ()))}
        if not known.issuperset(map(from_cell, cells)):
            cause = f"would be ignored; a case reads {', '.join(after.known[name])}"
            raise bad_input(f"table {name}", f"column '{heading}'", cause)


def _only_sampled(case: Case, sources: Sources) -> Iterator[str]:
    """The tables and settings that a case's scenario set takes the place of."""
    if rows := sources.rows.get("scenario_set"):
        yield "outages"
        if all(row.cells.get("start") for row in rows):
            yield "horizon.start"
        if all(case.days[x.day] is not case.seasons.get(x.day) for x in case.scenarios.values()):
            yield "profiles"
