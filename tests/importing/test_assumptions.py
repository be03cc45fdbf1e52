"""An imported case knows which of its values nobody has put right yet."""

import shutil

import pytest
from support.circuits import HEAD, import_script

import sdmgbs_decomp as sd
from sdmgbs_decomp.case.assumptions import still_assumed
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.variants import with_changes, with_files

FEEDER = (
    HEAD
    + """
new line.bc bus1=b bus2=c linecode=three length=1 units=km
new load.mill bus1=b kv=12.47 kw=300
new load.town bus1=c kv=12.47 kw=700
new generator.diesel bus1=c kv=12.47 kw=150 h=2
"""
)
OUTAGES = "the outage lengths and their probabilities"


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return load_case(import_script(tmp_path_factory.mktemp("assumed"), FEEDER).folder)


def settled(case, edited):
    return set(still_assumed(case)) - set(still_assumed(edited))


def test_only_an_imported_case_has_assumptions(case):
    assert {OUTAGES, "the generators' unlimited fuel"} < set(still_assumed(case))
    assert "the daily PV curves" not in still_assumed(case)
    assert still_assumed(load_case("demo")) == []


def test_an_edit_settles_its_own_topic(case):
    outages = "outage_minutes,probability\n60,0.5\n120,0.5\n"
    assert settled(case, with_files(case, {"outages.csv": outages})) == {OUTAGES}
    dearer = with_changes(case, {"objective.price_per_mwh": 3})
    assert settled(case, dearer) == {"the battery prices"}
    loads = case.files["loads.csv"].decode().replace("non-critical", "critical")
    assert settled(case, with_files(case, {"loads.csv": loads})) == {"which loads are critical"}


def test_saving_the_same_values_settles_nothing(case, tmp_path):
    folder = shutil.copytree(case.folder, tmp_path / "saved")
    for table in ("outages", "profiles", "loads"):
        head, *rows = (folder / f"{table}.csv").read_text().replace(",", ";").splitlines()
        (folder / f"{table}.csv").write_text("\r\n".join([head, *rows[::-1]]), "utf-8-sig")
    assert still_assumed(load_case(folder)) == still_assumed(case)


def test_sampled_scenarios_rest_on_the_same_assumptions(case, tmp_path):
    sampled = sd.scenarios(case.folder, tmp_path / "sampled", 3)
    assert still_assumed(load_case(sampled)) == still_assumed(case)
