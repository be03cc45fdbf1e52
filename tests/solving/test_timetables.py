"""Timetables against the model's own LP, brute force and answers on paper."""

from itertools import pairwise

import numpy as np
import pytest
from support.brute_force import expected_value
from support.feeders import BOTH_RULES, NO_FORESIGHT, SHEDDING, TOWN, write_case
from support.jobs import job_for
from support.operating_optimum import best_value

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.plans.tuning import Tuner
from sdmgbs_decomp.algorithms.problem.approach import Approach, approach
from sdmgbs_decomp.algorithms.problem.scenario_tree import whole
from sdmgbs_decomp.algorithms.problem.timetabling.changes import plain
from sdmgbs_decomp.algorithms.problem.timetabling.combs import combed
from sdmgbs_decomp.algorithms.problem.timetabling.evolution import Evolution
from sdmgbs_decomp.algorithms.schedules.scheduler import Scheduler, WarmStart
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import LUMPED, PlanSpace
from sdmgbs_decomp.solvers.presolve import Presolved

CHAIN = [("grid", "a"), ("a", "b"), ("b", "c")]
MESH = [*CHAIN, ("c", "d"), ("d", "a"), ("b", "e"), ("e", "f")]


def plan_of(sizes, sync_switches=()):
    batteries = [sdmgbs.Battery(bus=x, power_mva=s, energy_mwh=e) for x, (s, e) in sizes.items()]
    return sdmgbs.Plan(batteries=batteries, sync_switches=sync_switches)


def lp_value(program):
    return -Presolved(program).solve(program, 10).value


@pytest.mark.parametrize("onto_dark", [False, True])
@pytest.mark.parametrize("operation", [{}, SHEDDING])
def test_a_timetable_within_its_limits_has_that_value_in_the_model(tmp_path, operation, onto_dark):
    chance = np.random.default_rng(int(onto_dark))
    folder = write_case(
        tmp_path / "case",
        MESH,
        {bus: (int(chance.integers(50, 250)), True) for bus in "abcdef"},
        pv_kw={"c": 20, "f": 30},
        seasons={"day": ([1, 0.8, 1.1], [0.5, 1, 0.2])},
        horizon={"steps": 12, "step_minutes": 15},
        outages={90: 1},
        loads={"cold_load_surge": [0.5, 0.2]},
        battery={"discharge_efficiency": 0.9},
        switching={"sync_switches_close_onto_dark": onto_dark},
        operation=operation,
    )
    job, plan = job_for(load_case(folder)), plan_of({"a": (1.2, 1), "e": (0.8, 0.9)}, ["b-e"])
    (scenario,) = job.case.scenarios.values()
    problem = job.subproblem(scenario, PlanSpace.only(job.case, plan), LUMPED)
    evolution = Evolution(job.case, plan, scenario, 0)
    starts = plain(evolution.switching, evolution.clock, chance, 200)
    wishes = np.vstack([evolution.changed(starts, 300), evolution.best([], 2).wishes])
    values = evolution.valued(evolution.timetables(wishes)).feasible[:, 0]
    rows = np.unique(values, return_index=True)[1][1:][-40:]
    assert values.min() == -np.inf
    assert len(rows) >= 20
    decisions = [evolution.decisions(wishes[row]) for row in rows]
    assert [lp_value(problem.with_switching(x)) for x in decisions] == pytest.approx(values[rows])
    assert any(x["synchronised"] for x in decisions)
    assert any(x.goes_off for x in decisions) == bool(operation)


def test_the_energy_goes_to_the_blocks_that_use_it_up(tmp_path):
    """Of 1,000 kWh, a takes 250. Only four hours of b and one of c take the rest."""
    star, loads = [*CHAIN[:2], ("a", "c")], {"a": (50, True), "b": (130, True), "c": (230, True)}
    case = load_case(write_case(tmp_path / "case", star, loads))
    evolution = Evolution(case, plan_of({"a": (2, 1.25)}), *case.scenarios.values(), 0)
    best = evolution.best([], 3)
    assert evolution.decisions(best.wishes).live == {"B1": (0,), "B2": (1,), "B3": (4,)}
    assert best.value == pytest.approx(20 * 1.0)


