"""Reading what a user's creator added to a model, and checking a solution against that model."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct
from pyomo.repn import generate_standard_repn

from sdmgbs_decomp.case.additions import OF_A_SITE, Added, Rule, Terms, Variable
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.scaling import in_units, units_of
from sdmgbs_decomp.model.inputs import Block, Expr
from sdmgbs_decomp.model.stock import Stock

# The other variables are devices of one formulation, and say nothing certain of a schedule.
USABLE = OF_A_SITE | {
    *("sync_switch", "picked_up", "synchronised", "block_live", "load_on", "capacitor_on"),
    *("critical_level", "non_critical_level", "served_level", "returned_level", "all_load"),
    *("pv_level", "pv_curtailed", "switch_mw", "switch_mvar", "voltage_squared", "boost"),
    *("generator_on", "follower_on", "generator_output_mw", "generator_mw", "generator_mvar"),
}
_LINEAR = (pyo.Block, pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression)
_INERT = (
    *(pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix),
    *(pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar),
)
# Solvers take this and more for infinity.
_INFINITE = 1e20
_TOLERANCE = 1e-5
_ROUND_OFF = 1e-12
_ONLY_ADD = "every schedule is verified against the stock rules, so a creator can only add to them"


class RefusedError(Exception):
    """The place in the model, and the cause."""


def stock_of(model: Block) -> Stock:
    if not isinstance(stock := getattr(model, "_stock", None), Stock):
        raise RefusedError("", "must return the model that sdmgbs.scenario_creator gave it")
    return stock


def check_probability(model: Block, scenario: Scenario) -> None:
    probability = getattr(model, "_mpisppy_probability", None)
    if model.scenario.name != scenario.name or probability != scenario.probability:
        raise RefusedError("", "must not change the scenario or its probability; edit the case")


def _check_scenario_data(model: Block) -> None:
    """The model is built by the time that a creator sees them."""
    for field, built_with in stock_of(model).scenario._asdict().items():
        if not np.array_equal(getattr(model.scenario, field, ()), built_with):
            cause = "was changed, which has no effect on the model; edit the case instead"
            raise RefusedError(f"scenario.{field}", cause)


def declared_first_stage(model: Block) -> list[Any]:
    """Besides the plan's: the variables on `model.plan`, and those that the root node lists."""
    plan, nodes = stock_of(model).plan, getattr(model, "_mpisppy_node_list", [])
    if len(nodes or ()) != 1:
        raise RefusedError("_mpisppy_node_list", "must have the root node alone: two stages")
    listed = ComponentSet((*nodes[0].nonant_vardata_list, *nodes[0].nonant_ef_suppl_vardata_list))
    if left_out := [x for x in plan if x not in listed]:
        cause = "is part of the plan, and must stay among the non-anticipative variables"
        raise RefusedError(left_out[0].name, cause)
    listed.update(_all_variables(model.plan))
    ours = ComponentSet(plan)
    return [x for x in listed if x not in ours]


def _all_variables(block: Block) -> Iterator[Any]:
    """A disjunct keeps its variables when it is turned into linear constraints."""
    yield from block.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))


