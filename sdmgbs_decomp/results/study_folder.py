"""The files of a study: tidy tables, and `study.json` with its headline figures."""

from sdmgbs_decomp.case.io.documents import FORMAT, write_json
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.results.schedule_tables import write_results

Figures = dict[str, float]
Table = list[dict[str, object]]


def write_study(
    out: Destination, kind: str, figures: Figures, tables: dict[str, Table], **keys: object
) -> Study:
    """`keys` go into `study.json` beside the figures."""
    for name, rows in tables.items():
        header = list(dict.fromkeys(key for row in rows for key in row))
        write_results(out.draft / f"{name}.csv", header, ([*map(row.get, header)] for row in rows))
    figures = {name: float(value) for name, value in figures.items()}
    document = {"format": FORMAT, "kind": kind, **keys, "figures": figures}
    write_json(out.draft / "study.json", document)
    out.publish()
    return Study(out.folder, figures)
