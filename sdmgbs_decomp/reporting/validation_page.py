"""The report of `validate`."""

from itertools import accumulate
from pathlib import Path

from sdmgbs_decomp.case.io.documents import read_json
from sdmgbs_decomp.case.io.tables import read_table
from sdmgbs_decomp.reporting.page import Figure, Section, axes, label
from sdmgbs_decomp.reporting.study_parts import column, line, study_rows, study_table
from sdmgbs_decomp.reporting.validation_sentences import findings
from sdmgbs_decomp.results.study_folder import Figures

_WORST_CASES = 10
_THOUSAND = 1000


def validation_sections(folder: Path, figures: Figures) -> list[Section]:
    said, currency = findings(folder), read_json(folder / "study.json").get("currency")
    unit = f"{label(currency)} a year" if currency else "unit of the objective"
    scale = _THOUSAND if currency else 1
    note = [f"Amounts in the table are in thousands of {currency} a year."] if currency else []

    def curve(name: str, field: str, title: str, y: str, scale: float) -> Figure:
        rows = read_table(folder / "samples.csv", ["scenario", field], ["probability"])
        rows = sorted(rows, key=lambda row: row.value(field))
        shares = (x or 100 / len(rows) for x in column(rows, "probability", 100))
        names = [label(row.text("scenario")) for row in rows]
        trace = line(
            [*accumulate(shares)], column(rows, field, scale), "Sample", 0, hovertext=names
        )
        return Figure(name, title, [trace], axes("Samples, from the worst up (%)", y))

    title = "What the plan serves in each sample"
    drawn = [curve("served", "served_share", title, "Weighted demand served (%)", 100)]
    if "mean_benefit" in figures:
        title = "The benefit if every blackout were like one sample"
        drawn.insert(0, curve("benefit", "benefit", title, f"Benefit ({unit})", scale))
    sections = [Section("answer", "The answer", said.benefit, [], drawn, warnings=said.warnings)]
    if said.against:
        title = "What the plan gains over the other in each sample"
        drawn = [curve("advantage", "advantage", title, f"Advantage ({unit})", scale)]
        sections.append(Section("against", "Against the other plan", said.against, [], drawn))
    if said.gap:
        sections.append(gap := Section("gap", "How much better a plan could be", said.gap))
        if figures["replications"]:
            gap.paragraphs.extend(["The sizes and buses below are of each set's best plan.", *note])
            gap.tables.append(study_table("replications", study_rows(folder, "replications")))
    worst = study_table("samples", study_rows(folder, "samples")[:_WORST_CASES])
    return [*sections, Section("worst", "The worst cases", note, [worst])]
