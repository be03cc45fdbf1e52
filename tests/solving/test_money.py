"""Costs and benefits, worked out on paper."""

import json
import shutil
from itertools import pairwise

import pytest
from support.commands import ROOT, edit, summary
from support.feeders import MONEY, TOWN, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.options import METHODS
from sdmgbs_decomp.results.run_folder import read_run

OFTEN = MONEY | {"outages_per_year": 9}
STORED = ROOT / "tests/results/money-1"


def plan(*sync, **sizes):
    batteries = [sdmgbs.Battery(bus=b, power_mva=s, energy_mwh=e) for b, (s, e) in sizes.items()]
    return sdmgbs.Plan(batteries=batteries, sync_switches=sync)


@pytest.fixture(scope="module")
def in_money(tmp_path_factory):
    folder = tmp_path_factory.mktemp("money")
    case = write_case(folder / "case", *TOWN, outages={60: 1}, money=OFTEN)
    return sdmgbs.solve(case, folder / "run", gap=1e-5)


def test_money_worked_out_on_paper(in_money):
    # A battery of 750 kVA and 2,000 kWh carries the town until the tie conducts. It saves one hour
    # of 400 kW, nine times a year at $10. Two payments at 10 % repay 1 / 0.576190 each.
    capital, avoided = 1000 + 750 * 20 + 2000 * 10, 400 * 9 * 10
    annual = capital / (1 / 1.1 + 1 / 1.21)
    money = in_money.money
    assert (money.capital_cost, money.annual_cost) == pytest.approx((capital, annual), rel=1e-4)
    assert money.avoided_loss == pytest.approx(avoided)
    assert money.net_benefit == pytest.approx(avoided - annual, rel=1e-4)
    assert money.payback_years == pytest.approx(capital / avoided, rel=1e-4)
    assert money.net_benefit_bound == pytest.approx(-1000 * in_money.bound - 4 * avoided)
    assert money.net_benefit_gap == pytest.approx(money.net_benefit_bound / money.net_benefit - 1)
    assert in_money.objective == pytest.approx((annual - 5 * avoided) / 1000, rel=1e-4)


def test_the_report_lets_a_feeder_without_batteries_come_back_with_the_grid(in_money):
    page = (in_money.folder / "report.html").read_text()
    # The grid is live at step 2 and the tie closes at 3, which leaves two steps of the five.
    assert "it supplies 100%, against 40% with no battery" in page
    assert "pays for itself in 1.0 years" in page


@pytest.mark.parametrize("key", ["avoided_loss", "net_benefit_bound", "payback_years"])
def test_the_money_is_verified(in_money, tmp_path, key):
    run = shutil.copytree(in_money.folder, tmp_path / "run")
    assert sdmgbs.verify(run).passed
    wrong = summary(run)
    wrong["money"][key] += 1
    (run / "summary.json").write_text(json.dumps(wrong))
    assert [x.rule for x in sdmgbs.verify(run).violations if key in x.message] == ["money"]


