"""The pooled relaxation against brute force, the full model's MILP and paper."""

import math
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from scipy import sparse
from support import brute_force, operating_optimum
from support.deep_feeders import deep_case
from support.feeders import (
    BOTH_RULES,
    MONEY,
    NO_FORESIGHT,
    SHEDDING,
    random_balanced_case,
    random_operated_case,
    random_unbalanced_case,
    with_random_equipment,
    write_case,
)
from support.jobs import job_for

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.relaxations import Level, relaxation
from sdmgbs_decomp.algorithms.problem.scenario_tree import whole
from sdmgbs_decomp.algorithms.problem.stacking import stacked
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.pooled.program import pooled
from sdmgbs_decomp.model.scope import BLOCKS, LUMPED, PlanSpace
from sdmgbs_decomp.solvers.highs import solve_milp


def optimum(program):
    return solve_milp(program, 1e-7, math.inf).bound


def pooled_optimum(case):
    job, space = job_for(case), PlanSpace.every_block(case)
    programs = {name: relaxation(job, x, space, Level.POOLED) for name, x in case.bundles.items()}
    return optimum(stacked(job, space, programs).program)


@pytest.mark.parametrize("seed", [0, 5])
def test_no_plan_beats_it_by_the_papers_rules(tmp_path, seed):
    case = load_case(random_balanced_case(tmp_path / "case", seed))
    assert pooled_optimum(case) <= brute_force.best_objective(case) + 1e-6


@pytest.mark.parametrize(
    ("seed", "settings"),
    [
        (14, {"operation": SHEDDING}),
        (10, {"operation": SHEDDING | {"max_interruptions": 2}}),
        (20, {"operation": BOTH_RULES | {"max_interruptions": 0}}),
        (14, {"operation": NO_FORESIGHT}),
        (14, {"operation": BOTH_RULES, "lossy": True}),
        (17, {"operation": BOTH_RULES, "money": MONEY | {"price_per_kva": 2, "price_per_kwh": 1}}),
    ],
)
def test_nor_with_the_operating_rules(tmp_path, seed, settings):
    folder = random_operated_case(tmp_path / "case", seed, horizon={"steps": 4}, **settings)
    case = load_case(folder)
    assert pooled_optimum(case) <= operating_optimum.best_objective(case) + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_it_relaxes_a_feeder_with_unbalance_and_equipment(tmp_path, seed):
    folder = with_random_equipment(random_unbalanced_case(tmp_path / "case", seed), seed)
    job = job_for(case := load_case(folder))
    rules_of_thumb = RulesOfThumb(case)
    space = PlanSpace.only(case, rules_of_thumb.plan_for(next(rules_of_thumb.first_sitings())))
    for bundle in case.bundles.values():
        exact = optimum(whole(job, bundle, space, BLOCKS).program)
        assert optimum(relaxation(job, bundle, space, Level.POOLED)) <= exact + 1e-6


def admitted(case, plan, seed, tries=2, seconds=math.inf):
    """The cost of some schedules of the model, each with that of the relaxation when held to it.

    Random prices on the switching give poor and odd schedules, which test as much as the best.
    """
    job, rng, space = job_for(case), np.random.default_rng(seed), PlanSpace.only(case, plan)
    stage = FirstStage(case, PlanSpace.every_block(case) if rng.random() < 0.5 else space)
    bundle = list(case.bundles.values())[rng.integers(len(case.bundles))]
    exact = whole(job, bundle, space, LUMPED)
    model = pooled(case, stage.space, bundle, job.risk.shares(bundle))
    problems = {s.name: job.subproblem(s, space, LUMPED) for s in bundle.members}
    for attempt in range(tries):
        prices = exact.program.cost.copy()
        scale = np.median(np.abs(prices[prices != 0])) if prices.any() else 1
        for name, problem in problems.items():
            columns = exact.columns[name][problem.switching]
            prices[columns[columns >= 0]] += (
                attempt * scale * rng.normal(-0.3, 1, columns.shape)[columns >= 0]
            )
        loose = 0.05 * np.abs(prices[np.abs(prices) < 10 * scale]).sum()
        if (x := solve_milp(replace(exact.program, cost=prices), loose, seconds).x) is None:
            continue
        held = model.program.fixed(stage.columns, stage.point(plan))
        for name, problem in problems.items():
            on = exact.part(name, x)[problem.table("block_live")].T[:, 1:].round()
            held = held_to(held, model.live[name], on, problem.grid_step)
        yield exact.program.cost @ x, optimum(held)


