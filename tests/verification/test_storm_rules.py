"""The rules of damage, generators and deadlines, against a schedule worked out on paper."""

import re
import shutil
from dataclasses import replace

import pytest
from support.corruptions import change, text
from support.feeders import MONEY, NO_FORESIGHT, SHEDDING, add_tables
from verification.storm_on_paper import (
    BROKEN,
    ENERGY,
    ISLAND_MW,
    OUTPUT_MW,
    PLAN,
    STORM,
    generators,
    on_paper,
    write_storm,
)

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.measures import measures
from sdmgbs_decomp.results.run_folder import Baseline, Run, read_run, read_summary, write_run
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.foresight import check_foresight
from sdmgbs_decomp.verification.replay import replay_schedule


@pytest.fixture(scope="module")
def sound_run(tmp_path_factory, request):
    """If nothing is bought, nothing runs, and the deadline is missed."""
    folder = tmp_path_factory.mktemp("storm")
    case, objective = load_case(write_storm(folder / "case")), 1 + 2 + 10 - ENERGY.value
    summary = read_summary(request.config.rootpath / "tests/results/format-1").model_copy(
        update={"objective": objective, "bound": objective, "gap": 0, "investment": 13}
        | {"scenarios": 1, "case_columns": "all"}
    )
    dark = {STORM: Schedule({}, {}, {}, generators=generators(case))}
    baseline = Baseline(sdmgbs.Plan(batteries=()), dark, {})
    run = Run(case, PLAN, summary, {STORM: on_paper(case)}, {STORM: ENERGY}, baseline)
    write_run(folder / "run", run, [])
    return folder / "run"


def violations_after(edit, sound_run, tmp_path):
    edit(run := shutil.copytree(sound_run, tmp_path / "run"))
    return sdmgbs.verify(run).violations


def unit(name, when, file="generation.csv", **amounts):
    return change(file, f"generator == '{name}' and step {when}", **amounts)


def output(name, when, mw):
    return unit(name, when, **{f"p_{phase}_mw": mw / 3 for phase in "abc"})


def repair(element, minutes):
    return text("case/damage.csv", f"{element},{BROKEN[element]}", f"{element},{minutes}")


def column(table, key, **cells):
    return lambda run: add_tables(run / "case", **{table: {key: cells}})


def generator(name, **cells):
    return column("generators", name, **cells)


def bought(run):
    shutil.copy(run / "plan.json", run / "no_battery")
    shutil.copy(run / "batteries.csv", run / "no_battery")


