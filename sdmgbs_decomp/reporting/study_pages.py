"""The reports of the studies, from their tables."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sdmgbs_decomp.case.io.documents import read_json
from sdmgbs_decomp.case.io.tables import Row, read_table
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.reporting.page import (
    BATTERY_COLOURS,
    COLOURS,
    Figure,
    Section,
    Trace,
    axes,
    label,
    render,
)
from sdmgbs_decomp.reporting.study_parts import column, line, misses, study_rows, study_table
from sdmgbs_decomp.reporting.validation_page import validation_sections
from sdmgbs_decomp.results.study_sentences import worth_sentences


def study_page(folder: Path) -> str:
    return render(*study_sections(folder))


def study_sections(folder: Path) -> tuple[str, list[Section]]:
    """With the title of the page."""
    path = folder / "study.json"
    study = read_json(path)
    kind = study.get("kind") if isinstance(study, dict) and study.get("format") == 1 else None
    if kind not in _PAGES:
        raise bad_input(path, "", "is not a study of a format and kind that this release reads")
    title, build = _PAGES[kind]
    try:
        return title, build(folder, study["figures"])
    except KeyError as missing:
        raise bad_input(path, f"key {missing.args[0]}", "is missing") from None


def _energy_bars(x: object, rows: Sequence[Row]) -> list[Trace]:
    return [
        {
            "type": "bar",
            "x": x,
            "y": column(rows, field),
            "name": name,
            "marker": {"color": COLOURS[key]},
        }
        for field, name, key in (
            ("critical_mwh", "Critical load", "critical"),
            ("non_critical_mwh", "Other load", "other"),
        )
    ]


def _categories(y: str, **more: Any) -> dict[str, Any]:
    return (
        axes("", y, height=400)
        | {"xaxis": {"type": "category", "title": {"text": "Plan made for"}}}
        | more
    )


def _value(folder: Path, figures: dict[str, float]) -> list[Section]:
    plans, measures = study_rows(folder, "plans"), study_rows(folder, "value")
    names = [label(row.text("plan")) for row in plans]
    against_mean = (
        "Planning for all scenarios at once is worth {vss:.2f} more than planning for their mean "
        "(VSS), or {vss_low:.2f} to {vss_high:.2f} as the gaps leave it."
        if "vss" in figures
        else "There is no VSS, as planning for the mean scenario misses a deadline."
    )
    text = (
        against_mean + " Knowing the scenario beforehand would be worth {evpi:.2f} more (EVPI), "
        "or {evpi_low:.2f} to {evpi_high:.2f}. The unit is that of the objective, for which lower "
        "is better."
    ).format(**figures)
    texts = [text, *worth_sentences(figures)]
    ratios = [
        line(names, column(plans, f"{size}_ratio"), name, number, mode="markers")
        for number, (size, name) in enumerate((("power", "Rating"), ("energy", "Capacity")))
    ]
    columns = ["plan", "scenario", "critical_ratio"]
    cells = read_table(folder / "energies.csv", columns)
    heat: Trace = {
        "type": "heatmap",
        "z": column(cells, "critical_ratio", 100),
        "colorscale": "Cividis",
        "reversescale": True,
        "xgap": 2,
        "ygap": 2,
    }
    heat |= {
        axis: [label(row.text(x)) for row in cells]
        for axis, x in (("x", "plan"), ("y", "scenario"))
    }
    heat["colorbar"] = {"title": {"text": "%"}, "thickness": 14}
    scenarios = {
        "type": "category",
        "title": {"text": "Scenario that happens"},
        "autorange": "reversed",
    }
    drawn = [
        Figure(
            "energy",
            "Expected restored energy of each plan",
            _energy_bars(names, plans),
            _categories("Energy (MWh)", barmode="stack"),
        ),
        Figure(
            "ratios",
            "Size of each plan's batteries",
            ratios,
            _categories("Ratio to the stochastic plan"),
        ),
        Figure(
            "critical",
            "Critical energy, as a share of the stochastic plan's",
            [heat],
            _categories("", height=min(160 + 45 * len(set(heat["y"])), 620), yaxis=scenarios),
        ),
    ]
    return [
        Section("answer", "The answer", texts, [study_table("value", measures)]),
        Section(
            "plans",
            "Each plan on all scenarios",
            misses(plans, "plan", "plans"),
            [study_table("plans", plans)],
            drawn,
        ),
    ]


def _frontier(folder: Path, _: dict[str, float]) -> list[Section]:
    rows = study_rows(folder, "frontier")
    budgets = [f"Budgets times {row.value('scale'):g}" for row in rows]
    curves = [
        line(column(rows, "investment"), column(rows, field, 100), name, number, hovertext=budgets)
        for number, (field, name) in enumerate(
            (("served_share", "On average"), ("worst_served_share", "In the worst scenario"))
        )
    ]
    layout = axes("Investment (unit of the objective)", "Weighted demand served (%)", height=420)
    limit = "capital budget" if rows and rows[0].cells.get("capital_budget") else "budgets"
    text = f"Each point is the best plan found within the case's {limit} times a scale."
    return [
        Section(
            "frontier",
            "What more money buys",
            [text, *misses(rows, "scale", "frontier")],
            [study_table("frontier", rows)],
            [Figure("frontier", "Cost against resilience", curves, layout)],
        )
    ]


def _frequency(folder: Path, _: dict[str, float]) -> list[Section]:
    columns = ["step_mw", "battery", "seconds", "frequency_hz", "output_mw"]
    curves: dict[tuple[float, int], list[Row]] = {}
    for row in read_table(folder / "response.csv", columns, ["generator"]):
        curves.setdefault((row.value("step_mw"), row.integer("battery")), []).append(row)
    steps, frequencies, outputs = list(dict.fromkeys(mw for mw, _ in curves)), [], []
    for (mw, battery), rows in curves.items():
        seconds, colour = (
            column(rows, "seconds"),
            BATTERY_COLOURS[(battery - 1) % len(BATTERY_COLOURS)],
        )
        name = rows[0].cells.get("generator")
        source = f"Generator {label(name)}" if name else f"Battery {battery}"
        outputs.append(
            line(
                seconds,
                column(rows, "output_mw"),
                f"{source}, step of {mw:g} MW",
                steps.index(mw),
                colour,
                mode="lines",
            )
        )
        if battery == 1:
            frequencies.append(
                line(
                    seconds,
                    column(rows, "frequency_hz"),
                    f"Step of {mw:g} MW",
                    steps.index(mw),
                    mode="lines",
                )
            )
    drawn = [
        Figure(
            "frequency",
            "The island's frequency",
            frequencies,
            axes("Time after the step (s)", "Frequency (Hz)", showlegend=True),
            wide=False,
        ),
        Figure(
            "output",
            "How the sources share the step",
            outputs,
            axes("Time after the step (s)", "Added output (MW)", showlegend=True),
            wide=False,
        ),
    ]
    return [
        Section(
            "response",
            "Simulation and formulas",
            tables=[study_table("indices", study_rows(folder, "indices"))],
            figures=drawn,
        )
    ]


_PAGES: dict[object, tuple[str, Callable[[Path, dict[str, float]], list[Section]]]] = {
    "value": ("The stochastic plan against the deterministic ones", _value),
    "validate": ("A plan on fresh samples", validation_sections),
    "frontier": ("Cost against resilience", _frontier),
    "frequency": ("Frequency response to a load step", _frequency),
}
