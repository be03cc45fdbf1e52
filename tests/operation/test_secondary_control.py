"""Secondary control, where the answer can be worked out.

There are five steps of an hour, and the grid stays away. A critical MWh is worth 20. A source with
the default controller can take a step of 8/15 of its rating, at which its RoCoF is 4 Hz/s.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.feeders import BOTH_RULES, SHEDDING, fixed_sizes, write_case
from support.pages import section, words
from support.storm_cases import CHAIN, NO_BATTERY_PAYS, TIE, generator, solves_to

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.variants import with_changes
from sdmgbs_decomp.reporting.idle import idle_sections
from sdmgbs_decomp.reporting.order import switching_order
from sdmgbs_decomp.results.run_folder import read_run
from sdmgbs_decomp.verification.findings import Findings
from sdmgbs_decomp.verification.replay import replay_schedule
from sdmgbs_decomp.verification.switching import replay_switching

CONTROL = {"secondary_control": True}
DAY = "day_600"


def output_mw(trace):
    return trace.p_mw.sum(axis=1)


def order_of(run, name=DAY):
    scenario, schedule = run.case.scenarios[name], run.schedules[name]
    timeline = replay_switching(run.case, run.plan, scenario, schedule, Findings(name))
    return [(x.step, x.text) for x in switching_order(run, name, timeline)]


def rules_broken(run, changes=None, schedule=None):
    case = with_changes(run.case, changes) if changes else run.case
    found, _ = replay_schedule(case, run.plan, case.scenarios[DAY], schedule or run.schedules[DAY])
    return {(x.rule, x.step) for x in found}


def battery(mva, mwh, bus="a"):
    return sdmgbs.Plan(batteries=[sdmgbs.Battery(bus=bus, power_mva=mva, energy_mwh=mwh)])


@pytest.mark.parametrize(("operation", "hours"), [(CONTROL, 6), (SHEDDING, 1)])
def test_a_diesel_with_a_droop_of_five_per_cent_carries_its_full_rating(tmp_path, operation, hours):
    """175 kW take it to 59.5 Hz. Without secondary control, that is all that it ever carries."""
    load = [0.17, 0.34, 0.51, 0.68, 0.85, 1]
    case = write_case(
        tmp_path / "case",
        TIE,
        {"a": (1000, True)},
        seasons={"day": (load, 0)},
        horizon={"steps": 6},
        tables=generator("a", droop_gain_pu=20),
        objective=NO_BATTERY_PAYS,
        operation=operation,
    )
    trace = solves_to(-20 * sum(load[:hours]), case, "benders").schedules[DAY].generators["g"]
    assert output_mw(trace)[:hours] == pytest.approx(load[:hours], abs=1e-5)
    falls = np.diff(load, prepend=0) * 60 / 21
    assert trace.qss_hz[:hours] == pytest.approx(60 - falls[:hours], abs=1e-4)
    assert (trace.frequency_hz == 60).all() == (operation == CONTROL)


@pytest.fixture(scope="module")
def recharged(tmp_path_factory):
    """The battery is empty, and only the 300 kW diesel can fill it for the peak of 500 kW."""
    case = write_case(
        tmp_path_factory.mktemp("recharged") / "case",
        TIE,
        {"a": (100, True)},
        seasons={"day": ([1, 1, 5, 5, 3], 0)},
        tables=generator("a", 0.3),
        battery=fixed_sizes(1, 0.5) | {"soc_start": 0.2},
        operation=CONTROL,
    )
    return solves_to(2.5 - 20 * 1.5, case, "ph")


def test_a_diesel_recharges_a_battery(recharged):
    schedule = recharged.schedules[DAY]
    assert output_mw(schedule.generators["g"]) == pytest.approx([0.3] * 5, abs=1e-5)
    assert schedule.batteries["a"].soc == pytest.approx([0.6, 1, 0.6, 0.2, 0.2], abs=1e-4)
    # The diesel's output never changes, yet it takes its share of each change in load.
    rocof = -7.5 * np.array([0.1, 0, 0.4, 0, -0.2]) / 1.3
    for trace in (schedule.generators["g"], schedule.batteries["a"]):
        assert trace.rocof_hz_per_s == pytest.approx(rocof, abs=1e-4)


def test_the_order_gives_the_set_points(recharged):
    assert [x for x in order_of(recharged) if x[1].startswith("set")] == [
        (0, "set the battery at bus a to charge at 200 kW"),
        (0, "set generator g to 300 kW"),
        (2, "set the battery at bus a to 200 kW"),
        (4, "set the battery at bus a to 0 kW"),
    ]


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"frequency.rocof_max_hz_per_s": 2.3}, "rocof"),
        ({"frequency.qss_min_hz": 59.8}, "qss"),
        ({"frequency.nadir_min_hz": 59.8}, "nadir"),
    ],
)
def test_the_replay_rejects_a_step_that_is_too_large(recharged, changes, rule):
    """400 kW on 1.3 MVA are 2.31 Hz/s, and 0.205 Hz of droop."""
    assert rules_broken(recharged, changes) == {(rule, 2), ("simulated-step", 2)}
    assert not rules_broken(recharged, {"frequency.rocof_max_hz_per_s": 2.31})


@pytest.mark.parametrize(
    ("column", "rule"), [("frequency_hz", "droop"), ("qss_hz", "frequency-indices")]
)
def test_the_replay_rejects_a_frequency_that_is_not_restored(recharged, column, rule):
    schedule = recharged.schedules[DAY]
    trace = schedule.batteries["a"]
    lower = replace(trace, **{column: getattr(trace, column) - [0, 0, 0, 0.005, 0]})
    assert (rule, 3) in rules_broken(recharged, schedule=replace(schedule, batteries={"a": lower}))


@pytest.fixture(scope="module")
def bridged(tmp_path_factory):
    """The diesel is ready after two hours, and could never take 300 kW in one step."""
    case = write_case(
        tmp_path_factory.mktemp("bridged") / "case",
        TIE,
        {"a": (300, True)},
        tables=generator("a", start_minutes=120, droop_gain_pu=20),
        battery=fixed_sizes(1, 0.75),
        operation=CONTROL | SHEDDING,
    )
    return solves_to(2.75 - 20 * 0.3 * 5, case, "ef")


def test_a_battery_bridges_the_start_of_a_diesel(bridged):
    schedule = bridged.schedules[DAY]
    assert schedule.restored == {"a": (0,)}
    assert output_mw(schedule.generators["g"]) == pytest.approx([0, 0, 0.3, 0.3, 0.3], abs=1e-5)
    assert schedule.generators["g"].qss_hz == pytest.approx([60] * 5, abs=1e-4)


@pytest.mark.parametrize("method", ["ef", "benders", "ph"])
def test_so_it_does_by_the_plain_methods(bridged, tmp_path, method):
    options = {"method": method, "plain": True, "report": False, "time_limit": 60}
    result = sdmgbs.solve(bridged.case.folder, tmp_path / "run", **options)
    assert result.objective == pytest.approx(bridged.summary.objective)


def test_the_order_starts_the_diesel_before_it_stops_the_battery(bridged):
    schedule = bridged.schedules[DAY]
    stopping = replace(schedule.batteries["a"], online=np.arange(5) < 2)
    stopping = replace(stopping, voltage_pu=stopping.voltage_pu * stopping.online)
    schedule = replace(schedule, batteries={"a": stopping})
    assert not rules_broken(bridged, schedule=schedule)
    assert order_of(replace(bridged, schedules={DAY: schedule})) == [
        (0, "start the battery at bus a, energising block B1 (300 kW critical)"),
        (2, "start generator g at bus a, and synchronise it with the live block B1"),
        (2, "unload and stop the battery at bus a; block B1 (300 kW critical) stays live"),
    ]


@pytest.mark.parametrize("setting", ["secondary_control", "load_shedding"])
def test_the_replay_rejects_a_start_on_a_live_block_without_both_rules(bridged, setting):
    assert ("generator-start", 2) in rules_broken(bridged, {f"operation.{setting}": False})


@pytest.mark.parametrize(("kw", "hours"), [(530, 4), (540, 0)])
def test_a_block_whose_step_breaks_rocof_stays_dark(tmp_path, kw, hours):
    settings = {"battery": fixed_sizes(1, 4) | {"candidate_buses": ["a"]}, "operation": CONTROL}
    case = write_case(tmp_path / "case", CHAIN, {"a": (100, True), "b": (kw, True)}, **settings)
    solves_to(6 - 20 * (0.5 + hours * kw / 1000), case, "benders")


@pytest.mark.parametrize(("kw", "optimum"), [(260, 2.1 - 20 * (0.5 + 4 * 0.26)), (270, -20 * 0.5)])
def test_the_weakest_source_limits_the_step_of_its_island(tmp_path, kw, optimum):
    """With a quarter of the inertia, the diesel takes 133 kW. Droop gives the battery no more."""
    case = write_case(
        tmp_path / "case",
        CHAIN,
        {"a": (100, True), "b": (kw, True)},
        tables=generator("a", inertia_s=1),
        battery=fixed_sizes(1, 0.1) | {"candidate_buses": ["a"]},
        operation=CONTROL,
    )
    solves_to(optimum, case, "benders")


def test_the_trunk_leaves_the_charge_that_a_branch_needs(tmp_path):
    """The battery's 400 kWh and the diesel's 800 carry b for 12 hours of the long outage.

    After the short one, b stays on only if its island holds a at steps 2 and 3, to meet the grid.
    That takes all of the battery beside the diesel's 300 kW, so the first two steps must burn fuel.
    """
    tables = generator("b", 0.3, fuel_litres=200, idle_litres_per_hour=0)
    case = write_case(
        tmp_path / "case",
        CHAIN,
        {"a": (400, True), "b": (100, True)},
        hours=24,
        horizon={"steps": 14},
        outages={60: 0.5, 1200: 0.5},
        tables=tables | {"loads": {"a": {"weight": 0}}},
        operation=CONTROL | BOTH_RULES,
    )
    result = sdmgbs.evaluate(case, battery(1, 0.5, "b"), tmp_path / "run", gap=1e-3, report=False)
    assert result.objective == pytest.approx(2.5 - 20 * 0.1 * (12 + 14) / 2)
    assert read_run(result.folder).schedules["day_1200"].batteries["b"].soc[1] == pytest.approx(1)


def test_a_source_that_could_join_a_live_block_is_not_said_to_need_a_dark_one(bridged):
    schedule = bridged.schedules[DAY]
    off = replace(schedule.generators["g"], online=np.zeros(5, dtype=bool))
    idle = replace(bridged, schedules={DAY: replace(schedule, generators={"g": off})})
    ((*_, why),) = idle_sections(idle)[0].tables[0].rows
    assert why.startswith("Other sources make block B1 live, and it could start there.")


def test_the_schedule_holds_in_opendss_with_a_diesel_at_its_rating(tmp_path):
    """The line loses about 3 %, of which the diesel's share would overload it."""
    case = write_case(
        tmp_path / "case",
        TIE,
        {"far": (700, True)},
        [("a", "far", 10)],
        tables=generator("a", 0.5, start_minutes=60) | {"loads": {"far": {"name": "Clinic"}}},
        battery={"candidate_buses": ["a"]},
        operation=CONTROL | SHEDDING,
    )
    result = sdmgbs.solve(case, tmp_path / "run", gap=0.01, ac=True)
    assert sdmgbs.verify(result.folder, ac=True).passed
    run = read_run(result.folder)
    assert run.summary.ac.corrected_schedules
    assert run.schedules[DAY].restored == {"far": (0,)}
    assert output_mw(run.schedules[DAY].generators["g"])[1:].min() > 0.45
    actions = pd.read_csv(result.folder / "switching_order.csv")
    assert set(actions.query("action == 'set_point'").element) == {"a", "g"}
    sheet = words(section(result.folder / "orders.html", "<article", "</body>"))
    assert "must restore the nominal frequency" in sheet


def test_an_order_gives_all_the_load_that_comes_on_with_a_block(tmp_path):
    loads = {"a": (100, True), "shop": (50, False), "b": (80, False)}
    tables = {"loads": {bus: {"switchable": "no"} for bus in ("shop", "b")}}
    case = write_case(tmp_path / "case", CHAIN, loads, [("a", "shop", 0)], tables=tables)
    folder = sdmgbs.evaluate(case, battery(1, 2), tmp_path / "run").folder
    assert [text for _, text in order_of(read_run(folder))] == [
        "start the battery at bus a, energising block B1 (150 kW, of which 100 kW critical)",
        "close a-b, picking up block B2 (80 kW, none of it critical) from the island of bus a",
    ]
    sheet = words(section(folder / "orders.html", "<article", "</body>"))
    assert "and loads without a switch of their own, stay connected" in sheet
