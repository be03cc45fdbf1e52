"""The pieces that a proven bound rests on."""

import math

import numpy as np
import pytest
from support.commands import edit
from support.feeders import random_unbalanced_case

from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.diving import branch_in_order
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, PlanSpace
from sdmgbs_decomp.solvers.highs import Relaxation, dual_cut, solve_milp
from sdmgbs_decomp.solvers.presolve import Presolved


@pytest.mark.parametrize("seconds", [0.0, 0.002, math.inf])
def test_a_cut_holds_at_other_plans_even_from_an_unfinished_solve(seconds):
    case = load_case("demo")
    stage, rules_of_thumb = FirstStage(case, PlanSpace.every_block(case)), RulesOfThumb(case)
    problem = Subproblem(Template(case, stage.space, COARSE), case.scenarios["winter_105"])
    sitings = (
        rules_of_thumb.with_switches(frozenset(b)) for b in (["B2", "B4"], ["B1"], ["B2", "B3"])
    )
    points = [stage.point(rules_of_thumb.plan_for(siting)) for siting in sitings]
    programs = [problem.program.fixed(problem.plan, point) for point in points]
    values = [Relaxation(program).solve(program, math.inf).value for program in programs]

    relaxation = Relaxation(problem.program)
    relaxation.solve(programs[0], seconds)
    cut = dual_cut(problem.program, relaxation.row_prices(), problem.plan)
    assert all(cut.at(point) <= value + 1e-7 for point, value in zip(points, values, strict=True))
    if seconds == math.inf:
        assert cut.at(points[0]) == pytest.approx(values[0])


@pytest.mark.parametrize("seed", range(4))
def test_presolve_and_diving_agree_with_the_milp_solver(tmp_path, seed):
    case = load_case(random_unbalanced_case(tmp_path / "case", seed))
    rules_of_thumb = RulesOfThumb(case)
    space = PlanSpace.only(case, rules_of_thumb.plan_for(next(rules_of_thumb.first_sitings())))
    problem = Subproblem(Template(case, space, BLOCKS), list(case.scenarios.values())[-1])
    program = problem.program
    presolved = Presolved(program).solve(program, math.inf)
    assert program.admits(presolved.x, integers=False)
    assert presolved.value == pytest.approx(Relaxation(program).solve(program, math.inf).value)

    optimum = solve_milp(program, 1e-7, math.inf).value
    for solves in (1, 10_000):
        found = branch_in_order(program, problem.order, 1e-6, solves, lambda: math.inf)
        assert found.bound - 1e-6 <= optimum <= found.value + 1e-6
    assert program.admits(found.x)
    assert np.ptp([found.value, found.bound]) < 1e-5


def test_a_dive_with_no_budget_still_ends_with_a_schedule(demo):
    edit(demo / "case.toml", "energy_budget_mwh = 4.0", "energy_budget_mwh = 1.5")
    case = load_case(demo)
    rules_of_thumb = RulesOfThumb(case)
    space = PlanSpace.only(case, rules_of_thumb.plan_for(next(rules_of_thumb.first_sitings())))
    problem = Subproblem(Template(case, space, COARSE), case.scenarios["winter_105"])
    found = branch_in_order(problem.program, problem.order, 1e-6, 0, lambda: math.inf)
    assert problem.program.admits(found.x)
    assert found.value < 0
