"""Each rule of `verify` against a run that was corrupted to break it."""

import json
import re
import shutil

import pytest
from support.commands import ROOT
from support.corruptions import change, text
from support.feeders import write_case
from verification.test_operating_rules import CORRUPTIONS as OPERATING_CORRUPTIONS
from verification.test_storm_rules import CORRUPTIONS as STORM_CORRUPTIONS

import sdmgbs_decomp as sdmgbs


@pytest.fixture(scope="module")
def sound_run(tmp_path_factory):
    """Batteries at a, b and c join at steps 1 and 2, pick up d and e, and meet the grid at 4."""
    folder = tmp_path_factory.mktemp("sound")
    switches = [
        ("grid", "a"),
        ("a2", "b"),
        ("b", "c"),
        ("a", "d"),
        ("b", "d"),
        ("d", "e"),
        ("x", "e"),
    ]
    loads = {"a2": ({"a": 90, "b": 50, "c": 60}, True), "n": (60, False)}
    loads |= dict.fromkeys("bcde", (150, True))
    case = write_case(
        folder / "case",
        switches,
        loads,
        lines=[("a", "a2", 2 + 3j, 1.0), ("a", "x", 0), ("e", "n", 1)],
        phases={"x": "a"},
        pv_kw={"b": 60},
        regulators=[("r", "e-n", "abc", 0.9, 1.1)],
        capacitors=[("bank", "e", "abc", 30, "yes")],
        seasons={"day": (1, 0.5)},
        outages={120: 1},
        horizon={"steps": 6},
        loads={"q_per_p": 0.4},
        network={"voltage_min_pu": 0.95},
        switching={"sync_voltage_tolerance_pu": 0.03},
        frequency={
            "min_hz": 59.5,
            "qss_min_hz": 59.5,
            "nadir_min_hz": 57.8,
            "rocof_max_hz_per_s": 4,
        },
        battery={"soc_min": 0.2},
    )
    batteries = [sdmgbs.Battery(bus=bus, power_mva=2, energy_mwh=5) for bus in "abc"]
    plan = sdmgbs.Plan(batteries=batteries, sync_switches=["a2-b", "b-c"])
    return sdmgbs.evaluate(case, plan, folder / "run").folder


def close(**steps):
    """Replace the whole switching; an underscore stands for the dash in a name."""
    rows = "".join(f"day_120,{name.replace('_', '-')},{step}\n" for name, step in steps.items())
    return lambda run: (run / "switching.csv").write_text("scenario,switch,closed_step\n" + rows)


def battery(when, bus="a", **amounts):
    return change("batteries.csv", f"bus == '{bus}' and step {when}", **amounts)


def summary(**values):
    def corrupt(run):
        path = run / "summary.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | values))

    return corrupt


