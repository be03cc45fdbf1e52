"""The rules of load shedding and no foresight, against a schedule worked out on paper.

Batteries of 2 MVA / 10 MWh stand at a and b. The critical loads are 300 kW at a, 600 kW at b and
150 kW at c, and the shop beside a has 300 kW. Each draws half as much again in its first hour.
"""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from support.corruptions import change, text
from support.feeders import BOTH_RULES, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.verification.frequency import peak_ratio

SHORT, LONG = "day_240", "day_300"
# Step 0: a starts. 1: b starts, and the shop goes off. 2: a and b synchronise. 3: b stops.
# 4: the shop is back. 5: b is dropped. 6: b starts again. The grid is back at step 5, or at 6.
ONLINE = {"a": [1] * 9, "b": [0, 1, 1, 0, 0, 0, 1, 1, 1]}
MW = {"a": [0.9, 0.3, 0.3, 0.9, 1.35] + [0.6] * 4, "b": [0, 0.9, 0.6, 0, 0, 0, 0.9, 0.6, 0.6]}
CLOSED, RESTORED = {"a-b": 2}, {"a": 0, "shop": 0, "b": 1}
INTERRUPTIONS = ["load,shop,1,4", "switch,a-b,5,", "load,b,5,6"]


def battery_rows(bus, steps):
    soc, hz, before = 1, 60, 0
    for t, (online, mw) in enumerate(zip(ONLINE[bus][:steps], MW[bus], strict=False)):
        step_pu, hz = online * (mw - before) / 2, hz if online else 60
        fall = 60 * step_pu / 90
        indices = -60 * step_pu / 8, hz - fall, hz - fall * peak_ratio(ControllerSettings())
        soc, hz, before = soc - mw / 0.9 / 10, 60 if t == 2 else hz - fall, mw
        yield t, bus, online, *[mw / 3] * 3, 0, 0, 0, soc, hz, *indices, 1.0


def write_schedules(run):
    """Both scenarios get the schedule above, and the totals that go with it."""
    steps = {SHORT: 9, LONG: 9}

    def table(name, rows):
        header = (run / name).read_text().splitlines()[0]
        lines = (",".join(map(str, (s, *row))) for s in steps for row in rows(steps[s]))
        (run / name).write_text("\n".join([header, *lines]) + "\n")

    table("switching.csv", lambda _: CLOSED.items())
    table("pickups.csv", lambda _: RESTORED.items())
    table("interruptions.csv", lambda _: ([row] for row in INTERRUPTIONS))
    table("batteries.csv", lambda n: [row for bus in "ab" for row in battery_rows(bus, n)])
    totals, objective = pd.read_csv(run / "scenarios.csv", index_col=0), 2 * (1 + 2 + 10)
    for name, n in steps.items():
        critical, other = 0.3 * n + 0.6 * (n - 2), 0.3 * (n - 3)
        value = 2 * (10 * critical + other)
        columns = ["value", "critical_mwh", "non_critical_mwh"]
        totals.loc[name, columns] = value, critical + 0.15 + 2 * 0.3, other + 2 * 0.15
        totals.loc[name, [x.replace("mwh", "without_surge_mwh") for x in columns[1:]]] = (
            critical,
            other,
        )
        objective -= value / 2
    totals.to_csv(run / "scenarios.csv")
    summary = json.loads((run / "summary.json").read_text())
    summary |= {"objective": objective, "bound": objective, "gap": 0, "unserved_cvar": None}
    benefit = summary["do_nothing"] - objective
    summary |= dict.fromkeys(("benefit", "benefit_low", "benefit_high"), benefit)
    summary["benefit_gap"] = 0
    (run / "summary.json").write_text(json.dumps(summary))


@pytest.fixture(scope="module")
def sound_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("operated")
    case = write_case(
        folder / "case",
        [("grid", "a"), ("a", "b"), ("b", "c"), ("x", "b")],
        {"a": (300, True), "b": (600, True), "c": (150, True), "shop": (300, False)},
        lines=[("a", "shop", 0), ("a", "x", 0)],
        phases={"x": "a"},
        outages={240: 0.5, 300: 0.5},
        horizon={"steps": None, "restoration_steps": 3},
        operation=BOTH_RULES | {"max_interruptions": 1},
        battery={"charge_efficiency": 0.8, "discharge_efficiency": 0.9},
        loads={"cold_load_surge": [0.5]},
        frequency={"rocof_max_hz_per_s": 4, "qss_max_hz": 60.5},
    )
    batteries = [sdmgbs.Battery(bus=bus, power_mva=2, energy_mwh=10) for bus in "ab"]
    plan = sdmgbs.Plan(batteries=batteries, sync_switches=["a-b"])
    run = sdmgbs.evaluate(case, plan, folder / "run", gap=0.95, report=False).folder
    write_schedules(run)
    return run


