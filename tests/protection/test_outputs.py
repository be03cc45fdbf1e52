"""island_checks.csv, the report's section and the terminal's lines."""

import shutil

import pytest
from support.feeders import TOWN, write_case
from support.island_cases import device, one_battery
from support.pages import rows, section, words

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.cli.display import print_run

TITLE, RELAY = "For the protection engineer", "=<b>relay"


def lines(run):
    return (run / "island_checks.csv").read_text().splitlines()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Nothing but the motor is enforced. The battery of 1 MVA gives a fault 55.56 A."""
    loads = {"b": {"transformer_kva": 100, "motor_start_kva": 200, "name": "Pump"}}
    devices = [device(RELAY, 100), device("a-f", 20), device("grid-a", 600)]
    case = write_case(
        tmp_path_factory.mktemp("outputs") / "case",
        [("grid", "a"), ("f", "b", RELAY)],
        {"a": ({"a": 50}, True), "b": (150, True)},
        [("a", "f", 0.1)],
        tables={"loads": loads, "protection": devices},
    )
    return sdmgbs.evaluate(case, one_battery(1), case.with_name("run")).folder


def test_the_table_has_the_worst_step_of_each_check_and_element(run):
    assert lines(run)[0] == "scenario,step,check,element,needed,available,passes"
    table = sdmgbs.read_run(run).table("island_checks").fillna(0).round(2)
    assert table.drop(columns="scenario").to_numpy().tolist() == [
        [1, "inrush", RELAY, 0.3, 0, "no limit"],
        [1, "motor", "b", 900, 1200, "yes"],
        [0, "fault_current", "a-f", 30, 55.56, "yes"],
        [1, "fault_current", RELAY, 150, 55.56, "no"],
        [0, "unbalance", "a", 0.05, 0, "no limit"],
    ]
    assert f",'{RELAY}," in lines(run)[1]
    assert sdmgbs.verify(run).passed


def test_the_report_gives_margins_settings_and_assumptions(run):
    page = section(run / "report.html", TITLE)
    cells, text = rows(page), words(page)
    assert [x[1:2] + x[3:] for x in cells[:4]] == [
        ["no", "0.30 times the rating", "no limit set", "", "not judged"],
        ["yes", "900 kVA", "1,200 kVA", "+33.3%", "passes"],
        ["no", "150.0 A", "55.6 A", "-63.0%", "1 of 2 fail"],
        ["no", "5.0% of rated current", "no limit set", "", "not judged"],
    ]
    assert cells[4:] == [
        [f"switch {RELAY}", "100", "55.6", "-63.0%", "a pick-up of at most 37 A"],
        ["line a-f", "20", "55.6", "+85.2%", "not needed"],
        [RELAY, "0.30", "day_600", "1"],
    ]
    assert "<b>" not in page
    assert "no island feeds a fault that way: 1 device, on grid-a." in text
    for phrase in ("screening checks", "ground source: bus a", "assumed", "1.2 for a battery"):
        assert phrase in text


def test_the_terminal_names_the_devices_that_need_an_island_setting(run, capsys):
    print_run(run)
    assert f"is needed for 1 device, on {RELAY}:" in " ".join(capsys.readouterr().out.split())


def test_a_run_without_the_table_still_verifies_and_gets_the_section(run, tmp_path):
    before = section(run / "report.html", TITLE)
    copy = shutil.copytree(run, tmp_path / "run")
    (copy / "island_checks.csv").unlink()
    assert sdmgbs.verify(copy).passed
    assert section(sdmgbs.report(copy), TITLE) == before


def test_a_check_without_data_is_listed_as_not_made(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, protection={"enforce": True})
    run = sdmgbs.evaluate(case, one_battery(1), tmp_path / "run").folder
    assert lines(run)[2:] == [f",,{x},,,,not made" for x in ("inrush", "motor", "fault_current")]
    text = words(section(run / "report.html", TITLE))
    assert "Not checked for lack of data: transformer inrush, which needs transformer_kva" in text
    assert "protection.enforce is set, but nothing was enforced" in text
