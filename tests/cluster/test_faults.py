"""Signals, kills, errors and full disks, in real processes."""

import json
import os
import random
import signal
import sys
import time

import pandas as pd
import pytest
from support.commands import (
    ENDLESS,
    SCRIPTS,
    mpiexec,
    processes_in,
    rank_process,
    run,
    started,
    summary,
    wait_for,
)
from support.commands import sdmgbs as command

import sdmgbs_decomp as sdmgbs

SOLVE = [SCRIPTS / "sdmgbs", "solve", *ENDLESS, "--out", "run"]
WAYS = {"alone": SOLVE, "mpiexec": [*mpiexec(2), *SOLVE], "ranks": [*SOLVE, "--ranks", "2"]}


def checkpoint(folder):
    path = folder / "run/checkpoint/checkpoint.json"
    return json.loads(path.read_text()) if path.exists() else {"resumes": -1, "history": []}


def program(folder, change, *arguments, ranks=2):
    """The command, on ranks that first run some Python."""
    text = f"from mpi4py import MPI\nrank = MPI.COMM_WORLD.rank\n{change}\n"
    text += "from sdmgbs_decomp.cli.main import main\nmain()"
    return run([*mpiexec(ranks), sys.executable, "-c", text, "solve", *arguments], folder)


@pytest.mark.parametrize(
    ("way", "number"),
    [("alone", signal.SIGINT), ("mpiexec", signal.SIGTERM), ("ranks", signal.SIGUSR1)],
)
def test_a_signal_ends_the_run_with_its_best_plan(tmp_path, way, number):
    with started(WAYS[way], tmp_path) as job:
        job.wait_until((tmp_path / "run/convergence.csv").exists)
        job.send_signal(number)
        status, output = job.finish()
    assert status == 0, output
    assert output.count("--resume continues") == 1
    assert summary(tmp_path / "run")["status"] == "interrupted"
    assert sdmgbs.verify(tmp_path / "run").passed
    assert not processes_in(tmp_path)


def test_a_signal_to_one_spoke_stops_all_ranks(tmp_path):
    with started([*mpiexec(3), *SOLVE, "--method", "ph", "--spokes"], tmp_path) as job:
        job.wait_until(lambda: checkpoint(tmp_path).get("best"))
        os.kill(rank_process(tmp_path, 1), signal.SIGTERM)
        assert job.finish()[0] == 0
    assert summary(tmp_path / "run")["status"] == "interrupted"


def test_a_signal_does_not_wait_for_a_long_solve(tmp_path):
    # Splitting a market takes a MILP solver for ever; the signal comes once it is at work.
    change = """
import os, signal, threading, numpy as np
from scipy import sparse
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.algorithms.methods import extensive_form as extensive
from sdmgbs_decomp.solvers import highs
rows = np.random.default_rng(0).integers(100, size=(7, 60))
half, ones = rows.sum(axis=1) // 2 * 1.0, np.ones(60)
hard = Program(matrix=sparse.csc_array(rows * 1.0), row_lower=half, row_upper=half,
               lower=0 * ones, upper=ones, cost=ones, integer=ones > 0)
def advance(self):
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGTERM)).start()
    assert highs.solve_milp(hard, 0, 3000).x is None
extensive._ExtensiveForm.advance = advance
"""
    done = program(tmp_path, change, *ENDLESS, "--out", "run", "--method", "ef", ranks=1)
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "run")["status"] == "interrupted"


def test_ctrl_c_still_ends_a_python_program(tmp_path):
    def press(progress):
        if progress.plan:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sdmgbs.solve("demo", tmp_path / "run", progress=press, report=False)
    finally:
        signal.signal(signal.SIGINT, before)
    assert summary(tmp_path / "run")["status"] == "interrupted"
    assert sdmgbs.solve("demo", tmp_path / "run", resume=True).status == "gap_reached"