def rows(file, *lines, scenarios=(SHORT, LONG)):
    added = "".join(f"{name},{line}\n" for name in scenarios for line in lines)
    return text(file, "\n", "\n" + added)


def everywhere(file, old, new):
    return lambda run: (run / file).write_text((run / file).read_text().replace(old, new))


def setting(old, new):
    return text("case/case.toml", old, new)


def battery(bus, when, scenarios=(SHORT, LONG), **amounts):
    where = f"bus == '{bus}' and step {when} and scenario in {list(scenarios)}"
    return change("batteries.csv", where, **amounts)


def output(bus, when, mw):
    return battery(bus, when, **{f"p_{phase}_mw": mw / 3 for phase in "abc"})


def together(*edits):
    return lambda run: [one(run) for one in edits]


def violations_after(edit, sound_run, tmp_path):
    edit(run := shutil.copytree(sound_run, tmp_path / "run"))
    return sdmgbs.verify(run).violations


ON_ONE_PHASE = together(
    *(everywhere(file, "a-b", "x-b") for file in ("plan.json", "switching.csv")),
    everywhere("interruptions.csv", "a-b", "x-b"),
)
# The rule, the step and the element at which it breaks, and the edit.
CORRUPTIONS = [
    ("dark-switch", 5, "b-c", rows("switching.csv", "b-c,4")),
    ("dark-switch", 3, "a-b", battery("a", ">= 3", online=-1)),
    ("dark-phase", 3, "b", ON_ONE_PHASE),
    ("interruptions", 7, "shop", rows("interruptions.csv", "load,shop,7,")),
    ("interruptions", 7, "b", battery("b", ">= 7", online=-1)),
    ("interruptions", 5, "a-b", setting("max_interruptions = 1", "max_interruptions = 0")),
    ("interruptions", 1, "shop", setting("load_shedding = true", "load_shedding = false")),
    ("battery-start", 1, "b", setting("load_shedding = true", "load_shedding = false")),
    ("battery-start", 4, "b", battery("b", "== 4", online=1)),
    ("battery-start", 5, "b", battery("b", "== 5", online=1)),
    ("critical-load", 6, "b", everywhere("interruptions.csv", "b,5,6", "b,5,7")),
    ("load-pickup", 5, "b", everywhere("interruptions.csv", "b,5,6", "b,6,7")),
    # Had more load been dropped with b.
    ("rocof", 5, "a", output("a", ">= 5", -0.4)),
    (
        "qss",
        5,
        "a",
        together(setting("qss_max_hz = 60.5", "qss_max_hz = 60"), output("a", ">= 5", -0.4)),
    ),
    # Had b been charging a, a could not take over when b stops.
    ("rocof", 3, "a", together(output("a", "== 2", -0.5), output("b", "== 2", 0.5))),
    ("energy-balance", 0, "a", setting("discharge_efficiency = 0.9", "discharge_efficiency = 1")),
    (
        "state-of-charge",
        8,
        "a",
        setting("discharge_efficiency = 0.9", "discharge_efficiency = 0.75"),
    ),
    # The surge of a second pick-up, left out.
    ("power-balance", 4, "a", output("a", "== 4", -0.15)),
    ("power-balance", 6, "b", output("b", "== 6", -0.3)),
    (
        "foresight",
        4,
        "a-b",
        text("interruptions.csv", f"{SHORT},switch,a-b,5", f"{SHORT},switch,a-b,4"),
    ),
    ("foresight", 3, "shop", text("interruptions.csv", "shop,1,4", "shop,1,3")),
    ("foresight", 4, "b", battery("b", "== 4", [LONG], online=1)),
]


def test_the_schedule_worked_out_on_paper_passes(sound_run):
    checked = sdmgbs.verify(sound_run, ac=True)
    assert checked.violations == ()
    assert checked.ac.lowest_soc.value == pytest.approx(1 - sum(MW["a"]) / 9, abs=1e-3)


@pytest.mark.parametrize(
    ("rule", "step", "element", "edit"), CORRUPTIONS, ids=[x[0] for x in CORRUPTIONS]
)
def test_a_corrupted_run_breaks_its_rule(sound_run, tmp_path, rule, step, element, edit):
    found = violations_after(edit, sound_run, tmp_path)
    assert (rule, step, element) in {(x.rule, x.step, x.element) for x in found}


