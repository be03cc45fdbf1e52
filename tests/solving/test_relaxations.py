"""The choice of relaxations, hints and other starts, each against an answer found another way."""

import json
import math
import time
from dataclasses import replace
from itertools import pairwise

import pytest
from support import brute_force, operating_optimum
from support.feeders import BOTH_RULES, TOWN, random_balanced_case, random_operated_case, write_case
from support.jobs import job_for

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.engine.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.methods import all_plans
from sdmgbs_decomp.algorithms.plans.plan_search import PlanSearch
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.problem.scenario_tree import whole
from sdmgbs_decomp.algorithms.problem.target import Target
from sdmgbs_decomp.algorithms.schedules.bounds import Depth, islanded_shares, relaxed_bounds
from sdmgbs_decomp.algorithms.schedules.simulation.simulation import Simulation
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import LUMPED, PlanSpace
from sdmgbs_decomp.options import METHODS
from sdmgbs_decomp.solvers.highs import solve_milp
from sdmgbs_decomp.solvers.presolve import Presolved
from sdmgbs_decomp.solvers.warm_starts import carried

BUSES = "abcdef"
LONG = {"steps": 20, "step_minutes": 15}


@pytest.fixture
def as_if_large(monkeypatch):
    """A tiny case is then proven by dual decomposition, and not by one MILP."""
    milp = replace(TUNING.milp, most_block_steps_in_one_piece=0)
    monkeypatch.setattr(all_plans, "TUNING", replace(TUNING, milp=milp))


def assert_proven(case, out, optimum, **options):
    result = sdmgbs.solve(case, out, gap=1e-4, report=False, **options)
    assert result.bound <= optimum + 1e-6
    assert (result.status, result.objective) == ("gap_reached", pytest.approx(optimum, rel=1e-4))
    stored = json.loads((out / "checkpoint/checkpoint.json").read_text())
    assert "pooled" in stored["fingerprints"]


@pytest.mark.usefixtures("as_if_large")
def test_the_way_of_large_cases_finds_the_optimum_by_every_method(tmp_path):
    case = random_balanced_case(tmp_path / "case", 0)
    optimum = brute_force.best_objective(load_case(case))
    for method in METHODS:
        assert_proven(case, tmp_path / method, optimum, method=method)


@pytest.mark.usefixtures("as_if_large")
def test_so_it_does_with_both_operating_rules(tmp_path):
    case = random_operated_case(tmp_path / "case", 21, BOTH_RULES, horizon={"steps": 4})
    assert_proven(case, tmp_path / "run", operating_optimum.best_objective(load_case(case)))


def chain(folder, **settings):
    loads = {bus: (kw, True) for bus, kw in zip(BUSES, (150, 40, 90, 60, 120, 70), strict=True)}
    return write_case(folder, list(pairwise(["grid", *BUSES])), loads, horizon=LONG, **settings)


def test_a_weak_grid_that_the_pooled_relaxation_overlooks_is_in_the_bound(tmp_path):
    """The batteries are too small to start, and the grid can carry only a, which has 150 kW."""
    battery = {"max_power_mva": 0.01, "min_power_mva": 0.01, "candidate_buses": ["f"]}
    case = chain(tmp_path / "case", outages={0: 1}, grid={"rating_mva": 0.16}, battery=battery)
    result = sdmgbs.solve(case, tmp_path / "run", gap=0.01, report=False)
    assert result.objective == pytest.approx(1 + 0.01 + 0.1 - 20 * 0.15 * 18 / 4)
    assert result.status == "gap_reached"


def test_a_resumed_run_keeps_the_bound_of_the_pooled_relaxation(tmp_path):
    case = chain(tmp_path / "case", outages={120: 1}, battery={"energy_budget_mwh": 1.0})
    first = sdmgbs.solve(case, tmp_path / "run", gap=0.05, report=False)
    heard = []
    sdmgbs.solve(case, tmp_path / "run", gap=0.05, report=False, resume=True, progress=heard.append)
    assert (heard[0].activity, heard[0].bound) == ("resumed", pytest.approx(first.bound))


@pytest.mark.parametrize("mwh", [0.5, 0.8])
def test_with_one_battery_the_pooled_milp_gives_the_best_switching(tmp_path, mwh):
    job = job_for(load_case(chain(tmp_path / "case", outages={120: 1})))
    job.target_gap, (bundle,) = 1e-6, job.case.bundles.values()
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="b", power_mva=2, energy_mwh=mwh)])
    best = solve_milp(whole(job, bundle, PlanSpace.only(job.case, plan), LUMPED).program, 1e-6, 60)
    (bound,) = relaxed_bounds(job, plan, [bundle.name], Depth.WHOLE_BLOCKS).values()
    simulation = Simulation(job.case, plan, bundle)
    starts = simulation.permits_near(islanded_shares(job, plan, bundle, Depth.WHOLE_BLOCKS))
    assert (bound, simulation.improve(starts, 0, 0).cost) == pytest.approx((best.value, best.value))


def test_a_carried_basis_saves_iterations_and_changes_no_value():
    job = job_for(case := load_case("demo"))
    rules_of_thumb = RulesOfThumb(case)
    space = PlanSpace.only(case, rules_of_thumb.plan_for(next(rules_of_thumb.first_sitings())))
    names = [x for x in case.scenarios if x.endswith("_105")]
    first, second = (job.subproblem(case.scenarios[x], space, LUMPED).program for x in names)

    def solved(program):
        value = (lp := Presolved(program)).solve(program, math.inf).value
        return value, lp._relaxation._highs.getInfo().simplex_iteration_count

    value, iterations = solved(second)
    with carried({}):
        solved(first)
        warm_value, warm_iterations = solved(second)
    assert warm_value == pytest.approx(value)
    assert warm_iterations < iterations / 2


def test_many_scenarios_get_the_plan_worked_out_on_paper(tmp_path):
    """At the highest of 40 levels of load, 400 kW need 0.75 MVA, and 2.5 MWh for five hours."""
    seasons = {f"day{n}": (1 - n / 4000, 0) for n in range(40)}
    case = write_case(tmp_path / "case", *TOWN, seasons=seasons)
    result = sdmgbs.solve(case, tmp_path / "run", report=False)
    assert result.objective == pytest.approx(1 + 0.75 + 2.5 - 40 * (1 - 19.5 / 4000), abs=0.01)


def test_a_first_plan_has_room_for_a_load_that_the_lp_would_pick_up_in_parts(tmp_path):
    """A step of load may be 0.65 of the rating. The LP's rating keeps the mill off at first."""
    folder = write_case(
        tmp_path / "case",
        [("grid", "a")],
        {"a": (10, True), "mill": (300, False)},
        lines=[("a", "mill", 0)],
        horizon=LONG,
        controller={"inertia_s": 4.875},
        objective={"price_per_mwh": 0.1},
        tables={"loads": {"mill": {"weight": 4}}},
    )
    job = replace(job_for(load_case(folder)), target=Target(0.003))
    tracker = Tracker(job, time.monotonic(), None, Checkpoint(), None)
    tracker.offer_bound(-12)
    PlanSearch(job, tracker).find_first()
    (schedule,) = tracker.best.schedules.values()
    assert schedule.restored["mill"] == (0,)
    assert tracker.best.plan.batteries[0].power_mva == pytest.approx(0.31 / 0.65, rel=2e-3)
