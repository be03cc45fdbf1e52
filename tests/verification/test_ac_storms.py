"""The AC check and its correction with generators, damage, a catalogue and deadlines."""

import math
from functools import partial

import pytest
from support.feeders import MONEY, SHEDDING, storms, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.results.run_folder import read_run
from sdmgbs_decomp.verification.ac_flow import circuit_of

TIE = [("grid", "a")]
# A balanced load sees 0.65 of the line's 12 ohms, and loses about 4.7 % of its power there.
FAR = TIE, {"far": (900, True)}, [("a", "far", 12)]
WITH_SHOP = TIE, {"far": (900, True), "shop": (50, False)}, [("a", "far", 12), ("a", "shop", 0)]
NOTHING = sdmgbs.Plan(batteries=())
evaluate, solve = (partial(x, report=False) for x in (sdmgbs.evaluate, sdmgbs.solve))


def generator(name="g", bus="a", mva=3, forming="yes", **cells):
    return {"generator": name, "bus": bus, "rating_mva": mva, "grid_forming": forming, **cells}


def battery(mva, mwh):
    return sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=mva, energy_mwh=mwh)])


def flow_of(folder):
    run = read_run(folder)
    ((name, scenario),) = run.case.scenarios.items()
    with circuit_of(run.case, run.plan) as circuit:
        return circuit.solve(run.plan, scenario, run.schedules[name])


def sent_mw(held_pu, load_mw=0.9):
    """Into the line of FAR."""
    return 2 * load_mw * held_pu / (held_pu + math.sqrt(held_pu**2 - 31.2 * load_mw / 12.47**2))


def test_sources_at_one_bus_share_the_losses_by_their_droops(tmp_path):
    """The generator is named after the battery's bus, and is a quarter as stiff."""
    units = [generator("a", mva=1.5, droop_gain_pu=44, litres_per_kwh=0.25)]
    case = write_case(tmp_path / "case", *FAR, tables={"generators": units})
    flow = flow_of(evaluate(case, battery(3, 4.9), tmp_path / "run").folder)
    planned, exact = flow.planned.schedule.generators["a"], flow.generators["a"]
    assert planned.online.all()
    losses = [sent_mw(pu) - 0.9 for pu in planned.voltage_pu]
    assert exact.output_mw - planned.p_mw.sum(axis=1) == pytest.approx(
        [x / 5 for x in losses], abs=1e-4
    )
    assert exact.fuel_used_litres[-1] == pytest.approx(250 * exact.output_mw.sum())
    assert exact.fuel_used_litres[-1] > planned.fuel_used_litres[-1] + 10


def test_a_grid_following_generator_takes_load_off_the_line(tmp_path):
    units = [generator(bus="far", mva=0.4, forming="no", min_load_share=0.9)]
    case = write_case(tmp_path / "case", *FAR, tables={"generators": units})
    flow = flow_of(evaluate(case, battery(3, 3.6), tmp_path / "run").folder)
    schedule = flow.planned.schedule
    left_mw = 0.9 - schedule.generators["g"].p_mw[0].sum()
    assert left_mw < 0.6
    assert flow.loading["a"][0] == pytest.approx(
        sent_mw(schedule.batteries["a"].voltage_pu[0], left_mw) / 3, rel=2e-3
    )


def test_a_lateral_is_dark_until_its_fuse_is_mended(tmp_path):
    feeder = TIE, {"a": (100, True), "far": (900, True)}, [("a", "far", 12)]
    tables = storms((600, 1, {"a-far": 120})) | {"lines": {"a-far": {"fuse": "yes"}}}
    case = write_case(tmp_path / "case", *feeder, tables=tables, shunts=[("far", "a", 20, 0)])
    run = evaluate(case, battery(3, 10), tmp_path / "run").folder
    far = flow_of(run).voltage_pu[-1, :, 0]
    assert far.round().tolist() == [0, 0, 0, 1, 1]
    assert sdmgbs.verify(run, ac=True).passed


