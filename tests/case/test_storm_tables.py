"""Damage, generators, products and the loads' own terms, as people write them."""

import json
import math
import re

import pytest
from support.commands import edit
from support.feeders import MONEY, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.plan import checked_plan

ROWS = {
    "damage": {"damage": "ice", "element": "a-b", "repair_minutes": 90},
    "scenario_set": {"season": "day", "outage_minutes": 60, "probability": 1, "damage": "ice"},
    "generators": {"generator": "g", "bus": "a", "rating_mva": 0.5, "grid_forming": "yes"},
    "products": {"product": "007", "power_mva": 0.25, "energy_mwh": 0.5, "price": 200000},
    "loads": {"bus": "a", "phase": "a", "load_kw": 400.5, "priority": "critical", "pv_kw": 0},
}
ROWS["generators"] |= {"fuel_litres": 900, "litres_per_kwh": 0.25}


@pytest.fixture
def town(tmp_path):
    money = MONEY | {"price_per_kva": None, "price_per_kwh": None, "capital_budget": 900000}
    tables = {name: [row] for name, row in ROWS.items()}
    feeder = [("grid", "a"), ("b", "c")], {}, [("a", "b", 0.1)]
    return write_case(tmp_path / "case", *feeder, money=money, tables=tables)


def rewrite(town, place, heading, cell, delimiter=","):
    """One cell under another heading. With semicolons, the other cells get decimal commas."""
    table, column = place.split(".")
    mark = "," if delimiter == ";" else "."
    cells = {k: str(x).replace(".", mark) for k, x in ROWS[table].items() if k != column}
    cells[heading or column] = cell
    rows = (delimiter.join(f'"{x}"' for x in row) for row in (cells, cells.values()))
    (town / f"{table}.csv").write_text("\n".join(rows), encoding="utf-8")


def read(town, place):
    case, (table, column) = load_case(town), place.split(".")
    if table == "damage":
        return case.patterns["ice"].elements["a-b"]
    feeder = case.feeder
    item = {"generators": feeder.generators["g"], "products": case.products["007"]}
    item = item.get(table, feeder.loads["a"])
    return getattr(item if hasattr(item, column) else item.controller, column)


@pytest.mark.parametrize(
    ("place", "heading", "cell", "value"),
    [
        ("damage.repair_minutes", "", "Never", math.inf),
        ("damage.repair_minutes", "", "", math.inf),
        ("damage.repair_minutes", "", "1,440", 1440),
        ("damage.repair_minutes", "", "2 days", 2880),
        ("damage.repair_minutes", "Repair (hours)", "1.5", 90),
        ("generators.rating_mva", "Rating (kVA)", "625", 0.625),
        ("generators.fuel_litres", "", "unlimited", math.inf),
        ("generators.fuel_litres", "", "12,500", 12500),
        ("generators.fuel_litres", "Fuel (US gal)", "1,000", 3785.411784),
        ("generators.fuel_litres", "", "100 imp gal", 454.609),
        ("generators.litres_per_kwh", "", "0.27 L/kWh", 0.27),
        ("generators.litres_per_kwh", "liters_per_mwh", "270", 0.27),
        ("generators.idle_litres_per_hour", "Idle (US gal/h)", "2", 7.570823568),
        ("generators.min_load_share", "", "30 %", 0.3),
        ("generators.start_minutes", "Start (s)", "90", 1.5),
        ("generators.inertia_s", "Inertia (H)", "1.5", 1.5),
        ("products.energy_mwh", "Energy (kWh)", "516", 0.516),
        ("products.price", "", "385,000", 385000),
        ("products.price", "", "$1,250,000.00", 1250000),
        ("products.price", "price_usd", "USD 385 000", 385000),
        ("products.price", "", "$1.25M", 1250000),
        ("products.price", "Price (k$)", "$385", 385000),
        ("products.price", "Price ($000)", "385", 385000),
        ("loads.customers", "", "1,200", 1200),
        ("loads.weight", "Weight ($/kWh)", "$150", 150),
        ("loads.weight", "Weight (USD/MWh)", "$35000", 35),
        ("loads.weight", "", "35000 $/MWh", 35),
        ("loads.restore_within_minutes", "Restore within (h)", "0.5", 30),
    ],
)
def test_a_cell_is_read_as_it_is_meant(town, said, place, heading, cell, value):
    rewrite(town, place, heading, cell)
    assert read(town, place) == pytest.approx(value)
    assert not said


