"""`verify --ac` against answers worked out on paper, and runs that hold only if lossless."""

import math
import re
import shutil

import pytest
from support.circuits import VALLEY, shorten
from support.commands import ROOT, edit, summary
from support.commands import sdmgbs as command
from support.feeders import MONEY, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.parallel.interruption import request
from sdmgbs_decomp.results.run_folder import read_run

TIE = [("grid", "a")]
# A balanced load sees 0.65 of the line's 12 ohms, and loses 4.7 % of its power there.
FAR = TIE, {"far": (900, True)}, [("a", "far", 12)]


def run_of(folder, feeder, batteries, sync=(), ac=False, **settings):
    case = write_case(folder / "case", *feeder, **settings)
    sized = [sdmgbs.Battery(bus=b, power_mva=s, energy_mwh=e) for b, (s, e) in batteries.items()]
    return sdmgbs.evaluate(
        case, sdmgbs.Plan(batteries=sized, sync_switches=sync), folder / "run", ac=ac
    ).folder


def test_one_line_gives_the_solution_of_its_quadratic(tmp_path):
    run = run_of(tmp_path, FAR, {"a": (3, 10)})
    held = read_run(run).schedules["day_600"].batteries["a"].voltage_pu[0]
    product = 0.65 * 12 * 0.9 / 12.47**2
    far = (held + math.sqrt(held**2 - 4 * product)) / 2
    output_mw = 0.9 * held / far
    checked = sdmgbs.verify(run, ac=True)
    found = checked.ac
    assert checked.passed
    assert (found.steps, found.lowest_voltage_pu.bus, found.lowest_soc.step) == (5, "far", 4)
    assert found.lowest_voltage_pu.value == pytest.approx(far, abs=2e-5)
    assert found.highest_voltage_pu.value == pytest.approx(held, abs=2e-5)
    assert found.linear_error_pu.value == pytest.approx(
        math.sqrt(held**2 - 2 * product) - far, abs=2e-5
    )
    assert found.battery_loading.value == pytest.approx(output_mw / 3, rel=1e-4)
    assert found.lowest_soc.value == pytest.approx(1 - 5 * output_mw / 10, abs=1e-4)


def test_batteries_of_one_island_share_its_losses_by_rating(tmp_path):
    feeder = [*TIE, ("a", "b")], {"far": (900, False)}, [("a", "far", 12)]
    run = run_of(tmp_path, feeder, {"a": (4, 20), "b": (2, 5)}, ["a-b"])
    planned = read_run(run).schedules["day_600"]
    losses = 0.9 * 0.047 * (4 - planned.closed_step["a-b"]) * 2 / 6
    lowest = sdmgbs.verify(run, ac=True).ac
    smaller = planned.batteries["b"].soc[-1] - losses / 5
    alone = 0.9 * 0.047 * 5 - losses
    assert min(smaller, planned.batteries["a"].soc[-1] - alone / 20) == pytest.approx(
        lowest.lowest_soc.value, abs=1e-3
    )


def wide(**network):
    return {"network": {"voltage_min_pu": 0.8} | network}


LOSSLESS_ONLY = {
    "ac-state-of-charge": (FAR, {"a": (3, 4.5 / 0.8)}, (), {}),
    "ac-battery-rating": (
        (TIE, {"far": ({"a": 300}, True)}, [("a", "far", 8)]),
        {"a": (0.901, 9)},
        (),
        {},
    ),
    "ac-voltage": ((TIE, {"far": (900, True)}, [("a", "far", 61)]), {"a": (3, 20)}, (), wide()),
    "ac-solution": ((TIE, {"far": (900, True)}, [("a", "far", 160j)]), {"a": (3, 20)}, (), {}),
    "ac-line-limit": ((*FAR[:2], [("a", "m", 0, 0.301), ("m", "far", 12)]), {"a": (3, 20)}, (), {}),
    "ac-grid-rating": (
        FAR,
        {"a": (0.1, 1)},
        (),
        {"grid": {"rating_mva": 0.901}, "outages": {0: 1}},
    ),
    "ac-sync-voltage": (
        ([*TIE, ("far", "b")], {"far": (900, True), "b": (30, True)}, [("a", "far", 45)]),
        {"a": (3, 20), "b": (1, 2)},
        ["far-b"],
        wide() | {"switching": {"sync_voltage_tolerance_pu": 0.0}},
    ),
}