# The rule, the step, the element, a part of the message, and the edit.
CORRUPTIONS = [
    ("broken-switch", 2, "a-b", "open until step 3", repair("a-b", 61)),
    ("broken-switch", 2, "a-b", "to the end of the horizon", repair("a-b", "")),
    ("broken-block", 4, "B3", "until step 5", repair("c-c2", 181)),
    ("blown-fuse", 3, "lat", "the load at bus lat", repair("a-lat", 121)),
    (
        "blown-fuse",
        2,
        "bank",
        "step 3",
        text("capacitor_switching.csv", "\n", f"\n{STORM},bank,2\n"),
    ),
    ("blown-fuse", 0, "diesel", "generator diesel", generator("diesel", bus="lat")),
    ("critical-load", 3, "lat", "", text("pickups.csv", "lat,3", "lat,4")),
    ("deadline", 2, "b", "is 150", text("pickups.csv", "b,2", "b,3")),
    ("deadline", 5, "b", "from step 2", text("interruptions.csv", "\n", f"\n{STORM},load,b,5,\n")),
    ("generator-start", 2, "gas", "before step 3", generator("gas", start_minutes=121)),
    ("generator-start", 1, "spare", "from step 0 on", generator("spare", start_minutes=0)),
    ("generator-start", 5, "spare", "from step 1 on", unit("spare", "== 5", online=-1)),
    ("generator-start", 1, "spare", "on a live block", generator("spare", bus="a")),
    ("generator-start", 2, "gas", "in a dark block", generator("gas", bus="c")),
    ("interruptions", 5, "gas", "generator gas goes off", unit("gas", "== 5", online=-1)),
    ("generator-off", 1, "gas", "is off", output("gas", "== 1", 0.01)),
    ("generator-rating", 3, "diesel", "above 0.333333", unit("diesel", "== 3", q_b_mvar=0.33)),
    ("generator-rating", 2, "gas", "above 0.033", generator("gas", rating_mva=0.099)),
    ("generator-phases", 2, "gas", "", unit("gas", "== 2", p_a_mw=0.001, p_b_mw=-0.001)),
    ("generator-voltage", 2, "gas", "not grid-forming", unit("gas", "== 2", voltage_pu=1)),
    ("generator-voltage", 1, "spare", "", unit("spare", "== 1", voltage_pu=-2)),
    ("battery-voltage", 2, "a", "", unit("diesel", "== 2", voltage_pu=0.01)),
    ("voltage-limit", 1, "d", "", unit("spare", "== 1", voltage_pu=0.1)),
    ("minimum-load", 1, "diesel", "0.1 MW", generator("diesel", min_load_share=0.101)),
    ("minimum-load", 2, "gas", "-0.01 MW", output("gas", "== 2", -0.11)),
    ("fuel", 5, "diesel", "331.875 litres", generator("diesel", fuel_litres=331.8)),
    ("fuel-balance", 4, "gas", "105 litres", unit("gas", "== 4", fuel_used_litres=-0.1)),
    ("power-balance", 3, "a", "", output("gas", "== 3", 0.01)),
    ("power-balance", 3, "d", "", output("spare", "== 3", 0.01)),
    ("rocof", 0, "diesel", "RoCoF of -4.5", generator("diesel", inertia_s=1)),
    ("droop", 0, "diesel", "", generator("diesel", droop_gain_pu=89)),
    ("island-frequency", 2, "a", "and generator diesel", unit("diesel", "== 2", frequency_hz=0.02)),
    ("frequency-indices", 0, "gas", "and not 60", unit("gas", "== 0", qss_hz=-60)),
    ("restored-energy", None, None, "value as 84.7", column("loads", "lat", weight=10)),
    (
        "restored-energy",
        None,
        None,
        "fuel_litres",
        change("scenarios.csv", "value > 0", fuel_litres=1),
    ),
    ("restored-energy", None, None, "as 3960", column("loads", "b", customers=11)),
    (
        "generator-off",
        0,
        "gas",
        "no battery bought",
        unit("gas", "== 0", "no_battery/generation.csv", q_a_mvar=0.1),
    ),
    ("baseline", None, None, "and no more", bought),
]


def test_the_schedule_on_paper_passes(sound_run):
    assert sdmgbs.verify(sound_run).violations == ()


@pytest.mark.parametrize(("rule", "step", "element", "words", "edit"), CORRUPTIONS)
def test_a_broken_rule_is_named(rule, step, element, words, edit, sound_run, tmp_path):
    found = violations_after(edit, sound_run, tmp_path)
    named = [x.message for x in found if (x.rule, x.step, x.element) == (rule, step, element)]
    assert any(words in message for message in named), found


