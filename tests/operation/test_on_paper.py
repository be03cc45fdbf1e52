"""Load shedding, efficiencies and no foresight, where the answer can be worked out."""

import pytest
from support.feeders import BOTH_RULES, MONEY, NO_FORESIGHT, SHEDDING, fixed_sizes, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.options import METHODS
from sdmgbs_decomp.results.run_folder import read_run

TIE, CLINIC = [("grid", "a")], {"a": (300, True)}


def solved(folder, *feeder, **settings):
    case = write_case(folder / "case", *feeder, **settings)
    result = sdmgbs.solve(case, folder / "run", gap=1e-4, report=False)
    assert result.status == "gap_reached"
    return read_run(result.folder)


@pytest.mark.parametrize(
    ("horizon", "from_the_grid"),
    [({"steps": 24}, 0), ({"steps": None, "long_step_minutes": 240, "restoration_steps": 3}, 0.6)],
    ids=["hourly", "long steps"],
)
@pytest.mark.parametrize(
    ("operation", "efficiency", "mwh"), [({}, 1, 0), (SHEDDING, 1, 1.5), (SHEDDING, 0.9, 1.2)]
)
def test_a_small_battery_in_a_day_long_outage(
    tmp_path, horizon, from_the_grid, operation, efficiency, mwh
):
    """1.6 MWh carry 300 kW for five whole hours, and 1.44 MWh for four."""
    battery = fixed_sizes(1, 2) | {"discharge_efficiency": efficiency}
    settings = {"battery": battery, "horizon": horizon, "operation": operation}
    run = solved(tmp_path, TIE, CLINIC, outages={1440: 1}, hours=24, **settings)
    assert run.energies["day_1440"].critical_mwh == pytest.approx(mwh + from_the_grid)
    left = run.schedules["day_1440"].batteries["a"].soc.min()
    assert left == pytest.approx(1 - mwh / efficiency / 2, abs=1e-5)


@pytest.mark.parametrize(("operation", "hours"), [({}, 0), (BOTH_RULES, 4)])
def test_a_battery_that_cannot_last_is_worth_its_hours(tmp_path, operation, hours):
    """Of 1.6 MWh, the surge takes 0.8 + 0.4 + 0.15 hours' worth, which leaves 4.3 for 280 kW."""
    money = MONEY | {"critical_lost_load_per_kwh": 150, "outages_per_year": 1}
    settings = {"money": money, "operation": operation, "outages": {1440: 1}}
    settings |= {"horizon": {"steps": 28}, "loads": {"cold_load_surge": [0.8, 0.4, 0.15]}}
    case = write_case(tmp_path / "case", TIE, {"a": (280, True)}, hours=24, **settings)
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=1.5, energy_mwh=2)])
    result = sdmgbs.evaluate(case, plan, tmp_path / "run", report=False)
    assert result.money.avoided_loss == pytest.approx(150 * 280 * hours, abs=0.01)


def test_shedding_and_foresight_never_make_the_optimum_worse(tmp_path):
    """The battery has 0.8 MWh to give, and the load is 1.55 MWh in all.

    By the paper's rules it lasts until the tie has closed at step 2, but not through the long
    outage. So without foresight it never starts, and the load waits for the grid. With shedding it
    serves the last two steps of the long outage, or without foresight the first three.
    """
    settings = {"battery": fixed_sizes(1, 1), "outages": {0: 0.5, 600: 0.5}}
    settings |= {"seasons": {"day": ([0.25, 0.2, 0.3, 0.4, 0.4], 0)}}
    rules = {"paper": {}, "blind": NO_FORESIGHT, "shed": SHEDDING, "both": BOTH_RULES}
    mwh = {}
    for name, operation in rules.items():
        run = solved(tmp_path / name, TIE, {"a": (1000, True)}, operation=operation, **settings)
        mwh[name] = (3 - run.summary.objective) / 20
    assert mwh["shed"] > mwh["both"] > mwh["blind"] < mwh["paper"] < mwh["shed"]
    expected = {"paper": 1.55 + 0, "blind": 1.1 + 0, "shed": 1.55 + 0.8, "both": 1.55 + 0.75}
    assert mwh == pytest.approx({name: total / 2 for name, total in expected.items()})


def test_among_equal_schedules_the_one_with_fewer_operations_wins(tmp_path):
    """The shop can have any two of the five hours. The last two need no switching off."""
    feeder = TIE, {"a": (200, True), "shop": (200, False)}, [("a", "shop", 0)]
    operation = SHEDDING | {"max_interruptions": 2}
    run = solved(tmp_path, *feeder, battery=fixed_sizes(2, 1.8), operation=operation)
    assert run.schedules["day_600"].restored == {"a": (0,), "shop": (3,)}


@pytest.mark.parametrize(("operation", "hours"), [({}, 0), (SHEDDING, 3)])
def test_a_full_battery_does_not_burn_surplus_pv(tmp_path, operation, hours):
    """The first hour, without PV, makes room for 0.25 MWh. Each later one stores 0.2 MWh.

    So the battery can run for two hours, and after a dark one it can start for the last.
    """
    battery = fixed_sizes(3, 2) | {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    settings = {"battery": battery, "operation": operation, "horizon": {"steps": 4}}
    feeder = TIE, {"a": (200, True)}, (), {"a": 450}
    case = write_case(tmp_path / "case", *feeder, seasons={"day": (1, 1)}, **settings)
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=3, energy_mwh=2)])
    run = read_run(sdmgbs.evaluate(case, plan, tmp_path / "run", report=False).folder)
    assert run.energies["day_600"].critical_mwh == pytest.approx(0.2 * hours)


@pytest.mark.parametrize("method", METHODS)
def test_a_cvar_weight_without_foresight(tmp_path, method):
    """The battery has 0.72 MWh to give. The grid is back at step 1 and feeds from step 2, or never.

    The long outage, which is the CVaR, would get 0.7 MWh of its 1.8 from the last two steps. The
    first and the last give it 0.65 MWh, and the short outage then has 1.6 MWh instead of 1.3.
    """
    settings = {"battery": fixed_sizes(1, 0.9), "outages": {0: 0.5, 600: 0.5}}
    settings |= {"seasons": {"day": ([0.3, 0.2, 0.6, 0.35, 0.35], 0)}}
    settings |= {"operation": BOTH_RULES, "risk": {"cvar_weight": 2, "cvar_level": 0.5}}
    case = write_case(tmp_path / "case", TIE, {"a": (1000, True)}, **settings)
    result = sdmgbs.solve(case, tmp_path / "run", method=method, gap=0.02, report=False)
    optimum = 2.9 - 20 * (1.6 + 0.65) / 2 + 2 * 20 * (1.8 - 0.65)
    assert result.bound - 1e-6 <= optimum <= result.objective + 1e-6
    assert result.status == "gap_reached"