@pytest.mark.parametrize(
    ("place", "cell", "value"),
    [
        ("products.price", "385.000 €", 385000),
        ("products.price", "€ 1.250.000,50", 1250000.5),
        ("generators.fuel_litres", "1.500", 1500),
        ("loads.customers", "1.200", 1200),
        ("loads.weight", "42,5", 42.5),
    ],
)
def test_with_decimal_commas_too(town, place, cell, value):
    edit(town / "case.toml", "[money]", '[money]\ncurrency = "EUR"')
    rewrite(town, place, "", cell, ";")
    assert read(town, place) == value


@pytest.mark.parametrize(
    ("place", "heading", "cell", "message"),
    [
        ("damage.element", "", "a-bb", "row 2, column element: 'a-bb' is not a line.*mean 'a-b'"),
        ("scenario_set.damage", "", "wind", "row 2, column damage: 'wind' is not a pattern in dam"),
        ("generators.bus", "", "z", "row 2, column bus: 'z' is not a bus in buses.csv"),
        ("damage.repair_minutes", "", "none", "row 2, column repair_minutes: 'none' is not a num"),
        ("damage.repair_minutes", "Repair (h)", "1,125", "could mark decimals or thousands"),
        ("generators.grid_forming", "", "", "column grid_forming: is empty"),
        ("generators.rating_mva", "Rating (kW)", "500", "cannot be read as rating_mva"),
        ("generators.fuel_litres", "fuel_gallons", "500", "row 1: .*US or imperial"),
        ("generators.fuel_litres", "", "500 gal", "row 2, column fuel_litres: .*US or imperial"),
        ("generators.fuel_litres", "Fuel (hours)", "24", "cannot be read as fuel_litres"),
        ("generators.litres_per_kwh", "", "30 L/h", "'30 L/h' is not a number"),
        ("generators.min_load_share", "", "30", "for per cent, write 30%"),
        ("generators.droop_gain_pu", "", "5%", "give its inverse, such as 20 for 5 %"),
        ("generators.droop_gain_pu", "Droop gain (%)", "5", "such as 20 for a droop of 5 %"),
        ("products.product", "", "Total", "row 2, column product: 'Total' is no product"),
        ("products.power_mva", "", "250", "head the columns power_kva and energy_kwh"),
        ("products.price", "Price ($/kWh)", "400", "which is the price of one unit"),
        ("products.price", "", "$400/kWh", "has a unit that does not fit"),
        ("products.price", "", "€385000", "is in €, but money.currency in case.toml is USD"),
        ("products.price", "Price (£)", "385000", "is in £, but money.currency"),
        ("products.price", "Price ($M)", "1,250", "could mark decimals or thousands"),
        ("loads.load_kw", "", "$400", "is not a number"),
        ("loads.customers", "", "40%", "has a unit that does not fit"),
    ],
)
def test_a_doubtful_cell_is_refused(town, place, heading, cell, message):
    rewrite(town, place, heading, cell)
    with pytest.raises(sdmgbs.InputError, match=f"{place.split('.')[0]}.csv.*{message}"):
        load_case(town)


@pytest.mark.parametrize(
    ("place", "heading", "cell", "message"),
    [
        ("damage.repair_minutes", "", "6", "is it in hours"),
        ("generators.rating_mva", "", "500", "is it in kVA"),
        ("generators.droop_gain_pu", "", "5", "write 20 for 5 %"),
        ("generators.droop_gain_pu", "", "0.05", "write 20 for 5 %"),
        ("generators.litres_per_kwh", "", "0.07", "is it in gallons"),
        ("generators.litres_per_kwh", "", "135", "is it in litres an hour"),
        ("generators.fuel_litres", "", "1.500", "is it in thousands of litres"),
        ("generators.fuel_litres", "Tank size", "900", "is ignored; did you mean 'fuel_litres'"),
        ("generators.min_load_share", "min_load_kw", "90", "did you mean 'min_load_share'"),
        ("products.price", "", "385", "is it in thousands"),
        ("loads.weight", "", "35000", "is it in money per MWh"),
        ("loads.restore_within_minutes", "", "2", "is it in hours"),
        ("loads.restore_within_minutes", "Deadline", "30", "mean 'restore_within_minutes'"),
    ],
)
def test_a_likely_slip_is_named(town, said, place, heading, cell, message):
    rewrite(town, place, heading, cell)
    load_case(town)
    (warning,) = said
    assert re.match(f"{place.split('.')[0]}.csv.*{message}", warning)


