"""A snapshot of a run that is under way."""

from collections.abc import Callable
from dataclasses import dataclass

from sdmgbs_decomp.case.plan import Plan


@dataclass(frozen=True)
class Progress:
    """`plan`, `objective` and `gap` are None until there is a verified plan.

    `plan` also stays None while a spoke of progressive hedging holds that plan.
    """

    seconds: float
    activity: str
    plan: Plan | None
    objective: float | None
    bound: float
    gap: float | None


Report = Callable[[Progress], None]