@pytest.mark.parametrize("rule", LOSSLESS_ONLY)
def test_a_run_that_holds_only_in_the_linear_model_fails(tmp_path, rule):
    *arguments, settings = LOSSLESS_ONLY[rule]
    run = run_of(tmp_path, *arguments, **settings)
    assert sdmgbs.verify(run).passed
    named = [str(x) for x in sdmgbs.verify(run, ac=True).violations if x.rule == rule]
    assert re.match(rf"day_\d+, step \d, {rule}: .*bus \w+", named[0])


@pytest.mark.parametrize("rule", LOSSLESS_ONLY)
def test_with_ac_the_same_plans_get_schedules_that_hold(tmp_path, rule):
    *arguments, settings = LOSSLESS_ONLY[rule]
    run = run_of(tmp_path, *arguments, ac=True, **settings)
    checked = sdmgbs.verify(run, ac=True)
    assert (checked.violations, checked.ac.tolerances) == ((), (0.001, 0.002, 0.002))
    assert summary(run)["ac"]["corrected_schedules"] == 1
    assert summary(run)["bound"] <= summary(run)["ac"]["linear_objective"] + 1e-6


def test_a_correction_holds_back_only_the_load_that_it_must(tmp_path):
    """Linearly 1,000 kW fit into 5 MWh for five hours. With the line's losses, 960 do."""
    lines = [("a", "far", 12), ("a", "shop", 0), ("a", "mill", 0)]
    loads = {"far": (900, True), "shop": (20, False), "mill": (80, False)}
    run = run_of(tmp_path, (TIE, loads, lines), {"a": (3, 5 / 0.8)}, ac=True)
    found = read_run(run)
    lost_mwh = 5 * 0.9 * 0.047
    assert (
        0.5 - lost_mwh - 0.05 < found.energies["day_600"].non_critical_mwh < 0.5 - lost_mwh + 0.02
    )
    assert found.energies["day_600"].critical_mwh == pytest.approx(4.5)
    assert found.summary.status == "stalled"


@pytest.mark.parametrize("money", [{}, {"money": MONEY | {"outages_per_year": 30}}])
def test_solve_buys_the_battery_that_the_losses_need(tmp_path, money):
    case = write_case(tmp_path / "case", *FAR, battery={"candidate_buses": ["a"]}, **money)
    done = command("solve", case, "--ac", "--ranks", "2", "--out", "run", cwd=tmp_path)
    assert "can do better in the linear model" in done.stdout
    (battery,) = read_run(tmp_path / "run").plan.batteries
    assert battery.energy_mwh == pytest.approx(4.5 * 1.047 / 0.8, rel=0.01)
    assert read_run(tmp_path / "run").energies["day_600"].critical_mwh == pytest.approx(4.5)
    assert sdmgbs.verify(tmp_path / "run", ac=True).passed
    assert "--ac" in summary(tmp_path / "run")["command"]


def test_a_pass_that_needed_the_tolerance_says_so(tmp_path):
    run = run_of(tmp_path, FAR, {"a": (3, 4.5 * 1.04 / 0.8)})
    done = command("verify", run, "--ac", cwd=tmp_path)
    assert (done.returncode, "only within the tolerances: 1 of 5 steps" in done.stdout) == (0, True)


def test_a_signal_before_the_schedules_hold_writes_no_run(tmp_path):
    case = write_case(tmp_path / "case", *FAR, battery={"candidate_buses": ["a"]})

    def progress(now):
        if "OpenDSS" in now.activity:
            request()

    with pytest.raises(sdmgbs.NoPlanError, match="interrupted before every schedule held"):
        sdmgbs.solve(case, tmp_path / "run", ac=True, progress=progress)
    assert not (tmp_path / "run/summary.json").exists()
    assert (
        summary(sdmgbs.solve(case, tmp_path / "run", ac=True, resume=True).folder)["resumes"] == 1
    )


def test_every_documented_rule_is_tested():
    documented = re.findall(
        r"^\| `(ac-[a-z-]+)` \|", (ROOT / "docs/verification.md").read_text(), re.M
    )
    generators = "ac-generator-rating", "ac-minimum-load", "ac-fuel"  # In test_ac_storms.py.
    assert set(documented) == {*LOSSLESS_ONLY, "ac-dark", *generators}


