"""The benefit over buying nothing, against paper and brute force."""

import json
import re
import shutil

import pyomo.environ as pyo
import pytest
from support.brute_force import best_objective, expected_value
from support.commands import sdmgbs as command
from support.commands import summary
from support.feeders import MONEY, TOWN, add_tables, random_balanced_case, storms, write_case
from support.jobs import job_for
from support.own_rules import creator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.engine.do_nothing import caveats, is_unfinished, measured
from sdmgbs_decomp.algorithms.run.baseline import schedule_baseline
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.options import METHODS
from sdmgbs_decomp.reporting.darkness import compared_schedules
from sdmgbs_decomp.results.run_folder import read_run

OFTEN = MONEY | {"outages_per_year": 9}
KEYS = "do_nothing", "benefit", "benefit_low", "benefit_high", "benefit_gap"


def page(result):
    return " ".join((result.folder / "report.html").read_text().split())


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    case = write_case(folder / "case", *TOWN, outages={60: 1}, money=OFTEN)
    return sdmgbs.solve(case, folder / "run", gap=1e-5)


def test_in_money_it_is_the_net_benefit_in_thousands(town):
    # The battery saves one hour of 400 kW, nine times a year at $10. The other four are the grid's.
    avoided, annual = 400 * 9 * 10, 36000 / (1 / 1.1 + 1 / 1.21)
    assert town.do_nothing == pytest.approx(-4 * avoided / 1000)
    for value in (town.benefit, town.benefit_low, town.benefit_high):
        assert value == pytest.approx((avoided - annual) / 1000, rel=1e-3)
    assert {key: summary(town.folder)[key] for key in KEYS} == {k: getattr(town, k) for k in KEYS}
    assert page(town).count("benefit gap of") == 1


@pytest.mark.parametrize(("seed", "method"), list(enumerate(METHODS)))
def test_the_range_holds_what_brute_force_finds(tmp_path, seed, method):
    """These cases demand a battery, and are measured from buying nothing all the same."""
    folder = random_balanced_case(tmp_path / "case", seed)
    case = load_case(folder)
    nothing = -expected_value(case, {}, ())
    result = sdmgbs.solve(folder, tmp_path / "run", method=method, gap=0.2, report=False)
    assert result.do_nothing == pytest.approx(nothing, abs=1e-6)
    assert result.benefit_low <= nothing - result.objective + 1e-6
    assert nothing - best_objective(case) <= result.benefit_high + 1e-6


def test_a_run_stops_on_the_benefit_where_the_objective_flatters(tmp_path):
    loose = sdmgbs.solve("demo", tmp_path / "loose", gap=0.05, report=False)
    target = loose.benefit_gap / 2
    assert loose.gap < target
    tight = sdmgbs.solve("demo", tmp_path / "tight", benefit_gap=target, report=False)
    assert (tight.status, tight.benefit_gap <= target) == ("gap_reached", True)
    assert tight.benefit_gap == pytest.approx((tight.objective - tight.bound) / tight.benefit)


def test_a_resumed_run_goes_on_to_a_gap_on_the_benefit(tmp_path):
    loose = sdmgbs.solve("demo", tmp_path / "run", gap=0.05, report=False)
    target = loose.benefit_gap / 2
    tight = sdmgbs.solve("demo", tmp_path / "run", benefit_gap=target, report=False, resume=True)
    assert tight.benefit_gap <= target
    assert tight.objective <= loose.objective


@pytest.mark.parametrize("value", ["-0.1", "nan", "5"])
def test_a_senseless_gap_is_refused(tmp_path, value):
    done = command("solve", "demo", f"--benefit-gap={value}", cwd=tmp_path)
    assert (done.returncode, "--benefit-gap" in done.stderr) == (2, True)


def test_where_nothing_is_worth_buying_the_gap_is_a_share_of_the_cheapest_purchase(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages={60: 1}, money=MONEY)
    result = sdmgbs.solve(case, tmp_path / "run", benefit_gap=0.01)
    assert (result.plan.batteries, result.benefit, result.benefit_low) == ((), 0, 0)
    cheapest = (1000 + 100 * 20 + 100 * 10) / (1 / 1.1 + 1 / 1.21) / 1000
    assert result.benefit_gap == pytest.approx(result.benefit_high / cheapest)
    assert (result.status, result.benefit_gap <= 0.01) == ("gap_reached", True)


