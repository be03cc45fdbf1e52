import math
import os
import shutil
from dataclasses import replace
from importlib.util import find_spec

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.solvers import highs
from sdmgbs_decomp.solvers import milp as solvers


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def imports(module):
    return pytest.mark.skipif(not find_spec(module), reason=f"{module} is not installed")


def market_split(rows, slack):
    """With a few rows and no slack, this takes a MILP solver for ever."""
    weights = np.random.default_rng(0).integers(100, size=(rows, 60)) * 1.0
    half, ones = weights.sum(axis=1) // 2, np.ones(60)
    columns = {"lower": 0 * ones, "upper": ones, "cost": ones, "integer": ones > 0}
    return Program(
        matrix=sparse.csc_array(weights), row_lower=half, row_upper=half + slack, **columns
    )


@pytest.mark.parametrize("method", ["benders", "ef"])
@pytest.mark.parametrize(
    "solver",
    [
        "appsi_highs",
        pytest.param("cbc", marks=needs("cbc")),
        pytest.param("glpk", marks=needs("glpsol")),
        pytest.param("scip_direct", marks=imports("pyscipopt")),
    ],
)
def test_another_pyomo_solver_proves_the_same_optimum(tmp_path, monkeypatch, solver, method):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(solvers, "solve_milp")
    case = write_case(
        tmp_path / "case", [("grid", "a")], {"a": (400, True)}, outages={60: 0.99, 600: 0.01}
    )
    result = sdmgbs.solve(case, "run", method=method, solver=solver, gap=1e-3, report=False)
    assert result.status == "gap_reached"
    assert result.bound - 1e-6 <= -35.85 <= result.objective + 1e-6
    assert {path.name for path in tmp_path.iterdir()} == {"case", "run"}


@pytest.mark.parametrize(
    ("name", "threads_of"),
    [
        ("appsi_highs", lambda x: x._solver_model.getOptionValue("threads")[1]),
        pytest.param(
            "gurobi_direct", lambda x: x._solver_model.Params.Threads, marks=imports("gurobipy")
        ),
        pytest.param(
            "cplex_direct",
            lambda x: x._solver_model.parameters.threads.get(),
            marks=imports("cplex"),
        ),
        pytest.param(
            "xpress_direct", lambda x: x._solver_model.controls.threads, marks=imports("xpress")
        ),
    ],
)
def test_a_solver_keeps_to_its_threads_and_its_time(monkeypatch, name, threads_of):
    made, factory = [], pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda x: made.append(factory(x)) or made[-1])
    solve, easy = solvers.milp_solver(name), market_split(1, 9)
    assert solve(easy, 0.1, 60).value == pytest.approx(highs.solve_milp(easy, 0.1, 60).value)
    assert threads_of(made[-1]) == 1
    with highs.all_cores(2):
        assert solve(market_split(7, 0), 0.1, 1).x is None
    assert threads_of(made[-1]) == 2


def test_a_solver_whose_options_are_unknown_says_so(monkeypatch, caplog):
    monkeypatch.delitem(solvers.FAMILIES, "highs")
    found = solvers.milp_solver("appsi_highs")(market_split(1, 9), 0.1, 60)
    assert found.bound < found.value < np.inf
    assert "appsi_highs gets no gap, time limit or thread limit" in caplog.text


def test_highs_works_after_other_code_has_used_it_with_more_threads():
    program = market_split(1, 9)
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 3)
    other.addVar(0, 1)
    other.run()
    assert highs.Relaxation(program).solve(program, 60).x is not None


EVERY_SOLVER = [
    "highs",
    "appsi_highs",
    pytest.param("cbc", marks=needs("cbc")),
    pytest.param("glpk", marks=needs("glpsol")),
    pytest.param("scip_direct", marks=imports("pyscipopt")),
    pytest.param("cplex_direct", marks=imports("cplex")),
    pytest.param("gurobi_direct", marks=imports("gurobipy")),
    pytest.param("xpress_direct", marks=imports("xpress")),
]


def cover(*, integer):
    """Least 3 x + 4 y with 2 x + 3 y >= 7: that is 10 in whole numbers, and 28 / 3 otherwise."""
    rows = sparse.csc_array([[2.0, 3.0]]), np.array([7.0]), np.array([math.inf])
    return Program(*rows, np.zeros(2), np.full(2, 9.0), np.array([3.0, 4.0]), np.full(2, integer))


@pytest.mark.parametrize("name", EVERY_SOLVER)
def test_limits_of_zero_and_infinity_reach_a_solver_and_its_bounds_hold(name):
    solve = solvers.milp_solver(name)
    for program, best in ((cover(integer=True), 10), (cover(integer=False), 28 / 3)):
        exact, any_point = solve(program, 0.0, math.inf), solve(program, math.inf, math.inf)
        assert (exact.value, exact.bound) == pytest.approx((best, best))
        assert any_point.bound - 1e-6 <= best <= any_point.value + 1e-6 < math.inf
        assert solve(program, 0.0, 0).bound <= best + 1e-6
    assert solve(replace(program, upper=np.ones(2)), math.inf, 60).bound == math.inf
    endless = replace(cover(integer=True), cost=-program.cost, upper=np.full(2, math.inf))
    assert solve(endless, 0.0, 60).bound < -1e20


def test_an_lp_that_meets_its_time_limit_has_no_bound():
    program = market_split(7, 0)
    program = replace(program, cost=-program.cost, integer=~program.integer)
    assert highs.solve_milp(program, 0.0, 0).bound == -math.inf


@needs("cbc")
@pytest.mark.parametrize(
    ("doing", "bound"),
    [
        ("exec sleep 600", -math.inf),
        ("sleep 1.1; infeasible", -math.inf),
        ('case "$*" in *"-preprocess off"*) ;; *) infeasible ;; esac', 10),
    ],
    ids=["hangs", "gives up late", "errs in preprocessing"],
)
def test_cbc_is_held_to_its_time_and_its_verdict_is_checked(tmp_path, monkeypatch, doing, bound):
    """The real CBC does each of these only on large programs, so a script around it does."""
    real, script = shutil.which("cbc"), tmp_path / "cbc"
    script.write_text(
        f'#!/bin/bash\nsolution="${{!#}}"\n[[ $* = *-solu* ]] || exec {real} "$@"\n'
        'infeasible() { echo "Integer infeasible - objective value 0" > "$solution"; exit; }\n'
        f'{doing}\nexec {real} "$@"\n'
    )
    script.chmod(0o755)
    factory = pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda x: factory(x, executable=os.fspath(script)))
    seconds = 60 if bound == 10 else 1
    assert solvers.milp_solver("cbc")(cover(integer=True), 0.0, seconds).bound == bound