@pytest.mark.parametrize(("allowance", "passes"), [(0, False), (0.05, True)])
def test_the_loss_allowance_keeps_a_sized_battery_from_running_flat(tmp_path, allowance, passes):
    settings = {"battery": {"candidate_buses": ["a"]}, "network": {"loss_allowance": allowance}}
    result = sdmgbs.solve(write_case(tmp_path / "case", *FAR, **settings), tmp_path / "run")
    assert sdmgbs.verify(result.folder, ac=True).passed == passes


@pytest.mark.parametrize("curtailment", [True, False])
def test_a_surplus_of_pv_overcharges_only_if_it_cannot_be_held_back(tmp_path, curtailment):
    """PV covers the load and its whole allowance, of which nothing is lost."""
    settings = {"pv": {"curtailment": curtailment}, "network": {"loss_allowance": 0.5}}
    feeder = TIE, {"a": (200, True)}, (), {"a": 375}
    run = run_of(tmp_path, feeder, {"a": (1, 1)}, seasons={"day": (1, 1)}, **settings)
    checked = sdmgbs.verify(run, ac=True)
    assert checked.passed == curtailment
    assert checked.ac.highest_soc.value == pytest.approx(1 if curtailment else 1.5, abs=1e-3)


def test_a_run_that_breaks_a_rule_is_not_solved(demo_run):
    edit(demo_run / "case/case.toml", "soc_min = 0.2", "soc_min = 0.9")
    checked = sdmgbs.verify(demo_run, ac=True)
    assert (checked.passed, checked.ac) == (False, None)


@pytest.fixture
def valley(tmp_path):
    source = shutil.copytree(VALLEY, tmp_path / "source")
    case = shorten(sdmgbs.import_opendss(source / "valley.dss", tmp_path / "case").folder)
    shutil.rmtree(source)
    return case


def checked_run(case):
    return sdmgbs.verify(sdmgbs.solve(case, case.parent / "run", gap=0.2).folder, ac=True)


def test_edited_loads_and_switches_are_solved_on_the_original_circuit(valley):
    edit(valley / "loads.csv", "farm,b,40.0,", "farm,b,20.0,")
    edit(valley / "loads.csv", "town,a,130.0,", "pass,c,50,10,non-critical,30,\ntown,a,10.0,")
    edit(valley / "switches.csv", "meadow_tie,meadow,bridge\n", "new,meadow,village\n")
    (valley / "lines.csv").write_text(
        re.sub("meadow_tie.*\n", "", (valley / "lines.csv").read_text())
    )
    checked = checked_run(valley)
    assert checked.passed
    assert checked.ac.circuit == "the original circuit"
    assert checked.ac.linear_error_pu.value < 0.01
    assert checked.ac.lowest_secondary_pu.bus == "farmhouse"


def test_an_edited_network_is_solved_from_its_tables(valley):
    edit(valley / "capacitors.csv", "300.0", "150")
    checked = checked_run(valley)
    assert checked.passed
    assert checked.ac.circuit.endswith(
        "tables, as capacitor village differs from the original circuit"
    )
    assert checked.ac.linear_error_pu.value < 0.006


def test_a_path_that_the_case_lacks_shows_as_a_live_dark_bus(valley):
    edit(valley / "case.toml", '# candidate_buses = ["yard"]', 'candidate_buses = ["hospital"]')
    with (valley / "circuit.dss").open("a") as circuit:
        circuit.write("new line.stray bus1=edge bus2=ridge\n")
    assert "ac-dark" in {violation.rule for violation in checked_run(valley).violations}
    with pytest.raises(sdmgbs.NoPlanError, match=r"no correction made this hold.*ac-dark"):
        sdmgbs.solve(valley, valley.parent / "run", gap=0.2, ac=True, resume=True)


@pytest.mark.parametrize("file", ["circuit.dss", "circuit.json"])
def test_a_damaged_circuit_is_bad_input(valley, file):
    (valley / file).write_text("nonsense")
    with pytest.raises(sdmgbs.InputError, match=f"{file}, line 1"):
        checked_run(valley)
