"""The Pyomo models that mpi-sppy gets, and the stages in which their relaxation is tightened."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils
from pyomo.common.collections import ComponentSet

from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.master import most_value
from sdmgbs_decomp.algorithms.problem.risk import Risk
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case, demand_value
from sdmgbs_decomp.creators import Creator
from sdmgbs_decomp.model.compile.carried_over import add_rules
from sdmgbs_decomp.model.compile.program import Columns
from sdmgbs_decomp.model.handover import bundle_creator, nonants
from sdmgbs_decomp.model.inputs import Block, Inputs
from sdmgbs_decomp.model.scenario_creator import Formulation, scenario_creator
from sdmgbs_decomp.model.scope import BLOCKS, BOUNDING, COARSE, PlanSpace


class Whole(IntEnum):
    """Which of a model's integer variables must be whole."""

    NONE = 0
    PLAN = 1
    ALL = 2


@dataclass(frozen=True, eq=False)
class Models:
    """The scenarios at one level of detail. A `creator` builds them, or else the stock one."""

    case: Case
    formulation: Formulation
    creator: Creator | None = None

    @cached_property
    def stage(self) -> FirstStage:
        return FirstStage(self.case, self.formulation.space)

    @cached_property
    def box(self) -> Floats:
        """The lower and the upper limits of the non-anticipative variables."""
        plan = np.array([self.stage.program.lower, self.stage.program.upper])
        risky = self.case.settings.risk.cvar_weight
        return np.column_stack([plan, self._thresholds]) if risky else plan

    def create(self, name: str) -> Block:
        # A creator's own first-stage variables only describe the plan, or it would be refused.
        model = bundle_creator(
            name,
            self.case,
            self._scenario,
            only_the_plan=True,
            rescale=bool(self.creator),
            then=self._risk,
        )
        variables = model.component_data_objects(pyo.Var)
        model._integers = [(x, x.domain) for x in variables if x.is_integer()]
        for variable in model.component_data_objects(pyo.Var):
            # mpi-sppy reads every variable of the objective, also after a solve that failed.
            if variable.value is None:
                variable.set_value(variable.lb or 0, skip_validation=True)
        return model

    def least_cost(self, name: str) -> float:
        """Of a bundle's second stage, as its model has it."""
        bundle, weight = self.case.bundles[name], self.case.settings.risk.cvar_weight
        value = sum(x.probability * most_value(self.case, x.name) for x in bundle.members)
        return weight * self._thresholds[0] - value / bundle.probability

    def counterparts(self, coarse: "Models") -> tuple[Columns, Columns]:
        """By non-anticipative variable, the one that stands for it there, and 1 if it is that."""
        keys, stand_ins = self._keys(), PlanSpace.stand_ins(self.case)
        number = {key: j for j, key in enumerate(coarse._keys())}
        moved = [key if key in number else (key[0], stand_ins[key[1]], *key[2:]) for key in keys]
        same = [key in number for key in keys]
        return np.array([number[key] for key in moved]), np.array(same, dtype=np.intp)

    def _keys(self) -> list[tuple[str, ...]]:
        return list(self.stage.column) + [("threshold",)] * bool(
            self.case.settings.risk.cvar_weight
        )

    def _scenario(self, name: str) -> Block:
        case, (space, detail, _) = self.case, self.formulation
        if self.creator:
            return self.creator.function(name, case=case, formulation=self.formulation)
        model = scenario_creator(name, case, self.formulation)
        if case.additions:
            data = Inputs(case, case.scenarios[name], space, detail)
            add_rules(model, case.additions.by_scenario[name], data)
        return model

    @cached_property
    def _thresholds(self) -> tuple[float, float]:
        least = np.array([-most_value(self.case, name) for name in self.case.scenarios])
        return Risk(self.case).thresholds(least)

    def _risk(self, model: Block) -> None:
        """Rockafellar and Uryasev's form of the CVaR, whose threshold joins the first stage."""
        if not (risk := self.case.settings.risk).cvar_weight:
            return
        objective, node = sputils.find_active_objective(model), model._mpisppy_node_list[0]
        demand = demand_value(self.case, self.case.scenarios[model.scenario.name])
        # A creator may price no first-stage variable beside a CVaR, so this is the stock price.
        prices = zip(self.stage.program.cost.tolist(), nonants(model), strict=True)
        unserved = demand + objective.expr - pyo.quicksum(price * x for price, x in prices)
        model.risk_measure = own = pyo.Block()
        own.threshold, own.excess = pyo.Var(bounds=self._thresholds), pyo.Var(bounds=(0, None))
        own.beyond = pyo.Constraint(expr=own.excess >= unserved - own.threshold)
        objective.expr += risk.cvar_weight * (own.threshold + own.excess / (1 - risk.cvar_level))
        node.nonant_vardata_list.append(own.threshold)


class Stage(NamedTuple):
    models: Models
    whole: Whole

    def relax(self, model: Block) -> None:
        """Give the model's integer variables the domains of this stage."""
        plan = ComponentSet(nonants(model))
        for variable, domain in model._integers:
            bounds, first = variable.bounds, Whole.PLAN if variable in plan else Whole.ALL
            variable.domain = domain if self.whole >= first else pyo.Reals
            variable.bounds = bounds

    def __str__(self) -> str:
        level = "coarse" if self.models.formulation.detail.coarse else "detailed"
        return f"{level} models with {_INTEGERS[self.whole]}"


_INTEGERS = "no integers", "a whole plan", "all integers"


def stages(coarse: FirstStage, creator: Creator | None, *, watched: bool) -> list[Stage]:
    """Each is a relaxation of the next. If `watched`, an extension may look at any part."""
    case = coarse.case
    # A user's creator may name any bus, load or voltage.
    formulation = Formulation.whole(case) if creator else Formulation(coarse.space, BLOCKS)
    detailed = Models(case, formulation, creator)
    if creator and watched:
        return [Stage(detailed, whole) for whole in Whole]
    # Its rules may also be about the time after the grid's return.
    first = Models(case, Formulation(coarse.space, COARSE if creator else BOUNDING))
    return [*(Stage(first, whole) for whole in Whole), Stage(detailed, Whole.ALL)]
