"""Pyomo blocks that can be given up while they are built or compiled, which may take minutes."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.base.initializer import InitializerBase

from sdmgbs_decomp import stopping


class StoppableModel(pyo.ConcreteModel):
    def component_data_objects(self, *arguments: Any, **options: Any) -> Iterator[Any]:
        """Pyomo's compiler gets its rows from here, one by one."""
        return stopping.checked(super().component_data_objects(*arguments, **options))


class StoppableBlock(ScalarBlock):
    def add_component(self, name: str, value: Any) -> None:
        stopping.check()
        if type(value) is not IndexedConstraint or (rule := value.rule) is None:
            super().add_component(name, value)
            return
        value._rule = watched = _Watched(rule)
        super().add_component(name, value)
        value._rule = rule
        if watched.given_up:
            raise stopping.GivenUp


class _Watched(InitializerBase):
    """It skips the remaining rows, as Pyomo would log whatever a rule raises."""

    def __init__(self, rule: InitializerBase) -> None:
        self._rule, self._rows, self.given_up = rule, 0, False
        self.constant, self.contains_indices = rule.constant, rule.contains_indices
        self.indices = rule.indices

    def __call__(self, block: Any, index: Any) -> Any:
        self._rows += 1
        if not (self._rows % stopping.BATCH or self.given_up):
            self.given_up = stopping.is_due()
        return pyo.Constraint.Skip if self.given_up else self._rule(block, index)
