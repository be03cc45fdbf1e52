"""A bundle's model as mpi-sppy gets it, in a form that each of its methods reads rightly."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from mpisppy.utils import sputils
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct
from pyomo.repn import generate_standard_repn

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.changes import (
    USABLE,
    Changes,
    check_probability,
    declared_first_stage,
    stock_of,
)
from sdmgbs_decomp.model.inputs import Block, Expr


def bundle_creator(
    name: str,
    case: Case,
    create: Callable[[str], Block],
    *,
    only_the_plan: bool = False,
    rescale: bool = True,
    then: Callable[[Block], None] | None = None,
) -> Block:
    """A bundle as one of mpi-sppy's scenarios: the trunk's model, with each branch's as a block.

    The non-anticipative variables are the plan's and then, unless `only_the_plan`, a creator's.
    `then` amends each scenario's model, once those are listed.
    """

    def member(name: str) -> Block:
        model = create(name)
        if case.additions and rescale:
            # mpi-sppy's L-shaped method puts the cost into a row, where a solver drops 1e-10.
            Changes(model).rescale_model()
        own, plan = declared_first_stage(model), stock_of(model).plan
        node = model._mpisppy_node_list[0]
        if only_the_plan:
            sputils.attach_root_node(model, node.cost_expression, plan)
        else:
            left_to_the_ef = ComponentSet(node.nonant_ef_suppl_vardata_list)
            node.nonant_vardata_list = [*plan, *(x for x in own if x not in left_to_the_ef)]
        # mpi-sppy takes a fixed variable for one that a heuristic has fixed, and may free it.
        for variable in nonants(model):
            if variable.fixed:
                variable.bounds = variable.value, variable.value
                variable.unfix()
        # The L-shaped method deletes the second stage's variables from its copy for the master.
        for disjunct in model.component_data_objects(Disjunct, descend_into=(pyo.Block, Disjunct)):
            disjunct._Block_reserved_words = set()
        if then:
            then(model)
        return model

    model = member(name)
    if case.bundles[name].branches:
        _join_branches(model, case, name, member)
    _move_to_second_stage(model)
    return model


def nonants(model: Block) -> list[Expr]:
    """They begin with the plan's, in the order of a plan vector."""
    return list(model._mpisppy_node_list[0].nonant_vardata_list)


def _join_branches(model: Block, case: Case, name: str, create: Callable[[str], Block]) -> None:
    bundle, objective = case.bundles[name], sputils.find_active_objective(model)
    check_probability(model, bundle.trunk)
    trunk, investment = _shared_steps(model, case, None), _investment(model)
    model.no_foresight = pyo.ConstraintList()
    rest = bundle.trunk.probability * (objective.expr - investment)
    for number, scenario in enumerate(bundle.branches):
        check_probability(branch := create(scenario.name), scenario)
        for key, x in _shared_steps(branch, case, case.clock(scenario).grid_step).items():
            if key in trunk:
                model.no_foresight.add(x == trunk[key])
        own = sputils.find_active_objective(branch)
        rest += scenario.probability * (own.expr - _investment(branch))
        own.deactivate()
        model.add_component(f"branch_{number}", branch)
    objective.expr = investment + rest / bundle.probability
    model._mpisppy_probability = bundle.probability


def _shared_steps(model: Block, case: Case, grid_step: int | None) -> dict[str, Expr]:
    """By name, the first stage, and the variables that make up a schedule before this step.

    The other stock variables follow from those, or have no meaning.
    """
    first_stage = *nonants(model), *model._mpisppy_node_list[0].nonant_ef_suppl_vardata_list
    found = {x.name: x for x in first_stage}
    for variable, *_ in stock_of(model).variables:
        name, index = variable.parent_component().local_name, variable.index()
        step = index[-1] if isinstance(index, tuple) else None
        early = grid_step is None or not isinstance(step, int) or step < grid_step
        may_differ = name.endswith("_level") or (case.sheds and name == "started")
        if name in USABLE and not may_differ and early:
            found[variable.name] = variable
    return found


def _prices(model: Block) -> ComponentMap:
    """Of the plan's variables in the stock objective, in the sense of the model's own."""
    stock, sense = stock_of(model), sputils.find_active_objective(model).sense
    plan = ComponentSet(stock.plan)
    return ComponentMap((x, int(sense) * price) for x, price in stock.cost if x in plan)


def _investment(model: Block) -> Expr:
    return pyo.quicksum(price * x for x, price in _prices(model).items())


def _move_to_second_stage(model: Block) -> None:
    """What a creator adds to the first stage, as a cost and as rules of the second.

    mpi-sppy's L-shaped method takes the first stage's costs, rules and bounds from one scenario
    alone, and counts a constant again in each subproblem.
    """
    stock, first_stage = stock_of(model), ComponentSet(nonants(model))
    objective = sputils.find_active_objective(model)
    linear = generate_standard_repn(objective.expr, quadratic=False)
    terms = ComponentMap(zip(linear.linear_vars, linear.linear_coefs, strict=True))
    prices = _prices(model)
    extra = [(x, terms.get(x, 0) - prices.get(x, 0)) for x in nonants(model)]
    cost = linear.constant + pyo.quicksum(price * x for x, price in extra if price)

    unchanged = {
        id(row) for row, was in stock.rows if row.parent_block() is model.plan and row.expr is was
    }
    rules: list[tuple[Any, Expr, Any]] = [
        (row.lb, row.body, row.ub)
        for row in model.component_data_objects(pyo.Constraint, active=True)
        if id(row) not in unchanged and all(x in first_stage for x in identify_variables(row.body))
    ]
    plan = ComponentSet(stock.plan)
    before = ComponentMap((x, bounds) for x, bounds, _ in stock.variables if x in plan)
    rules += [(x.lb, x, x.ub) for x in nonants(model) if x.bounds != before.get(x, (None, None))]
    if not (rules or linear.constant or any(price for _, price in extra)):
        return

    model.moved_to_second_stage = moved = pyo.Block()
    moved.cost, moved.zero = pyo.Var(), pyo.Var(bounds=(0, 0))
    moved.rules = pyo.ConstraintList()
    moved.rules.add(moved.cost == cost)
    for low, body, high in rules:
        moved.rules.add((low, body + moved.zero, high))
    kept = pyo.quicksum(price * x for x, price in terms.items() if x not in first_stage)
    objective.expr = _investment(model) + kept + moved.cost
    if linear.nonlinear_expr is not None:
        objective.expr += linear.nonlinear_expr