def test_a_search_that_drops_its_last_battery_ends_with_buying_nothing(tmp_path):
    """With damage and load shedding the plans are screened, which tries each battery's removal."""
    case = sdmgbs.init("demo-money", tmp_path / "case")
    text = re.sub(r"(lost_load_per_kwh = )\S+", r"\g<1>11", (case / "case.toml").read_text())
    text = text.replace("steps = 12", "steps = 26")
    (case / "case.toml").write_text(text + "\n[operation]\nload_shedding = true\n")
    add_tables(case, **storms((45, 0.7, {}), (60, 0.3, {"east-farm": 105}), season="winter"))
    result = sdmgbs.solve(case, tmp_path / "run", gap=1e-3, report=False)
    assert (result.plan.batteries, result.benefit, result.status) == ((), 0, "gap_reached")


@pytest.mark.parametrize("key", KEYS)
def test_the_benefit_is_verified(town, tmp_path, key):
    run = shutil.copytree(town.folder, tmp_path / "run")
    wrong = summary(run)
    wrong[key] += 1
    (run / "summary.json").write_text(json.dumps(wrong))
    assert [x.rule for x in sdmgbs.verify(run).violations if key in x.message] == ["summary"]


def test_evaluate_never_says_buy(town, tmp_path):
    assert "Buy 1 grid-forming battery" in page(town)
    given = sdmgbs.evaluate(town.folder.parent / "case", town.plan, tmp_path / "run")
    assert "Buy " not in page(given)
    assert "This plan was given, and no other plan was compared with it." in page(given)
    assert given.benefit == pytest.approx(town.benefit)


def test_buying_nothing_is_valued_without_a_deadline_that_it_misses(town, tmp_path):
    tables = {"loads": {"a": {"restore_within_minutes": 30}}}
    case = write_case(tmp_path / "case", *TOWN, outages={60: 1}, money=OFTEN, tables=tables)
    result = sdmgbs.solve(case, tmp_path / "run", gap=1e-4)
    assert result.do_nothing == pytest.approx(town.do_nothing)
    assert "Buying nothing misses a deadline" in page(result)
    assert sdmgbs.verify(result.folder).passed


@creator
def on_at_once(model, plan, m, scenario):
    m.at_once = pyo.Constraint(expr=sum(x for key, x in m.block_live.items() if key[-1] == 0) >= 1)


def test_buying_nothing_is_valued_without_a_rule_that_it_cannot_keep(town, tmp_path):
    case = town.folder.parent / "case"
    result = sdmgbs.solve(case, tmp_path / "run", gap=1e-4, scenario_creator=on_at_once)
    assert result.do_nothing == pytest.approx(town.do_nothing)
    assert "without the scenario creator" in page(result)


def test_what_the_grid_restores_is_seen_to_though_it_has_no_value_in_money(tmp_path):
    feeder = [("grid", "a"), ("a", "b")], {"a": (400, True), "b": (3000, False)}
    case = write_case(tmp_path / "case", *feeder, outages={60: 1}, money=OFTEN)
    run = read_run(sdmgbs.solve(case, tmp_path / "run", time_limit=600, report=False).folder)
    assert run.baseline.schedules["day_60"].restored_step == {"a": 3, "b": 4}


def test_the_report_does_not_compare_with_schedules_that_time_left_dark(town, tmp_path):
    run = shutil.copytree(town.folder, tmp_path / "run")
    assert read_run(run).compared is not None
    hurried = summary(run) | {"do_nothing_caveats": ["time_limit"]}
    (run / "summary.json").write_text(json.dumps(hurried))
    assert compared_schedules(read_run(run)) is None
    assert "flatters the plan" in " ".join(sdmgbs.report(run).read_text().split())


def test_without_time_buying_nothing_stays_dark_and_is_completed_later(tmp_path):
    job = job_for(case := load_case(random_balanced_case(tmp_path / "case", 0)))
    nothing = -expected_value(case, {}, ())
    hurried = schedule_baseline(job, None, 0, 0).baseline
    assert (is_unfinished(hurried), caveats(case, hurried)) == (True, ("time_limit",))
    assert measured(job, hurried).bound <= nothing < measured(job, hurried).objective == 0
    completed = schedule_baseline(job, hurried, 600, 600).baseline
    assert (is_unfinished(completed), caveats(case, completed)) == (False, ())
    assert measured(job, completed).objective == pytest.approx(nothing)