CORRUPTIONS = [
    ("plan", text("plan.json", '"power_mva": 2.0', '"power_mva": 11')),
    ("plan", text("plan.json", '"b-c"', '"grid-a"')),
    ("battery-start", battery("== 0", online=-1)),
    ("battery-off", battery(">= 0", online=-1)),
    ("grid-return", close(grid_a=3)),
    ("dark-closing", close(d_e=1)),
    ("dark-closing", close(a_d=1, d_e=1)),
    ("sync-onto-dark", battery(">= 0", bus="c", online=-1)),
    ("single-feed", close(a_d=1, b_d=1)),
    ("pickup-phases", close(x_e=1)),
    ("ordinary-switch", close(a_d=1, b_d=2)),
    (
        "radial",
        lambda run: (text("plan.json", '"b-c"', '"b-d"')(run), close(a2_b=1, a_d=1, b_d=2)(run)),
    ),
    ("one-synchronisation", close(a2_b=1, b_c=1)),
    ("critical-load", change("pickups.csv", "bus == 'b'", restored_step=1)),
    ("load-pickup", change("pickups.csv", "bus == 'n'", restored_step=-1)),
    ("curtailment", text("curtailment.csv", "\n", "\nday_120,2,b,0.01\n")),
    (
        "capacitor",
        lambda run: (run / "capacitor_switching.csv").write_text(
            "scenario,capacitor,closed_step\nday_120,bank,0"
        ),
    ),
    ("tap-range", change("taps.csv", "step == 4", ratio=0.2)),
    ("voltage-limit", change("taps.csv", "step == 4", ratio=0.07)),
    ("battery-rating", battery("== 3", q_a_mvar=0.8)),
    ("state-of-charge", text("case/case.toml", "soc_min = 0.2", "soc_min = 0.9")),
    ("state-of-charge", battery("== 0", p_a_mw=-0.5)),
    ("energy-balance", battery("== 3", soc=0.001)),
    ("rocof", battery("== 0", p_a_mw=0.5, p_b_mw=0.5, p_c_mw=0.5)),
    ("simulated-step", text("case/case.toml", "nadir_min_hz = 57.8", "nadir_min_hz = 59.93")),
    ("summary", summary(unserved_cvar=-1.0)),
    ("qss", text("case/case.toml", "qss_min_hz = 59.5", "qss_min_hz = 59.95")),
    ("nadir", text("case/case.toml", "nadir_min_hz = 57.8", "nadir_min_hz = 59.93")),
    ("frequency-limit", battery("== 2", frequency_hz=1.1)),
    ("droop", battery("== 3", frequency_hz=0.002)),
    ("grid-frequency", battery("== 4", frequency_hz=0.02)),
    ("frequency-indices", battery("== 3", nadir_hz=0.01)),
    ("island-frequency", battery("== 2", frequency_hz=0.03)),
    ("power-balance", battery("== 3", p_b_mw=0.001)),
    ("power-balance", battery("== 0", q_c_mvar=0.001)),
    (
        "sync-power",
        lambda run: (battery("== 1", p_a_mw=0.01)(run), battery("== 1", "c", p_a_mw=-0.01)(run)),
    ),
    ("grid-rating", text("case/case.toml", "rating_mva = 30.0", "rating_mva = 0.3")),
    ("line-limit", text("case/lines.csv", ",1.0,1.0", ",0.05,1.0")),
    ("line-limit", text("case/lines.csv", ",1.0,1.0", ",1.0,0.02")),
    ("voltage-limit", battery("== 0", voltage_pu=-0.0505)),
    ("voltage-limit", battery("== 0", voltage_pu=0.06)),
    ("battery-voltage", battery("== 3", bus="c", voltage_pu=0.001)),
    ("sync-voltage", battery("== 4", voltage_pu=0.04)),
    ("restored-energy", change("scenarios.csv", "value > 0", critical_mwh=0.01)),
    ("summary", summary(objective=-1000.0)),
    ("summary", summary(bound=0.0)),
    ("summary", summary(gap=0.5)),
]


def test_the_sound_run_passes(sound_run):
    assert sdmgbs.verify(sound_run).passed


@pytest.mark.parametrize(("rule", "corrupt"), CORRUPTIONS, ids=[rule for rule, _ in CORRUPTIONS])
def test_a_corrupted_run_breaks_its_rule(sound_run, tmp_path, rule, corrupt):
    run = shutil.copytree(sound_run, tmp_path / "run")
    corrupt(run)
    assert rule in {violation.rule for violation in sdmgbs.verify(run).violations}


def test_every_documented_rule_has_a_corruption():
    documented = re.findall(
        r"^\| `([a-z-]+)` \|", (ROOT / "docs/verification.md").read_text(), re.M
    )
    assert {rule for rule in documented if not re.match("ac-|money", rule)} == {
        rule for rule, *_ in (*CORRUPTIONS, *OPERATING_CORRUPTIONS, *STORM_CORRUPTIONS)
    }


@pytest.mark.parametrize(
    ("corrupt", "message"),
    [
        (close(a_z=1), "switching.csv, row 2, column switch: 'a-z' is not a switch"),
        (close(a_d=6), "switching.csv, row 2, column closed_step: 6 is beyond the last step"),
        (battery("== 5", step=-1), "batteries.csv, row 17: the entry for day_120, 4, a is already"),
        (text("plan.json", '"bus": "c"', '"bus": "d"'), "'c' is not a battery's bus in plan.json"),
        (lambda run: (run / "pickups.csv").unlink(), "pickups.csv: no such file"),
        (summary(format=2), "summary.json, key format: is 2"),
    ],
)
def test_an_unreadable_run_is_bad_input(sound_run, tmp_path, corrupt, message):
    run = shutil.copytree(sound_run, tmp_path / "run")
    corrupt(run)
    with pytest.raises(sdmgbs.InputError, match=re.escape(message)):
        sdmgbs.verify(run)