class Changes:
    """`added` is in units that suit a solver."""

    def __init__(self, model: Block) -> None:
        self._model, self._stock = model, (stock := stock_of(model))
        stock.watch(creator_at_work=False)
        self._ours = {id(x) for x, *_ in stock.variables}
        self._bounds: dict[int, tuple[float, float]] = {}
        self._used: dict[int, tuple[int, Any]] = {}
        self._check_parts()
        _check_scenario_data(model)
        self._first_stage = ComponentSet([*stock.plan, *self._new_first_stage()])
        narrowed = list(self._free_variables())
        rows = {id(row) for row, _ in stock.rows}
        active = model.component_data_objects(pyo.Constraint, active=True)
        self._constraints = [x for x in active if id(x) not in rows]
        self._narrowed = narrowed
        rules = [self._read(x) for x in self._constraints]
        rules += [self._rule(f"the bounds of {x.name}", x, low, high) for x, low, high in narrowed]
        with _reading(self._objective):
            cost = self._terms(self._objective.name, self._objective.expr, stock.cost)
        self._given = Added(tuple(map(self._describe, self._variables)), tuple(rules), *cost)
        self._units = units_of(self._given)
        self.added = in_units(self._given, self._units)
        self._check_first_stage()

    def faults(self, values: Sequence[float], cost: float) -> Iterator[str]:
        """What these values of `added.variables` break in the creator's own model."""
        sizes = []
        for variable, described, value, unit in zip(
            self._variables, self._given.variables, values, self._units, strict=True
        ):
            # A big M would turn what a binary lacks of being whole into an allowance.
            exact = round(value) if described.integer else value * unit
            size = max(abs(exact), unit)
            within = _within(exact, described.lower, described.upper, size)
            if not within or abs(exact / unit - value) > _TOLERANCE:
                yield f"{variable.name} is {value * unit:.9g}"
            variable.set_value(exact, skip_validation=True)
            sizes.append(0 if described.integer else size)
        # The rest have the same weight in every expression with and without the creator.
        for variable in _all_variables(self._model):
            if id(variable) not in self._used and not variable.fixed:
                variable.set_value(0, skip_validation=True)
        rows = [(x.name, x.body, x.lb, x.ub) for x in self._constraints]
        rows += [(x.name, x, low, high) for x, low, high in self._narrowed]
        for (name, body, low, high), rule in zip(rows, self._given.rules, strict=True):
            size = max((abs(weight) * sizes[j] for j, weight in rule.terms), default=0)
            if not _within(value := pyo.value(body), *_numbers(low, high), size):
                yield f"{name} comes to {value:.9g}"
        added = pyo.value(self._objective) - sum(weight * x.value for x, weight in self._stock.cost)
        if not _within(added, cost, cost, abs(cost)):
            yield f"the added cost is {added:.9g}, not {cost:.9g}"

    def rescale_model(self) -> None:
        """Write the creator's own Pyomo model in the units of `added`, for a solver to get."""
        # Reading it has turned fixed variables into bounds, but only here.
        for variable, low, high in self._narrowed:
            variable.bounds = low, high
        for variable in self._first_stage - ComponentSet(self._stock.plan):
            variable.bounds = self._bounds[id(variable)]
        if self.added == self._given:
            return
        scaled = {}
        for variable, x, unit in zip(
            self._variables, self.added.variables, self._units, strict=True
        ):
            if unit != 1:
                variable.domain, variable.bounds = pyo.Reals, (x.lower, x.upper)
                variable.set_value(None)
                scaled[id(variable)] = unit * variable
        variables = self._variables
        for constraint, rule in zip(self._constraints, self.added.rules, strict=False):
            if rule.terms and not (math.isinf(rule.lower) and math.isinf(rule.upper)):
                body = pyo.quicksum(weight * variables[j] for j, weight in rule.terms)
                constraint.set_value((rule.lower, body, rule.upper))
        self._objective.expr = replace_expressions(self._objective.expr, scaled)

    @property
    def _variables(self) -> list[Any]:
        return [variable for _, variable in self._used.values()]

    def _check_parts(self) -> None:
        model = self._model
        for part, members in self._stock.components:
            if part.ctype is not pyo.Objective and len(part) < members:
                raise RefusedError(part.name, f"has had a member removed; {_ONLY_ADD}")
        for part, _ in (*self._stock.components, *self._stock.rows):
            if part.ctype is not pyo.Objective and (part.model() is not model or not part.active):
                raise RefusedError(part.name, f"was removed or deactivated; {_ONLY_ADD}")
        for variable, *_ in self._stock.variables:
            if variable.model() is not model:
                raise RefusedError("", f"removed a variable of the stock model; {_ONLY_ADD}")
        for row, expression in self._stock.rows:
            if row.expr is not expression:
                raise RefusedError(row.name, f"was changed; {_ONLY_ADD}")
        for part in model.component_objects(active=True):
            if part.ctype not in (*_LINEAR, *_INERT):
                cause = f"is a {part.ctype.__name__}; write it as linear constraints"
                raise RefusedError(part.name, cause)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            names = ", ".join(x.name for x in objectives)
            raise RefusedError(names, "the model needs exactly one active objective")
        self._objective = objectives[0]
        if self._objective.sense != pyo.minimize:
            raise RefusedError(self._objective.name, "is maximised; minimise its negative instead")

    def _new_first_stage(self) -> list[Any]:
        declared = declared_first_stage(self._model)
        if stock := [x for x in declared if id(x) in self._ours]:
            cause = "is made non-anticipative, but a plan holds only batteries and switches"
            raise RefusedError(stock[0].name, cause)
        return declared

    def _free_variables(self) -> Iterator[tuple[Any, float, float]]:
        """Yields the stock variables whose bounds are narrower.

        Fixing becomes a pair of bounds, except for a creator's own variable of the second stage.
        That one is just a number, so it may multiply another.
        """
        for variable in _all_variables(self._model):
            if not (variable.is_continuous() or variable.is_integer()):
                cause = "has a domain with gaps; write it with whole variables and constraints"
                raise RefusedError(variable.name, cause)
            with _reading(variable):
                low, high = _numbers(*variable.bounds)
            if variable.fixed:
                if variable.value is None:
                    raise RefusedError(variable.name, "is fixed, but has no value")
                if variable.is_integer() and variable.value % 1:
                    raise RefusedError(variable.name, f"is whole, but fixed at {variable.value:g}")
                low = high = variable.value
                variable.fixed = not (id(variable) in self._ours or variable in self._first_stage)
            self._bounds[id(variable)] = low, high
        for variable, before, integer in self._stock.variables:
            low, high = self._bounds[id(variable)]
            if variable.is_integer() != integer:
                cause = "has another domain; add a variable and a constraint instead"
                raise RefusedError(variable.name, cause)
            if (low, high) != before:
                if low < high and (low < before[0] or high > before[1]):
                    raise RefusedError(variable.name, f"has wider bounds; {_ONLY_ADD}")
                self._bounds[id(variable)] = before
                yield variable, low, high

    def _read(self, constraint: Any) -> Rule:
        with _reading(constraint):
            return self._rule(constraint.name, constraint.body, constraint.lb, constraint.ub)

    def _rule(self, name: str, body: Expr, low: float | None, high: float | None) -> Rule:
        terms, constant = self._terms(name, body)
        return Rule(name, terms, *(float(x - constant) for x in _numbers(low, high)))

    def _terms(
        self, name: str, expression: Expr, less: Iterable[tuple[Any, float]] = ()
    ) -> tuple[Terms, float]:
        linear = generate_standard_repn(expression, quadratic=False)
        if not linear.is_linear():
            raise RefusedError(name, "is not linear")
        weights, variables = defaultdict[int, float](float), {}
        pairs = zip(linear.linear_vars, linear.linear_coefs, strict=True)
        for variable, weight in (*pairs, *((x, -weight) for x, weight in less)):
            weights[id(variable)] += weight
            variables[id(variable)] = variable
        if not all(map(math.isfinite, (linear.constant, *weights.values()))):
            raise RefusedError(name, "has a number that is not finite")
        # No weight is small on a variable of the creator's own, whose unit can be any.
        kept = (
            (variables[key], x)
            for key, x in weights.items()
            if abs(x) > (_ROUND_OFF if key in self._ours else 0)
        )
        return tuple((self._number(name, x), float(w)) for x, w in kept), float(linear.constant)

    def _number(self, where: str, variable: Any) -> int:
        if id(variable) not in self._bounds:
            raise RefusedError(where, f"uses {variable.name}, which is not in the model")
        if id(variable) in self._ours and variable.parent_component().local_name not in USABLE:
            cause = f"uses {variable.name}, which is a device of the formulation and not a decision"
            raise RefusedError(where, cause)
        return self._used.setdefault(id(variable), (len(self._used), variable))[0]

    def _describe(self, variable: Any) -> Variable:
        own, index, whole = id(variable) not in self._ours, variable.index(), variable.name
        low, high = self._bounds[id(variable)]
        return Variable(
            whole if own else variable.parent_component().local_name,
            () if own else index if isinstance(index, tuple) else (index,),
            float(low),
            float(high),
            variable.is_integer(),
            own,
            variable in self._first_stage,
        )

    def _check_first_stage(self) -> None:
        variables = self.added.variables
        for rule in self.added.rules:
            used = [variables[j] for j, _ in rule.terms]
            new = [x.name for x in used if x.own and x.first_stage]
            if new and not all(x.first_stage for x in used):
                cause = (
                    f"ties the second stage to {new[0]}, a new first-stage decision. A plan holds "
                    "only batteries and switches, so such a variable may only describe those"
                )
                raise RefusedError(rule.name, cause)


@contextmanager
def _reading(part: Any) -> Iterator[None]:
    """Pyomo finds some faults only when it is asked for numbers, such as a Param with no value."""
    try:
        yield
    except (ValueError, TypeError, ArithmeticError) as error:
        raise RefusedError(part.name, " ".join(f"cannot be read: {error}".split())) from error


def _numbers(low: float | None, high: float | None) -> tuple[float, float]:
    if any(x is not None and math.isnan(x) for x in (low, high)):
        raise ValueError("a limit is not a number")
    return (
        -math.inf if low is None or low <= -_INFINITE else low,
        math.inf if high is None or high >= _INFINITE else high,
    )


def _within(value: float, low: float, high: float, size: float) -> bool:
    room = _TOLERANCE * max(size, 1)
    return low - room <= value <= high + room
