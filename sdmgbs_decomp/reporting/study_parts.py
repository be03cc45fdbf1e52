"""The tables, lines and sentences that the reports of studies and sweeps share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sdmgbs_decomp.case.io.tables import Row, read_table
from sdmgbs_decomp.reporting.page import COLOURS, DASHES, Table, Trace
from sdmgbs_decomp.results.study_tables import LATER, TABLES, shown_cells

_MOST_MISSES = 5
# Columns that only some cases have, and that are shown if a row has a value.
_EXTRAS = {"capital_budget": "Capital budget", "order": "Order"}
_WORDS = {
    "wait_and_see": "Knowing the scenario beforehand",
    "stochastic": "One plan for all scenarios",
    "mean_plan": "The plan for their mean",
    "vss": "VSS",
    "evpi": "EVPI",
    "foresight": "The worth of foresight",
    "shedding": "The worth of load shedding",
    "rocof_hz_per_s": "RoCoF (Hz/s)",
    "nadir_hz": "Nadir (Hz)",
    "qss_hz": "QSS frequency (Hz)",
}
_SYMBOLS = ("circle", "square-open", "diamond", "triangle-up-open", "x")


def study_rows(folder: Path, name: str) -> list[Row]:
    later = LATER.get(name, [])
    required = [column for column, _ in TABLES[name][1].values() if column not in later]
    return read_table(folder / f"{name}.csv", required, [*later, *_EXTRAS, "message"])


def study_table(name: str, rows: Sequence[Row]) -> Table:
    extras = {key: title for key, title in _EXTRAS.items() if any(x.cells.get(key) for x in rows)}

    def cells(row: Row) -> list[str]:
        first, *rest = shown_cells(name, row)
        more = {key: row.cells.get(key) or "-" for key in extras}
        if row.cells.get("capital_budget"):
            more["capital_budget"] = f"{row.value('capital_budget'):,.0f}"
        keyed = name in ("value", "indices")
        return [_WORDS.get(first, first) if keyed else first, *rest, *more.values()]

    return Table([*TABLES[name][1], *extras.values()], list(map(cells, rows)))


def misses(rows: Sequence[Row], key: str, table: str) -> list[str]:
    """Why some rows have no result, which is that a deadline could not be met."""
    missed = [row for row in rows if row.cells.get("message")]
    texts = [f"No result for the {key} {x.text(key)}: {x.text('message')}" for x in missed]
    if (more := len(texts) - _MOST_MISSES) > 0:
        texts[_MOST_MISSES:] = [f"{table}.csv has {more:,} more that miss a deadline."]
    return texts


def column(rows: Sequence[Row], name: str, scale: float = 1) -> list[float | None]:
    return [scale * row.value(name) if row.cells.get(name) else None for row in rows]


def line(x: object, y: object, name: str, number: int, colour: str = "", **more: Any) -> Trace:
    """Lines that stand for no battery or load are grey, and told apart by dash and marker."""
    line = {"color": colour or COLOURS["neutral"], "dash": DASHES[number % len(DASHES)]}
    marker = {"symbol": _SYMBOLS[number % len(_SYMBOLS)], "size": 9}
    return {
        "x": x,
        "y": y,
        "name": name,
        "line": line,
        "marker": marker,
        "mode": "lines+markers",
    } | more
