"""The report of a sweep: all its runs, and their results against each setting that varies."""

from contextlib import suppress
from pathlib import Path

from sdmgbs_decomp.case.io.tables import Row
from sdmgbs_decomp.reporting.page import Figure, Section, Table, axes, label, render
from sdmgbs_decomp.reporting.study_parts import column, line
from sdmgbs_decomp.results.study_tables import TABLES, read_sweep_table, shown_cells, tally

_MEASURES = {
    "objective": ("Objective (lower is better)", 1),
    "served_share": ("Weighted demand served (%)", 100),
    "wall_seconds": ("Time (s)", 1),
    "gap": ("Proven gap (%)", 100),
}
# Beyond this many, lines cannot be told apart and the runs are drawn as points.
_MOST_LINES = 5


def sweep_page(folder: Path, settings: list[str]) -> str:
    rows = read_sweep_table(folder, [*settings, *_MEASURES])
    varied = [key for key in settings if len({row.cells[key] for row in rows}) > 1]
    text = [f"Of the sweep's {len(rows)} runs: {tally(row.text('state') for row in rows)}."]
    if fixed := [f"{key} = {rows[0].cells[key]}" for key in settings if key not in varied]:
        text.append(f"All have {', '.join(fixed)}.")
    text += [f"{row.text('run')}: {row.text('message')}" for row in rows if row.cells["message"]]
    table = Table(
        [*varied, *list(TABLES["results"][1])[1:], "Run"],
        [
            [*(row.cells[key] for key in varied), *shown_cells("results", row)[1:], row.text("run")]
            for row in rows
        ],
    )
    solved = [row for row in rows if row.cells["objective"]]
    sections = [
        Section(f"setting{number}", f"Against {key}", figures=_figures(number, key, varied, solved))
        for number, key in enumerate(varied if solved else [])
    ]
    return render("A sweep", [Section("runs", "The runs", text, [table]), *sections])


def _figures(number: int, key: str, varied: list[str], rows: list[Row]) -> list[Figure]:
    """One line joins the runs that differ in nothing but this setting."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        name = ", ".join(f"{x.rpartition('.')[2]} {row.cells[x]}" for x in varied if x != key)
        groups.setdefault(name, []).append(row)
    places: dict[str, float | str] = {row.cells[key]: label(row.cells[key]) for row in rows}
    with suppress(ValueError):
        places = {text: float(text) for text in places}
    numeric, few = float in map(type, places.values()), len(groups) <= _MOST_LINES
    figures = []
    for measure, (title, scale) in _MEASURES.items():
        traces = []
        for index, (name, group) in enumerate((groups if few else {"": rows}).items()):
            ordered = sorted(group, key=lambda row: places[row.cells[key]]) if numeric else group
            x, y = [places[row.cells[key]] for row in ordered], column(ordered, measure, scale)
            hover = [label(row.text("run")) for row in ordered]
            mode = "lines+markers" if numeric and few else "markers"
            traces.append(line(x, y, label(name), index, mode=mode, hovertext=hover))
        layout = axes(label(key), title)
        layout["xaxis"]["type"] = "linear" if numeric else "category"
        figures.append(Figure(f"{measure}{number}", title, traces, layout, wide=False))
    return figures
