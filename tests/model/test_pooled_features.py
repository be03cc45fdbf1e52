"""Generators, damage, deadlines and a creator in the pooled relaxation, from both sides."""

import math

import pyomo.environ as pyo
import pytest
from support import own_rules, storm_optimum
from support.deep_feeders import with_creator
from support.feeders import BOTH_RULES, NO_FORESIGHT, SHEDDING, TOWN, storms, write_case
from support.jobs import job_for
from support.random_storms import random_storm
from support.storm_cases import CHAIN, generator, random_storm_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.methods.scenario_set import ScenarioSet
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.relaxations import Level, levels, relaxation
from sdmgbs_decomp.algorithms.problem.scenario_tree import whole
from sdmgbs_decomp.algorithms.problem.stacking import stacked
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import BLOCKS, PlanSpace
from sdmgbs_decomp.solvers.highs import solve_milp

WORTH = 2 * 10  # Of a critical MWh.


def optima(case, space=None):
    """Of the pooled MILP, and of the extensive form with every rule but the voltages."""
    job, space = job_for(case), space or PlanSpace.every_block(case)
    for program in (
        lambda x: relaxation(job, x, space, Level.POOLED),
        lambda x: whole(job, x, space, BLOCKS).program,
    ):
        form = stacked(job, space, {name: program(x) for name, x in case.bundles.items()})
        yield solve_milp(form.program, 1e-7, math.inf).bound


def values(folder, **batteries):
    """Both optima for batteries of (MVA, MWh that they can give), less the investment."""
    case = load_case(folder)
    sizes = [
        sdmgbs.Battery(bus=bus, power_mva=mva, energy_mwh=mwh / 0.8)
        for bus, (mva, mwh) in batteries.items()
    ]
    plan = sdmgbs.Plan(batteries=sizes, sync_switches=["a-b"][: max(len(sizes) - 1, 0)])
    paid = sum(1 + x.power_mva + x.energy_mwh for x in sizes)
    return [paid - x for x in optima(case, PlanSpace.only(case, plan))]


# The town's 400 kW burn 110 litres an hour, and the grid is out for all five hours.
@pytest.mark.parametrize(
    ("columns", "operation", "hours"),
    [
        ({}, {}, 5),
        ({"start_minutes": 120}, {}, 3),
        ({"fuel_litres": 340}, SHEDDING, 3),
        ({"fuel_litres": 340}, {}, 0),  # It cannot stop.
        ({"min_load_share": 0.5}, SHEDDING, 0),
        ({"rating_mva": 0.6}, SHEDDING, 0),  # The step is too large.
        ({"grid_forming": "no"}, SHEDDING, 0),
    ],
)
def test_a_generator_on_its_own(tmp_path, columns, operation, hours):
    tables = generator("a", **columns)
    folder = write_case(tmp_path / "case", *TOWN, tables=tables, operation=operation)
    assert values(folder) == pytest.approx([WORTH * 0.4 * hours] * 2)


def test_a_generator_that_follows_stretches_a_battery(tmp_path):
    tables = generator("a", 0.3, grid_forming="no")
    folder = write_case(tmp_path / "case", *TOWN, tables=tables, operation=SHEDDING)
    assert values(folder, a=(1, 0.45)) == pytest.approx([WORTH * 0.4 * 4] * 2)


def two_blocks(folder, broken, outage=0, **settings):
    """The grid is back at step 1, so it can feed a from step 2."""
    loads, horizon = {"a": (100, True), "b": (200, True)}, {"steps": 10}
    tables = storms((outage, 1, broken)) | settings.pop("tables", {})
    return write_case(folder, CHAIN, loads, tables=tables, horizon=horizon, **settings)


@pytest.mark.parametrize(("repair", "hours"), [("", 3), (420, 3 + 2)])
def test_no_energy_crosses_a_broken_switch(tmp_path, repair, hours):
    folder = two_blocks(tmp_path / "case", {"a-b": repair}, operation=SHEDDING)
    pooled, exact = values(folder, a=(1, 5), b=(1, 0.65))
    assert pooled == pytest.approx(WORTH * (10 * 0.1 + hours * 0.2))
    # The switch is upgraded, so b must pay for the step at which it synchronises.
    assert exact == pytest.approx(pooled - WORTH * 0.2 * bool(repair))


def test_a_generator_that_is_ready_long_after_the_grid_still_counts(tmp_path):
    tables = generator("b", start_minutes=420)
    folder = two_blocks(tmp_path / "case", {"a-b": ""}, tables=tables)
    assert values(folder) == pytest.approx([WORTH * (8 * 0.1 + 3 * 0.2)] * 2)


