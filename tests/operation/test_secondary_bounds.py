"""With secondary control on random cases: the relaxations, the simulator and the whole search."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from model.test_formulations import assert_template_is_the_model
from model.test_pooled import admitted, optimum
from solving.test_simulator import MESH, assert_permits_have_their_value
from support.commands import edit
from support.deep_feeders import deep_case
from support.feeders import BOTH_RULES, SHEDDING, write_case
from support.jobs import job_for
from support.small_cases import by_extensive_form, small_case
from support.storm_cases import generator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.relaxations import Level, relaxation
from sdmgbs_decomp.algorithms.problem.scenario_tree import alone
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import BOUNDING, COARSE, LUMPED, Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.solvers.highs import solve_milp
from sdmgbs_decomp.solvers.presolve import Presolved


def controlled(case):
    operation = case.settings.operation.model_copy(update={"secondary_control": True})
    return replace(case, settings=case.settings.model_copy(update={"operation": operation}))


def controlled_small_case(folder, seed):
    creator = small_case(folder, seed)
    edit(folder / "case.toml", "[operation]\n", "[operation]\nsecondary_control = true\n")
    return creator


# The rows for droop alone would cut off schedules of the last four.
@pytest.mark.parametrize("seed", [0, 1, 4, 41, 79, 99, 101])
def test_the_pooled_relaxation_admits_the_schedules_of_the_model(tmp_path, seed):
    case, plan = deep_case(tmp_path / "case", seed, stormy=seed > 1)
    found = list(admitted(controlled(case), plan, seed))
    assert len(found) == 2
    for cost, bound in found:
        assert bound <= cost + 1e-6 * max(abs(cost), 1)


def coarse_when_held(case, plan, seed):
    """The cost of an odd schedule, and that of the coarse relaxation when held to it."""
    job, rng, space = job_for(case), np.random.default_rng(seed), PlanSpace.only(case, plan)
    stage, bundle = FirstStage(case, PlanSpace.every_block(case)), [*case.bundles.values()][-1]
    exact = job.subproblem(bundle.trunk, space, LUMPED)
    prices = exact.program.cost.copy()
    scale = np.median(np.abs(prices[prices != 0]))
    prices[exact.switching] += scale * rng.normal(-0.3, 1, exact.switching.shape)
    loose = 0.05 * np.abs(prices[np.abs(prices) < 10 * scale]).sum()
    x = solve_milp(replace(exact.program, cost=prices), loose, math.inf).x
    coarse = job.subproblem(bundle.trunk, stage.space, BOUNDING)
    held = alone(job, bundle.trunk, stage.space, BOUNDING).fixed(stage.columns, stage.point(plan))
    for name in ("block_live", *["generator_on"] * bool(case.feeder.forming)):
        held = held.fixed(coarse.table(name), x[exact.table(name)].round())
    return exact.program.cost @ x, optimum(held)


@pytest.mark.parametrize("seed", [1, 4, 41, 79, 99, 101])
def test_and_so_does_the_coarse_one(tmp_path, seed):
    case, plan = deep_case(tmp_path / "case", seed, stormy=True)
    cost, bound = coarse_when_held(controlled(case), plan, seed)
    assert bound <= cost + 1e-6 * max(abs(cost), 1)


@pytest.mark.parametrize("level", Level)
@pytest.mark.parametrize(("kw", "hours"), [(170, 5), (180, 0)])
def test_a_relaxation_knows_the_largest_step_of_a_diesel(tmp_path, level, kw, hours):
    folder = write_case(
        tmp_path / "case",
        MESH[:1],
        {"a": (kw, True)},
        tables=generator("a", droop_gain_pu=20),
        operation=SHEDDING,
    )
    case = controlled(load_case(folder))
    space = PlanSpace.only(case, sdmgbs.Plan(batteries=()))
    program = relaxation(job_for(case), *case.bundles.values(), space, level)
    assert Presolved(program).solve(program, 10).value == pytest.approx(-20 * hours * kw / 1000)


@pytest.mark.parametrize("seed", [1, 4])
def test_a_template_repeats_the_steps_that_pyomo_builds(tmp_path, seed):
    controlled_small_case(folder := tmp_path / "case", seed)
    settings = folder / "case.toml"
    settings.write_text(re.sub(r"(?m)^steps = \d+", "steps = 9", settings.read_text()))
    rules = RulesOfThumb(case := load_case(folder))
    space = PlanSpace.only(case, rules.plan_for(next(rules.first_sitings())))
    vars(case)["peak_curves"] = [np.full(len(x), x.max()) for x in case.peak_curves]
    for detail in (COARSE, Detail(lazy_limits=LazyLimits(), effort=True)):
        assert_template_is_the_model(case, space, detail)


@pytest.mark.parametrize(
    ("operation", "columns"),
    [
        ({}, {"droop_gain_pu": 20}),
        (SHEDDING, {"inertia_s": 2, "start_minutes": 60, "min_load_share": 0.2}),
        (BOTH_RULES, {"droop_gain_pu": 20, "start_minutes": 15}),
        (SHEDDING, {"grid_forming": "no"}),
    ],
)
def test_the_simulators_proposals_have_their_value_in_the_model(tmp_path, operation, columns):
    chance = np.random.default_rng(0)
    folder = write_case(
        tmp_path / "case",
        MESH,
        {bus: (int(chance.integers(50, 250)), True) for bus in "abcdef"},
        pv_kw={"c": 20, "f": 30},
        seasons={"day": ([1, 0.8, 1.1], [0.5, 1, 0.2])},
        horizon={"steps": 12, "step_minutes": 15},
        outages={45: 0.3, 90: 0.7} if operation == BOTH_RULES else {90: 1},
        tables=generator("c", 0.8, fuel_litres=160, **columns),
        loads={"cold_load_surge": [0.5, 0.2]},
        battery={"discharge_efficiency": 0.9, "charge_efficiency": 0.9, "soc_start": 0.7},
        operation=operation | {"secondary_control": True},
    )
    proposals, values = assert_permits_have_their_value(folder, chance)
    every = [x for value in values for x in proposals[value].values()]
    home = load_case(folder).feeder.block_of("c")
    joins = [t not in x.live[home] for x in every for t in x["generator_on"].get("g", ())[::2]]
    assert any(joins) == ("start_minutes" in columns)


# Without `generator_box`, HiGHS's presolve cuts off the optimum of seed 13.
@pytest.mark.parametrize(("seed", "method"), [(13, "benders"), (27, "ph"), (11, "ef"), (39, "ph")])
def test_the_search_agrees_with_the_plain_extensive_form(tmp_path, seed, method):
    creator = controlled_small_case(folder := tmp_path / "case", seed)
    bracket = by_extensive_form(folder, creator, 60)
    options = {"method": method, "gap": 0.01, "report": False, "scenario_creator": creator}
    result = sdmgbs.solve(folder, tmp_path / "run", **options)
    assert bracket.disagreement(result) is None
    # Nothing is relaxed for free ratings, so the extensive form's own plan meets its bound.
    assert bracket.high - bracket.low <= 1e-3 * abs(bracket.high)
    assert result.objective <= bracket.high + 0.01 * abs(bracket.high)
