"""Cases that are changed in memory."""

import pickle
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from support.commands import ROOT, edit, mpiexec, run, summary
from support.feeders import fixed_sizes, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp import errors
from sdmgbs_decomp.case.folder import load_case

QUICK = {"gap": 0.05, "time_limit": 20}


def tiny(folder, kw=300, **settings):
    loads = {"007": (kw, True), "NA": (150, False)}
    switches, battery = [("grid", "007"), ("007", "NA", "=s")], fixed_sizes(1.5, 2.0)
    return write_case(folder, switches, loads, outages={30: 1.0}, battery=battery, **settings)


@pytest.fixture
def case(tmp_path):
    return sdmgbs.read_case(tiny(tmp_path / "case"))


def doubled(case):
    loads = case.table("loads")
    loads.loc[loads["bus"] == "007", "load_kw"] *= 2
    return case.with_changes({"objective.critical_weight": np.int64(7)}, {"loads": loads})


def test_a_changed_copy_solves_as_the_folder_with_those_changes(case, tmp_path):
    changed = doubled(case)
    shutil.rmtree(tmp_path / "case")
    typed = tiny(tmp_path / "typed", 600, objective={"critical_weight": 7})
    expected = sdmgbs.solve(typed, tmp_path / "expected", gap=0, report=False).objective
    for name, ranks in (("here", None), ("ranks", 2)):
        result = sdmgbs.solve(changed, tmp_path / name, gap=0, ranks=ranks, report=False)
        assert result.objective == pytest.approx(expected)
        assert sdmgbs.verify(result.folder).passed
    for folder in (tmp_path / "here/case", changed.save(tmp_path / "saved")):
        assert sdmgbs.inspect(folder) == sdmgbs.inspect(typed)
        assert sdmgbs.read_case(folder).settings == sdmgbs.read_case(typed).settings
    assert sdmgbs.inspect(case)["load_kw"] == 450
    assert case.settings["objective.critical_weight"] != 7
    with pytest.raises(sdmgbs.InputError, match="not an empty folder"):
        case.save(tmp_path / "saved")


def test_a_case_goes_to_every_rank_under_mpiexec(case, tmp_path):
    (tmp_path / "case.pickle").write_bytes(pickle.dumps(doubled(case)))
    script = (
        "import pickle, sdmgbs_decomp as sdmgbs\n"
        "case = pickle.load(open('case.pickle', 'rb')).with_changes({'battery.soc_min': 0.1})\n"
        "sdmgbs.solve(case, 'run', report=False, settings={'battery.soc_start': 0.9})"
    )
    done = run([*mpiexec(2), sys.executable, "-c", script], tmp_path)
    assert done.returncode == 0, done.stderr
    stored = sdmgbs.read_case(tmp_path / "run/case")
    assert (stored.settings["battery.soc_min"], stored.settings["battery.soc_start"]) == (0.1, 0.9)
    assert (sdmgbs.inspect(stored)["load_kw"], summary(tmp_path / "run")["ranks"]) == (750, 2)


def test_every_function_takes_a_case(case, tmp_path):
    changed = doubled(case)
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="007", power_mva=1.5, energy_mwh=2.0)])
    folders = [
        sdmgbs.evaluate(changed, plan, tmp_path / "evaluate", report=False).folder,
        sdmgbs.compare(changed, tmp_path / "compare", **QUICK).folder,
        sdmgbs.value(changed, tmp_path / "value", **QUICK).folder,
        sdmgbs.validate(changed, plan, tmp_path / "validate", samples=2, **QUICK).folder,
        sdmgbs.frontier(changed, tmp_path / "frontier", scales=[1], **QUICK).folder,
        sdmgbs.scenarios(changed, tmp_path / "scenarios", 2),
    ]
    for folder in folders:
        assert {sdmgbs.inspect(x)["load_kw"] for x in folder.rglob("case.toml")} == {750}
    heavy = case.with_changes({"controller.inertia_s": 2 * case.settings["controller.inertia_s"]})
    rocof = [
        sdmgbs.read_run(sdmgbs.frequency([0.1], [1], tmp_path / name, case=x).folder)
        .table("indices")
        .at[0, "analytic"]
        for name, x in (("light", case), ("heavy", heavy))
    ]
    assert rocof[0] == pytest.approx(2 * rocof[1])


