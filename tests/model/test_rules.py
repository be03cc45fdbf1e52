"""Each rule of the model on a feeder small enough to work out on paper.

Steps are an hour long, so a critical MW is worth 20 a step and any other MW 2.
"""

import math

import pandas as pd
import pytest
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.results.run_folder import read_run

ONE, TWO = [("grid", "a")], [("grid", "a"), ("a", "b")]
THREE = [*TWO, ("b", "c")]


@pytest.fixture
def schedule(tmp_path_factory):
    """Evaluate batteries given as {bus: (MVA, MWh)}; returns the value and the schedule."""

    def evaluate(batteries, sync, *feeder, **settings):
        folder = tmp_path_factory.mktemp("rule")
        case = write_case(folder / "case", *feeder, **settings)
        sized = [
            sdmgbs.Battery(bus=b, power_mva=s, energy_mwh=e) for b, (s, e) in batteries.items()
        ]
        plan = sdmgbs.Plan(batteries=sized, sync_switches=sync)
        result = sdmgbs.evaluate(case, plan, folder / "run", gap=1e-5)
        assert result.status == "gap_reached"
        (found,) = read_run(result.folder).schedules.values()
        return round(result.investment - result.objective, 6), found

    return evaluate


def test_blocks_are_picked_up_one_step_apart(schedule):
    value, found = schedule({"a": (5, 20)}, [], THREE, dict.fromkeys("abc", (100, True)))
    assert found.closed_step == {"a-b": 1, "b-c": 2}
    assert value == 20 * 0.1 * (5 + 4 + 3)


@pytest.mark.parametrize(("minutes", "closes"), [(0, 2), (60, 3), (61, 4), (180, None)])
def test_a_battery_that_cannot_start_stays_off_until_the_grid_returns(schedule, minutes, closes):
    value, found = schedule({"a": (0.1, 1)}, [], ONE, {"a": (900, True)}, outages={minutes: 1})
    assert not found.batteries["a"].online.any()
    assert found.closed_step.get("grid-a") == closes
    assert value == 20 * 0.9 * (5 - (closes or 5))


def test_the_surge_counts_and_is_reported_apart(tmp_path):
    case = write_case(
        tmp_path / "case", ONE, {"a": (100, True)}, loads={"cold_load_surge": [0.8, 0.4, 0.15]}
    )
    result = sdmgbs.solve(case, tmp_path / "run")
    energy = pd.read_csv(result.folder / "scenarios.csv").iloc[0]
    assert (energy.critical_mwh, energy.critical_without_surge_mwh) == (0.635, 0.5)


def test_a_non_critical_load_waits_until_the_energy_lasts(schedule):
    # 0.8 MWh is usable: 0.5 for the critical load, and three steps of the other.
    loads = {"a": (100, True), "n": (100, False)}
    value, found = schedule({"a": (5, 1)}, [], ONE, loads, [("a", "n", 0)])
    assert found.restored_step == {"a": 0, "n": 2}
    assert value == 10.6


@pytest.mark.parametrize(("power", "starts"), [(1.876, True), (1.874, False)])
def test_rocof_sets_the_rating_for_the_first_step(schedule, power, starts):
    # 1 MW at 4 Hz/s needs 60 / (2 * 4 * 4) = 1.875 MVA.
    value, _ = schedule({"a": (power, 20)}, [], ONE, {"a": (1000, True)})
    assert value == 100 * starts


@pytest.mark.parametrize(
    ("frequency", "needed"),
    [({}, 1 / 0.75), ({"qss_min_hz": 59.6}, 1 / 0.6), ({"min_hz": 59.6}, 1 / 0.6)],
)
def test_the_frequency_band_limits_the_sustained_load(schedule, frequency, needed):
    loads = dict.fromkeys("ab", (500, True))
    assert schedule({"a": (needed + 0.001, 20)}, [], TWO, loads, frequency=frequency)[0] == 90
    assert schedule({"a": (needed - 0.001, 20)}, [], TWO, loads, frequency=frequency)[0] == 50


