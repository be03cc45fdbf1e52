"""Writes the report of a run, a comparison or a study into its folder."""

from collections.abc import Sequence
from pathlib import Path

from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.reporting.run_page import run_files
from sdmgbs_decomp.reporting.study_pages import comparison_page, study_page
from sdmgbs_decomp.results.run_folder import Run, read_run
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


def write_run_report(folder: Path, run: Run, violations: Sequence[Violation]) -> Path:
    return _write(folder, run_files(folder, run, violations))


def _write(folder: Path, texts: dict[str, str]) -> Path:
    for name, text in texts.items():
        draft = folder / f".{name}.partial"
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(folder / name)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise bad_input(folder / name, "", f"cannot be written ({error.strerror})") from None
    return folder / "report.html"
