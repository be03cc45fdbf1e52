import html
import re

import pandas as pd
import pytest
from support.commands import edit
from support.commands import sdmgbs as command
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.reporting.geometry import positions


def answer(run):
    page = (run / "report.html").read_text(encoding="utf-8")
    return html.unescape(page[page.index("The answer") : page.index("</section>")])


def test_the_order_and_the_answer_worked_out_on_paper(tmp_path):
    # The grid is back at step 2. Alone, it would reach a, b and c at steps 3, 4 and never.
    loads = dict.fromkeys("abc", (100, True)) | {"n": (60, False)}
    switches = [("grid", "a"), ("a", "b"), ("b", "c")]
    case = write_case(tmp_path / "case", switches, loads, [("c", "n", 0)], outages={60: 1})
    batteries = [sdmgbs.Battery(bus=bus, power_mva=2, energy_mwh=5) for bus in "ab"]
    run = sdmgbs.evaluate(
        case, sdmgbs.Plan(batteries=batteries, sync_switches=["a-b"]), tmp_path / "run"
    ).folder
    hz = pd.read_csv(run / "batteries.csv").frequency_hz[2]
    order = pd.read_csv(run / "switching_order.csv")
    assert sorted(order.time + " " + order.instruction) == [
        "08:00 start the battery at bus a, energising block B1 (100 kW critical)",
        "08:00 start the battery at bus b, energising block B2 (100 kW critical)",
        f"09:00 close a-b, synchronising the islands of buses a and b at {hz:.2f} Hz",
        "09:00 close b-c, picking up block B3 (100 kW critical) from the island of bus b",
        "09:00 switch on the load at bus n (60 kW)",
        "10:00 the grid is back",
        "11:00 close grid-a, synchronising the island of buses a and b with the grid at 60.00 Hz",
    ]
    assert "While the grid is out the plan supplies, on average, 67% of the critical" in answer(run)
    assert re.search("it supplies 93%, against (at most )?20% with no battery", answer(run))
    assert "buys 2 grid-forming batteries, at buses a and b: 4.00 MVA and 10.00 MWh" in answer(run)
    assert "Buy" not in answer(run)


def test_a_run_that_breaks_a_rule_says_so(demo_run):
    assert "keep them" in answer(demo_run)
    edit(demo_run / "case/case.toml", "soc_min = 0.2", "soc_min = 0.9")
    assert command("report", "run", cwd=demo_run.parent).returncode == 0
    assert re.search("FAILS verification.*state-of-charge", answer(demo_run))
    assert "Do not use." in (demo_run / "orders.html").read_text(encoding="utf-8")


def test_without_a_report_none_of_the_old_run_stays(demo_run, tmp_path):
    write_case(tmp_path / "case", [("grid", "a")], {"a": (400, True)})
    done = command("solve", "case", "--out", "run", "--overwrite", "--no-report", cwd=tmp_path)
    assert done.returncode == 0
    assert not [*demo_run.glob("report.html"), *demo_run.glob("switching_order.csv")]


def test_another_folder_is_bad_input(tmp_path):
    with pytest.raises(sdmgbs.InputError, match="is not a run folder"):
        sdmgbs.report(tmp_path)
    (tmp_path / "study.json").write_text('{"format": 2, "kind": "value"}')
    with pytest.raises(sdmgbs.InputError, match=r"study\.json: is not a study of a format"):
        sdmgbs.report(tmp_path)


def test_without_coordinates_every_bus_gets_a_place_of_its_own(tmp_path):
    case = sdmgbs.init("ieee123", tmp_path / "case")
    buses = pd.read_csv(case / "buses.csv", dtype=str)
    buses.drop(columns=["x", "y"]).to_csv(case / "buses.csv", index=False)
    placed, to_scale = positions(load_case(case).feeder)
    assert (len(set(placed.values())), to_scale) == (124, False)

    buses.loc[buses.bus == "150", ["x", "y"]] = ""
    buses.to_csv(case / "buses.csv", index=False)
    placed, to_scale = positions(load_case(case).feeder)
    assert to_scale
    assert placed["150"] == placed["149"]