def test_the_nadir_limit_counts_the_overshoot(schedule):
    needed = 60 / 90 * 1.0931 / 0.2
    case = ONE, {"a": (1000, True)}
    assert (
        schedule({"a": (needed + 0.001, 20)}, [], *case, frequency={"nadir_min_hz": 59.8})[0] == 100
    )
    assert (
        schedule({"a": (needed - 0.001, 20)}, [], *case, frequency={"nadir_min_hz": 59.8})[0] == 0
    )


def test_each_phase_has_a_third_of_the_rating(schedule):
    needed = 3 * 0.3 * math.hypot(1, 0.484)
    case, loads = (ONE, {"a": ({"b": 300}, True)}), {"q_per_p": 0.484}
    assert schedule({"a": (needed + 0.001, 20)}, [], *case, loads=loads)[0] == 30
    assert schedule({"a": (needed - 0.001, 20)}, [], *case, loads=loads)[0] == 0


def test_pv_produces_from_the_step_after_its_block_goes_live(schedule):
    sun = {"pv_kw": {"a": 60}, "seasons": {"day": (1, 1)}}
    _, found = schedule({"a": (5, 20)}, [], ONE, {"a": (100, True)}, **sun)
    assert found.batteries["a"].p_mw.sum(axis=1) == pytest.approx([0.1, 0.04, 0.04, 0.04, 0.04])


def test_surplus_pv_needs_curtailment_when_the_battery_is_full(schedule):
    case, sun = (ONE, {"a": (100, True)}), {"pv_kw": {"a": 300}, "seasons": {"day": (1, 1)}}
    assert schedule({"a": (5, 20)}, [], *case, **sun)[0] == 0
    value, found = schedule({"a": (5, 20)}, [], *case, **sun, pv={"curtailment": True})
    assert value == 10
    # All the surplus is curtailed but for the 0.1 MWh that step 0 took from the battery.
    assert found.curtailed_mw["a"].sum() == pytest.approx(4 * 0.2 - 0.1)


def test_synchronised_batteries_share_a_load_step_by_rating(schedule):
    # Only together have they the energy for c, and they can share its step only once joined.
    loads = {"a": (10, True), "b": (10, True), "c": (600, True)}
    tight = {"sync_frequency_tolerance_hz": 0}
    value, found = schedule({"a": (4, 2), "b": (2, 1)}, ["a-b"], THREE, loads, switching=tight)
    assert found.closed_step == {"a-b": 1, "b-c": 2}
    assert found.batteries["a"].p_mw.sum(axis=1) == pytest.approx([0.01, 0.01, 0.41, 0.41, 0.41])
    assert value == 20 * (0.1 + 1.8)


def test_an_island_synchronises_once_a_step(schedule):
    _, found = schedule(
        dict.fromkeys("abc", (1, 2)), ["a-b", "b-c"], THREE, dict.fromkeys("abc", (100, True))
    )
    assert sorted(found.closed_step.values()) == [1, 2]


def test_separate_pairs_synchronise_in_the_same_step(schedule):
    switches = [*THREE, ("c", "d")]
    sync = ["a-b", "c-d", "b-c"]
    _, found = schedule(
        dict.fromkeys("abcd", (1, 2)), sync, switches, dict.fromkeys("abcd", (100, True))
    )
    assert found.closed_step == {"a-b": 1, "c-d": 1, "b-c": 2}


def test_parallel_synchronising_switches_never_both_close(schedule):
    switches = [*THREE, ("a", "b", "twin")]
    _, found = schedule(
        dict.fromkeys("abc", (1, 2)), ["a-b", "twin"], switches, dict.fromkeys("abc", (100, True))
    )
    assert len(found.closed_step) == 1


