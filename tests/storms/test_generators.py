"""Generators, where the answer can be worked out.

There are five steps of an hour, and the grid stays away. A critical MWh is worth 20, or 30 thousand
a year in money. At 300 kW the generator burns 85 litres an hour.
"""

import numpy as np
import pytest
from support.feeders import BOTH_RULES, MONEY, SHEDDING, fixed_sizes, write_case
from support.storm_cases import ANNUITY, CHAIN, NO_BATTERY_PAYS, TIE, generator, solves_to

from sdmgbs_decomp.verification.simulation import Island

CLINIC = {"a": (300, True)}


@pytest.mark.parametrize(
    ("litres", "operation", "method", "hours"),
    [(425, {}, "ph", 5), (420, {}, "ef", 0), (330, SHEDDING, "benders", 3)],
)
def test_a_generator_runs_out_of_fuel(tmp_path, litres, operation, method, hours):
    """By the paper's rules it runs to the end or never. 330 litres miss a fourth hour by 10."""
    settings = {"objective": NO_BATTERY_PAYS, "operation": operation}
    tables = generator("a", fuel_litres=litres)
    case = write_case(tmp_path / "case", TIE, CLINIC, tables=tables, **settings)
    run = solves_to(-20 * 0.3 * hours, case, method)
    trace = run.schedules["day_600"].generators["g"]
    assert not run.plan.batteries
    assert trace.online.sum() == hours
    assert trace.fuel_used_litres == pytest.approx(85 * trace.online.cumsum(), abs=1e-3)


@pytest.mark.parametrize(
    ("minutes", "operation", "method", "first", "optimum"),
    [
        (60, {}, "ef", 1, -20 * 0.3 * 4),
        (61, {}, "benders", 2, -20 * 0.3 * 3),
        (61, SHEDDING, "ph", 0, 2.75 - 20 * 0.3 * 4),
    ],
)
def test_a_generator_takes_time_to_start(tmp_path, minutes, operation, method, first, optimum):
    """A battery for 2.75 could carry two hours, but the generator starts only on a dark block.

    So the battery is of use only with shedding, and an hour is lost between the two.
    """
    settings = {"battery": fixed_sizes(1, 0.75), "operation": operation}
    tables = generator("a", start_minutes=minutes)
    case = write_case(tmp_path / "case", TIE, CLINIC, tables=tables, **settings)
    schedule = solves_to(optimum, case, method).schedules["day_600"]
    assert schedule.restored_step == {"a": first}
    assert not schedule.generators["g"].online[: 1 + (minutes > 60)].any()


@pytest.mark.parametrize(
    ("kw", "operation", "method", "hours"),
    [(150, {}, "benders", 5), (150, SHEDDING, "ef", 5), (90, SHEDDING, "ph", 0)],
)
def test_a_generator_needs_its_minimum_load(tmp_path, kw, operation, method, hours):
    """It needs 400 kW. A heater of no value makes that up if it has at least 100."""
    tables = generator("a", min_load_share=0.4) | {"loads": {"heater": {"weight": 0}}}
    settings = {"objective": NO_BATTERY_PAYS, "operation": operation, "tables": tables}
    feeder = TIE, CLINIC | {"heater": (kw, False)}, [("a", "heater", 0)]
    run = solves_to(-20 * 0.3 * hours, write_case(tmp_path / "case", *feeder, **settings), method)
    output = run.schedules["day_600"].generators["g"].p_mw.sum(axis=1)
    assert output == pytest.approx([0.45 * bool(hours)] * 5, abs=1e-5)


@pytest.mark.parametrize(
    ("site", "operation", "method", "optimum", "mw"),
    [
        (1, {}, "ph", 1 + 0.1875 + 0.625 - 30, 0.2),
        (1, BOTH_RULES, "benders", 1 + 0.1875 + 0.625 - 30, 0.2),
        (1000, {}, "ef", 0, 0),
    ],
)
def test_a_grid_following_generator_needs_a_battery(tmp_path, site, operation, method, optimum, mw):
    """It gives 200 kW from the first step. The other 100 take 0.1875 MVA and 0.625 MWh."""
    settings = {"objective": {"price_per_battery": site}, "operation": operation}
    tables = generator("a", 0.2, grid_forming="no")
    case = write_case(tmp_path / "case", TIE, CLINIC, tables=tables, **settings)
    trace = solves_to(optimum, case, method).schedules["day_600"].generators["g"]
    assert trace.p_mw == pytest.approx(np.full((5, 3), mw / 3), abs=1e-3)


