"""A snapshot of a run that is under way."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sdmgbs_decomp.case.plan import Plan


@dataclass(frozen=True)
class Progress:
    """`plan`, `objective` and `gap` are None until there is a verified plan.

    Until there is a bound, `bound` is minus infinity and `gap` is None. `benefit` is what the plan
    gains over buying nothing. It comes with `gap`, as does `benefit_gap`.
    """

    seconds: float
    activity: str
    plan: Plan | None
    objective: float | None
    bound: float
    gap: float | None
    benefit: float | None = None
    benefit_gap: float | None = None


Report = Callable[[Progress], None]


def percent(fraction: float) -> str:
    """The gap of an objective near zero has no meaningful size."""
    return f"{100 * fraction:.2f} %" if fraction <= 100 else "over 10,000 %"


def _bought(plan: Plan) -> str:
    sites = (f"{x.bus} ({x.units} x {x.product})" if x.product else x.bus for x in plan.batteries)
    return f" at {', '.join(sites)}" if plan.batteries else " with no battery"


def progress_line(progress: Progress, seconds: float) -> str:
    plan, objective, gap = progress.plan, progress.objective, progress.gap
    best = "none yet" if objective is None else f"{objective:.3f}"
    bound = f"{progress.bound:.3f}" if progress.bound > -math.inf else "none yet"
    buses = _bought(plan) if plan else ""
    of_benefit = progress.benefit_gap
    also = "" if of_benefit is None else f", {percent(of_benefit)} of the benefit"
    return (
        f"{seconds:6.1f} s  best {best}{buses}  bound {bound}  "
        f"gap {'-' if gap is None else percent(gap)}{also}  ({progress.activity})"
    )
