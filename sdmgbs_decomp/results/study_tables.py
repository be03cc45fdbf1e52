"""The studies' tables as people are shown them, on the terminal and in the report."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from sdmgbs_decomp.case.io.tables import Row, read_table
from sdmgbs_decomp.errors import listed

_SIZES = {"MVA": ("power_mva", ".3f"), "MWh": ("energy_mwh", ".3f")}
_ENERGIES = {"Critical MWh": ("critical_mwh", ".3f"), "Other MWh": ("non_critical_mwh", ".3f")}
_OBJECTIVE = {"Objective": ("objective", ".3f")}
# Columns that the tables of earlier releases lack.
LATER = {"comparison": ["iterations", "method_bound", "plan_from"], "samples": ["benefit"]}
# For each table that is shown: its title, and each column's heading, name and format.
TABLES = {
    "comparison": (
        "The methods",
        {"Method": ("method", ""), "Status": ("status", ""), "Seconds": ("seconds", ".1f")}
        | {"First plan": ("first_plan_seconds", ".1f"), **_OBJECTIVE, "Bound": ("bound", ".3f")}
        | {"Gap": ("gap", ".2%"), "Iterations": ("iterations", ",.0f")}
        | {"Own bound": ("method_bound", ".3f"), "Plan from": ("plan_from", "")}
        | {"Rows": ("rows", ",.0f"), "Binaries": ("binaries", ",.0f")}
        | {"Peak MB": ("peak_memory_mb", ",.0f")},
    ),
    "plans": (
        "Each plan on all scenarios",
        {"Plan for": ("plan", ""), **_SIZES}
        | {"Power ratio": ("power_ratio", ".2f"), "Energy ratio": ("energy_ratio", ".2f")}
        | _ENERGIES
        | _OBJECTIVE,
    ),
    "value": (
        "With the range that the gaps leave",
        {
            "Measure": ("measure", ""),
            "Value": ("value", ".3f"),
            "At least": ("low", ".3f"),
            "At most": ("high", ".3f"),
        },
    ),
    "samples": (
        "The worst cases",
        {"Scenario": ("scenario", ""), "Start": ("start", ""), "Served": ("served_share", ".1%")}
        | _ENERGIES
        | _OBJECTIVE
        | {"Benefit": ("benefit", ".3f")},
    ),
    "replications": (
        "The replications",
        {"Replication": ("replication", ""), "The plan": ("objective", ".3f")}
        | {"Best found": ("best_objective", ".3f"), "Bound": ("bound", ".3f")}
        | {"Gap at most": ("optimality_gap", ".3f"), **_SIZES, "Buses": ("buses", "")},
    ),
    "frontier": (
        "Cost against resilience",
        {"Scale": ("scale", "g"), **_SIZES, "Investment": ("investment", ".3f")}
        | {"Served": ("served_share", ".1%"), "At worst": ("worst_served_share", ".1%")}
        | _OBJECTIVE
        | {"Gap": ("gap", ".2%")},
    ),
    "indices": (
        "Frequency indices",
        {
            "Index": ("index", ""),
            "Step MW": ("step_mw", "g"),
            "Simulated": ("simulated", ".4f"),
            "Analytic": ("analytic", ".4f"),
        },
    ),
}


def read_shown(folder: Path, table: str) -> list[Row]:
    shown = [name for name, _ in TABLES[table][1].values()]
    later = LATER.get(table, [])
    return read_table(folder / f"{table}.csv", [x for x in shown if x not in later], later)


def origin_sentences(rows: Sequence[Row]) -> list[str]:
    """For a comparison: what its methods did not do by themselves."""
    known = [row for row in rows if row.cells.get("plan_from")]
    searched = [row.text("method") for row in known if row.text("plan_from") == "search"]
    helped = [
        row.text("method")
        for row in known
        if not row.cells.get("method_bound") or row.value("method_bound") < row.value("bound")
    ]
    sentences = []
    if searched:
        sentences.append(
            f"For {listed(searched, 3)}, the plan came from the search that all methods share, or "
            "is to buy nothing, so its objective says nothing of the method. With --plain, each "
            "method has to find its own."
        )
    if helped:
        sentences.append(
            f"For {listed(helped, 3)}, other steps proved the bound. The method's own is beside it."
        )
    return sentences


def tally(states: Iterable[str]) -> str:
    return ", ".join(f"{count} {state}" for state, count in Counter(states).items())


def shown_cells(table: str, row: Row) -> list[str]:
    return [shown_cell(row, name, form) for name, form in TABLES[table][1].values()]


def shown_cell(row: Row, name: str, form: str) -> str:
    if not row.cells.get(name):
        return "-"
    return format(row.value(name), form) if form else row.text(name)
