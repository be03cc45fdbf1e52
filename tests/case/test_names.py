import csv
import re
import shutil

import pytest
from support.commands import ROOT, edit
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import CASE_FILES, load_case


def test_names_that_look_like_numbers_stay_text(tmp_path):
    case = write_case(tmp_path / "case", [("grid", "007"), ("007", "1e3")], {"1e3": (30, True)})
    edit(case / "case.toml", "[battery]", "[battery]\ncandidate_buses = [1e3]")
    assert list(load_case(case).feeder.buses) == ["grid", "007", "1e3"]
    assert load_case(case).candidate_buses == ("1e3",)
    edit(case / "loads.csv", "1e3", "1.00E+03")
    with pytest.raises(sdmgbs.InputError, match="a spreadsheet may have taken '1e3' for a number"):
        load_case(case)


@pytest.mark.parametrize("file", CASE_FILES)
def test_a_file_in_capitals_gives_the_same_case(demo, file):
    (demo / file).write_text((demo / file).read_text().upper())
    assert sdmgbs.inspect(demo) == sdmgbs.inspect("demo")


def test_one_season_may_be_spelt_in_two_ways(demo):
    edit(demo / "profiles.csv", "winter,10:00", "Winter,10:00")
    assert list(load_case(demo).scenarios) == list(load_case("demo").scenarios)


@pytest.mark.parametrize("other", ["ice\xa0storm", "Ice  storm", "\uff49ce storm"])
def test_names_that_look_alike_are_one(demo, other):
    edit(demo / "profiles.csv", "winter,10:00", "\uff57inter,10:00")
    rows = f"damage,element,repair_minutes\nice storm,tie,30\n{other},east-farm,60\n"
    (demo / "damage.csv").write_text(rows, encoding="utf-8")
    rows = f"season,outage_minutes,probability,damage\nwinter,45,1,{other}\n"
    (demo / "scenario_set.csv").write_text(rows, encoding="utf-8")
    case = load_case(demo)
    assert list(case.seasons) == ["summer", "winter"]
    assert case.scenarios["winter_45_ice storm"].damage.elements == {"tie": 30, "east-farm": 60}


def test_a_season_that_is_misspelt_in_one_row_is_named(demo, said):
    (demo / "scenario_set.csv").write_text("season,outage_minutes,probability\nwinter,45,1\n")
    edit(demo / "profiles.csv", "winter,10:00", "wintr,10:00")
    load_case(demo)
    assert "profiles.csv: only one row has the season 'wintr'" in said[0]
    edit(demo / "profiles.csv", "wintr", "winter.")
    with pytest.raises(sdmgbs.InputError, match=r"profiles.csv, row \d+.*'winter\.'.*punctuation"):
        load_case(demo)


def with_patterns(case, first, second, *used):
    rows = f"damage,element,repair_minutes\n{first},tie,30\n{second},east-farm,60\n"
    (case / "damage.csv").write_text(rows, encoding="utf-8")
    rows = "".join(f"winter,45,{1 / len(used)},{name}\n" for name in used)
    (case / "scenario_set.csv").write_text("season,outage_minutes,probability,damage\n" + rows)
    return case


@pytest.mark.parametrize(
    ("used", "typed"),
    [
        ("ice", "ice."),
        ("ice.", "Ice"),
        ("ice storm", "ice_storm"),
        ("d1", "d-1"),
        ("ice", "ice\u2019"),
    ],
)
def test_punctuation_does_not_split_a_pattern(demo, used, typed):
    with pytest.raises(sdmgbs.InputError, match=r"damage.csv, row 3, column damage: .* in row 2"):
        load_case(with_patterns(demo, used, typed, used))


def test_patterns_that_are_meant_to_differ_stay_apart(demo, said):
    assert len(load_case(with_patterns(demo, "ice", "ice.", "ice", "ice.")).scenarios) == 2
    for used, idle in (("ice 1.5", "ice 15"), ("cat3", "cat3+")):
        load_case(with_patterns(demo, used, idle, used))
        assert "no scenario has the damage" in said[-1] and idle in said[-1]


def test_a_stored_run_with_a_split_pattern_still_opens(tmp_path):
    run = shutil.copytree(ROOT / "tests/results/release-4679b37/storm", tmp_path / "run")
    with (run / "case/damage.csv").open("a") as file:
        file.write("d1.,a2-b1,30\n")
    assert sdmgbs.verify(run).passed


def test_buses_that_differ_only_in_letter_case_stay_apart(tmp_path):
    case = write_case(tmp_path / "case", [("grid", "ab"), ("ab", "AB")], {"AB": (30, True)})
    assert list(load_case(case).feeder.loads) == ["AB"]
    edit(case / "loads.csv", "AB", "Ab")
    with pytest.raises(sdmgbs.InputError, match="could be 'ab' or 'AB', which differ only in case"):
        load_case(case)


def test_a_plan_may_spell_names_in_another_case(tmp_path):
    case = write_case(tmp_path / "case", [("grid", "mill")], {"mill": (30, True)})
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="MILL", power_mva=1, energy_mwh=1)])
    assert sdmgbs.evaluate(case, plan, tmp_path / "run").plan.batteries[0].bus == "mill"


def test_both_spellings_of_an_accented_name_are_one_bus(demo):
    for path in demo.glob("*.csv"):
        name = "cafe\u0301" if path.name == "loads.csv" else "caf\xe9"
        path.write_text(path.read_text().replace("clinic", name), encoding="utf-8")
    assert "caf\xe9" in load_case(demo).feeder.loads


@pytest.mark.parametrize("file", ["loads.csv", "buses.csv"])
@pytest.mark.parametrize(
    ("name", "page"), [("Łódź", "cp1250"), ("Школа", "cp1251"), ("病院", "cp932")]
)
def test_one_table_in_a_legacy_code_page_still_matches(demo, caplog, file, name, page):
    for path in demo.glob("*.csv"):
        text = path.read_text().replace("clinic", name)
        path.write_text(text, encoding=page if path.name == file else "utf-8")
    assert sdmgbs.inspect(demo) == sdmgbs.inspect("demo")
    assert f"{file} is not Unicode" in caplog.text


def test_no_name_becomes_a_formula_in_the_results(tmp_path):
    switches = [("grid", "=1+1", "@tie"), ("=1+1", "-b", "+x")]
    loads = {"=1+1": (90, True), "-b": (60, True)}
    case = write_case(tmp_path / "case", switches, loads, seasons={"=day": (1, 0)}, outages={0: 1})
    run = sdmgbs.solve(case, tmp_path / "run").folder
    cells = {
        cell
        for path in run.glob("*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for cell in row
    }
    assert {"'=1+1", "'-b", "'@tie", "'=day_0"} <= cells
    assert not [cell for cell in cells if re.match(r"[=+@]|-\D", cell)]
    assert sdmgbs.verify(run).passed
