"""The order for a kind of day, the manager's figures and the printed summary, on paper."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.feeders import MONEY, TOWN, write_case
from support.pages import rows, section, words

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.cli.display import print_run
from sdmgbs_decomp.reporting.critical import critical_sections
from sdmgbs_decomp.results.run_folder import read_run


def test_one_order_serves_every_length_of_outage(long_run):
    order = section(long_run / "orders.html", "<article", "</body>")
    assert order.count("<article") == 1
    assert not re.search("outage|day_", order)
    assert rows(order) == [
        ["1", "first", "open switch grid-a disconnect the load at bus n", "", ""],
        [
            "2",
            "0 min 08:00",
            "start the battery at bus a, energising block B1 (300 kW critical)",
            "a: 100%",
            "Return A solved at 2 h solved at 3 h",
        ],
        ["3", "4 h 12:00", "check the charge", "a: 40%", "not solved"],
        [
            "4",
            "5 h 13:00",
            "stop the battery at bus a; block B1 (300 kW critical) goes dark",
            "a: 25%",
            "Return B solved at 2 d 1 h",
        ],
        ["A.1", "1 h", "close grid-a, synchronising the island of bus a with the grid at 60.00 Hz"],
        ["A.2", "2 h", "switch on the load at bus n (2,000 kW)"],
        [
            "B.1",
            "1 h",
            "close grid-a, picking up block B1 (300 kW critical) from the grid "
            "switch on the load at bus n (2,000 kW)",
        ],
    ]
    assert (
        "Return A: if the grid returns between steps 2 and 3 The battery at bus a runs. Every "
        "switch is open. No non-critical load is on. Solved for a return at 2 h (a: 70%) and at "
        "3 h (a: 55%)."
    ) in words(order)
    assert "Return B: if the grid returns after step 4 The feeder is dark" in words(order)


def test_the_table_of_orders_follows_each_scenarios_own_steps(long_run):
    table = pd.read_csv(long_run / "switching_order.csv").query("scenario == 'day_2880'")
    assert list(table.time + " " + table.action) == [
        "08:00 start",
        "13:00 stop",
        "day 3 09:00 grid",
        "day 3 10:00 close",
        "day 3 10:00 load",
    ]


def test_the_time_in_the_dark(long_run, capsys):
    # The battery stops after 5 hours, and the tie closes 2 hours after the outage. So it is 45
    # hours with a chance of a quarter; without a battery 1.5 + 1 + 12.5 hours.
    ((*_, expected, without, worst, _),) = rows(section(long_run / "report.html", "How long crit"))
    assert (expected, without.removeprefix("at least "), worst) == (
        "11.2 hours",
        "15 hours",
        "45 hours",
    )
    # Of a run with no schedules of buying nothing, only the least is known.
    found = critical_sections(replace(read_run(long_run), baseline=None))[0]
    assert found.tables[0].rows[0][4] == "at least 15 hours"
    curve = found.figures[0].traces[0]
    assert np.diff(curve["x"]) @ (1 - np.array(curve["y"][:-1]) / 100) == pytest.approx(11.25)
    answer = section(long_run / "report.html", "The answer")
    assert ["Critical load, while the grid is out", "3.90", "0.68", "0.00"] in rows(answer)
    print_run(long_run)
    printed = capsys.readouterr().out
    assert re.search(r"day_2880 .* 45 h \(45 h\) +day 3 10:00 +day 3 10:00\n", printed)
    assert "orders assume" not in printed + answer


@pytest.mark.parametrize(
    ("power", "energy", "settings", "reason"),
    [
        (0.3, 5, {}, "draws 133 kVA on one phase, and the battery is rated for 100."),
        # 4 Hz/s with an inertia of 4 s allows a step of 32/60 of the rating.
        (0.6, 5, {}, "is a step of 400 kW, and the frequency limits allow this battery 320 kW."),
        (
            1,
            1,
            {},
            "5 hours, as it must with load shedding off. That takes 2.00 MWh, and it has 0.80",
        ),
        (1, 5, {"lines": [("a", "far", 1, 0.01)]}, "No reason was found"),
    ],
)
def test_why_a_battery_stays_off(tmp_path, power, energy, settings, reason):
    loads = {"far" if settings else "a": (400, True)}
    case = write_case(tmp_path / "case", TOWN[0], loads, **settings)
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=power, energy_mwh=energy)])
    page = sdmgbs.evaluate(case, plan, tmp_path / "run").folder / "report.html"
    ((bus, scenario, chance, why),) = rows(section(page, "Batteries that stay off"))
    assert (bus, scenario, chance) == ("a", "day_600", "100.0%")
    assert reason in why
    # The horizon sees 5 of the outage's 10 hours.
    assert rows(section(page, "How long critical"))[0][3:5] == ["at least 5 hours"] * 2
    assert words(section(page, "The answer")).count("This plan costs more than the value") == 1


def test_a_plan_that_loses_money_is_set_against_what_is_owned(tmp_path, capsys):
    feeder = [("grid", "a"), ("a", "b")], {"a": (400, True), "b": (3000, True)}
    owned = {"bus": "a", "power_mva": 1, "energy_mwh": 5}
    case = write_case(tmp_path / "case", *feeder, outages={60: 1}, money=MONEY)
    with (case / "case.toml").open("a") as file:
        file.write('[[battery.owned]]\nbus = "a"\npower_mva = 1\nenergy_mwh = 5\n')
    batteries = [sdmgbs.Battery(**owned), sdmgbs.Battery(bus="b", power_mva=10, energy_mwh=20)]
    plan = sdmgbs.Plan(batteries=batteries, sync_switches=["a-b"])
    run = sdmgbs.evaluate(case, plan, tmp_path / "run").folder
    # 401,000 over two years at 10 % is 231,052 a year, and it saves 3 times 3,000 kWh at 10.
    answer = words(section(run / "report.html", "The answer"))
    assert answer.startswith(
        "The answer This plan was given, and no other plan was compared with it. "
        "This plan loses money: 141,052 USD a year. The plan buys 1"
    )
    assert rows(section(run / "report.html", "How long critical")) == [
        ["a", "B1", "400", *["not dark"] * 4],
        ["b", "B2", "3,000", *["not dark", "4 hours"] * 2],
    ]
    print_run(run)
    printed = " ".join(capsys.readouterr().out.split())
    assert "Caution This plan was given, and no other plan was compared with it. This" in printed
    for text in (answer, printed):
        assert text.count("as a share of the cheapest purchase's cost") == 1
    for text in (answer, words((run / "orders.html").read_text()), printed):
        assert "The orders assume that the outage's length is known" in text


def test_a_wide_gap_is_said_first(demo_run):
    assert words(section(demo_run / "report.html", "The answer")).startswith("The answer Buy 2")
    path = demo_run / "summary.json"
    summary = json.loads(path.read_text())

    def answer_with(**changes):
        path.write_text(json.dumps(summary | changes))
        return words(section(sdmgbs.report(demo_run), "The answer"))

    answer = answer_with(benefit_gap=0.3, status="interrupted")
    assert answer.startswith("The answer This is not settled")
    assert "Buy" not in answer
    assert "interrupted. To narrow the gap, run again with --benefit-gap 0.05 and --res" in answer
    assert "may not narrow" in answer_with(benefit_gap=0.3, status="stalled")
    assert answer_with(benefit_low=-1).startswith("The answer This plan is not proven")
    # The gap on the objective has a say only in a run that has no benefit.
    assert answer_with(gap=0.2).startswith("The answer Buy 2")
    old = answer_with(gap=0.2, benefit=None)
    assert old.startswith("The answer This is not settled")
    assert "a larger share of the benefit may be open" in old
