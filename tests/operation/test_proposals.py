"""What the simulator proposes with load shedding, each worked out on paper."""

from support.feeders import SHEDDING, write_case
from support.storm_cases import generator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.schedules.simulation.simulation import Refusal, Simulation
from sdmgbs_decomp.case.folder import load_case

CHAIN = [("grid", "a"), ("a", "b"), ("b", "c"), ("c", "d")]
LOADS = dict.fromkeys("abcd", (50, True))
SETTINGS = {
    "switching": {"sync_switches_close_onto_dark": True},
    "horizon": {"steps": 12},
    "outages": {180: 1},
}


def simulation(folder, batteries, sync_switches, *feeder, mwh=5, **settings):
    case = load_case(write_case(folder / "case", *feeder, operation=SHEDDING, **settings))
    batteries = [sdmgbs.Battery(bus=bus, power_mva=1, energy_mwh=mwh) for bus in batteries]
    plan = sdmgbs.Plan(batteries=batteries, sync_switches=sync_switches)
    return Simulation(case, plan, *case.bundles.values())


def best(simulation):
    found = simulation.search([], 8, 0)
    assert found.feasible and not found.late
    (decisions,) = simulation.decisions().values()
    return decisions


def test_a_battery_starts_as_soon_as_its_block_is_light_enough(tmp_path):
    """1 MVA takes a step of 533 kW. The block draws 600 kW for two hours, and then half of that."""
    seasons = {"day": ([1, 1, 0.5, 0.5, 0.5], 0)}
    found = best(simulation(tmp_path, "a", (), CHAIN[:1], {"a": (600, True)}, seasons=seasons))
    assert found["online"] == {"B1": (2,)}


def test_an_island_that_cannot_join_the_grid_makes_way_for_it(tmp_path):
    """With no synchronising switch, one of the islands must go dark before its 640 kWh are gone."""
    found = best(simulation(tmp_path, "ad", (), CHAIN, LOADS, mwh=0.5, **SETTINGS))
    assert all(len(series) % 2 for series in found.live.values())
    assert len(found["online"]["B4"]) == 2


def test_an_island_with_a_deadline_goes_for_a_grid_following_generator(tmp_path):
    """Its 480 kWh do not carry 100 kW for five hours, but they reach c, two blocks away."""
    tables = generator("c", 0.5, grid_forming="no") | {
        "loads": {"a": {"restore_within_minutes": 0}}
    }
    loads = LOADS | {"a": (100, True)}
    found = best(simulation(tmp_path, "a", (), CHAIN, loads, mwh=0.6, tables=tables))
    assert [found.live[x] for x in ("B1", "B2", "B3")] == [(0,), (1,), (2,)]


def test_the_energy_goes_to_the_block_that_is_worth_it(tmp_path):
    """The 656 kWh just carry a and b to the end, and b is worth four times c."""
    star, loads = [*CHAIN[:2], ("a", "c")], {"a": (50, True), "b": (100, True), "c": (130, True)}
    tables = {"loads": {"b": {"weight": 40}}}
    found = best(simulation(tmp_path, "a", (), star, loads, mwh=0.82, tables=tables))
    assert found.live == {"B1": (0,), "B2": (1,)}


def test_a_block_comes_back_for_the_next_days_sun(tmp_path):
    """Beside the sunny hours, the store has one for the evening and one for the restart."""
    seasons = {"day": (1, [1] * 3 + [0] * 6 + [1] * 3)}
    settings = SETTINGS | {"outages": {900: 1}, "pv": {"curtailment": True}, "pv_kw": {"a": 150}}
    feeder = CHAIN[:1], {"a": (100, True)}
    found = best(simulation(tmp_path, "a", (), *feeder, mwh=0.25, seasons=seasons, **settings))
    assert found.live["B1"] == (0, 4, 8)


def test_a_diesel_runs_until_its_load_is_too_light(tmp_path):
    """Its least load is 100 kW, and from step 3 the block draws 60."""
    tables, seasons = generator("a", 0.5, min_load_share=0.2), {"day": ([1, 1, 1, 0.5, 0.5], 0)}
    feeder = CHAIN[:1], {"a": (120, True)}
    found = best(simulation(tmp_path, "", (), *feeder, seasons=seasons, tables=tables))
    assert found["generator_on"] and [*found["generator_on"].values()] == [(0, 3)]


def test_a_refused_block_is_left_out_at_that_step(tmp_path):
    proposing = simulation(tmp_path, "a", (), CHAIN[:2], {x: LOADS[x] for x in "ab"})
    assert best(proposing).live["B2"] == (1,)
    proposing.forbid([Refusal("B2", False, 1)])
    assert best(proposing).live["B2"] == (2,)
