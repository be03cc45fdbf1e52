"""The model as this package built it, so that what a user's creator changes can be told."""

from copy import deepcopy
from typing import Any, NamedTuple, Self

import pyomo.environ as pyo
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.repn import generate_standard_repn

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.model.stoppable import StoppableBlock


class RowsWanted(BaseException):
    """A creator has reached for a constraint that was left out. It must not catch this."""


class _LeftOut(IndexedConstraint):
    """Stands for the constraints that were left out, to notice a creator that goes through all."""

    def __getattribute__(self, name: str) -> Any:
        if object.__getattribute__(self, "__dict__").get("watching"):
            raise RowsWanted
        return super().__getattribute__(name)


class Declarations(StoppableBlock):
    """A second stage without its constraints, which are slow to build and are in the template."""

    def __init__(self) -> None:
        super().__init__()
        self.__dict__.update(left_out=set(), building=True)
        super().add_component("left_out_rows", _LeftOut(pyo.Any))

    def watch(self, creator_at_work: bool) -> None:
        self.__dict__.update(building=False)
        object.__setattr__(self.left_out_rows, "watching", creator_at_work)

    def add_component(self, name: str, value: Any) -> None:
        if self.building and value.ctype is pyo.Constraint:
            self.left_out.add(name)
        else:
            super().add_component(self._built(name), value)

    def component(self, name: Any) -> Any:
        return super().component(self._built(name))

    def del_component(self, name: Any) -> None:
        super().del_component(self._built(name))

    def __delattr__(self, name: str) -> None:
        super().__delattr__(self._built(name))

    def __getattr__(self, name: str) -> Any:
        return super().__getattr__(self._built(name))

    def _built(self, name: Any) -> Any:
        state = vars(self)
        if isinstance(name, str) and name in state.get("left_out", ()) and not state["building"]:
            raise RowsWanted
        return name


class Source(NamedTuple):
    """What a model was built from, told without keeping the case."""

    case: int
    files: int
    digest: int

    @classmethod
    def of(cls, case: Case, scenario: Scenario) -> Self:
        loads = (x.demand_mw for x in case.feeder.loads.values())
        arrays = scenario.load_pu, scenario.pv_pu, *loads, *case.feeder.pv_mw.values()
        parts = *case.files.values(), repr(case.settings), *(x.tobytes() for x in arrays)
        return cls(id(case), id(case.files), hash(parts))

    def matches(self, other: Self) -> bool:
        """The same folder may have been read again. A copy made in memory has some change."""
        copied = self.case != other.case and self.files == other.files
        return self.digest == other.digest and not copied


class Stock:
    """Each part with what it held. A copy of the model takes a copy of this along."""

    def __init__(self, model: Block, source: Source) -> None:
        self.source, self.plan = source, list(model.plan.component_data_objects(pyo.Var))
        self.components = [(x, len(x)) for x in model.component_objects()]
        self.scenario = deepcopy(model.scenario)
        self.variables = [
            (x, x.bounds, x.is_integer()) for x in model.component_data_objects(pyo.Var)
        ]
        rows = model.component_data_objects((pyo.Constraint, pyo.Expression))
        priced = model.plan.investment, model.restoration.restored_value
        self.rows = [(x, x.expr) for x in rows if not any(x is other for other in priced)]
        cost = generate_standard_repn(model.cost.expr, quadratic=False)
        self.cost = list(zip(cost.linear_vars, cost.linear_coefs, strict=True))
        self._second_stage = model.restoration
        self.watch(creator_at_work=True)

    def watch(self, *, creator_at_work: bool) -> None:
        if isinstance(self._second_stage, Declarations):
            self._second_stage.watch(creator_at_work)
