"""The model as this package built it, so that what a user's creator changes can be told."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock
from pyomo.repn import generate_standard_repn

from sdmgbs_decomp.model.inputs import Block


class RowsWanted(BaseException):
    """A creator has reached for a constraint that was left out. It must not catch this."""


class Declarations(ScalarBlock):
    """A second stage without its constraints, which are slow to build and are in the template."""

    def __init__(self) -> None:
        super().__init__()
        self.__dict__.update(left_out=set(), building=True)

    def add_component(self, name: str, value: Any) -> None:
        if self.building and value.ctype is pyo.Constraint:
            self.left_out.add(name)
        else:
            super().add_component(self._built(name), value)

    def component(self, name: Any) -> Any:
        return super().component(self._built(name))

    def __getattr__(self, name: str) -> Any:
        return super().__getattr__(self._built(name))

    def _built(self, name: Any) -> Any:
        state = vars(self)
        if isinstance(name, str) and name in state.get("left_out", ()) and not state["building"]:
            raise RowsWanted
        return name


class Stock:
    """Each part with what it held. A copy of the model takes a copy of this along."""

    def __init__(self, model: Block) -> None:
        self.components = list(model.component_objects())
        self.variables = [
            (x, x.bounds, x.is_integer()) for x in model.component_data_objects(pyo.Var)
        ]
        rows = model.component_data_objects((pyo.Constraint, pyo.Expression))
        priced = model.plan.investment, model.restoration.restored_value
        self.rows = [(x, x.expr) for x in rows if not any(x is other for other in priced)]
        cost = generate_standard_repn(model.cost.expr, quadratic=False)
        self.cost = list(zip(cost.linear_vars, cost.linear_coefs, strict=True))
        vars(model.restoration)["building"] = False
