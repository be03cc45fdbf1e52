"""A source takes a step of 0.533 of its rating, so the diesel alone cannot start its 400 kW."""

from dataclasses import replace

import pytest
from support.feeders import SHEDDING, fixed_sizes, write_case
from support.jobs import job_for
from support.storm_cases import CHAIN, TIE, generator, solves_to

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.scenario_tree import alone
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import BOUNDING, PlanSpace
from sdmgbs_decomp.solvers.presolve import Presolved

STORM = {"operation": SHEDDING, "tables": generator("a", 0.5)}


@pytest.mark.parametrize(("mva", "optimum"), [(0.26, 2.26 - 20 * 0.4 * 5), (0.24, 0)])
def test_a_battery_that_makes_up_the_step_starts_with_the_diesel(tmp_path, mva, optimum):
    settings = STORM | {"battery": fixed_sizes(mva, 1)}
    case = write_case(tmp_path / "case", TIE, {"a": (400, True)}, **settings)
    solves_to(optimum, case, "benders")


@pytest.mark.parametrize(("load", "first"), [(1, 5), ([1, 1, 1, 0.6, 1], 3)])
def test_the_relaxation_starts_the_diesel_no_sooner_than_it_can(tmp_path, load, first):
    """Left to itself, it has the battery at b feed a part of a, and the diesel start that part."""
    loads, seasons = {"a": (400, True), "b": (10, True)}, {"day": (load, 0)}
    job = job_for(load_case(write_case(tmp_path / "case", CHAIN, loads, seasons=seasons, **STORM)))
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="b", power_mva=0.2, energy_mwh=0.5)])
    (scenario,), space = job.case.scenarios.values(), PlanSpace.only(job.case, plan)
    problem = job.subproblem(scenario, space, BOUNDING)
    loose, tight = (
        Presolved(program).solve(program, 60).x[problem.table("generator_on")[0]]
        for program in (problem.program, alone(job, scenario, space, BOUNDING))
    )
    assert loose[:3].max() > 0.01
    assert [on > 1e-6 for on in tight] == [step >= first for step in range(5)]


def test_a_fifth_of_a_battery_starts_only_a_fifth_of_the_diesel(tmp_path):
    """Its 0.3 MVA would be enough for all of the step."""
    job = job_for(load_case(write_case(tmp_path / "case", TIE, {"a": (400, True)}, **STORM)))
    stage = FirstStage(job.case, PlanSpace.every_block(job.case))
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=1.5, energy_mwh=1)])
    (scenario,) = job.case.scenarios.values()
    program = alone(job, scenario, stage.space, BOUNDING).fixed(
        stage.columns, stage.point(plan) / 5
    )
    program = replace(program, integer=0 * program.integer > 0)
    on = job.subproblem(scenario, stage.space, BOUNDING).table("generator_on")
    assert Presolved(program).solve(program, 60).x[on].max() == pytest.approx(0.2)
