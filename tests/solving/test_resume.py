"""Checkpoints: what they keep, what they refuse, and runs that repeat."""

import json
import re
import shlex
import shutil

import pytest
from support.brute_force import best_objective
from support.commands import ROOT, edit, summary
from support.commands import sdmgbs as command
from support.feeders import random_balanced_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.run import course
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.options import METHODS
from sdmgbs_decomp.parallel.interruption import request


class CrashError(Exception):
    pass


def crash_after(steps, seen):
    """Progress is reported before an iteration's checkpoint, so that iteration is lost."""
    until = len(seen) + steps

    def progress(now):
        seen.append(now)
        if len(seen) > until:
            raise CrashError

    return progress


def solve_through_crashes(case, out, steps, **options):
    seen = []
    for _ in range(200):
        try:
            progress = crash_after(steps, seen)
            result = sdmgbs.solve(
                case, out, resume=True, report=False, progress=progress, **options
            )
            return result, seen
        except CrashError:
            pass
    raise AssertionError("the run does not get on")


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_keeps_crashing_still_proves_the_optimum(tmp_path, method):
    case = random_balanced_case(tmp_path / "case", 1)
    result, _ = solve_through_crashes(case, tmp_path / "run", 4, method=method, gap=1e-5)
    best = best_objective(load_case(case))
    assert result.bound - 1e-6 <= best == pytest.approx(result.objective, rel=1e-4)
    assert result.status == "gap_reached"
    assert sdmgbs.verify(result.folder).passed


@pytest.mark.parametrize("method", ["benders", "ph"])
def test_a_crash_loses_only_the_iteration_under_way(tmp_path, method):
    whole = []
    sdmgbs.solve("demo", tmp_path / "a", method=method, gap=0.001, progress=whole.append)
    _, seen = solve_through_crashes("demo", tmp_path / "b", 4, method=method, gap=0.001)

    def numbers(reports):
        return [int(x[0]) for now in reports if (x := re.search(r"\d+$", now.activity))]

    rounds, resumes = numbers(seen), summary(tmp_path / "b")["resumes"]
    assert rounds == sorted(rounds)
    assert 0 < len(rounds) - len(set(rounds)) <= resumes
    # Without its cuts or multipliers, it would need many more.
    assert max(rounds) <= max(numbers(whole)) + 3


def test_a_case_in_money_and_an_evaluation_resume(tmp_path):
    whole = sdmgbs.solve("demo-money", tmp_path / "a", gap=0.05, report=False)
    resumed, _ = solve_through_crashes("demo-money", tmp_path / "b", 3, gap=0.05)
    assert summary(tmp_path / "b")["resumes"] > 0
    assert resumed.money.avoided_loss > 0
    assert resumed.objective == pytest.approx(whole.objective, rel=0.05)

    small = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="hospital", power_mva=1.2, energy_mwh=1)])
    with pytest.raises(CrashError):
        sdmgbs.evaluate("demo", small, tmp_path / "c", progress=crash_after(1, []))
    with pytest.raises(sdmgbs.InputError, match="was started with another plan"):
        sdmgbs.evaluate("demo", whole.plan, tmp_path / "c", resume=True)
    assert sdmgbs.evaluate("demo", small, tmp_path / "c", resume=True).status == "gap_reached"
    assert summary(tmp_path / "c")["resumes"] == 1


def test_a_finished_run_goes_on_to_a_tighter_gap_with_spokes_or_without(tmp_path):
    bounds = []
    for gap, ranks in ((0.1, 1), (0.008, 3), (0.003, 3), (0.001, 2)):
        options = {"gap": gap, "ranks": ranks, "spokes": ranks == 3, "resume": True}
        result = sdmgbs.solve("demo", tmp_path / "run", method="ph", report=False, **options)
        assert result.gap <= gap
        bounds.append(result.bound)
    assert bounds == sorted(bounds)
    assert summary(tmp_path / "run")["resumes"] == 3


def test_a_run_that_was_stopped_with_nothing_but_the_plan_to_buy_nothing_resumes(tmp_path):
    options = {"gap": 0.05, "resume": True, "report": False}
    first = sdmgbs.solve("demo-money", tmp_path / "run", progress=lambda _: request(), **options)
    assert (first.status, first.plan.batteries) == ("interrupted", ())
    assert sdmgbs.solve("demo-money", tmp_path / "run", **options).money.net_benefit > 0


