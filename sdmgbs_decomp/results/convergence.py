"""How the methods went, from their runs' `convergence.csv`, as panels that any library can draw."""

import math
from pathlib import Path
from typing import NamedTuple

from sdmgbs_decomp.case.io.tables import read_table
from sdmgbs_decomp.results.run_folder import ConvergencePoint
from sdmgbs_decomp.results.summary import relative_gap

SMALLEST_PERCENT = 1e-3
METHOD_NAMES = {"benders": "Benders", "ph": "Progressive hedging", "ef": "Extensive form"}
# Okabe and Ito's, which colour-blind readers can tell apart.
METHOD_COLOURS = {"benders": "#0072B2", "ph": "#D55E00", "ef": "#009E73"}
_AXES = {"seconds": "Time (s)", "method_iteration": "Iteration of the method"}

_Table = list[dict[str, float]]


class Curve(NamedTuple):
    """The `second` of a method's two curves in a panel is dotted."""

    method: str
    label: str
    x: list[float]
    y: list[float]
    second: bool = False


class Panel(NamedTuple):
    name: str
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    log: bool = False


def panels(runs: dict[str, Path]) -> dict[str, Panel]:
    """By name, those that have something to show. `runs` are the methods' folders."""
    tables = {method: _read(folder) for method, folder in runs.items()}

    def curves(x: str, *columns: tuple[str, str]) -> list[Curve]:
        return [
            Curve(method, f"{METHOD_NAMES.get(method, method)}{label}", *xy, second=bool(number))
            for method, rows in tables.items()
            for number, (y, label) in enumerate(columns)
            if (xy := _pairs(rows, x, y))[0]
        ]

    gaps = curves("seconds", ("gap", ""))
    found = [Panel("gap", "Proven gap against time", "Time (s)", "Proven gap (%)", gaps, log=True)]
    for (x, label), word in zip(_AXES.items(), ("time", "iterations"), strict=True):
        bounds = curves(x, ("objective", ", verified plan"), ("bound", ", bound"))
        residuals = curves(x, ("primal_residual", ", primal"), ("dual_residual", ", dual"))
        titles = f"Objective and bound against {word}", f"Residuals against {word}"
        found.append(Panel(f"bounds-{word}", titles[0], label, "Objective", bounds))
        found.append(Panel(f"residuals-{word}", titles[1], label, "Residual", residuals, log=True))
    return {panel.name: panel for panel in found if panel.curves}


def _read(folder: Path) -> _Table:
    """Without the bound that holds before any solve, which would dwarf the others."""
    required, later = ConvergencePoint._fields[:4], ConvergencePoint._fields[4:]
    rows = read_table(folder / "convergence.csv", required, later, may_be_empty=True)
    table = [{name: row.value(name) for name, x in row.cells.items() if x} for row in rows]
    first = min((row["bound"] for row in table), default=-math.inf)
    improves = any(row["bound"] > first for row in table)
    for row in table:
        if "objective" in row:
            row["gap"] = max(100 * relative_gap(row["objective"], row["bound"]), SMALLEST_PERCENT)
        if improves and row["bound"] == first:
            del row["bound"]
        for name in later[1:]:
            # A logarithmic axis has no place for 0.
            if row.get(name) == 0:
                del row[name]
    return table


def _pairs(rows: _Table, x: str, y: str) -> tuple[list[float], list[float]]:
    known = [row for row in rows if x in row and y in row]
    return [row[x] for row in known], [row[y] for row in known]
