"""What the study commands print, from the tables that they wrote."""

import textwrap
from pathlib import Path

from sdmgbs_decomp.case.io.documents import read_json
from sdmgbs_decomp.case.io.tables import read_table
from sdmgbs_decomp.cli.display import print_table
from sdmgbs_decomp.reporting.validation_sentences import findings
from sdmgbs_decomp.results.result import Comparison, Study
from sdmgbs_decomp.results.study_sentences import worth_sentences
from sdmgbs_decomp.results.study_tables import TABLES, origin_sentences, read_shown, shown_cells

_WORST_CASES = 5
_SHOWN = {
    "value": ("plans", "value"),
    "validate": ("samples",),
    "frontier": ("frontier",),
    "frequency": ("indices",),
}


def print_study(study: Study) -> None:
    kind = read_json(study.folder / "study.json")["kind"]
    if kind == "validate":
        for sentences in filter(None, findings(study.folder)):
            print(*sentences, sep="\n", end="\n\n")
    for table in _SHOWN[kind]:
        print(TABLES[table][0])
        _print(study.folder, table, _WORST_CASES if table == "samples" else None)
    if kind in ("value", "frontier"):
        _print_misses(study.folder, *(("plans", "plan") if kind == "value" else (kind, "scale")))
    if kind == "value" and (worth := worth_sentences(study.figures)):
        print(*worth, sep="\n", end="\n\n")
    print(f"The tables are in {study.folder}; sdmgbs report draws them.")


def _print_misses(folder: Path, table: str, key: str) -> None:
    rows = read_table(folder / f"{table}.csv", [key], ["message"])
    missed = [row for row in rows if row.cells.get("message")]
    for row in missed[:_WORST_CASES]:
        print(f"No result for the {key} {row.text(key)}: {row.text('message')}")
    if more := missed[_WORST_CASES:]:
        print(f"{table}.csv has {len(more):,} more that miss a deadline.")
    if missed:
        print()


def print_comparison(comparison: Comparison) -> None:
    _print(comparison.folder, "comparison", None)
    for sentence in origin_sentences(read_shown(comparison.folder, "comparison")):
        print(textwrap.fill(sentence, 100))
    print(f"The table, the plots and the runs are in {comparison.folder}")


def _print(folder: Path, table: str, most: int | None) -> None:
    rows = read_shown(folder, table)[:most]
    print_table(list(TABLES[table][1]), [shown_cells(table, row) for row in rows])
    print()
