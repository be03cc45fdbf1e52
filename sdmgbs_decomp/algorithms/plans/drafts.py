"""Plans on their way to being evaluated."""

from collections.abc import Callable
from typing import NamedTuple

from sdmgbs_decomp.algorithms.schedules.scheduler import WarmStart
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.decisions import Decisions


class Draft(NamedTuple):
    """A plan with decisions per scenario. `estimate` is neither an objective nor a bound."""

    plan: Plan
    decisions: dict[str, Decisions]
    estimate: float


class Sized(NamedTuple):
    plan: Plan
    leads: Callable[
        [], dict[str, WarmStart]
    ]  # Slow, and so found only for the sizes that are chosen.
    estimate: float
    decisions: dict[str, Decisions]

    @property
    def as_draft(self) -> Draft:
        return Draft(self.plan, self.decisions, self.estimate)
