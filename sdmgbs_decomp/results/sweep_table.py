"""A sweep's `results.csv` as people are shown it, on the terminal and in the report."""

from collections.abc import Sequence
from pathlib import Path

from sdmgbs_decomp.case.io.tables import Row, read_table
from sdmgbs_decomp.results.study_tables import shown_cell

_REQUIRED = ["run", "state", "objective", "gap", "power_mva", "energy_mwh", "served_share"]
# A table lacks these if no run has them: it is not in money, not done, or from an earlier release.
_OPTIONAL = ["benefit", "benefit_gap", "do_nothing", "net_benefit", "currency", "buses"]


def read_sweep_table(folder: Path, settings: Sequence[str] = ()) -> list[Row]:
    required = [*_REQUIRED, "wall_seconds", *settings, "message"]
    return read_table(folder / "results.csv", list(dict.fromkeys(required)), _OPTIONAL)


def benefit_columns(rows: Sequence[Row]) -> dict[str, tuple[str, str]]:
    """By heading, the column and its format: one for the runs in money, and one for the others."""
    columns = {}
    if in_money := [row for row in rows if row.cells.get("net_benefit")]:
        units = " or ".join(sorted({row.cells.get("currency") or "money" for row in in_money}))
        columns[f"Net benefit ({units} a year)"] = "net_benefit", ",.0f"
    if any(row.cells.get("benefit") and not row.cells.get("net_benefit") for row in rows):
        columns["Benefit"] = "benefit", ".3f"
    return columns


def shown_results(rows: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """The headings and the cells, without the runs' names and settings."""
    columns = {"State": ("state", ""), **benefit_columns(rows)}
    if len({row.cells.get("currency") or "" for row in rows} - {""}) > 1:
        columns["Currency"] = "currency", ""
    if any(row.cells.get("benefit_gap") for row in rows):
        columns["Benefit gap"] = "benefit_gap", ".1%"
    columns |= {"Sites": ("buses", ""), "MVA": ("power_mva", ".3f"), "MWh": ("energy_mwh", ".3f")}
    columns |= {"Served": ("served_share", ".1%"), "Objective": ("objective", ".3f")}
    columns |= {"Gap": ("gap", ".2%"), "Seconds": ("wall_seconds", ".0f")}
    return list(columns), [[shown_cell(row, *x) for x in columns.values()] for row in rows]
