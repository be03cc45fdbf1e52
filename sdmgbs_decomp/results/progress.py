"""A snapshot of a run that is under way."""

from collections.abc import Callable
from dataclasses import dataclass

from sdmgbs_decomp.case.plan import Plan


@dataclass(frozen=True)
class Progress:
    """`plan`, `objective` and `gap` are None until there is a verified plan."""

    seconds: float
    activity: str
    plan: Plan | None
    objective: float | None
    bound: float
    gap: float | None


Report = Callable[[Progress], None]


def percent(fraction: float) -> str:
    """The gap of an objective near zero has no meaningful size."""
    return f"{100 * fraction:.2f} %" if fraction <= 100 else "over 10,000 %"


def progress_line(progress: Progress, seconds: float) -> str:
    plan, objective, gap = progress.plan, progress.objective, progress.gap
    best = "none yet" if objective is None else f"{objective:.3f}"
    sites = ", ".join(battery.bus for battery in plan.batteries) if plan else ""
    buses = f" at {sites}" if sites else ""
    return (
        f"{seconds:6.1f} s  best {best}{buses}  bound {progress.bound:.3f}  "
        f"gap {'-' if gap is None else percent(gap)}  ({progress.activity})"
    )