@pytest.mark.parametrize(("allowed", "value"), [(False, 10), (True, 10 + 20 * 0.3 * 4)])
def test_a_synchronising_switch_closes_onto_a_dark_block_only_if_allowed(schedule, allowed, value):
    loads, setting = (
        {"a": (100, True), "b": (300, True)},
        {"sync_switches_close_onto_dark": allowed},
    )
    assert (
        schedule({"a": (5, 20), "b": (0.1, 1)}, ["a-b"], TWO, loads, switching=setting)[0] == value
    )


def test_a_one_phase_switch_cannot_pick_up_a_three_phase_block(schedule):
    feeder = (
        [("grid", "a"), ("x", "b")],
        {"a": (100, True), "b": ({"a": 50}, True)},
        [("a", "x", 0)],
    )
    assert schedule({"a": (5, 20)}, [], *feeder)[0] == 14
    assert schedule({"a": (5, 20)}, [], *feeder, phases={"x": "a"})[0] == 10


def test_the_grid_has_a_rating(schedule):
    case = ONE, {"a": (900, True)}
    for rating, value in ((0.901, 54), (0.899, 0)):
        assert (
            schedule({"a": (0.1, 1)}, [], *case, outages={0: 1}, grid={"rating_mva": rating})[0]
            == value
        )


def test_the_grid_is_joined_at_once_and_the_batteries_then_idle(schedule):
    loads = dict.fromkeys("ab", (300, True))
    _, found = schedule({"a": (2, 9), "b": (2, 9)}, ["a-b"], TWO, loads, outages={0: 1})
    assert found.closed_step == {"a-b": 1, "grid-a": 2}
    for trace in found.batteries.values():
        assert trace.p_mw.sum(axis=1) == pytest.approx([0.3, 0.3, 0.3, 0, 0])
        assert trace.q_mvar == pytest.approx(0)
        assert trace.voltage_pu == pytest.approx(1)
        assert trace.frequency_hz[2:] == pytest.approx(60)


@pytest.mark.parametrize(("ohms", "restored"), [(1, True), (30, False)])
def test_the_full_network_drops_a_load_where_voltage_binds(schedule, ohms, restored):
    # Balanced, 30 ohms less their mutual 10.5 drop v^2 by 2 * 19.5 * 0.9 / 12.47^2 = 0.226,
    # and the limits span 0.2. The block model sees no difference between the two lines.
    loads = {"a": (100, True), "far": (900, False)}
    value, found = schedule({"a": (5, 20)}, [], ONE, loads, [("a", "far", ohms)])
    assert ("far" in found.restored_step) == restored
    assert value == 10 + 9 * restored


def test_the_set_point_rises_to_hold_a_far_bus(schedule):
    drop = 2 * 0.65 * 20 * 0.9 / 12.47**2
    _, found = schedule({"a": (5, 20)}, [], ONE, {"far": (900, True)}, [("a", "far", 20)])
    assert found.batteries["a"].voltage_pu ** 2 == pytest.approx(1 + drop / 2)


@pytest.mark.parametrize(("limit", "value"), [(0.31, 19), (0.29, 10)])
def test_a_line_limit_inside_a_block_holds(schedule, limit, value):
    loads = {"a": (100, True), "far": (900, False)}
    assert schedule({"a": (5, 20)}, [], ONE, loads, [("a", "far", 1, limit)])[0] == value


@pytest.mark.parametrize(("tolerance", "closes"), [(0.03, True), (0.005, False)])
def test_unbalance_beyond_the_voltage_tolerance_prevents_synchronising(schedule, tolerance, closes):
    feeder = (
        [("grid", "a"), ("x", "b")],
        {"x": ({"a": 300}, True), "b": (30, True)},
        [("a", "x", 5)],
    )
    setting = {"sync_voltage_tolerance_pu": tolerance}
    _, found = schedule({"a": (5, 9), "b": (5, 9)}, ["x-b"], *feeder, switching=setting)
    assert ("x-b" in found.closed_step) == closes