@pytest.mark.parametrize(
    ("method", "ways"), [("benders", ["ranks", "alone"]), ("ph", ["alone", "mpiexec"])]
)
def test_kills_at_random_moments_lose_nothing(tmp_path, solved_demo, method, ways):
    rng, history = random.Random(method), []
    for attempt, way in enumerate(ways):
        with started([*WAYS[way], "--resume", "--method", method], tmp_path) as job:
            job.wait_until(lambda: checkpoint(tmp_path)["resumes"] == attempt)  # noqa: B023
            time.sleep(rng.uniform(0, 1))
            os.killpg(job.pid, signal.SIGKILL)
            status, output = job.finish()
        assert status == -signal.SIGKILL, output
        wait_for(lambda: not processes_in(tmp_path), 30)
        now = checkpoint(tmp_path)["history"]
        assert now[: len(history)] == history != now
        history = now
        assert pd.read_csv(tmp_path / "run/convergence.csv").bound.notna().all()
    options = {"method": method, "gap": 0.002, "ranks": 3, "report": False}
    result = sdmgbs.solve("demo", tmp_path / "run", resume=True, **options)
    assert history[-1][3] - 1e-9 <= result.bound <= solved_demo.objective
    assert result.status == "gap_reached"
    assert sdmgbs.verify(result.folder).passed
    assert not list(result.folder.rglob(".*"))


@pytest.mark.parametrize(("way", "rank"), [("mpiexec", 1), ("ranks", 0)])
def test_a_killed_rank_ends_the_job(tmp_path, way, rank):
    with started(WAYS[way], tmp_path) as job:
        job.wait_until((tmp_path / "run/convergence.csv").exists)
        os.kill(rank_process(tmp_path, rank), signal.SIGKILL)
        status, output = job.finish()
    assert status != 0
    assert output.count("a rank was killed" if way == "ranks" else "BAD TERMINATION") == 1
    wait_for(lambda: not processes_in(tmp_path), 30)
    assert not (tmp_path / "run/summary.json").exists()


@pytest.mark.parametrize(("failing", "speaker"), [("rank == 1", 1), ("True", 0)])
def test_an_exception_gives_one_message(tmp_path, failing, speaker):
    change = "from sdmgbs_decomp.algorithms.methods.scenario_set import ScenarioSet\n"
    change += f"if {failing}: ScenarioSet.solve_scenario = lambda *_: 1 / 0"
    if speaker:
        change += "\nfrom sdmgbs_decomp.parallel import faults; faults._MEETING_SECONDS = 0.5"
    done = program(tmp_path, change, "demo", "--out", "run")
    assert done.returncode == 1
    (line,) = (x for x in done.stderr.splitlines() if " s  best " not in x)
    assert line.startswith(f"Error: Rank {speaker} failed, which ends the job. ZeroDivisionError")
    assert checkpoint(tmp_path)["best"]
    assert not (tmp_path / "run/summary.json").exists()


def test_a_solver_that_crashes(tmp_path, monkeypatch):
    (fake := tmp_path / "glpsol").write_text(
        '#!/bin/sh\n[ "$1" = --version ] && echo "GLPK LP/MIP Solver 5.0" || kill -SEGV $$\n'
    )
    fake.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    options = "--solver", "glpk", "--method", "ef", "--ranks", "2"
    done = command("solve", *ENDLESS, *options, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("Error: ") == done.stderr.count("the solver glpk failed") + 1 == 2


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if run(["mount", "-t", "tmpfs", "-o", "size=8m", "none", disk], tmp_path).returncode:
        pytest.skip("needs root to mount a small file system")
    try:
        with started(WAYS["mpiexec"], disk) as job:
            job.wait_until((disk / "run/convergence.csv").exists)
            while job.poll() is None:
                run(["sh", "-c", "cat /dev/zero >> filler; sleep 0.1"], disk)
            status, output = job.finish()
        assert status == 2
        assert output.count("Error") == output.count("cannot be written (No space left") == 1
        assert not list(disk.rglob("*.partial"))
        (disk / "filler").unlink()
        assert sdmgbs.solve("demo", disk / "run", resume=True, report=False).status == "gap_reached"
        assert summary(disk / "run")["resumes"] == 1
    finally:
        run(["umount", "--lazy", disk], tmp_path)


def test_two_jobs_cannot_write_one_folder(tmp_path):
    with started(SOLVE, tmp_path) as job:
        job.wait_until((tmp_path / "run/convergence.csv").exists)
        for flag in ("overwrite", "resume"):
            with pytest.raises(sdmgbs.InputError, match=f"is in use by process {job.pid} on"):
                sdmgbs.solve("demo", tmp_path / "run", **{flag: True})
        job.terminate()
        assert job.finish()[0] == 0
    assert sdmgbs.verify(tmp_path / "run").passed
