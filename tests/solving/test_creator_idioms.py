"""Ways of writing a creator, each against an extensive form that is put together here."""

import re
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy import sparse
from solving.test_creators import FEEDER, SETTINGS, STOCK, solve
from support.commands import ROOT, run
from support.feeders import write_case
from support.own_rules import creator

from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.compile.program import NO_BOUND, Program
from sdmgbs_decomp.model.scenario_creator import Formulation
from sdmgbs_decomp.solvers.highs import dual_cut


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("idioms") / "case", *FEEDER, **SETTINGS)


def optimum_of(folder, create):
    case, whole, plans, cost = load_case(folder), pyo.ConcreteModel(), [], 0
    for name, scenario in case.scenarios.items():
        model = create(name, case=case, formulation=Formulation.whole(case))
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        objective.deactivate()
        cost += scenario.probability * objective.expr
        plans.append(list(model.plan.component_data_objects(pyo.Var)))
        whole.add_component(name, model)
    whole.cost, whole.same_plan = pyo.Objective(expr=cost), pyo.ConstraintList()
    for first, *others in zip(*plans, strict=True):
        for other in others:
            whole.same_plan.add(other == first)
    pyo.SolverFactory("highs").solve(whole, options={"mip_rel_gap": 1e-7})
    return pyo.value(whole.cost)


def output(m, t):
    return sum(m.output_mw[:, t])


def ramps(model, plan, m, scenario):
    """No rule bounds either part of an absolute value."""
    steps = range(1, scenario.steps)
    m.up, m.down = (pyo.Var(steps, within=pyo.NonNegativeReals) for _ in range(2))
    m.ramp = pyo.Constraint(
        steps, rule=lambda m, t: m.up[t] - m.down[t] == output(m, t) - output(m, t - 1)
    )
    model.cost.expr += sum(1.3 * m.up[t] + 0.7 * m.down[t] for t in steps)


def joules(model, plan, m, scenario):
    m.joules = pyo.Var(within=pyo.NonNegativeReals)
    m.define = pyo.Constraint(expr=m.joules == 3.6e9 * sum(m.running_mwh.values()))
    model.cost.expr += 2e-10 * m.joules


def whole_numbers_of_either_sign(model, plan, m, scenario):
    m.count = pyo.Var([0, 1], within=pyo.Integers)
    m.above = pyo.Constraint(expr=0.3 * m.count[0] >= sum(m.running_mwh.values()))
    m.below = pyo.Constraint(expr=0.07 * m.count[1] >= output(m, 0) - 1)
    model.cost.expr += 0.1 * m.count[0] + 0.02 * m.count[1]


def modules_outside_the_plan(model, plan, m, scenario):
    model.modules = pyo.Var(within=pyo.NonNegativeIntegers)
    model.define = pyo.Constraint(expr=0.7 * model.modules == sum(plan.energy_mwh.values()))


def big_m(model, plan, m, scenario):
    m.over = pyo.Var(within=pyo.Binary)
    m.limit = pyo.Constraint(expr=output(m, 0) <= 0.3 + 1e9 * m.over)
    model.cost.expr += 0.1 * m.over


def numbers_that_are_set_later(model, plan, m, scenario):
    m.price, m.most = pyo.Var(), pyo.Param(mutable=True, initialize=9)
    m.limit = pyo.Constraint(expr=output(m, 0) <= m.most)
    model.cost.expr += m.price * output(m, 0)
    m.price.fix(3)
    m.most = 0.3


def another_objective(model, plan, m, scenario):
    model.cost.deactivate()
    model.loads = pyo.Objective(expr=plan.investment - 3 * sum(m.load_on.values()))


def a_disjunction(model, plan, m, scenario):
    m.either = Disjunction(expr=[[m.load_on[bus, 1] == 0] for bus in ("shop", "mill")])
    pyo.TransformationFactory("gdp.hull").apply_to(model)


def a_reward_that_an_empty_site_could_claim(model, plan, m, scenario):
    model.cost.expr -= 0.3 * (sum(m.on_grid.values()) + sum(m.in_synchronisation.values()))