def test_the_time_before_an_interruption_counts_towards_the_same_limit(tmp_path):
    def crashed(name):
        with pytest.raises(CrashError):
            sdmgbs.solve("demo", tmp_path / name, time_limit=900, progress=crash_after(2, []))
        stored = json.loads((path := tmp_path / name / "checkpoint/checkpoint.json").read_text())
        path.write_text(json.dumps(stored | {"seconds": 899}))
        return tmp_path / name

    options = {"resume": True, "report": False}
    assert sdmgbs.solve("demo", crashed("a"), time_limit=900, **options).status == "time_limit"
    assert sdmgbs.solve("demo", tmp_path / "a", time_limit=900, **options).status == "gap_reached"
    assert sdmgbs.solve("demo", crashed("b"), time_limit=800, **options).status == "gap_reached"
    assert summary(tmp_path / "b")["wall_seconds"] > 899


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_what_resume_refuses_stays_as_it_is(demo, demo_run):
    def refused(match, case="demo", **options):
        before = files(demo_run)
        with pytest.raises(sdmgbs.InputError, match=match):
            sdmgbs.solve(case, demo_run, resume=True, **options)
        assert files(demo_run) == before

    edit(demo / "case.toml", "energy_budget_mwh = 4.0", "energy_budget_mwh = 3.0")
    refused("demo: case.toml changed since the checkpoint", demo)
    refused("was started with benders, not ph", method="ph")
    cuts = min(demo_run.glob("checkpoint/cuts-*"))
    cuts.write_bytes(cuts.read_bytes()[:-40])
    refused(f"{cuts.name}: is damaged")
    edit(demo_run / "checkpoint/checkpoint.json", '"format":1', '"format":2')
    refused("key format: is 2")
    shutil.rmtree(demo_run / "checkpoint")
    refused("already holds a run with no checkpoint")
    with pytest.raises(sdmgbs.InputError, match="--resume: needs --out"):
        sdmgbs.solve("demo", resume=True)


def test_with_overwrite_a_checkpoint_that_does_not_fit_is_replaced(demo_run):
    sdmgbs.solve("demo", demo_run, method="ph", gap=0.2, resume=True, overwrite=True)
    assert (summary(demo_run)["method"], summary(demo_run)["resumes"]) == ("ph", 0)
    assert not list(demo_run.glob("checkpoint/cuts-*"))


def test_a_checkpoint_stored_in_format_one_still_resumes(tmp_path):
    stored = shutil.copytree(ROOT / "tests/solving/checkpoint-1", tmp_path / "stored")
    result = sdmgbs.solve(stored / "case", stored / "run", method="ph", gap=1e-5, resume=True)
    assert summary(result.folder)["resumes"] == 1
    best = best_objective(load_case(stored / "case"))
    assert result.bound - 1e-6 <= best == pytest.approx(result.objective, rel=1e-4)


@pytest.mark.parametrize(
    "options", [["--ranks", "2"], ["--method", "ph", "--spokes", "--ranks", "3"]]
)
def test_the_recorded_command_repeats_a_run(tmp_path, options):
    command("solve", "demo", "--gap", "0.008", "--out", "a", "--no-report", *options, cwd=tmp_path)
    first = summary(tmp_path / "a")
    assert first["repeatable"]
    command(*shlex.split(first["command"])[1:], "--out", "../b", "--no-report", cwd=tmp_path / "a")
    assert summary(tmp_path / "b")["bound"] == first["bound"]
    for name in ("plan.json", "switching.csv", "pickups.csv", "batteries.csv"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()


def test_a_run_in_which_the_clock_cut_a_solve_short_says_so(tmp_path, monkeypatch):
    def cut_short(job, *arguments):
        job.milp(FirstStage(job.case, PlanSpace.every_block(job.case)).program, 0, 0)
        return improve(job, *arguments)

    improve = course.improve_the_furthest
    monkeypatch.setattr(course, "improve_the_furthest", cut_short)
    result = sdmgbs.solve("demo", tmp_path / "run", gap=0.2, time_limit=3000, report=False)
    assert (result.status, summary(result.folder)["repeatable"]) == ("gap_reached", False)
