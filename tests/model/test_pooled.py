"""The pooled relaxation against brute force, the full model's MILP, timetables and paper."""

import math
from itertools import pairwise

import numpy as np
import pytest
from support import brute_force, operating_optimum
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
from sdmgbs_decomp.algorithms.problem.timetabling.changes import plain
from sdmgbs_decomp.algorithms.problem.timetabling.evolution import Evolution
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.pooled.program import pooled
from sdmgbs_decomp.model.scope import BLOCKS, LUMPED, PlanSpace
from sdmgbs_decomp.solvers.highs import Relaxation, solve_milp
from sdmgbs_decomp.solvers.presolve import Presolved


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


def deep_case(folder, seed):
    """Long chains, a loop or two, few sites, and a plan of up to three batteries."""
    chance = np.random.default_rng(seed)
    buses = [f"b{n}" for n in range(chance.integers(5, 13))]
    switches = [("grid", "b0")]
    switches += [
        (buses[max(n - chance.choice([1, 1, 1, 2, 4]), 0)], buses[n]) for n in range(1, len(buses))
    ]
    switches += [(*chance.choice(buses, 2, replace=False), f"loop{n}") for n in range(seed % 3)]
    sites = chance.choice(buses, 3, replace=False).tolist()
    uneven = seed % 5 == 4
    case = load_case(
        write_case(
            folder,
            switches,
            {bus: (int(chance.integers(20, 250)), bool(chance.random() < 0.7)) for bus in buses},
            pv_kw={bus: int(chance.integers(400)) for bus in chance.choice(buses, 3)},
            seasons={"day": (chance.uniform(0.5, 1.1, 24), chance.uniform(0, 1, 24))},
            hours=24,
            horizon={"steps": None if uneven else 16, "step_minutes": 15},
            outages={900 if uneven else int(chance.choice([0, 30, 90, 600])): 1},
            loads={"cold_load_surge": chance.uniform(0, 0.8, chance.integers(4)).tolist()},
            pv={"curtailment": bool(chance.random() < 0.5)},
            battery={
                "candidate_buses": sites,
                "soc_start": 0.9,
                "discharge_efficiency": float(chance.choice([0.9, 1])),
            },
            switching={"sync_switches_close_onto_dark": bool(chance.random() < 0.5)},
            operation=SHEDDING if seed % 2 else {},
        )
    )
    chosen = sites[: chance.integers(1, 4)]
    siting = RulesOfThumb(case).with_switches(frozenset(map(case.feeder.block_of, chosen)))
    batteries = [
        sdmgbs.Battery(bus=x, power_mva=chance.uniform(0.5, 2), energy_mwh=chance.uniform(0.3, 3))
        for x in chosen
    ]
    return case, sdmgbs.Plan(batteries=batteries, sync_switches=sorted(siting.sync_switches))


@pytest.mark.parametrize("seed", range(10))
def test_it_admits_the_schedules_of_the_model_on_deep_feeders(tmp_path, seed):
    case, plan = deep_case(tmp_path / "case", seed)
    job, (bundle,) = job_for(case), case.bundles.values()
    problem = job.subproblem(bundle.trunk, PlanSpace.only(case, plan), LUMPED)
    evolution = Evolution(case, plan, bundle.trunk, seed)
    others = plain(evolution.switching, evolution.clock, evolution.random, 12)
    stage = FirstStage(case, PlanSpace.every_block(case))
    model = pooled(case, stage.space, bundle, {bundle.name: 1})
    program, admitted = model.program.fixed(stage.columns, stage.point(plan)), 0
    live = model.live[bundle.name]
    for wishes in (evolution.best([], 2).wishes, *others):
        exact = problem.with_switching(evolution.decisions(wishes))
        if (found := Presolved(exact).solve(exact, math.inf)).x is None:
            continue
        # Held to the same blocks until the grid returns, a poor schedule tests as much as the best.
        back, admitted = problem.grid_step, admitted + 1
        on = found.x[problem.table("block_live")].T[:back, 1:].round()
        exists = live.islanded.weights[:back, :, 0] > 0
        assert not on[~exists].any()
        held = program.fixed(live.islanded.columns[:back, :, 0][exists], on[exists])
        assert Relaxation(held).solve(held, math.inf).value <= found.value + 1e-6
    assert admitted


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
