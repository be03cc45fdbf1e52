"""Writes the report of a run, a comparison, a study or a sweep into its folder."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from sdmgbs_decomp.case.folder import writing
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.reporting.comparison_page import comparison_page
from sdmgbs_decomp.reporting.run_page import run_files
from sdmgbs_decomp.reporting.study_pages import study_page
from sdmgbs_decomp.reporting.sweep_page import sweep_page
from sdmgbs_decomp.results.run_folder import Run, read_run
from sdmgbs_decomp.results.storage import write_whole
from sdmgbs_decomp.verification.findings import Violation
from sdmgbs_decomp.verification.replay import replay_run


def write_report(folder: Path) -> Path:
    if (folder / "study.json").is_file():
        return _write(folder, {"report.html": study_page(folder)})
    if (folder / "comparison.json").is_file():
        return _write(folder, {"report.html": comparison_page(folder)})
    run = read_run(folder)
    violations = replay_run(run)
    for fault in (violation for violation in violations if violation.rule == "plan"):
        raise bad_input(folder / "plan.json", "", fault.message)
    return write_run_report(folder, run, violations)


def write_sweep_report(folder: Path, settings: list[str]) -> Path:
    return _write(folder, {"report.html": sweep_page(folder, settings)})


def write_run_report(folder: Path, run: Run, violations: Sequence[Violation]) -> Path:
    return _write(folder, run_files(folder, run, violations))


def _write(folder: Path, texts: dict[str, str]) -> Path:
    for name, text in texts.items():
        with writing(folder / name):
            write_whole(folder / name, partial(Path.write_text, data=text, encoding="utf-8"))
    return folder / "report.html"
