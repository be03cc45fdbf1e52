"""What the public functions return."""

import math
from dataclasses import dataclass
from pathlib import Path

from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.results.summary import Money


@dataclass(frozen=True)
class Result:
    """The headline of a verified run. Its schedules are in `folder`.

    `status` is "gap_reached", "time_limit", "stalled" or "interrupted". After `evaluate`, `bound`
    is for the given plan alone.

    `benefit` is the objective of buying nothing, `do_nothing`, less this plan's. The plan gains at
    least `benefit_low`, and none that the bound covers gains more than `benefit_high`.
    `benefit_gap` is `objective - bound` over the benefit, or over the cheapest purchase's cost.
    """

    folder: Path
    status: str
    plan: Plan
    objective: float
    bound: float
    gap: float
    investment: float
    money: Money | None = None
    do_nothing: float = math.nan
    benefit: float = math.nan
    benefit_low: float = math.nan
    benefit_high: float = math.nan
    benefit_gap: float = math.nan


@dataclass(frozen=True)
class MethodResult:
    """One row of a comparison. With the status "no_plan", only `seconds` is known.

    The size is that of the largest program that the method solves, and the memory is of one rank.
    `plan_from` is "method" if the method proposed the plan's sites, and otherwise "search".
    `method_bound` is what the method has proven by itself.
    """

    method: str
    status: str
    seconds: float
    first_plan_seconds: float | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    rows: int | None = None
    columns: int | None = None
    binaries: int | None = None
    nonzeros: int | None = None
    peak_memory_mb: float | None = None
    iterations: int | None = None
    plan_from: str | None = None
    method_bound: float | None = None
    benefit: float | None = None
    benefit_gap: float | None = None


@dataclass(frozen=True)
class Comparison:
    """`folder` holds the table, the plot and a run folder for each method."""

    folder: Path
    methods: tuple[MethodResult, ...]


@dataclass(frozen=True)
class Study:
    """`folder` holds the tables, and the runs behind them. `figures` are those of `study.json`."""

    folder: Path
    figures: dict[str, float]


@dataclass(frozen=True)
class Sweep:
    """`states` has each run's by its name. `scripts` are those of a dry run."""

    folder: Path
    states: dict[str, str]
    scripts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Imported:
    """`notes` say what was approximated or left out, and `advice` what to edit.

    `linear_error_pu` is the largest difference from OpenDSS's voltages at nominal load.
    """

    folder: Path
    notes: tuple[str, ...]
    advice: tuple[str, ...]
    linear_error_pu: float