@pytest.mark.parametrize(
    ("heading", "cell", "km", "doubted"),
    [("Length (miles)", 2, 3.218688, False), ("length_km", 800, 800, True)],
)
def test_a_length(town, said, heading, cell, km, doubted):
    header, row = (town / "lines.csv").read_text().splitlines()
    (town / "lines.csv").write_text(f"{header},{heading}\n{row},{cell}\n")
    assert load_case(town).feeder.lines["a-b"].length_km == km
    assert ["is it in metres or feet" in x for x in said] == [True] * doubted


@pytest.mark.parametrize("cells", ["failure_probability\n2%", "Failure probability (%)\n2"])
def test_a_failure_probability_in_per_cent(town, cells):
    rows = zip((town / "lines.csv").read_text().splitlines(), cells.splitlines(), strict=True)
    (town / "lines.csv").write_text("\n".join(map(",".join, rows)))
    assert load_case(town).feeder.lines["a-b"].failure_probability == 0.02


def test_prices_may_have_a_row_of_units(town):
    (town / "products.csv").write_text("Product,Power,Energy,Price\n,kVA,kWh,k$\n007,250,500,200\n")
    product = load_case(town).products["007"]
    assert (product.power_mva, product.energy_mwh, product.price) == (0.25, 0.5, 200000)


def test_prices_in_money_need_a_case_in_money(town, said):
    text = (town / "case.toml").read_text()
    (town / "case.toml").write_text(text.partition("[money]")[0])
    load_case(town)
    assert ["which needs [money]" in x for x in said] == [True]


def test_a_load_has_one_name_however_its_phases_spell_it(town):
    names = {"a": "St. Mary's", "b": "st.\xa0Mary\u2019s", "c": "Annex"}
    rows = "".join(f"a,{phase},100,critical,0,{name}\n" for phase, name in names.items())
    (town / "loads.csv").write_text(f"bus,phase,load_kw,priority,pv_kw,name\n{rows}", "utf-8")
    assert load_case(town).feeder.loads["a"].name == "St. Mary's, Annex"


@pytest.mark.parametrize("written", ["3,500,000", "3.500.000", "3 500 000", "3_500_000", "3.5e6"])
def test_a_budget_with_marks_between_its_thousands(town, said, written):
    edit(town / "case.toml", "900000", written)
    assert load_case(town).settings.money.capital_budget == 3_500_000
    assert not said


@pytest.mark.parametrize(
    ("written", "message"), [("900,000", "write 900000 or"), ("$900000", "as a plain number")]
)
def test_a_doubtful_budget_is_refused(town, written, message):
    edit(town / "case.toml", "900000", written)
    with pytest.raises(sdmgbs.InputError, match=rf"case.toml, line \d+: .*{message}"):
        load_case(town)


def test_a_budget_in_thousands_is_named(town, said):
    edit(town / "case.toml", "900000", "900.000")
    load_case(town)
    assert ["capital_budget: it is 900, and no battery costs less" in x for x in said] == [True]


def planned(town, **order):
    battery = {"bus": "a", "power_mva": 0.5, "energy_mwh": 1} | order
    (town / "plan.json").write_text(json.dumps({"format": 1, "batteries": [battery]}))
    return checked_plan(load_case(town), town / "plan.json").batteries[0]


@pytest.mark.parametrize("order", [{}, {"product": "007"}, {"Product": "007", "units": "2"}])
def test_a_plan_is_completed_from_the_catalogue(town, order):
    battery = planned(town, **order)
    assert (battery.product, battery.units) == ("007", 2)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ({"product": "box"}, "product: 'box' is not a product in products.csv"),
        ({"product": 7}, "product: '7' is not a product.*may have taken '007' for a number"),
        ({"product": "007", "units": 3}, "product: 0.5 MVA and 1 MWh are not 3 of '007'"),
        ({"units": 2.5}, "units: must be a valid integer"),
        ({"energy_mwh": 1.2}, "product: .* are no whole number of one product"),
    ],
)
def test_a_plan_that_cannot_be_ordered_is_refused(town, order, message):
    with pytest.raises(sdmgbs.InputError, match=rf"plan.json, key batteries\[1\].{message}"):
        planned(town, **order)


def test_a_plan_above_the_budget_is_refused(town):
    with pytest.raises(sdmgbs.InputError, match="costs 1,001,000 USD, above money"):
        planned(town, power_mva=1.25, energy_mwh=2.5)