@pytest.mark.parametrize(("minutes", "switches"), [(60, 0), (20, 0), (60, 3)])
def test_neither_longer_steps_nor_more_switches_add_to_the_benefit(tmp_path, minutes, switches):
    buses = ["grid", *(f"b{i}" for i in range(switches)), "a"]
    horizon = {"step_minutes": minutes, "steps": 480 // minutes}
    feeder = list(pairwise(buses)), TOWN[1]
    case = write_case(tmp_path / "case", *feeder, outages={90: 1}, money=OFTEN, horizon=horizon)
    result = sdmgbs.evaluate(case, plan(a=(1, 5)), tmp_path / "run", report=False)
    assert result.money.avoided_loss == pytest.approx(1.5 * 400 * 9 * 10)


def test_load_that_earns_nothing_after_the_outage_is_restored_all_the_same(tmp_path):
    feeder = [("grid", "a"), ("a", "b")], {"a": (400, True), "b": (3000, False)}
    case = write_case(tmp_path / "case", *feeder, outages={60: 1}, money=OFTEN)
    run = read_run(sdmgbs.evaluate(case, plan(a=(1, 5)), tmp_path / "run", report=False).folder)
    assert run.schedules["day_60"].restored_step == {"a": 0, "b": 4}
    assert run.baseline.schedules["day_60"].restored_step == {"a": 3, "b": 4}


@pytest.fixture
def owning(tmp_path):
    """The owned battery carries a from the first hour, and b from the second."""
    feeder = [("grid", "a"), ("a", "b")], {"a": (400, True), "b": (10, True)}
    case = write_case(tmp_path / "case", *feeder, outages={120: 1}, money=OFTEN)
    edit(
        case / "case.toml",
        "[battery]",
        '[battery]\nowned = [{bus = "a", power_mva = 2, energy_mwh = 9}]',
    )
    return case


def test_the_benefit_is_that_of_the_purchase(owning, tmp_path):
    result = sdmgbs.evaluate(owning, plan("a-b", a=(2, 9), b=(0.1, 0.1)), tmp_path / "run")
    assert result.money.avoided_loss == pytest.approx(10 * 9 * 10)
    assert result.money.net_benefit < 0
    (result.folder / "no_battery/plan.json").write_text((result.folder / "plan.json").read_text())
    shutil.copy(result.folder / "batteries.csv", result.folder / "no_battery")
    assert "must hold what is owned" in str(*sdmgbs.verify(result.folder).violations)


def test_what_is_owned_may_be_enough(owning, tmp_path):
    result = sdmgbs.solve(owning, tmp_path / "run", gap=1e-4)
    assert ([x.bus for x in result.plan.batteries], result.status) == (["a"], "gap_reached")
    assert (result.money.net_benefit, result.money.payback_years) == (0, None)


@pytest.mark.parametrize("method", METHODS)
def test_buying_nothing_is_an_answer(tmp_path, method):
    case = write_case(tmp_path / "case", *TOWN, outages={60: 1}, money=MONEY)
    result = sdmgbs.solve(case, tmp_path / "run", method=method)
    assert (result.plan.batteries, result.status) == ((), "gap_reached")
    assert (result.money.net_benefit, result.objective) == (0, pytest.approx(-4 * 0.4 * 3 * 10))
    again = sdmgbs.evaluate(case, result.folder / "plan.json", tmp_path / "again")
    assert again.objective == result.objective


def test_the_surge_is_no_avoided_loss(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, money=MONEY, loads={"cold_load_surge": [0.5]})
    assert sdmgbs.solve(case, tmp_path / "run").money.avoided_loss == pytest.approx(
        5 * 400 * 3 * 10
    )


@pytest.mark.parametrize(("price", "switches"), [(100, ("grid-a", "a-b")), (1e6, ("grid-a",))])
def test_a_priced_switch_is_bought_only_if_it_pays(tmp_path, price, switches):
    """Without it, the battery at b needs energy for five steps instead of four."""
    feeder = [("grid", "a"), ("a", "b")], dict.fromkeys("ab", (400, True))
    money = MONEY | {"price_per_sync_switch": price, "outages_per_year": 30}
    case = write_case(tmp_path / "case", *feeder, outages={60: 1}, money=money)
    result = sdmgbs.solve(case, tmp_path / "run", gap=1e-3)
    assert (len(result.plan.batteries), result.plan.sync_switches) == (2, switches)


def test_a_stored_run_is_held_to_its_own_definitions_and_warned_of(tmp_path):
    run = shutil.copytree(STORED, tmp_path / "run")
    assert sdmgbs.verify(run).passed
    assert "credits the purchase with what owned" in sdmgbs.report(run).read_text()
    edit(run / "no_battery/pickups.csv", ",4", ",3")
    assert "money" in {x.rule for x in sdmgbs.verify(run).violations}


def test_its_checkpoint_resumes_with_the_plan_valued_anew(tmp_path):
    run = shutil.copytree(STORED, tmp_path / "run")
    resumed = sdmgbs.solve(STORED / "case", run, gap=1e-4, resume=True, report=False)
    fresh = sdmgbs.solve(STORED / "case", tmp_path / "fresh", gap=1e-4, report=False)
    assert summary(run)["resumes"] == 1
    assert resumed.bound <= fresh.objective == pytest.approx(resumed.objective, rel=1e-4)
    assert resumed.money.avoided_loss < summary(STORED)["money"]["avoided_loss"] / 2