def test_at_a_repair_an_island_picks_up_a_block_that_the_grid_cannot(tmp_path):
    """The switch from a has one phase, which is not enough to make b live."""
    folder = write_case(
        tmp_path / "case",
        [("grid", "a"), ("thin", "b"), ("b", "c")],
        {"b": (200, True), "c": (100, True)},
        lines=[("a", "thin", 0)],
        phases={"thin": "a"},
        tables=storms((0, 1, {"b-c": 360})),
        horizon={"steps": 10},
        battery={"candidate_buses": ["c"]},
    )
    assert values(folder, c=(1, 5)) == pytest.approx([WORTH * (10 * 0.1 + 3 * 0.2)] * 2)


@pytest.mark.parametrize(("repair", "hours"), [("", 0), (120, 7), (420, 2)])
def test_a_blown_fuse_takes_its_load_off_the_battery(tmp_path, repair, hours):
    """The battery could not start both loads, nor carry them until the grid feeds at step 3."""
    folder = write_case(
        tmp_path / "case",
        [("grid", "a")],
        {"a": (100, True), "d": (400, True)},
        lines=[("a", "d", 0)],
        tables=storms((0, 1, {"a-d": repair})) | {"lines": {"a-d": {"fuse": "yes"}}},
        horizon={"steps": 10},
    )
    assert values(folder, a=(0.8, 0.3)) == pytest.approx([WORTH * (10 * 0.1 + hours * 0.4)] * 2)


@pytest.mark.parametrize(("critical", "worth"), [(True, 2 * 0.5), (False, 2 * 1)])
def test_a_deadline_takes_the_energy_of_a_dearer_load(tmp_path, critical, worth):
    terms = {"restore_within_minutes": 60} | ({"weight": 0.5} if critical else {})
    folder = write_case(
        tmp_path / "case",
        CHAIN,
        {"a": (100, critical), "b": (100, True)},
        tables={"loads": {"a": terms}},
        operation=SHEDDING,
    )
    assert values(folder, a=(1, 0.6)) == pytest.approx([worth * 0.4 + WORTH * 0.2] * 2)


@pytest.mark.parametrize(
    "name",
    [
        "by_load_curve",
        "in_one_scenario",
        "second_stage_cost",
        "unbounded_helper",
        "first_stage_rule",
    ],
)
def test_with_one_battery_and_no_grid_a_creator_counts_in_full(tmp_path, name):
    folder = write_case(
        tmp_path / "case",
        [("grid", "a")],
        {"a": (200, True), "shop": (100, False), "mill": (200, False)},
        [("a", "shop", 0), ("a", "mill", 0)],
        objective={"price_per_mva": 0.1, "price_per_mwh": 0.4},
    )
    case = load_case(folder)
    without, _ = optima(case)
    pooled, exact = optima(with_creator(case, getattr(own_rules, name)))
    assert without + 0.1 < pooled <= exact + 1e-6
    # These two need whole loads.
    assert (pooled == pytest.approx(exact)) == (name not in ("by_load_curve", "first_stage_rule"))


@pytest.mark.parametrize(("reserve", "level"), [(0, Level.POOLED), (0.9, Level.COARSE)])
def test_a_method_with_one_relaxation_gets_the_tighter(tmp_path, reserve, level):
    """Only the pooled one sees that b cannot join the grid, and only the coarse one a reserve."""
    folder = write_case(
        tmp_path / "case",
        CHAIN,
        {"a": (500, True), "b": (100, True)},
        outages={60: 1},
        horizon={"steps": 12},
        battery={"candidate_buses": ["b"]},
    )

    @own_rules.creator
    def keep(model, plan, m, scenario):
        m.kept = pyo.Constraint(expr=m.stored_energy_mwh["b", 1] >= reserve * plan.energy_mwh["b"])

    case = with_creator(load_case(folder), keep)
    stage = FirstStage(case, PlanSpace.every_block(case))
    point = stage.point(
        sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="b", power_mva=2, energy_mwh=0.6)])
    )
    assert levels(case)[ScenarioSet(job_for(case), stage).tightest_at(point)[0]] is level


RULES = {"paper": {}, "shedding": SHEDDING, "blind": NO_FORESIGHT, "both": BOTH_RULES}


@pytest.mark.parametrize(
    ("seed", "rules", "money"),
    [(2, "blind", False), (21, "shedding", True), (28, "paper", False), (39, "both", False)],
)
def test_it_is_just_below_the_best_of_all_plans_in_a_storm(tmp_path, seed, rules, money):
    case = load_case(random_storm_case(tmp_path / "case", seed, RULES[rules], money))
    best = storm_optimum.best_objective(case)
    assert best - 0.05 * abs(best) <= next(optima(case)) <= best + 1e-6


@pytest.mark.parametrize(("seed", "shedding"), [(1, False), (4, True)])
def test_and_below_the_extensive_form_with_unbalance_and_equipment(tmp_path, seed, shedding):
    pooled, exact = optima(load_case(random_storm(tmp_path / "case", seed, shedding=shedding)))
    assert exact - 0.1 * abs(exact) <= pooled <= exact + 1e-6
