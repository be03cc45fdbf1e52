"""What the model asks of each kind of equipment."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.decisions import Decision, Decisions
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs


class Injection(NamedTuple):
    """A variable, by its name and its index without the step."""

    variable: str
    key: tuple[str] | tuple[str, int]


# At a bus: the MVA by phase that enter the network for each unit of the variable.
Injected = tuple[Injection, str, NDArray[np.inexact]]


class Solved(NamedTuple):
    """A solution of the full model. Masks are by step."""

    data: Inputs
    hours: Floats
    decisions: Decisions
    values: Callable[[str], Floats]  # A variable's, with a column for each step if it has steps.
    live: dict[str, Mask]  # By block.
    tied: dict[str, Mask]  # Joined to the grid by closed switches.
    grid_fed: dict[str, Mask]  # And by switches that carry power.
    mended: dict[str, int]  # For each bus behind a blown fuse, the step of its repair.


class Component:
    """A kind of equipment overrides what it has. `COMPONENTS` lists them all."""

    def declare_starts(self, m: Block, data: Inputs) -> None:
        """Add the on/off variables by which it makes a block live, which the switching needs."""

    def declare(self, m: Block, plan: Block, data: Inputs) -> None:
        """Add its variables and its own rules."""

    def declare_with_voltages(self, m: Block, data: Inputs) -> None:
        """Add those that exist only at the levels of detail that have voltages."""

    def decisions(self, data: Inputs) -> Iterable[Decision]:
        """Its on/off variables, which the search then rounds, carries over and checkpoints."""
        return ()

    def injections(self, data: Inputs) -> Iterable[Injected]:
        """For the three-phase power flow."""
        return ()

    def supplied_mw(self, m: Block, data: Inputs, block: str, t: int) -> Expr:
        """For the lumped power flow: its active injections in a block, summed over the phases."""
        return 0

    def needed_mva(self, m: Block, data: Inputs, block: str, phase: int, t: int) -> Expr:
        """For the same: the least that it asks of one phase of the sources' ratings."""
        return 0

    def read(self, solved: Solved) -> dict[str, Any]:
        """Its part of the schedule, by the names of the schedule's fields."""
        return {}
