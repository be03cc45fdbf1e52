import json
import shutil
from functools import partial

import pandas as pd
import pyomo.environ as pyo
import pytest
from support.commands import ROOT
from support.feeders import add_tables, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.results.progress import Progress, progress_line

HOSPITAL = sdmgbs.Battery(bus="hospital", power_mva=1, energy_mwh=2)


@pytest.fixture
def tiny(tmp_path):
    return write_case(tmp_path / "tiny", [("grid", "a")], {"a": (400, True)})


def test_the_files_have_the_published_keys_and_columns(solved_demo):
    run = solved_demo.folder
    summary = json.loads((run / "summary.json").read_text())
    keys = (
        "format status method objective bound gap investment scenarios ranks wall_seconds versions"
    )
    assert set(keys.split()) <= set(summary)
    assert summary["gap"] == (summary["objective"] - summary["bound"]) / abs(summary["objective"])
    assert list(json.loads((run / "plan.json").read_text())) == [
        "format",
        "batteries",
        "sync_switches",
    ]
    headers = {
        "switching": "scenario,switch,closed_step",
        "pickups": "scenario,bus,restored_step",
        "batteries": "scenario,step,bus,online,p_a_mw,p_b_mw,p_c_mw,"
        "q_a_mvar,q_b_mvar,q_c_mvar,soc,frequency_hz",
        "convergence": "seconds,iteration,objective,bound",
    }
    assert all(
        (run / f"{name}.csv").read_text().startswith(start) for name, start in headers.items()
    )
    history = pd.read_csv(run / "convergence.csv")
    assert history.bound.is_monotonic_increasing
    assert history.objective.dropna().is_monotonic_decreasing
    assert history.objective.iloc[-1] == pytest.approx(summary["objective"])


def test_a_run_stored_in_format_one_still_opens():
    stored = ROOT / "tests/results/format-1"
    assert sdmgbs.verify(stored).passed
    assert sdmgbs.inspect(stored / "case")["scenarios"] == 4


@pytest.mark.parametrize("stored", ["format-1", "money-1"])
def test_an_old_run_keeps_its_users_own_columns_unread(stored, tmp_path):
    run = shutil.copytree(ROOT / "tests/results" / stored, tmp_path / "run")
    buses = pd.read_csv(run / "case/loads.csv").bus
    add_tables(run / "case", loads={bus: {"weight": 77} for bus in buses})
    assert sdmgbs.verify(run).passed
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps(summary | {"case_columns": "all"}))
    assert not sdmgbs.verify(run).passed


def test_the_progress_line_says_what_the_best_plan_buys():
    def line(*batteries):
        return progress_line(Progress(1, "", sdmgbs.Plan(batteries=batteries), -2, -2, 0), 1)

    assert "best -2.000 with no battery  bound" in line()
    battery = sdmgbs.Battery(bus="a", power_mva=1, energy_mwh=4, product="cube", units=2)
    assert "best -2.000 at a (2 x cube)  bound" in line(battery)


def test_a_run_verifies_without_its_original_case(tiny, tmp_path):
    sdmgbs.solve(tiny, tmp_path / "run")
    shutil.rmtree(tiny)
    assert sdmgbs.verify((tmp_path / "run").rename(tmp_path / "moved")).passed


def test_a_run_is_overwritten_only_when_asked_and_other_files_stay(tiny, demo_run):
    (demo_run / "notes.txt").write_text("mine")
    with pytest.raises(sdmgbs.InputError, match=r"already holds a run.*--overwrite"):
        sdmgbs.solve(tiny, demo_run)
    assert sdmgbs.verify(demo_run).scenarios == 4
    sdmgbs.solve(tiny, demo_run, overwrite=True)
    assert sdmgbs.verify(demo_run) == sdmgbs.Verification(1, ())
    assert (demo_run / "notes.txt").read_text() == "mine"


def test_an_overwritten_run_keeps_none_of_the_old_cases_equipment(tiny, tmp_path):
    bank = [("bank", "a", "abc", 90, "no")]
    equipped = write_case(tmp_path / "old", [("grid", "a")], {"a": (400, True)}, capacitors=bank)
    sdmgbs.solve(equipped, tmp_path / "run")
    sdmgbs.solve(tiny, tmp_path / "run", overwrite=True)
    assert sdmgbs.verify(tmp_path / "run").passed


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("case", "plan"), [("demo", None), ("demo-money", sdmgbs.Plan(batteries=[HOSPITAL]))]
)
def test_a_run_that_finds_no_plan_leaves_the_old_one(demo_run, case, plan):
    before = contents(demo_run)
    run = partial(sdmgbs.evaluate, case, plan) if plan else partial(sdmgbs.solve, case)
    with pytest.raises(sdmgbs.NoPlanError, match="time limit"):
        run(demo_run, overwrite=True, time_limit=1e-3)
    assert contents(demo_run) == before
    assert sdmgbs.verify(demo_run).passed


def test_so_does_a_search_that_has_cuts_and_no_plan(demo_run, tmp_path):
    def at_odds(name, **kwargs):
        model = sdmgbs.scenario_creator(name, **kwargs)
        stored = sum(model.plan.energy_mwh.values())
        model.size = pyo.Constraint(expr=stored <= 1 if name == "day_60" else stored >= 3)
        return model

    before = contents(demo_run)
    case = write_case(
        tmp_path / "case", [("grid", "a")], {"a": (400, True)}, outages={60: 0.5, 600: 0.5}
    )
    with pytest.raises(sdmgbs.NoPlanError, match="size"):
        sdmgbs.solve(case, demo_run, overwrite=True, scenario_creator=at_odds)
    assert contents(demo_run) == before


def test_a_folder_that_is_not_a_run_is_never_written(tiny):
    with pytest.raises(sdmgbs.InputError, match="is not a run folder"):
        sdmgbs.solve(tiny, tiny, overwrite=True)


def test_default_folders_are_numbered(tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [str(sdmgbs.solve(tiny).folder) for _ in range(2)] == [
        "runs/tiny-benders",
        "runs/tiny-benders-2",
    ]


def test_a_run_that_fails_verification_is_not_published(tiny, tmp_path, monkeypatch):
    from sdmgbs_decomp.algorithms.run import publishing

    def write_wrongly(folder, *rest, write=publishing.write_run):
        write(folder, *rest)
        (folder / "pickups.csv").write_text("scenario,bus,restored_step\n")

    monkeypatch.setattr(publishing, "write_run", write_wrongly)
    with pytest.raises(sdmgbs.NoPlanError, match=r"failed verification.*critical-load"):
        sdmgbs.solve(tiny, tmp_path / "run")
    assert {path.name for path in (tmp_path / "run").iterdir()} == {"checkpoint", "convergence.csv"}