def held_to(program, live, on, back):
    """The same blocks are live until the grid returns, and from then on at least those."""
    sums, on = live.islanded + live.on_grid, on[: live.islanded.shape[0]]
    places = np.arange(on.size).repeat(sums.columns.shape[-1]), sums.columns.ravel()
    rows = sparse.csr_array((sums.weights.ravel(), places), shape=(on.size, len(program.cost)))
    most = np.where(np.arange(len(on))[:, None] <= back, on, 1)
    return program.with_rows(rows, on.ravel(), most.ravel())


@pytest.mark.parametrize(
    ("seed", "stormy"),
    [*product(range(4), [False]), *product((*range(5), 6, 8, 9, 10, 12, 14, 15), [True])],
)
def test_it_admits_the_schedules_of_the_model_on_deep_feeders(tmp_path, seed, stormy):
    found = list(admitted(*deep_case(tmp_path / "case", seed, stormy=stormy), seed))
    assert len(found) == 2
    for cost, bound in found:
        assert bound <= cost + 1e-6 * max(abs(cost), 1)


def test_an_island_must_have_a_whole_way_to_the_grid(tmp_path):
    # The grid is back at step 2, so the battery at b must carry b for steps 0 to 3, and a for steps
    # 2 and 3 to synchronise at the tie: 4 x 0.1 + 2 x 0.5 = 1.4 MWh. With 0.5 MWh to give, a whole
    # schedule can only leave the feeder to the grid.
    folder = write_case(
        tmp_path / "case",
        [("grid", "a"), ("a", "b")],
        {"a": (500, True), "b": (100, True)},
        horizon={"steps": 12},
        outages={60: 1},
        battery={"candidate_buses": ["b"]},
        frequency={"rocof_max_hz_per_s": 10},
    )
    job, (bundle,) = job_for(case := load_case(folder)), case.bundles.values()

    def bound(mwh, level):
        plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="b", power_mva=2, energy_mwh=mwh)])
        return -optimum(relaxation(job, bundle, PlanSpace.only(case, plan), level))

    worth = 2 * 10  # Of a critical MWh.
    assert bound(1.4 / 0.8, Level.POOLED) == pytest.approx(worth * (12 * 0.1 + 10 * 0.5))
    assert bound(0.5 / 0.8, Level.POOLED) == pytest.approx(worth * (8 * 0.1 + 9 * 0.5))
    assert bound(0.5 / 0.8, Level.COARSE) == pytest.approx(worth * (12 * 0.1 + 9 * 0.5))


def test_an_island_goes_on_growing_after_it_counts_as_joined(tmp_path):
    """In ten steps the battery reaches ten blocks of a long chain, and the grid eight others."""
    buses = [f"b{n}" for n in range(20)]
    folder = write_case(
        tmp_path / "case",
        list(pairwise(["grid", *buses])),
        dict.fromkeys(buses, (100, True)),
        horizon={"steps": 10},
        outages={0: 1},
        battery={"candidate_buses": ["b19"]},
    )
    job, (bundle,) = job_for(case := load_case(folder)), case.bundles.values()
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="b19", power_mva=5, energy_mwh=10)])
    program = relaxation(job, bundle, PlanSpace.only(case, plan), Level.POOLED)
    assert -optimum(program) == pytest.approx(20 * 0.1 * (sum(range(11)) + sum(range(9))))