@pytest.mark.parametrize(
    ("bus", "loads", "operation", "method"),
    [
        ("b", {"a": 100, "b": 240}, {}, "benders"),
        ("b", {"a": 100, "b": 240}, SHEDDING, "ph"),
        ("a", {"a": 450}, {}, "ef"),
        ("a", {"a": 450}, SHEDDING, "benders"),
    ],
    ids=["two blocks", "two blocks, shedding", "one block", "one block, shedding"],
)
def test_a_generator_and_a_battery_share_a_step_by_droop(tmp_path, bus, loads, operation, method):
    """Both have 1 MVA, with D + K of 45 and 90. Within 0.5 Hz they carry 375 and 750 kW.

    The load doubles at step 3, which takes both in one island. The generator takes a third of the
    step, and the frequency falls by 60 / 135 Hz for each MW. At first inertia decides: 6 s to 4 s.
    """
    settings = {"battery": fixed_sizes(1, 5) | {"candidate_buses": ["a"]}, "operation": operation}
    settings |= {"seasons": {"day": ([1, 1, 1, 2, 2], 0)}}
    settings |= {"switching": {"sync_frequency_tolerance_hz": 0}}
    settings["tables"] = generator(bus, droop_gain_pu=44, inertia_s=6)
    critical, step = {x: (kw, True) for x, kw in loads.items()}, sum(loads.values()) / 1000
    case = write_case(tmp_path / "case", CHAIN[: len(loads)], critical, **settings)
    run = solves_to(7 - 20 * 7 * step, case, method)
    traces = run.schedules["day_600"].generators["g"], run.schedules["day_600"].batteries["a"]
    shares, fall = [step / 3, 2 * step / 3], 60 * step / 135
    assert [(x.p_mw[3] - x.p_mw[2]).sum() for x in traces] == pytest.approx(shares, abs=1e-5)
    falls = [x.frequency_hz[2] - x.frequency_hz[3] for x in traces]
    assert falls == pytest.approx([fall] * 2, abs=1e-5)

    controllers = run.case.feeder.generators["g"].controller, run.case.settings.controller
    island = Island([(1, controller) for controller in controllers])
    response = island.respond(step, 0, island.settling_seconds)
    assert response.output_mw[0] == pytest.approx([0.6 * step, 0.4 * step])
    assert response.output_mw[-1] == pytest.approx(shares)
    assert -60 * response.deviation[-1] == pytest.approx(fall)


@pytest.mark.parametrize(
    ("site", "operation", "method", "capital"),
    [(1000, {}, "ph", 46_000), (100_000, {}, "benders", 0), (100_000, BOTH_RULES, "ef", 0)],
)
def test_benefit_is_counted_from_the_generator_alone(tmp_path, site, operation, method, capital):
    """It carries a's 1.5 MWh, but not b too. A battery for b adds 2 MWh, or 60,000 a year."""
    settings = {"battery": fixed_sizes(1, 2.5) | {"candidate_buses": ["b"]}, "operation": operation}
    settings |= {"money": MONEY | {"price_per_site": site}, "tables": generator("a", 0.6)}
    case = write_case(tmp_path / "case", CHAIN, CLINIC | {"b": (400, True)}, **settings)
    avoided = 60_000 * bool(capital)
    run = solves_to((ANNUITY * capital - avoided) / 1000 - 30 * 1.5, case, method)
    money = run.summary.money
    assert len(run.plan.batteries) == bool(capital)
    assert (money.capital_cost, money.avoided_loss) == pytest.approx((capital, avoided), abs=0.01)
    assert money.net_benefit == pytest.approx(avoided - ANNUITY * capital, abs=0.01)
    assert run.baseline.schedules["day_600"].generators["g"].online.all()
