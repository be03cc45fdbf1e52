"""A catalogue, a budget, weights and deadlines, where the answer can be worked out.

There are five steps of an hour. A weighted MWh is worth 2; in money any MWh is worth 30 thousand a
year. A battery can give 80 % of its capacity, and 300 kW at once take 0.5625 MVA.
"""

import pytest
from support.feeders import BOTH_RULES, MONEY, SHEDDING, fixed_sizes, storms, write_case
from support.storm_cases import ANNUITY, CHAIN, TIE, catalogue, solves_to

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.options import METHODS

CLINIC = {"a": (300, True)}
CLINIC_AND_SHOP = TIE, CLINIC | {"shop": (100, False)}, [("a", "shop", 0)]
AT_A = {"candidate_buses": ["a"]}
NO_BATTERY_PAYS = MONEY | {"price_per_site": 100_000}


def test_the_continuous_optimum(tmp_path):
    """An hour of the shop is worth 0.2 and takes 0.125 MWh. Its first would take 0.1875 MVA too."""
    case = write_case(tmp_path / "case", *CLINIC_AND_SHOP, battery=AT_A)
    (battery,) = solves_to(1 + 0.5625 + 2.375 - 30.8, case, "benders").plan.batteries
    assert (battery.power_mva, battery.energy_mwh) == pytest.approx((0.5625, 2.375), abs=0.003)


@pytest.mark.parametrize(
    ("operation", "method"), [*(({}, x) for x in METHODS), (SHEDDING, "benders")]
)
def test_the_catalogue_optimum_is_not_that_one_rounded(tmp_path, operation, method):
    """At the same prices, 2.375 MWh round to 4 cabinets (4.48 - 31), or 3 boxes (4.75 - 31), as 2
    cannot start. But 3 cabinets give the clinic its 1.5 MWh and the shop an hour: 3.61 - 30.2.
    """
    tables = catalogue(box=(0.25, 1, 1.25), cabinet=(0.2, 0.67, 0.87))
    settings = {"battery": AT_A, "operation": operation, "tables": tables}
    case = write_case(tmp_path / "case", *CLINIC_AND_SHOP, **settings)
    (battery,) = solves_to(3.61 - 30.2, case, method).plan.batteries
    assert (battery.product, battery.units) == ("cabinet", 3)


@pytest.mark.parametrize(
    ("listed", "budget", "operation", "method", "capital", "hours"),
    [
        (False, None, {}, "ef", 41_000, 5),
        (False, 34_000, {}, "benders", 33_500, 2),
        (False, 34_000, SHEDDING, "ph", 33_500, 2),
        (True, 41_000, {}, "ph", 41_000, 5),
        (True, 40_500, {}, "ef", 31_000, 1),
        (True, 40_500, BOTH_RULES, "benders", 31_000, 1),
    ],
)
def test_a_capital_budget_binds(tmp_path, listed, budget, operation, method, capital, hours):
    """The clinic takes 1,000 + 11,250 + 18,750, and each hour of the shop 1,250, which it repays.

    Its first hour takes 3,750 more in rating. Three cabinets give the shop one hour and four give
    it five, but the site's 1,000 count towards the budget too.
    """
    money = MONEY | {"capital_budget": budget}
    money |= {"price_per_kva": None, "price_per_kwh": None} if listed else {}
    tables = catalogue(cabinet=(0.2, 0.67, 10_000)) if listed else {}
    settings = {"battery": AT_A, "money": money, "operation": operation, "tables": tables}
    case = write_case(tmp_path / "case", *CLINIC_AND_SHOP, **settings)
    run = solves_to(ANNUITY * capital / 1000 - 30 * (1.5 + 0.1 * hours), case, method)
    assert run.summary.money.capital_cost == pytest.approx(capital, rel=1e-3)


@pytest.mark.parametrize(
    ("weight", "operation", "method", "served"), [(3, {}, "ef", "x"), (0.5, SHEDDING, "ph", "y")]
)
def test_a_loads_own_weight_decides_who_is_served(tmp_path, weight, operation, method, served):
    """1.5 MWh carry the critical 100 kW, of weight 4 and not 10, and one shop. y's weight is 1."""
    loads = {"a": (100, True), "x": (200, False), "y": (200, False)}
    tables = {"loads": {"a": {"weight": 4}, "x": {"weight": weight}}}
    settings = {"battery": fixed_sizes(1, 1.875) | AT_A, "operation": operation, "tables": tables}
    case = write_case(tmp_path / "case", TIE, loads, [("a", "x", 0), ("a", "y", 0)], **settings)
    run = solves_to(3.875 - 2 * (4 * 0.5 + max(weight, 1)), case, method)
    assert run.schedules["day_600"].restored_step == {"a": 0, served: 0}


