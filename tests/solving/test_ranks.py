"""Real MPI ranks."""

import json
import sys
from types import SimpleNamespace

import pytest
from support.commands import mpiexec, run
from support.commands import sdmgbs as command
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.parallel.workload import Workload


@pytest.mark.parametrize(("method", "ranks"), [("benders", 2), ("ph", 3), ("ef", 2)])
def test_rank_counts_agree_within_the_gap(tmp_path, solved_demo, method, ranks):
    options = "--method", method, "--out", "run", "--no-report"
    done = command("solve", "demo", *options, cwd=tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Objective") == 1
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (summary["ranks"], summary["scenarios"], summary["status"]) == (ranks, 4, "gap_reached")
    assert summary["objective"] == pytest.approx(solved_demo.objective, rel=0.01)
    assert summary["bound"] <= solved_demo.objective
    assert solved_demo.bound <= summary["objective"]
    assert sdmgbs.verify(tmp_path / "run").passed


def test_the_plan_depends_on_neither_the_ranks_nor_the_hash_seed(tmp_path, monkeypatch):
    # A ring of equal blocks, so that every choice of the search is a tie.
    ring = [("grid", "a"), *zip("abcdef", "bcdefa", strict=True)]
    loads = dict.fromkeys("abcdef", (300, True))
    case = write_case(tmp_path / "case", ring, loads, outages={0: 0.3, 60: 0.3, 600: 0.4})
    for ranks in (1, 2, 3):
        monkeypatch.setenv("PYTHONHASHSEED", str(ranks))
        command(
            "solve", case, "--gap", "0.5", "--no-report", "--out", ranks, cwd=tmp_path, ranks=ranks
        )
    for name in ("plan.json", "switching.csv", "batteries.csv"):
        assert len({(tmp_path / ranks / name).read_text() for ranks in "123"}) == 1


def test_a_rank_that_is_held_up_leaves_the_work_to_the_others(tmp_path):
    program = """
import pathlib, sys, time
from mpi4py import MPI
from sdmgbs_decomp.parallel.communicator import Communicator
comm, last = Communicator(MPI.COMM_WORLD), pathlib.Path("last")
for slow in (0, 1):
    mine = []
    for number in comm.deal(10):
        mine.append(number)
        if number == 9:
            last.with_suffix(f".{slow}").touch()
        while comm.rank == slow and not last.with_suffix(f".{slow}").exists():
            time.sleep(0.01)
    shares = comm.gather(mine)
    if comm.leads:
        print(shares)
"""
    done = run([*mpiexec(2), sys.executable, "-c", program], tmp_path)
    rest = list(range(2, 10))
    assert done.stdout.splitlines() == [str([[0], [1, *rest]]), str([[0, *rest], [1]])]


@pytest.mark.parametrize("method", ["benders", "ph", "ef"])
def test_started_ranks_may_outnumber_the_scenarios(tmp_path, method):
    # The optimum needs the closing stage; test_optimum.py works it out.
    case = write_case(
        tmp_path / "case", [("grid", "a")], {"a": (400, True)}, outages={60: 0.99, 600: 0.01}
    )
    seen = []
    result = sdmgbs.solve(
        case, tmp_path / "run", method=method, gap=1e-4, ranks=3, report=False, progress=seen.append
    )
    assert result.objective == pytest.approx(-35.85, abs=4e-3)
    assert seen[-1].objective == result.objective
    assert json.loads((result.folder / "summary.json").read_text())["ranks"] == 3


@pytest.mark.parametrize(("scenarios", "ranks"), [(30, 11), (64, 49), (1000, 19), (5, 1)])
def test_every_scenario_goes_to_exactly_one_rank(tmp_path, scenarios, ranks):
    outages = dict.fromkeys(range(scenarios), 1 / scenarios)
    case = load_case(
        write_case(tmp_path / "case", [("grid", "a")], {"a": (1, True)}, outages=outages)
    )
    shares = Workload(case.bundles, SimpleNamespace(size=ranks), None).shares
    assert sorted(name for share in shares for name in share) == sorted(case.scenarios)
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@pytest.mark.parametrize("how", [{"ranks": 2}, {}])
def test_bad_input_is_reported_once(tmp_path, how):
    done = command("solve", "nowhere", *([] if how else ["--ranks", "2"]), cwd=tmp_path, **how)
    assert done.returncode == 2
    assert done.stderr.count("nowhere: is not a case folder") == 1
    assert "Traceback" not in done.stderr