@pytest.mark.parametrize(
    "edit",
    [
        repair("a-b", 1),
        repair("c-c2", 180),
        generator("gas", start_minutes=0),
        generator("diesel", fuel_litres=331.875, min_load_share=0.1),
        # The damage keeps the lateral dark for longer than this, whatever the plan.
        column("loads", "lat", restore_within_minutes=60),
    ],
)
def test_what_only_just_holds_passes(edit, sound_run, tmp_path):
    assert violations_after(edit, sound_run, tmp_path) == ()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda run: (run / "generation.csv").unlink(), "generation.csv: no such file"),
        (text("generation.csv", ",gas,", ",oil,"), "'oil' is not a generator of the case"),
        (unit("gas", "== 5", step=-1), f"the entry for {STORM}, 4, gas is already"),
        (unit("gas", "== 5", online=1), "column online: must be 0 or 1"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(edit, message, sound_run, tmp_path):
    with pytest.raises(sdmgbs.InputError, match=re.escape(message)):
        violations_after(edit, sound_run, tmp_path)


def test_a_sweep_gets_fuel_and_customer_minutes_without_the_schedules(sound_run):
    found = measures(read_run(sound_run, with_schedules=False))
    # A row of loads.csv is one phase, so a has 300 customers and b has 30.
    assert found["customer_minutes"] == 30 * 120
    assert found["baseline_customer_minutes"] == 330 * 360
    assert found["fuel_litres"] == pytest.approx(331.875 + 187.5 + 140)


def test_an_overwritten_run_keeps_no_generation(sound_run, tmp_path, request):
    run = shutil.copytree(sound_run, tmp_path / "run")
    out = Destination(run, "", overwrite=True)
    shutil.copytree(
        request.config.rootpath / "tests/results/format-1", out.draft, dirs_exist_ok=True
    )
    out.publish()
    out.close()
    assert not list(run.rglob("generat*.csv"))


def replayed(case, schedule):
    return replay_schedule(case, PLAN, case.scenarios[STORM], schedule)


def test_the_simulation_has_each_sources_own_controller(tmp_path):
    """Together, 2H is 2 * 8 + 4 MW s and the droop 240 MW, and the step is 0.6 MW."""
    limits = {"rocof_max_hz_per_s": 1, "qss_min_hz": 59.9}
    case = load_case(write_storm(tmp_path / "case", frequency=limits))
    found = [x for x in replayed(case, on_paper(case))[0] if x.rule == "simulated-step"]
    figures = [
        re.search(r"has a (\D+) of (\S+)", x.message).groups() for x in found if x.element == "a"
    ]
    assert figures == [("RoCoF", "-1.8"), ("quasi-steady frequency", "59.85")]


def test_sources_must_share_by_droop_and_not_by_rating(sound_run):
    case = load_case(sound_run / "case")
    found, _ = replayed(case, on_paper(case, diesel=ISLAND_MW / 3))
    assert {x.rule for x in found} == {"island-frequency", "fuel"}


def test_with_shedding_generators_stop_and_start_within_the_limit(tmp_path):
    case = load_case(write_storm(tmp_path / "case", operation=SHEDDING))

    def found(gas, spare, lit):
        island = ISLAND_MW + OUTPUT_MW["gas"] - gas
        schedule = on_paper(case, island, diesel=island / 4, gas=gas, spare=spare)
        schedule.restored["d"] = lit
        return {(x.rule, x.step, x.element) for x in replayed(case, schedule)[0]}

    assert not found([0, 0, 0.2, 0, 0.2, 0.2], [0, 0, 0.15, 0, 0.15, 0.1], (2, 3, 4))
    assert found([0, 0, 0.3, 0, 0.2, 0], [0, 0, 0.15, 0, 0.15, 0], (2, 3, 4, 5)) >= {
        ("interruptions", 5, "gas"),
        ("interruptions", 5, "spare"),
    }


def test_only_scenarios_with_the_same_damage_must_agree(tmp_path):
    folder = write_storm(tmp_path / "case", [(600, 0.5, BROKEN)], operation=NO_FORESIGHT)
    rows = [(600, 0.4, "d0"), (120, 0.4, "d0"), (300, 0.2, "")]
    keys = "outage_minutes", "probability", "damage"
    add_tables(
        folder, scenario_set=[{"season": "day", **dict(zip(keys, x, strict=True))} for x in rows]
    )
    case = load_case(folder)

    def parted(gas):
        schedules = {STORM: on_paper(case), "day_120_d0": on_paper(case, gas=gas)}
        schedules["day_300"] = replace(on_paper(case), closed={})
        return [(x.step, x.element) for x in check_foresight(case, schedules)]

    assert parted([0, 0, 0.1, 0.2, 0.2, 0.2]) == []
    assert parted([0, 0, 0.2, 0.2, 0.2, 0.2]) == [(2, "gas")]


@pytest.mark.parametrize(
    ("broken", "hours", "lateral_hours"),
    [
        ({"a-b": 30}, 4.5, 4.5),
        ({"a-b": 150, "c-c2": 120}, 3.5, 3.5),
        ({"c-c2": 120, "a-lat": 270}, 4, 1.5),
        ({"a-lat": ""}, 4.5, 0),
        ({"a-b": "", "a-lat": 30}, 0, 0),
    ],
)
def test_in_money_a_load_is_back_after_the_outage_and_its_repairs(
    broken, hours, lateral_hours, tmp_path
):
    """The outage is 90 minutes of six hours, and the schedule restores nothing."""
    money = MONEY | {"non_critical_lost_load_per_kwh": 2}
    case = load_case(write_storm(tmp_path / "case", [(90, 1, broken)], money=money))
    dark = Schedule({}, {}, {}, generators=generators(case))
    _, energy = replay_schedule(case, sdmgbs.Plan(batteries=()), *case.scenarios.values(), dark)
    assert energy.value == pytest.approx(
        3 * ((10 * 0.6 + 2 * 0.3) * hours + 25 * 0.2 * lateral_hours)
    )