@pytest.mark.parametrize(
    ("edit", "steps"),
    [
        (battery("a", "== 4", [SHORT], voltage_pu=0.01), [4]),
        (battery("a", "== 5", [SHORT], voltage_pu=0.01), []),
        (battery("b", "== 4", [SHORT], voltage_pu=0.01), []),
    ],
    ids=["before the grid is back", "once it is back", "of a battery that is off"],
)
def test_schedules_may_not_part_in_dispatch_alone(sound_run, tmp_path, edit, steps):
    found = violations_after(edit, sound_run, tmp_path)
    assert [(x.rule, x.step) for x in found] == [("foresight", t) for t in steps]


def test_with_foresight_they_may(sound_run, tmp_path):
    knows = setting("knows_outage_length = false", "knows_outage_length = true")
    edit = together(knows, battery("a", "== 4", [SHORT], voltage_pu=0.01))
    assert violations_after(edit, sound_run, tmp_path) == ()


def test_charging_stores_only_its_share(sound_run, tmp_path):
    """At step 2, a takes in 100 kW instead of giving 300."""

    def agrees(stored_mwh, folder):
        gained = battery("a", ">= 2", soc=(0.3 / 0.9 + stored_mwh) / 10)
        found = violations_after(together(output("a", "== 2", -0.4), gained), sound_run, folder)
        return "energy-balance" not in {x.rule for x in found}

    assert (agrees(0.08, tmp_path / "a"), agrees(0.1, tmp_path / "b")) == (True, False)


def interruption(line):
    return rows("interruptions.csv", line, scenarios=[LONG])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (interruption("load,shop,2,3"), "column off_step: 2 does not fit: it is on from step 4"),
        (interruption("switch,a-b,7,"), "column off_step: 7 does not fit: it is off from step 5"),
        (interruption("load,a,3,3"), "column on_again_step: 3 does not fit"),
        (interruption("load,a,0,"), "column off_step: 0 does not fit"),
        (interruption("load,a,3,9"), "column on_again_step: 9 is beyond the last step"),
        (interruption("load,a,-1,"), "interruptions.csv, row 2, column off_step"),
        (interruption("load,a,,4"), "interruptions.csv, row 2, column off_step"),
        (interruption("load,c,3,"), f"'c' is not one that comes on in {LONG}"),
        (interruption("capacitor,c,3,"), f"'c' is not one that comes on in {LONG}"),
        (interruption("battery,a,3,"), "column kind: 'battery' is not one of switch, load"),
        (lambda run: (run / "interruptions.csv").unlink(), "interruptions.csv: no such file"),
        (text("steps.csv", "1,60,120", "1,60,90"), "step 1 lasts from minute 60 to minute 120"),
        (text("steps.csv", f"{LONG},8,480,540\n", ""), "step 8 lasts from minute 480"),
        (rows("steps.csv", "9,540,600", scenarios=[SHORT]), "9 is beyond the last step"),
        (lambda run: (run / "steps.csv").unlink(), "steps.csv: no such file"),
    ],
)
def test_a_malformed_table_is_bad_input(sound_run, tmp_path, edit, message):
    with pytest.raises(sdmgbs.InputError, match=re.escape(message)):
        violations_after(edit, sound_run, tmp_path)


@pytest.mark.parametrize("seed", range(20))
def test_random_switching_is_rejected_without_a_crash(sound_run, tmp_path, seed):
    rng = np.random.default_rng(seed)
    switch, (on, off) = rng.choice(["grid-a", "b-c", "x-b"]), np.sort(rng.choice(8, 2, False))

    def flip(run):
        table = pd.read_csv(run / "batteries.csv")
        table["online"] ^= rng.binomial(1, 0.3, len(table))
        table.to_csv(run / "batteries.csv", index=False)

    closing = rows("switching.csv", f"{switch},{on}")
    edit = together(closing, rows("interruptions.csv", f"switch,{switch},{off},"), flip)
    assert violations_after(edit, sound_run, tmp_path)


def test_an_overwritten_run_keeps_none_of_the_old_interruptions(sound_run, tmp_path):
    run = shutil.copytree(sound_run, tmp_path / "run")
    case = write_case(tmp_path / "case", [("grid", "a")], {"a": (400, True)})
    sdmgbs.solve(case, run, overwrite=True, report=False)
    assert sdmgbs.verify(run).passed
    assert SHORT not in (run / "steps.csv").read_text()
