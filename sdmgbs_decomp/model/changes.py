"""Reading what a user's creator added to a model, and checking a solution against that model."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from sdmgbs_decomp.case.additions import OF_A_SITE, Added, Rule, Terms, Variable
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
_INERT = (pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck)
_TOLERANCE = 1e-5
_ROUND_OFF = 1e-12
_ONLY_ADD = "every schedule is verified against the stock rules, so a creator can only add to them"


class RefusedError(Exception):
    """The place in the model, and the cause."""


class Changes:
    def __init__(self, model: Block) -> None:
        if not isinstance(stock := getattr(model, "_stock", None), Stock):
            raise RefusedError("", "must return the model that sdmgbs.scenario_creator gave it")
        self._model, self._stock = model, stock
        self._ours = {id(x) for x, *_ in stock.variables}
        self._bounds: dict[int, tuple[float, float]] = {}
        self._used: dict[int, tuple[int, Any]] = {}
        self._check_parts()
        narrowed = list(self._free_variables())
        rows = {id(row) for row, _ in stock.rows}
        active = model.component_data_objects(pyo.Constraint, active=True)
        self._constraints = [x for x in active if id(x) not in rows]
        self._narrowed = narrowed
        rules = [self._rule(x.name, x.body, x.lb, x.ub) for x in self._constraints]
        rules += [self._rule(f"the bounds of {x.name}", x, low, high) for x, low, high in narrowed]
        cost = self._terms(self._objective.name, self._objective.expr, stock.cost)
        self.added = Added(tuple(map(self._describe, self._variables)), tuple(rules), *cost)
        self._check_first_stage()

    def faults(self, values: Sequence[float], cost: float) -> Iterator[str]:
        """What these values of `added.variables` break in the creator's own model."""
        for variable, described, value in zip(
            self._variables, self.added.variables, values, strict=True
        ):
            whole = not described.integer or abs(value - round(value)) < _TOLERANCE
            if not (whole and _within(value, described.lower, described.upper)):
                yield f"{variable.name} is {value:.9g}"
            variable.set_value(value, skip_validation=True)
        # The rest have the same weight in every expression with and without the creator.
        for variable in self._model.component_data_objects(pyo.Var):
            if id(variable) not in self._used:
                variable.set_value(0, skip_validation=True)
        rows = [(x.name, x.body, x.lb, x.ub) for x in self._constraints]
        for name, body, low, high in (*rows, *((x.name, x, *rest) for x, *rest in self._narrowed)):
            if not _within(value := pyo.value(body), *_numbers(low, high)):
                yield f"{name} comes to {value:.9g}"
        added = pyo.value(self._objective) - sum(weight * x.value for x, weight in self._stock.cost)
        if not _within(added, cost, cost):
            yield f"the added cost is {added:.9g}, not {cost:.9g}"

    @property
    def _variables(self) -> list[Any]:
        return [variable for _, variable in self._used.values()]

    def _check_parts(self) -> None:
        model = self._model
        for part in (*self._stock.components, *(row for row, _ in self._stock.rows)):
            if part.ctype is not pyo.Objective and (part.model() is not model or not part.active):
                raise RefusedError(part.name, f"was removed or deactivated; {_ONLY_ADD}")
        for row, expression in self._stock.rows:
            if row.expr is not expression:
                raise RefusedError(row.name, f"was changed; {_ONLY_ADD}")
        for part in model.component_objects(active=True):
            if part.ctype not in (*_LINEAR, *_INERT):
                cause = f"is a {part.ctype.__name__}; write it as linear constraints"
                raise RefusedError(part.name, cause)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1 or objectives[0].sense != pyo.minimize:
            names = ", ".join(x.name for x in objectives)
            raise RefusedError(names, "the model needs one objective, which is minimised")
        self._objective = objectives[0]

    def _free_variables(self) -> Iterator[tuple[Any, float, float]]:
        """Fixing becomes a pair of bounds. Yields the stock variables whose bounds are narrower."""
        for variable in self._model.component_data_objects(pyo.Var):
            low, high = _numbers(*variable.bounds)
            if variable.fixed:
                if variable.value is None:
                    raise RefusedError(variable.name, "is fixed, but has no value")
                low = high = variable.value
                variable.unfix()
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
        kept = ((variables[key], x) for key, x in weights.items() if abs(x) > _ROUND_OFF)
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
            whole.startswith("plan."),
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


def _numbers(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _within(value: float, low: float, high: float) -> bool:
    room = _TOLERANCE * max(abs(value), 1)
    return low - room <= value <= high + room
