"""The job script, where a SLURM scheduler is at hand."""

import os
import shutil

import pytest
from support.commands import ROOT, SCRIPTS, run

import sdmgbs_decomp as sdmgbs


@pytest.mark.skipif(
    not os.environ.get("SDMGBS_TEST_SLURM") or not shutil.which("sbatch"),
    reason="submits a job; set SDMGBS_TEST_SLURM=1 where sbatch works",
)
def test_the_job_script_solves_on_two_tasks(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}")
    done = run(["sbatch", "--wait", "--ntasks=2", ROOT / "slurm/solve.sbatch", "demo"], tmp_path)
    assert done.returncode == 0, done.stderr
    (folder,), (log,) = tmp_path.glob("runs/job-*"), tmp_path.glob("slurm-*.out")
    assert sdmgbs.verify(folder).passed
    assert log.read_text().count("2 ranks") == 1