def test_a_case_cannot_be_changed_in_place(case):
    with pytest.raises(TypeError):
        case.settings["battery.soc_min"] = 0.5
    with pytest.raises(TypeError):
        case.settings["loads.cold_load_surge"][:] = [0.5]
    for name in ("settings", "loads"):
        with pytest.raises(AttributeError, match="use with_changes"):
            setattr(case, name, {})
    with pytest.raises(ValueError, match="read-only"):
        sdmgbs.scenario_creator(*case.scenarios, case=case).scenario.load_pu[:] = 9
    public = {name for name in dir(case) if not name.startswith("_")}
    assert public == {"settings", "scenarios", "tables", "table", "with_changes", "save"}


def test_an_edited_table_that_was_never_handed_back_draws_a_warning(case, caplog, monkeypatch):
    monkeypatch.setattr(errors, "said", set())
    doubled(case)
    loads = case.table("loads")
    assert (sdmgbs.inspect(case)["load_kw"], caplog.text) == (450, "")
    loads["load_kw"] *= 2
    assert sdmgbs.inspect(case)["load_kw"] == 450
    assert "your edits to table('loads') are not in this case" in caplog.text


def test_a_wrong_change_is_refused(case):
    loads, profiles = case.table("loads"), case.table("profiles")
    for settings, tables, message in (
        ({"battery.soc_mn": 0.1}, None, "did you mean 'battery.soc_min'"),
        ({"battery.soc_min": 2}, None, "key battery.soc_min"),
        (None, {"load": loads}, "no table 'load'; its tables are buses, "),
        (None, {"loads": loads.assign(load_kw=-1)}, "loads.csv, row 2, column load_kw"),
        (None, {"loads": loads.assign(bus=7)}, "'7' is not"),
        (None, {"loads": loads.assign(kw=5)}, "column 'kw': would be ignored; .* load_kw"),
        (None, {"loads": loads.assign(load_mw=5)}, "column 'load_mw': would be ignored"),
        (None, {"loads": loads["load_kw"]}, "must be a DataFrame, not Series"),
        (None, {"loads": None}, "loads.csv: no such file"),
        (None, {"damage": None}, "no table 'damage'"),
        (None, {"days": profiles}, "table days: would be ignored"),
        (None, loads, "must be a dict"),
    ):
        with pytest.raises(sdmgbs.InputError, match=message):
            case.with_changes(settings, tables)


def test_a_change_that_the_scenarios_do_not_follow_draws_a_warning(case, caplog, monkeypatch):
    monkeypatch.setattr(errors, "said", set())
    row = {"season": "day", "outage_minutes": 45, "probability": 1, "start": "09:00"}
    listed = case.with_changes(tables={"scenario_set": pd.DataFrame([row])})
    listed.with_changes(tables={"profiles": case.table("profiles").assign(load=0.5)})
    outages = case.table("outages").assign(outage_minutes=60)
    freed = listed.with_changes(
        {"horizon.start": "10:00"}, {"outages": outages, "scenario_set": None}
    )
    assert (listed.scenarios, freed.scenarios, caplog.text) == (("day_45",), ("day_60",), "")
    listed.with_changes({"horizon.start": "10:00"}, {"outages": outages})
    assert "to outages affects only" in caplog.text
    assert "to horizon.start affects only" in caplog.text


def test_a_table_comes_in_the_formats_own_units(tmp_path):
    folder = tiny(tmp_path / "case")
    (folder / "loads.csv").write_text(
        "Node;Phase;Load (MW);Priority;pv_kw;Owner\n"
        "007;a;0,25;critical;-;01\n007;b;5 kW;critical;3;02\n"
    )
    edit(folder / "outages.csv", "30,", "0.5 h,")
    case = sdmgbs.read_case(folder)
    loads = case.table("loads")
    assert loads[["bus", "load_kw", "Owner"]].values.tolist() == [
        ["007", 250, "01"],
        ["007", 5, "02"],
    ]
    assert case.table("outages")["outage_minutes"].tolist() == [30]
    assert case.table("switches")["switch"].tolist() == ["grid-007", "=s"]
    fewer = case.with_changes(tables={"loads": loads.set_index("bus").iloc[1:]})
    assert (sdmgbs.inspect(fewer)["load_kw"], fewer.table("loads")["Owner"].tolist()) == (5, ["02"])


@pytest.mark.parametrize(
    "path", ["ieee123-storm", ROOT / "tests/results/release-4679b37/storm/case"]
)
def test_giving_a_case_its_own_tables_and_settings_changes_nothing(path, tmp_path):
    case = sdmgbs.read_case(path)
    copy = case.with_changes(case.settings, {name: case.table(name) for name in case.tables})
    before, after = load_case(path), load_case(copy.save(tmp_path / "copy"))
    assert copy.settings == case.settings
    for part in ("feeder", "scenarios", "patterns", "products", "owned"):
        assert repr(getattr(after, part)) == repr(getattr(before, part))
