"""The limits of energising and protection, on cases that can be worked out by hand."""

import pytest
from support.commands import edit
from support.feeders import fixed_sizes, storms, write_case
from support.island_cases import AT_A, ON_PAPER, device, one_battery
from support.storm_cases import generator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.schedules.simulation.simulation import Simulation
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.results.run_folder import read_run

STAR = [("grid", "a"), ("a", "b"), ("a", "c")], dict.fromkeys("abc", (100, True))
TIGHTER = {
    "inrush": ("case.toml", "ratio = 0.5", "ratio = 0.49"),
    "motor": ("loads.csv", ",200", ",203"),
    "fault_current": ("protection.csv", ",40", ",40.5"),
    "unbalance": ("case.toml", "unbalance = 0.1", "unbalance = 0.099"),
}


def restored(case, plan):
    """In the last scenario, the step at which each load comes on."""
    run = sdmgbs.evaluate(case, plan, case.with_name("run"), report=False, overwrite=True)
    return [*read_run(run.folder).schedules.values()][-1].restored_step


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "ef", "plain": True}],
    ids=["benders", "plain"],
)
@pytest.mark.parametrize("rule", ON_PAPER)
def test_the_rule_sizes_the_battery_and_the_replay_holds_it_to_that(tmp_path, rule, options):
    mva, optimum = ON_PAPER[rule](case := tmp_path / "case")
    result = sdmgbs.solve(case, run := tmp_path / "run", gap=1e-4, report=False, **options)
    assert [x.power_mva for x in result.plan.batteries] == pytest.approx([mva], abs=2e-3)
    assert (result.bound, result.objective) == pytest.approx((optimum, optimum), abs=4e-3)
    assert result.bound <= optimum + 1e-6
    assert sdmgbs.verify(run).passed
    file, *change = TIGHTER[rule]
    edit(run / "case" / file, *change)
    assert {x.rule for x in sdmgbs.verify(run).violations} == {rule.replace("_", "-")}


@pytest.mark.parametrize("rule", ON_PAPER)
def test_the_simulator_knows_the_rating_that_the_rule_needs(tmp_path, rule):
    mva, _ = ON_PAPER[rule](folder := tmp_path / "case")
    case = load_case(folder)
    (bundle,) = case.bundles.values()
    enough, short = (
        Simulation(case, one_battery(share * mva), bundle).search([], 1, 0).cost
        for share in (1.01, 0.99)
    )
    two_blocks = len(case.feeder.blocks) == 2
    whole = 18 if two_blocks else 100 * case.feeder.loads["a"].demand_mw.sum()
    assert (enough, short) == pytest.approx((-whole, -10 * two_blocks))


def test_two_closings_of_one_step_add_their_inrush(tmp_path):
    tables = {"loads": {"b": {"transformer_kva": 100}, "c": {"transformer_kva": 200 / 3}}}
    limit = {"max_transformer_ratio": 0.4}
    case = write_case(tmp_path / "case", *STAR, tables=tables, energising=limit)
    assert sorted(restored(case, one_battery(1)).values()) == [0, 1, 2]
    assert sorted(restored(case, one_battery(1.25)).values()) == [0, 1, 1]


@pytest.mark.parametrize("column", ["transformer_kva", "motor_start_kva"])
def test_a_limit_holds_on_a_loop_that_has_no_source(tmp_path, column):
    switches = [("grid", "a"), ("a", "b"), ("b", "c"), ("b", "c", "spare")]
    tables, limit = {"loads": {"c": {column: 400}}}, {"max_transformer_ratio": 1}
    case = write_case(tmp_path / "case", switches, STAR[1], tables=tables, energising=limit)
    assert restored(case, one_battery(1)) == {"a": 0, "b": 1}


def test_no_limit_applies_on_the_grid(tmp_path):
    """The battery could pick up neither b nor c, but does once it has joined the grid at step 2."""
    loads = {"a": (100, True), "b": ({"a": 100}, True), "c": (100, True)}
    large = {"transformer_kva": 90_000, "motor_start_kva": 90_000}
    case = write_case(
        tmp_path / "case",
        STAR[0],
        loads,
        outages={0: 1},
        tables={"loads": {"c": large}, "protection": [device("a-b", 9000)]},
        energising={"max_transformer_ratio": 0.1, "max_unbalance": 0.01},
        protection={"enforce": True},
    )
    assert restored(case, one_battery(1)) == {"a": 0, "b": 3, "c": 3}


def test_only_the_largest_motor_of_an_island_counts(tmp_path):
    """300 kVA of load, and starts of 600 and 450."""
    tables = {"loads": {"b": {"motor_start_kva": 200}, "c": {"motor_start_kva": 150}}}
    case = write_case(tmp_path / "case", *STAR, tables=tables)
    assert restored(case, one_battery(0.751)) == {"a": 0, "b": 1, "c": 1}
    assert len(restored(case, one_battery(0.749))) == 2


@pytest.mark.parametrize("critical", [False, True])
def test_a_motor_counts_only_while_its_load_is_on(tmp_path, critical):
    """It is switched off, or else behind a fuse that stays blown."""
    tables = {"loads": {"m": {"motor_start_kva": 900}}, "lines": {"a-m": {"fuse": "yes"}}}
    tables |= storms((600, 1, {"a-m": ""})) if critical else {}
    loads = {"a": (100, True), "m": (50, critical)}
    case = write_case(tmp_path / "case", [("grid", "a")], loads, [("a", "m", 0)], tables=tables)
    assert restored(case, one_battery(1)) == {"a": 0}


def test_a_generator_gives_a_fault_three_times_its_rated_current(tmp_path):
    """0.4 MVA give 55.6 A, which trips a device of 37 A and not one of 38."""
    tables = generator("a", 0.4) | {"protection": [device("a-b", 37), device("a-c", 38)]}
    case = write_case(tmp_path / "case", *STAR, tables=tables, protection={"enforce": True})
    assert restored(case, sdmgbs.Plan(batteries=())) == {"a": 0, "b": 1}


def test_the_battery_moves_to_the_only_bus_from_which_a_device_sees_its_faults(tmp_path):
    """Through 150 ohms a fault draws 48 A, and the device needs 55.5."""
    case = write_case(
        tmp_path / "case",
        [("grid", "a")],
        {"a": (40, True)},
        [("a", "m", 150), ("m", "f", 0.01)],
        tables={"protection": [device("m-f", 37)]},
        battery=fixed_sizes(1, 0.25),
        protection={"enforce": True},
    )
    result = sdmgbs.solve(case, tmp_path / "run", report=False)
    assert [x.bus for x in result.plan.batteries] == ["m"]
    assert (result.objective, result.status) == (pytest.approx(2.25 - 4), "gap_reached")


def test_a_zone_reaches_through_a_switch_without_a_device(tmp_path):
    """Only with b live does the zone of the device hold the long line."""
    case = write_case(
        tmp_path / "case",
        [("grid", "a"), ("m", "b")],
        {"a": (100, True), "b": (100, True)},
        [("a", "m", 0.01), ("b", "far", 150)],
        tables={"protection": [device("a-m", 37)]},
        battery=AT_A,
        protection={"enforce": True},
    )
    assert restored(case, one_battery(5)) == {"a": 0}
    edit(case / "protection.csv", ",37", ",31")
    assert restored(case, one_battery(5)) == {"a": 0, "b": 1}
