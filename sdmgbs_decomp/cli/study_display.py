"""What the study commands print, from the tables that they wrote."""

import csv
from collections import Counter
from pathlib import Path

from sdmgbs_decomp.case.documents import read_json
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.cli.display import print_table
from sdmgbs_decomp.results.result import Study

_WORST_CASES = 5
_SIZES = {"MVA": ("power_mva", ".3f"), "MWh": ("energy_mwh", ".3f")}
_ENERGIES = {"Critical MWh": ("critical_mwh", ".3f"), "Other MWh": ("non_critical_mwh", ".3f")}
_OBJECTIVE = {"Objective": ("objective", ".3f")}
# For each table that is shown: its title, and each column's heading, name and format.
_TABLES = {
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
        | _OBJECTIVE,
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
_SHOWN = {
    "value": ("plans", "value"),
    "validate": ("samples",),
    "frontier": ("frontier",),
    "frequency": ("indices",),
}


def print_study(study: Study) -> None:
    kind = read_json(study.folder / "study.json")["kind"]
    for table in _SHOWN[kind]:
        title, columns = _TABLES[table]
        with (study.folder / f"{table}.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))[: _WORST_CASES if table == "samples" else None]
        print(title)
        print_table(
            list(columns), [[_cell(row[x], form) for x, form in columns.values()] for row in rows]
        )
        print()
    if kind == "validate":
        print(
            "Mean objective {mean_objective:.3f} on {samples:.0f} samples, from "
            "{mean_objective_low:.3f} to {mean_objective_high:.3f} "
            "at {confidence:.0%} confidence.\n"
            "Better schedules could gain at most {gap:.2%}.\n".format(**study.figures)
        )
    print(f"The tables are in {study.folder}")


def _cell(text: str, form: str) -> str:
    return format(float(text), form) if text and form else text or "-"


def print_scenarios(folder: Path) -> None:
    scenarios = load_case(folder).scenarios.values()
    counts = Counter(scenario.outage_minutes for scenario in scenarios)
    print(f"Wrote {folder}, with {len(scenarios)} scenarios.")
    print_table(
        ["Outage minutes", "Scenarios", "Probability"],
        [
            [
                str(x),
                str(counts[x]),
                f"{sum(s.probability for s in scenarios if s.outage_minutes == x):.4f}",
            ]
            for x in sorted(counts)
        ],
    )