def a_first_stage_by_scenario(model, plan, m, scenario):
    stored, short = sum(plan.energy_mwh.values()), scenario.name == "day_60"
    plan.size = pyo.Constraint(expr=stored <= 1.8 if short else stored >= 1.7)
    model.cost.expr += (2 if short else -0.3) * stored


IDIOMS = (
    *(ramps, joules, whole_numbers_of_either_sign, modules_outside_the_plan, big_m),
    *(numbers_that_are_set_later, another_objective, a_disjunction, a_first_stage_by_scenario),
    a_reward_that_an_empty_site_could_claim,
)


@pytest.mark.parametrize("change", IDIOMS)
def test_the_optimum_is_that_of_the_extensive_form(case, tmp_path, change):
    optimum, result = optimum_of(case, creator(change)), solve(case, tmp_path, creator(change))
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum), rel=2e-4)
    assert result.bound <= optimum + 1e-5


def test_the_l_shaped_method_keeps_a_tiny_price_and_a_fixed_variable(case, tmp_path):
    @creator
    def paid_by_the_joule(model, plan, m, scenario):
        m.joules = pyo.Var()
        m.given = pyo.Constraint(expr=m.joules <= 3.6e9 * output(m, 0))
        model.cost.expr -= 2e-10 * m.joules
        m.load_on["shop", 0].fix(0)

    result = solve(case, tmp_path, paid_by_the_joule, plain=True, method="benders")
    optimum = optimum_of(case, paid_by_the_joule)
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum), rel=1e-3)


def test_the_l_shaped_method_takes_a_disjunction(case, tmp_path):
    result = solve(case, tmp_path, creator(a_disjunction), plain=True, method="benders")
    assert STOCK - 1e-5 <= result.bound <= optimum_of(case, creator(a_disjunction)) + 1e-5


def test_a_variable_without_bounds_leaves_a_cut_both_tight_and_true():
    """The least of up + down, with up - down = 1, is 1. So is the right price."""
    one, rows = np.ones(1), sparse.csc_array([[1.0, -1.0]])
    ends = np.zeros(2), np.full(2, NO_BOUND)
    program = Program(rows, one, one, *ends, np.ones(2), np.zeros(2, dtype=bool))
    assert dual_cut(program, one + 1e-15, np.arange(0)).constant == pytest.approx(1)
    assert dual_cut(program, one + 1e-3, np.arange(0)).constant <= 1


def generic_cylinders(case, folder, module, *flags):
    head = (
        f"import sys\nsys.path.append({str(ROOT / 'tests')!r})\nfrom support.own_rules import *\n"
    )
    tail = "from sdmgbs_decomp.mpisppy_model import callbacks\nglobals().update(callbacks(mine))\n"
    (folder / "rules.py").write_text(f"{head}{module}\n{tail}")
    driver = "-m", "mpisppy.generic_cylinders", "--module-name", "rules", "--case", str(case)
    done = run([sys.executable, *driver, *flags], folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_generic_cylinders_shares_a_variable_on_the_plan(case, tmp_path):
    module = """
@creator
def mine(model, plan, m, scenario):
    plan.permit = pyo.Var(within=pyo.Binary)
    if scenario.name == "day_600":
        m.needs = pyo.Constraint(expr=sum(m.started.values()) <= plan.permit)
    model.cost.expr += 2 * plan.permit
"""
    said = generic_cylinders(case, tmp_path, module, "--EF", "--EF-solver-name", "highs")
    assert float(re.findall(r"EF objective: (\S+)", said)[0]) == pytest.approx(STOCK + 2, rel=1e-3)


def test_generic_cylinders_counts_a_constant_once(case, tmp_path):
    module = "mine = creator(lambda model, *_: model.cost.set_value(model.cost.expr + 500))"
    flags = "--lshaped-hub", "--solver-name", "highs", "--max-iterations", "30"
    said = generic_cylinders(case, tmp_path, module, *flags)
    bound = float(re.findall(r"(\S+) +inf +inf%", said)[-1])
    assert STOCK + 500 - 2 < bound <= STOCK + 500 + 1e-3