def due(bus, minutes):
    return {"loads": {bus: {"name": "the clinic", "restore_within_minutes": minutes}}}


@pytest.mark.parametrize(
    ("minutes", "operation", "method", "switched", "hours"),
    [
        (180, {}, "ph", (3,), 0),
        (179, {}, "benders", (0,), 4),
        (179, SHEDDING, "ef", (0, 1, 2), 3),
        (30, BOTH_RULES, "ph", (0,), 4),
    ],
)
def test_a_deadline_changes_the_plan(tmp_path, minutes, operation, method, switched, hours):
    """No battery pays, and the grid picks the clinic up at minute 180. Any sooner takes one, to the
    end of step 3, at which the tie closes. It then pays to serve the hour of the outage too. With
    shedding it can skip step 1, which has no value, unless the deadline has passed.
    """
    settings = {"money": NO_BATTERY_PAYS, "operation": operation, "outages": {60: 1}}
    case = write_case(tmp_path / "case", TIE, CLINIC, tables=due("a", minutes), **settings)
    capital = (100 + 11.25 + 3.75 * hours) * bool(hours)
    run = solves_to(ANNUITY * capital - 30 * 0.3 * (4 + bool(hours)), case, method)
    assert run.schedules["day_60"].restored == {"a": switched}
    assert run.baseline.schedules["day_60"].restored == {"a": (3,)}


@pytest.mark.parametrize(
    ("other", "operation", "method", "capital"),
    [({"a-d": 180}, SHEDDING, "benders", 0), ({}, {}, "ef", 100 + 11.25 + 3.75 * 3)],
)
def test_damage_excuses_a_deadline(tmp_path, other, operation, method, capital):
    """No plan can light the block before its line is mended. A day with no damage still needs a
    battery for steps 0 to 2. The clinic counts from the repair: 3 hours, and 2 or all 5.
    """
    tables = storms((0, 0.5, {"a-d": 120}), (0, 0.5, other)) | due("a", 30)
    settings = {"money": NO_BATTERY_PAYS, "operation": operation, "battery": AT_A, "tables": tables}
    case = write_case(tmp_path / "case", TIE, CLINIC, [("a", "d", 0)], **settings)
    run = solves_to(ANNUITY * capital - 30 * 0.3 * (3 + (2 if other else 5)) / 2, case, method)
    assert run.schedules["day_0_d0"].restored == {"a": (3,)}


@pytest.mark.parametrize(
    ("settings", "method", "limit"),
    [
        ({"battery": {"max_power_mva": 0.5}}, "benders", "max_power_mva|RoCoF|rocof"),
        ({"battery": {"max_energy_mwh": 1.5}, "operation": SHEDDING}, "ph", "max_energy_mwh"),
        ({"money": MONEY | {"capital_budget": 30_000}}, "ef", "capital_budget"),
        ({"battery": AT_A, "operation": BOTH_RULES}, "benders", "switch|candidate"),
    ],
    ids=["rating", "capacity", "budget", "distance"],
)
def test_a_deadline_that_cannot_be_met_is_explained(tmp_path, settings, method, limit):
    """From step 0 the clinic needs a battery in its own block: 0.5625 MVA, and for the long outage
    1.875 MWh, which cost 31,000.
    """
    settings = settings | {"battery": {"candidate_buses": ["b"]} | settings.get("battery", {})}
    case = write_case(tmp_path / "case", CHAIN, {"b": (300, True)}, tables=due("b", 30), **settings)
    with pytest.raises(sdmgbs.NoPlanError, match=limit) as raised:
        sdmgbs.solve(case, tmp_path / "run", method=method, report=False)
    assert "the clinic" in str(raised.value)
    assert "day_600" in str(raised.value)


def test_so_is_one_that_a_given_plan_misses(tmp_path):
    """1 MWh carry the clinic until the tie has closed after the short outage, but not the long."""
    outages = {0: 0.5, 600: 0.5}
    case = write_case(tmp_path / "case", TIE, CLINIC, outages=outages, tables=due("a", 30))
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=1, energy_mwh=1.25)])
    with pytest.raises(sdmgbs.NoPlanError, match=r"energy|charge|MWh") as raised:
        sdmgbs.evaluate(case, plan, tmp_path / "run", report=False)
    assert "the clinic" in str(raised.value)
    assert "day_600" in str(raised.value)
