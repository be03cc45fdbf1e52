"""The report of a comparison of the methods."""

from pathlib import Path

from sdmgbs_decomp.reporting.page import Figure, Section, Trace, axes, label, render
from sdmgbs_decomp.reporting.study_parts import study_rows, study_table
from sdmgbs_decomp.results.convergence import METHOD_COLOURS, Panel, panels
from sdmgbs_decomp.results.study_tables import origin_sentences

_LOG_TICKS = [float(f"{digit}e{power}") for power in range(-6, 4) for digit in (1, 2, 5)]


def comparison_page(folder: Path) -> str:
    rows = study_rows(folder, "comparison")
    drawn = panels(method_folders(folder))
    text = ["Each method had the same ranks and time limit.", *origin_sentences(rows)]
    table, figures = study_table("comparison", rows), [*map(_figure, drawn.values())]
    return render(
        "The methods side by side", [Section("methods", "Results", text, [table], figures)]
    )


def method_folders(folder: Path) -> dict[str, Path]:
    rows = study_rows(folder, "comparison")
    methods = (row.text("method") for row in rows if row.text("status") != "no_plan")
    return {method: folder / Path(method).name for method in methods}


def _figure(panel: Panel) -> Figure:
    traces: list[Trace] = []
    for method, name, x, y, second in panel.curves:
        style = {"shape": "hv", "color": METHOD_COLOURS.get(method)}
        style["dash"] = "dot" if second else "solid"
        trace = {"x": x, "y": y, "name": label(name), "line": style}
        traces.append(trace | {"mode": "lines+markers", "marker": {"size": 5}})
    layout = axes(panel.x_label, panel.y_label, height=420, showlegend=True)
    layout["yaxis"] |= {"type": "log", "tickvals": _LOG_TICKS} if panel.log else {}
    return Figure(panel.name, panel.title, traces, layout)
