"""Damage, generators, a catalogue and deadlines, as a planner and an operator read them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.feeders import TOWN, storms, write_case
from support.pages import rows, section, words

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.damage import NEVER, damage_of
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.cli.case_display import print_case
from sdmgbs_decomp.cli.display import print_run
from sdmgbs_decomp.reporting.bill import bill_sections
from sdmgbs_decomp.reporting.critical import critical_sections
from sdmgbs_decomp.reporting.left_dark import dark_load_warnings
from sdmgbs_decomp.reporting.repairs import fuse_replacements, waits
from sdmgbs_decomp.reporting.run_data import run_data
from sdmgbs_decomp.reporting.scenario_table import scenario_table
from sdmgbs_decomp.results.run_folder import read_run
from sdmgbs_decomp.verification.switching import Timeline

STORM = "day_60_d1"


def test_the_bill_the_deadlines_and_the_customers(storm_run):
    page = storm_run / "report.html"
    assert [(x[0], *x[2:]) for x in rows(section(page, "Bill of materials"))] == [
        ("cube (0.5 MVA, 1.5 MWh)", "2", "2,000", "4,000"),
        ("Battery site", "1", "1,000", "1,000"),
        ("Synchronising switch", "1", "500", "500"),
        ("Synchronising at the grid tie", "1", "not priced", "-"),
        ("Total", "", "", "5,500"),
        ("Capital budget", "", "", "6,000"),
        ("Left of the budget", "", "", "500"),
    ]
    assert rows(section(page, "<h2>Deadlines")) == [
        ["Clinic (bus h)", "30 minutes", "1 (75.0%)", "1", "1", "0 min", "1 (25.0%)", "3 h"],
        ["Pumps (bus b)", "30 minutes", "2 (100.0%)", "2", "0", "0 min", "0", "-"],
    ]
    # In the storm the clinic's 3 wait 3 hours. Without the plan the pumps' 60 wait 4 hours too, and
    # otherwise the one hour that the diesel takes to reach them.
    customers = rows(section(page, "Customer-minutes of"))
    assert customers[0] == ["In a blackout, expected", "135", "6,435", "6,300"]
    assert customers[-1][1:3] == ["540", "14,940"]


def test_darkness_counts_until_a_site_is_on_and_the_generator_runs_without_the_plan(storm_run):
    page = storm_run / "report.html"
    assert rows(section(page, "How long critical")) == [
        ["a", "B1", "200", *["not dark"] * 4],
        ["h (Clinic)", "B1", "100", "45 minutes", "45 minutes", "3 hours", "3 hours"],
        ["b (Pumps)", "B2", "300", "not dark", "105 minutes", "not dark", "4 hours"],
    ]
    answer = section(page, "The answer")
    assert "on average, 92% of the critical demand, against 42% with only the generators" in answer
    assert "no battery" not in answer
    assert rows(section(page, "<h2>Damage"))[0][3:] == [
        *("the lateral behind fuse a-h", "100 (100)", "B2", "300 (300)")
    ]


def test_each_damage_has_a_sheet_that_waits_for_its_repairs(storm_run):
    sheets = section(storm_run / "orders.html", "<article", "</body>").split("</article>")
    calm, storm = map(words, sheets[:2])
    assert "only if nothing on the feeder is broken" in calm
    assert "block B1 (300 kW critical, with Clinic)" in calm
    assert "repair" not in calm
    texts = [
        "all that is broken: line a-h (2 h) and switch a-b (3 h)",
        "leave the fuse on line a-h out until line a-h is repaired",
        "do not close a-b until it is repaired",
        "start generator G at bus a, energising block B1 (200 kW critical)",
        "Still broken: line a-h and switch a-b. Solved for a return at 2 h (b: 80%, G: 900 L left)",
        "replace the fuse on line a-h, picking up its lateral (100 kW critical, with Clinic)",
        "wait for word that switch a-b is repaired, expected 3 h after the blackout",
        "close a-b, synchronising",
    ]
    assert re.search(".*".join(map(re.escape, texts)), storm)


def test_what_solve_and_inspect_print(storm_run, capsys):
    print_run(storm_run)
    print_case(str(storm_run / "case"))
    printed = " ".join(capsys.readouterr().out.split())
    for text in (
        "b 1.000 3.000 cube 2",
        "G a 1.000 yes 1,000 100.0%",
        "Clinic (bus h), 30 minutes: due in 1 scenario and met in 1; damage excuses it in 1",
        "135 customer-minutes of interruption expected in the horizon; 6,435 without",
        "5,500 of a budget of 6,000",
        "beyond what the generators avoid",
        "G a 1.000 yes 1,000 4 hours",
        "cube 0.5 1.5 2,000 1 to 13",
        "d1 25.0% 100 (100) 300 (300) line a-h (2 h) and switch a-b (3 h): the lateral behind",
    ):
        assert text in printed


def test_many_scenarios_print_as_their_mean_and_the_worst(storm_run):
    run = read_run(storm_run)
    copies = {f"{n}-{i}": n for n in run.schedules for i in range(32)}
    scenarios = {
        x: replace(s, name=x, probability=s.probability / 32)
        for x, s in ((x, run.case.scenarios[n]) for x, n in copies.items())
    }
    schedules, energies = (
        {x: d[n] for x, n in copies.items()} for d in (run.schedules, run.energies)
    )
    case = replace(run.case, scenarios=scenarios)
    table, _ = scenario_table(replace(run, case=case, schedules=schedules, energies=energies))
    mean, *worst = table.rows
    assert mean[:4] == ["Mean of all 64", "1.000", "3.525", "0.000"]
    assert re.fullmatch(r"[78] min \(45 min\)", mean[4])  # The clinic has a sixth of the kW.
    assert [x[0] for x in worst] == [f"{STORM}-{i}" for i in range(8)]


def test_no_figure_is_made_up_without_a_baseline_or_a_repair(storm_run):
    run = read_run(storm_run)
    damage, storm = damage_of(run.case.feeder, "d1", {"a-h": NEVER}), run.schedules[STORM]
    scenarios = run.case.scenarios | {STORM: replace(run.case.scenarios[STORM], damage=damage)}
    dark = replace(storm, restored={bus: x for bus, x in storm.restored.items() if bus != "h"})
    case, schedules = replace(run.case, scenarios=scenarios), run.schedules | {STORM: dark}
    run = replace(run, case=case, schedules=schedules, baseline=None)
    (found,) = critical_sections(run)
    assert found.tables[0].rows[1][3:] == ["at least 90 minutes", "at least 6 hours"]
    assert "Without the plan" not in [trace["name"] for trace in found.figures[0].traces]
    assert dark_load_warnings(run)[0].endswith(f"{STORM}, as damage is repaired too late or never.")


def with_generator(run, online, kw=(0,) * 6, **changes):
    """The storm alone, with another generator H beside G."""
    feeder, schedule = run.case.feeder, run.schedules[STORM]
    unit = replace(feeder.generators["G"], name="H", **changes)
    mw = np.outer(kw, [1, 1, 1]) / 3000
    trace = replace(schedule.generators["G"], online=np.array(online, bool), p_mw=mw, q_mvar=0 * mw)
    feeder = replace(feeder, generators=feeder.generators | {"H": unit})
    case = replace(run.case, feeder=feeder, scenarios={STORM: run.case.scenarios[STORM]})
    schedule = replace(schedule, generators=schedule.generators | {"H": trace})
    return replace(run, case=case, schedules={STORM: schedule}, baseline=None)


def test_a_grid_following_generator_is_given_its_set_points(storm_run):
    output = [0, 1, 1, 1, 0, 0], [0, 80, 85, 120, 0, 0]
    run = with_generator(read_run(storm_run), *output, grid_forming=False)
    assert [(x.step, x.text) for x in run_data(run)[1][STORM] if x.element == "H"] == [
        (1, "start generator H at bus a, once the bus is live, and set it to 80 kW"),
        (3, "set generator H to 120 kW"),
        (4, "stop generator H"),
    ]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"start_minutes": 90}, "The grid is back by the time"),
        ({"bus": "h"}, "Damage keeps its bus dark."),
        ({"min_load_share": 0.2, "fuel_litres": 30}, "at least 50 litres, and it has 30"),
        ({"start_minutes": 10}, "Block B1 is live before it can start"),
        ({"rating_mva": 0.01}, "Its block has generator G, and runs without it"),
    ],
)
def test_why_a_generator_stays_off(storm_run, changes, reason):
    idle = critical_sections(with_generator(read_run(storm_run), [0] * 6, **changes))[-1]
    ((source, _, _, why),) = idle.tables[0].rows
    assert source == "generator H"
    assert reason in why


def test_a_dark_block_and_fuses_in_series(tmp_path):
    tables = storms((60, 1, {"a-x": 60, "x-y": 60, "b-c": ""}))
    tables["lines"] = {"a-x": {"fuse": "yes"}, "x-y": {"fuse": "yes"}}
    feeder = [("grid", "a"), ("a", "b")], {"x": (10, True), "y": (20, True)}
    lines = [("a", "x", 0), ("x", "y", 0), ("b", "c", 0)]
    case = load_case(write_case(tmp_path / "case", *feeder, lines, tables=tables))
    (scenario,) = case.scenarios.values()
    assert [x.text for x in waits(case, scenario)][-1] == (
        "do not energise block B2: line b-c is broken, with no repair expected; keep a-b open"
    )
    timeline = Timeline(island=[{"B1": "B1"}] * 5, mended={"x": 2, "y": 2})
    assert [x.text for x in fuse_replacements(case, scenario, timeline)] == [
        "replace the fuse on line x-y",
        "replace the fuse on line a-x, picking up its lateral (30 kW critical)",
    ]


def test_a_bill_without_a_catalogue_or_money(tmp_path):
    case = load_case(write_case(tmp_path / "case", *TOWN, objective={"price_per_mwh": 0.125}))
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=1.5, energy_mwh=10)])
    (bill,) = bill_sections(case, plan)
    assert [x[2:] for x in bill.tables[0].rows if x[3] != "not priced"] == [
        ["1.5 MVA", "1.000", "1.500"],
        ["10 MWh", "0.125", "1.250"],
        ["1", "1.000", "1.000"],
        ["", "", "3.750"],
    ]
