"""The simulator against the model, against brute force, and against answers on paper."""

from itertools import pairwise

import numpy as np
import pytest
from support.brute_force import expected_value
from support.feeders import BOTH_RULES, NO_FORESIGHT, SHEDDING, TOWN, write_case
from support.jobs import job_for
from support.operating_optimum import best_value
from support.storm_cases import generator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.plans.local_search import LocalSearch
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.problem.scenario_tree import whole
from sdmgbs_decomp.algorithms.schedules.evaluation import evaluate_plan
from sdmgbs_decomp.algorithms.schedules.simulation.simulation import Simulation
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


def searched(case, plan):
    simulation = Simulation(case, plan, *case.bundles.values())
    return -simulation.search([], 16, 0).cost, simulation.decisions()


def assert_permits_have_their_value(folder, chance):
    """On `MESH`. Returns random proposals by their value, and the values that were compared."""
    job, plan = job_for(load_case(folder)), plan_of({"a": (1.2, 1), "e": (0.8, 0.9)}, ["b-e"])
    (bundle,), space = job.case.bundles.values(), PlanSpace.only(job.case, plan)
    simulation, proposals = Simulation(job.case, plan, bundle), {}
    best = simulation.search([], 2, 0).permits
    for number, share in enumerate(np.linspace(0, 0.5, 100)):
        noise = chance.integers(16, size=best.shape, dtype=np.int8)
        permits = np.where(chance.random(best.shape) < share, noise, best)
        if (found := simulation.improve([permits], 0.1, number)).feasible:
            proposals[round(-found.cost, 7)] = simulation.decisions()
    values = sorted(proposals)[:: max(len(proposals) // 15, 1)]
    assert len(values) >= 5

    def in_the_model(decisions):
        held = whole(
            job, bundle, space, LUMPED, lambda x: x.with_switching(decisions[x.scenario.name])
        )
        return lp_value(held.program)

    assert [in_the_model(proposals[x]) for x in values] == pytest.approx(values)
    return proposals, values


@pytest.mark.parametrize("forming", [None, "yes", "no"])
@pytest.mark.parametrize("onto_dark", [False, True])
@pytest.mark.parametrize("operation", [{}, SHEDDING, BOTH_RULES])
def test_any_permits_within_the_limits_have_that_value_in_the_model(
    tmp_path, operation, onto_dark, forming
):
    diesel = {"grid_forming": forming, "fuel_litres": 60, "litres_per_kwh": 0.25}
    chance = np.random.default_rng(int(onto_dark))
    folder = write_case(
        tmp_path / "case",
        MESH,
        {bus: (int(chance.integers(50, 250)), True) for bus in "abcdef"},
        pv_kw={"c": 20, "f": 30},
        seasons={"day": ([1, 0.8, 1.1], [0.5, 1, 0.2])},
        horizon={"steps": 12, "step_minutes": 15},
        outages={45: 0.3, 90: 0.7} if operation == BOTH_RULES else {90: 1},
        tables=generator("c", 0.8, **diesel) if forming else {},
        loads={"cold_load_surge": [0.5, 0.2]},
        battery={"discharge_efficiency": 0.9},
        switching={"sync_switches_close_onto_dark": onto_dark},
        operation=operation,
    )
    proposals, _ = assert_permits_have_their_value(folder, chance)
    every = [x for decisions in proposals.values() for x in decisions.values()]
    assert any(x["synchronised"] for x in every)
    assert any(x.goes_off for x in every) == bool(operation)


def test_the_energy_goes_to_the_blocks_that_use_it_up(tmp_path):
    """Of 1,000 kWh, a takes 250. Only four hours of b and one of c take the rest."""
    star, loads = [*CHAIN[:2], ("a", "c")], {"a": (50, True), "b": (130, True), "c": (230, True)}
    case = load_case(write_case(tmp_path / "case", star, loads))
    value, decisions = searched(case, plan_of({"a": (2, 1.25)}))
    assert [x.live for x in decisions.values()] == [{"B1": (0,), "B2": (1,), "B3": (4,)}]
    assert value == pytest.approx(20 * 1.0)


@pytest.mark.parametrize("seed", range(4))
def test_the_best_switching_is_that_of_brute_force(tmp_path, seed):
    chance = np.random.default_rng(seed)
    loads = {bus: (int(chance.integers(100, 400)), True) for bus in "abc"}
    case = load_case(write_case(tmp_path / "case", CHAIN, loads, outages={120: 1}))
    sizes = [(chance.uniform(0.8, 1.5), chance.uniform(1, 2.5)) for _ in range(2)]
    plan = plan_of(dict(zip("ac", sizes, strict=True)), ["b-c"])
    blocks = dict(zip(("B1", "B3"), sizes, strict=True))
    assert searched(case, plan)[0] == pytest.approx(expected_value(case, blocks, ("b-c",)))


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
    _, decisions = searched(job.case, plan)
    space = PlanSpace.only(job.case, plan)
    joined = whole(
        job, bundle, space, LUMPED, lambda x: x.with_switching(decisions[x.scenario.name])
    )
    assert lp_value(joined.program) == pytest.approx(best_value(job.case, {"B2": (1.5, mwh)}))


@pytest.mark.parametrize("mwh", [3.0, 4.0])
def test_sizes_settle_just_on_the_good_side_of_a_jump(tmp_path, mwh):
    """400 kW for five hours take 2.5 MWh, and a step of 400 kW takes 0.75 MVA."""
    job = job_for(load_case(write_case(tmp_path / "case", *TOWN)))
    search = LocalSearch(job, RulesOfThumb(job.case))
    (battery,) = search.refine(search.adopt(plan_of({"a": (1.5, mwh)}), {})).plan.batteries
    assert 2.5 <= battery.energy_mwh < 2.65
    assert 0.75 <= battery.power_mva < 0.8


def test_other_loads_leave_the_energy_that_a_branch_needs(tmp_path):
    """Of 400 kWh, a takes 100 an hour, and for four hours if the grid is back after one.

    The other load would take 50 an hour, and the long outage is too rare to have a say.
    """
    loads, lines = {"a": (100, True), "b": (50, False)}, [("a", "b", 0.1)]
    settings = {"operation": BOTH_RULES, "outages": {60: 0.999, 600: 0.001}}
    job = job_for(load_case(write_case(tmp_path / "case", CHAIN[:1], loads, lines, **settings)))
    found = evaluate_plan(job, plan_of({"a": (2, 0.5)}), 0.01)
    assert found.outcomes["day_60"].schedule.restored["a"] == (0,)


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
    result = sdmgbs.solve(case, tmp_path / "run", gap=0.03, report=False)
    assert sdmgbs.verify(result.folder).passed
    # With no battery in use, the grid brings the blocks back one a step, from the 10th or the 14th.
    grid_alone = 20 * 0.1 * 0.25 * (sum(range(6, 12)) + sum(range(2, 8))) / 2
    assert result.investment - result.objective > grid_alone + 20 * 0.75