@pytest.mark.parametrize("seed", range(4))
def test_the_best_timetable_is_that_of_brute_force(tmp_path, seed):
    chance = np.random.default_rng(seed)
    loads = {bus: (int(chance.integers(100, 400)), True) for bus in "abc"}
    case = load_case(write_case(tmp_path / "case", CHAIN, loads, outages={120: 1}))
    sizes = [(chance.uniform(0.8, 1.5), chance.uniform(1, 2.5)) for _ in range(2)]
    plan = plan_of(dict(zip("ac", sizes, strict=True)), ["b-c"])
    best = Evolution(case, plan, *case.scenarios.values(), 0).best_of_several([])
    blocks = dict(zip(("B1", "B3"), sizes, strict=True))
    assert best.value == pytest.approx(expected_value(case, blocks, ("b-c",)))


@pytest.mark.parametrize("operation", [NO_FORESIGHT, BOTH_RULES])
@pytest.mark.parametrize("mwh", [0.9, 1.3])
def test_branches_that_share_their_trunks_steps_reach_brute_force(tmp_path, operation, mwh):
    """The joined program ties the shared steps together, so it has no solution if they differ."""
    loads, outages = {"a": (100, True), "b": (170, True)}, {60: 0.6, 180: 0.4}
    folder = write_case(
        tmp_path / "case",
        CHAIN[:2],
        loads,
        outages=outages,
        operation=operation,
        horizon={"steps": 6},
    )
    job, plan = job_for(load_case(folder)), plan_of({"b": (1.5, mwh)})
    (bundle,) = job.case.bundles.values()
    decisions, _ = combed(job.case, plan, bundle, job.risk.shares(bundle), [], {}, 0)
    space = PlanSpace.only(job.case, plan)
    joined = whole(
        job, bundle, space, LUMPED, lambda x: x.with_switching(decisions[x.scenario.name])
    )
    assert lp_value(joined.program) == pytest.approx(best_value(job.case, {"B2": (1.5, mwh)}))


@pytest.mark.parametrize("mwh", [2.0, 6.0])
def test_sizes_settle_just_on_the_good_side_of_a_jump(tmp_path, mwh):
    """400 kW for five hours take 2.5 MWh, and a step of 400 kW takes 0.75 MVA."""
    job = job_for(load_case(write_case(tmp_path / "case", *TOWN)))
    (battery,) = Tuner(job).tuned(plan_of({"a": (1.5, mwh)}), {}, 6, np.inf).plan.batteries
    assert 2.5 <= battery.energy_mwh < 2.6
    assert 0.75 <= battery.power_mva < 0.8


def test_other_loads_leave_the_energy_that_a_branch_needs(tmp_path):
    """Of 1,000 kWh, b would take 500 in the first two hours. A reserve of 750 leaves it none."""
    loads = {"a": (100, True), "b": (250, False)}
    lines, seasons = [("a", "b", 0.1)], {"day": ([1, 1, 0, 0, 0], 0)}
    case = write_case(
        tmp_path / "case", CHAIN[:1], loads, lines, seasons=seasons, operation=SHEDDING
    )
    job, plan = job_for(load_case(case)), plan_of({"a": (2, 1.25)})
    (scenario,) = job.case.scenarios.values()
    evolution = Evolution(job.case, plan, scenario, 0)
    lead = WarmStart(evolution.decisions(evolution.switching.wishing()), np.inf)
    free, held = (
        Scheduler(job, plan, scenario, 0.01).with_loads(lead._replace(reserves=x)).cost
        for x in (None, {1: np.array([0.75])})
    )
    assert (free, held) == pytest.approx((-(20 * 0.2 + 2 * 0.5), -20 * 0.2))


@pytest.mark.parametrize("operation", [{}, SHEDDING, BOTH_RULES])
def test_a_case_that_is_short_of_energy_uses_nearly_all_that_it_buys(tmp_path, operation):
    buses = "abcdef"
    case = write_case(
        tmp_path / "case",
        list(pairwise(["grid", *buses])),
        dict.fromkeys(buses, (100, True)),
        horizon={"steps": 20, "step_minutes": 15},
        outages={120: 0.5, 180: 0.5},
        operation=operation,
        battery={"energy_budget_mwh": 1.0, "max_energy_mwh": 1.0},
    )
    assert approach(load_case(case)) is Approach.TIMETABLES
    result = sdmgbs.solve(case, tmp_path / "run", gap=0.2, report=False)
    assert sdmgbs.verify(result.folder).passed
    # With no battery in use, the grid brings the blocks back one a step, from the 10th or the 14th.
    grid_alone = 20 * 0.1 * 0.25 * (sum(range(6, 12)) + sum(range(2, 8))) / 2
    assert result.investment - result.objective > grid_alone + 20 * 0.75