LOSSLESS_ONLY = {
    "ac-fuel": (WITH_SHOP, generator(fuel_litres=1188, litres_per_kwh=0.25), {}),
    "ac-generator-rating": (
        (TIE, {"far": ({"a": 290}, True), "shop": ({"a": 10}, False)}, WITH_SHOP[2]),
        generator(mva=0.935),
        {},
    ),
    "ac-minimum-load": (
        (TIE, {"a": (800, True), "shop": (200, False)}, [("a", "shop", 0)]),
        generator(min_load_share=0.3, fuel_litres=1250, litres_per_kwh=0.25),
        {"network": {"loss_allowance": 0.2}, "operation": SHEDDING},
    ),
}


@pytest.mark.parametrize("rule", LOSSLESS_ONLY)
def test_a_generator_that_holds_only_in_the_linear_model_is_corrected(tmp_path, rule):
    feeder, unit, settings = LOSSLESS_ONLY[rule]
    case = write_case(tmp_path / "case", *feeder, tables={"generators": [unit]}, **settings)
    linear = evaluate(case, NOTHING, tmp_path / "linear").folder
    assert [(x.rule, x.element) for x in sdmgbs.verify(linear, ac=True).violations] == [(rule, "g")]
    held = evaluate(case, NOTHING, tmp_path / "held", ac=True).folder
    assert sdmgbs.verify(held, ac=True).passed
    assert read_run(held).energies["day_600"].critical_mwh > 1.4


def test_a_correction_keeps_a_deadline_or_says_that_it_cannot(tmp_path):
    """Linearly 5 MWh carry all 1,000 kW. The losses take 0.2 MWh, which the mill must give."""
    lines = [("a", "far", 12), ("a", "shop", 0), ("a", "mill", 0)]
    feeder = TIE, {"far": (900, True), "shop": (40, False), "mill": (60, False)}, lines

    def held(*buses):
        due = {bus: {"restore_within_minutes": 0} for bus in buses}
        case = write_case(tmp_path / buses[-1], *feeder, tables={"loads": due})
        return evaluate(case, battery(3, 5 / 0.8), case / "run", ac=True).folder

    assert read_run(held("shop")).schedules["day_600"].restored["shop"] == (0,)
    with pytest.raises(sdmgbs.NoPlanError, match=r"day_600.*OpenDSS.*restore_within_minutes"):
        held("shop", "mill")


@pytest.mark.parametrize(("feeder", "mwh", "units"), [(WITH_SHOP, 3, 2), (FAR, 2.85, 3)])
def test_a_further_unit_is_bought_only_if_it_saves_more_than_it_costs(tmp_path, feeder, mwh, units):
    """Two units are a few per cent short. That costs the shop's load, or else all of it."""
    products = [{"product": "box", "power_mva": 1.5, "energy_mwh": mwh, "price": 4}]
    settings = {"battery": {"candidate_buses": ["a"]}, "tables": {"products": products}}
    run = solve(write_case(tmp_path / "case", *feeder, **settings), tmp_path / "run", ac=True)
    assert [x.units for x in read_run(run.folder).plan.batteries] == [units]
    assert read_run(run.folder).summary.ac.corrected_schedules == 1
    assert sdmgbs.verify(run.folder, ac=True).passed


def test_a_battery_grows_as_far_as_the_capital_budget_goes(tmp_path):
    fixed = {"candidate_buses": ["a"], "min_power_mva": 3, "max_power_mva": 3}
    money = MONEY | {"outages_per_year": 30, "capital_budget": 121_500}
    case = write_case(tmp_path / "case", *WITH_SHOP, battery=fixed, money=money)
    run = read_run(solve(case, tmp_path / "run", ac=True).folder)
    assert 121_400 < run.summary.money.capital_cost <= 121_500
    assert sdmgbs.verify(tmp_path / "run", ac=True).passed
