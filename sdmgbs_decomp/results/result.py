"""What `solve` and `evaluate` return."""

from dataclasses import dataclass
from pathlib import Path

from sdmgbs_decomp.case.plan import Plan


@dataclass(frozen=True)
class Result:
    """The headline of a verified run. Its schedules are in `folder`.

    `status` is "gap_reached", "time_limit" or "stalled". After `evaluate`, `bound` is for the
    given plan alone.
    """

    folder: Path
    status: str
    plan: Plan
    objective: float
    bound: float
    gap: float
    investment: float
