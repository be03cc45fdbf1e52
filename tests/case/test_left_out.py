"""What is out of service, and what is not read."""

import json

import pytest
from support.commands import edit
from support.feeders import write_case
from support.tables import change, mark_out

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.plan import read_plan
from sdmgbs_decomp.cli.case_display import print_case


@pytest.mark.parametrize("table", ["lines.csv", "switches.csv"])
def test_a_switch_and_its_line_are_out_together(demo, said, table):
    mark_out(demo / table, "school-north")
    feeder = load_case(demo).feeder
    assert "school-north" not in feeder.switches | feeder.lines
    assert (len(feeder.blocks), len(feeder.switches), said) == (4, 4, [])


def test_a_line_that_is_out_splits_its_block(demo):
    mark_out(demo / "lines.csv", "hospital-ridge")
    (demo / "regulators.csv").write_text(
        "regulator,line,phases,min_ratio,max_ratio\nr,hospital-ridge,abc,0.9,1.1\n"
    )
    feeder = load_case(demo).feeder
    assert feeder.block_of("hospital") != feeder.block_of("ridge")
    assert not feeder.regulators


def test_what_is_cut_off_is_left_out_aloud(demo, said):
    mark_out(demo / "switches.csv", "school-north", "ridge-east")
    edit(demo / "case.toml", "# candidate_buses", "candidate_buses")
    case = load_case(demo)
    assert case.candidate_buses == ("water",)
    assert sdmgbs.inspect(demo)["load_kw"] == 1060 - 435
    (warning,) = said
    assert warning.startswith("switches.csv: what is out of service cuts north, hospital, clinic")
    assert "435.0 kW of load, of which 360.0 kW is critical" in warning


def test_the_grid_tie_cannot_be_out(demo):
    mark_out(demo / "switches.csv", "tie")
    with pytest.raises(sdmgbs.InputError, match=r"switches.csv.*keep it in service"):
        load_case(demo)


def test_a_plan_is_evaluated_without_its_broken_switch(tmp_path, said):
    switches = [("grid", "a"), ("a", "b"), ("b", "c"), ("a", "c")]
    loads = dict.fromkeys("abcd", (90, True))
    case = write_case(tmp_path / "case", switches, loads, [("a", "b", 0.1), ("c", "d", 0.1)])
    mark_out(case / "lines.csv", "a-b", "c-d")
    batteries = [sdmgbs.Battery(bus=bus, power_mva=2, energy_mwh=4) for bus in "ab"]
    plan = sdmgbs.Plan(batteries=batteries, sync_switches=["a-b"])
    run = sdmgbs.evaluate(case, plan, tmp_path / "run", report=False).folder
    assert "a-b" not in (run / "switching.csv").read_text()
    assert ",d," not in (run / "pickups.csv").read_text()
    assert any("priced without a-b" in warning for warning in said)
    assert sdmgbs.verify(run, ac=True).passed


def test_inspect_lists_what_is_not_read(demo, said, capsys):
    change(demo / "outages.csv", lambda table: table.assign(start="22:00", source="log"))
    change(demo / "lines.csv", lambda x: x[x.line != "school-north"].assign(Status="out"))
    for name in ("gensets.csv", "Capacitor.csv", ".hidden"):
        (demo / name).write_text("bus\n")
    print_case(str(demo))
    shown = capsys.readouterr().out
    assert "no line, and so with no impedance or limit: tie, school-north\n" in shown
    assert shown.partition("Ignored:\n")[2].splitlines() == [
        "  lines.csv, column 'Status'; to take one out of service, put no under in_service",
        "  outages.csv, column 'start'; scenario_set.csv takes a season and a start",
        "  outages.csv, column 'source'",
        "  Capacitor.csv; did you mean 'capacitors.csv'?",
        "  gensets.csv; generators.csv takes generators",
    ]
    assert [warning.split()[0] for warning in said] == ["lines.csv:", "Capacitor.csv"]


def test_inspect_keeps_its_json_clean_and_warns_of_a_short_horizon(demo, said, capsys):
    (demo / "outages.csv").write_text("outage_minutes,probability,cause\n240,1,storm\n")
    print_case(str(demo), as_json=True)
    shown = capsys.readouterr()
    assert json.loads(shown.out) == sdmgbs.inspect(demo)
    assert "outages.csv, column 'cause'" in shown.err
    assert "at least 19 steps" in said[0]


def test_a_key_that_a_plan_has_twice_is_refused(tmp_path):
    (tmp_path / "plan.json").write_text('{"format": 1, "batteries": [], "batteries": []}')
    with pytest.raises(sdmgbs.InputError, match="key batteries: appears twice"):
        read_plan(tmp_path / "plan.json")
