"""The report of a sweep: all its runs, and their results against each setting that varies."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sdmgbs_decomp.case.io.tables import Row
from sdmgbs_decomp.reporting.page import Figure, Section, Table, axes, label, render
from sdmgbs_decomp.reporting.study_parts import column, line
from sdmgbs_decomp.results.study_tables import tally
from sdmgbs_decomp.results.sweep_table import benefit_columns, read_sweep_table, shown_results

# Beyond this many, lines cannot be told apart and the runs are drawn as points.
_MOST_LINES = 5


def sweep_page(folder: Path, settings: list[str]) -> str:
    rows, varied = _read(folder, settings)
    text = [f"Of the sweep's {len(rows)} runs: {tally(row.text('state') for row in rows)}."]
    if fixed := [
        f"{key} = {rows[0].cells[key]}"
        for key in settings
        if key not in varied and rows[0].cells[key]
    ]:
        text.append(f"All have {', '.join(fixed)}.")
    text += [f"{row.text('run')}: {row.text('message')}" for row in rows if row.cells["message"]]
    headings, cells = shown_results(rows)
    table = Table(
        [*varied, *headings, "Run"],
        [
            [*(row.cells[key] or "-" for key in varied), *results, row.text("run")]
            for row, results in zip(rows, cells, strict=True)
        ],
    )
    solved = [row for row in rows if row.cells["objective"]]
    if solved and not _share_a_baseline(solved):
        text.append(
            "The objectives of these runs do not compare, as that of buying nothing differs "
            "between them. The benefit is what a plan gains over buying nothing in its own case."
        )
    sections = [
        Section(f"setting{number}", f"Against {' with '.join(axis)}", figures=figures)
        for number, axis, figures in _axes(rows, varied)
    ]
    return render("A sweep", [Section("runs", "The runs", text, [table]), *sections])


def sweep_figures(folder: Path, settings: list[str]) -> dict[str, Figure]:
    """By names such as `benefit-by-method`."""
    return {
        f"{figure.name.removesuffix(str(number))}-by-{axis[0]}": figure
        for number, axis, figures in _axes(*_read(folder, settings))
        for figure in figures
    }


def _read(folder: Path, settings: list[str]) -> tuple[list[Row], list[str]]:
    """The runs, and the settings in which they differ."""
    rows = read_sweep_table(folder, settings)
    return rows, [key for key in settings if len({row.cells[key] for row in rows}) > 1]


def _axes(rows: list[Row], varied: list[str]) -> Iterator[tuple[int, list[str], list[Figure]]]:
    """Keys that move together, value for value, make one axis. Each has its number and figures."""
    solved = [row for row in rows if row.cells["objective"]]
    for number, key in enumerate(varied if solved else []):
        axis = [x for x in varied if _decides(rows, key, x) and _decides(rows, x, key)]
        if key == axis[0]:
            others = [x for x in varied if not _decides(rows, key, x)]
            yield number, axis, _figures(number, key, others, solved)


def _decides(rows: list[Row], key: str, other: str) -> bool:
    """Whether each value of the key comes with one value of the other."""
    pairs = {(row.cells[key], row.cells[other]) for row in rows}
    return len(pairs) == len(dict(pairs))


def _share_a_baseline(rows: list[Row]) -> bool:
    """Whether the objectives rank the runs as their benefits do, as far as the table tells."""
    nothing = [row.value("do_nothing") for row in rows if row.cells.get("do_nothing")]
    return not nothing or math.isclose(min(nothing), max(nothing), rel_tol=1e-6, abs_tol=1e-9)


def _measures(rows: list[Row]) -> dict[str, tuple[str, float]]:
    """The title and the scale of each column that is drawn."""
    drawn = {name: (title, 1.0) for title, (name, _) in benefit_columns(rows).items()}
    if not all(row.cells.get("benefit") or row.cells.get("net_benefit") for row in rows) or (
        "net_benefit" not in drawn and _share_a_baseline(rows)
    ):
        drawn["objective"] = "Objective (lower is better)", 1
    drawn["energy_mwh"] = "Battery energy (MWh)", 1
    drawn["served_share"] = "Weighted demand served (%)", 100
    drawn["wall_seconds"] = "Time (s)", 1
    if "objective" in drawn:
        return drawn | {"gap": ("Proven gap (%)", 100)}
    if any(row.cells.get("benefit_gap") for row in rows):
        drawn["benefit_gap"] = "Proven gap on the benefit (%)", 100
    return drawn


def _figures(number: int, key: str, others: list[str], rows: list[Row]) -> list[Figure]:
    """One line joins the runs that differ in none of the other settings."""
    measures, texts = _measures(rows), [row.cells[key] for row in rows]
    places: dict[str, float | str] = {text: label(text or "-") for text in texts}
    with suppress(ValueError):
        # A run to which the setting does not apply has no place on a scale of numbers.
        places = {text: float(text) for text in texts if text} or places
    rows = [row for row in rows if row.cells[key] in places]
    groups: dict[str, list[Row]] = {}
    for row in rows:
        name = ", ".join(f"{x.rpartition('.')[2]} {row.cells[x]}" for x in others if row.cells[x])
        groups.setdefault(name, []).append(row)
    numeric, few = float in map(type, places.values()), len(groups) <= _MOST_LINES
    figures = []
    for measure, (title, scale) in measures.items():
        traces = []
        for index, (name, group) in enumerate((groups if few else {"": rows}).items()):
            ordered = sorted(group, key=lambda row: places[row.cells[key]]) if numeric else group
            x, y = [places[row.cells[key]] for row in ordered], column(ordered, measure, scale)
            hover = [
                label(f"{x.text('run')}: {x.cells.get('buses') or 'no site'}") for x in ordered
            ]
            mode = "lines+markers" if numeric and few else "markers"
            traces.append(line(x, y, label(name), index, mode=mode, hovertext=hover))
        layout = axes(label(key), title)
        layout["xaxis"]["type"] = "linear" if numeric else "category"
        figures.append(Figure(f"{measure}{number}", title, traces, layout, wide=False))
    return figures
