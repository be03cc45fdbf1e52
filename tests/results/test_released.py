"""Runs that the release 4679b37 wrote, each stopped in mid-search. Never write them again."""

import runpy
import shutil

import pytest
from support.commands import ROOT, summary

import sdmgbs_decomp as sdmgbs

STORED = ROOT / "tests/results/release-4679b37"
RUNS = ["creator", "operable", "storm", "storm-weights"]


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_verifies_and_gets_its_report(name, tmp_path):
    run = shutil.copytree(STORED / name, tmp_path / "run")
    assert sdmgbs.verify(run) == sdmgbs.Verification(summary(run)["scenarios"], ())
    page = sdmgbs.report(run).read_text()
    assert all(f"{summary(run)[key]:.3f}" in page for key in ("objective", "bound"))
    assert "FAILS" not in page


@pytest.mark.parametrize("name", RUNS)
def test_a_released_checkpoint_keeps_its_plan_and_its_bound(name, tmp_path):
    run = shutil.copytree(STORED / name, tmp_path / "run")
    before, seen = summary(run), []
    rules = runpy.run_path(STORED / "rules.py")["scenario_creator"] if name == "creator" else None
    result = sdmgbs.solve(
        STORED / name / "case",
        run,
        gap=0.9 * before["gap"],
        resume=True,
        report=False,
        progress=seen.append,
        scenario_creator=rules,
    )
    resumed = next(x for x in seen if x.activity == "resumed")
    assert (resumed.objective, resumed.bound) == pytest.approx(
        (before["objective"], before["bound"])
    )
    assert (result.status, summary(run)["resumes"]) == ("gap_reached", 1)
    assert before["bound"] - 1e-9 <= result.bound <= result.objective <= before["objective"] + 1e-9
    assert sdmgbs.verify(run).passed
