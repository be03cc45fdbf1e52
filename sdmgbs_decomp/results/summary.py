"""`summary.json`: the outcome of a run and what produced it."""

from typing import Literal

from pydantic import ConfigDict, JsonValue

from sdmgbs_decomp.case.io.documents import Number, Section
from sdmgbs_decomp.results.benefit import Benefit

# A schedule with a larger shortfall is searched for again, and marked if that does not mend it.
FAR_FROM_BOUND = 0.03
PlanFrom = Literal["method", "search"]
Status = Literal["gap_reached", "time_limit", "stalled", "interrupted"]
# What the schedules of buying nothing leave out: rules that it cannot keep, or some scenarios.
Caveat = Literal["deadlines", "creator", "time_limit"]


class Money(Section):
    """In the case's currency. Costs but the capital cost, losses and benefits are for a year.

    The bound is the most net benefit that is possible, and the gap how far off that is as a share
    of this one's. Payback is without discounting. A figure that does not exist is None.
    """

    currency: str
    capital_cost: Number
    annual_cost: Number
    avoided_loss: Number
    net_benefit: Number
    net_benefit_bound: Number | None = None
    net_benefit_gap: Number | None = None
    payback_years: Number | None = None


class Held(Section):
    """How a run's schedules were made to hold in OpenDSS, and its objective before that."""

    circuit: str
    corrected_schedules: int
    linear_objective: Number


class Module(Section):
    """A user's scenario creator: its file or function, and the digest of its source."""

    name: str
    sha256: str


class Summary(Section):
    """`bound_covers` says whether the bound is for every plan, or for the evaluated one alone.

    `case_columns` is "all" unless the case was read without the columns that came later. Runs of
    earlier releases have no `do_nothing`, and no figures that are measured from it.
    """

    model_config = ConfigDict(extra="ignore")

    status: Status
    method: str
    objective: Number
    bound: Number
    gap: Number
    do_nothing: Number | None = None
    benefit: Number | None = None
    benefit_low: Number | None = None
    benefit_high: Number | None = None
    benefit_gap: Number | None = None
    do_nothing_caveats: tuple[Caveat, ...] = ()
    plan_from: PlanFrom | None = None
    iterations: int | None = None
    method_bound: Number | None = None
    bound_covers: Literal["all_plans", "this_plan"]
    investment: Number
    scenarios: int
    ranks: int
    wall_seconds: Number
    peak_memory_mb: Number
    model_size: dict[str, int] | None
    case: str
    solver: str
    target_gap: Number
    target_benefit_gap: Number | None = None
    time_limit_seconds: Number | None
    versions: dict[str, str]
    unserved_cvar: Number | None = None
    money: Money | None = None
    schedules_valued_until: Literal["horizon_end", "grid_return"] = "horizon_end"
    case_columns: Literal["earliest", "all"] = "earliest"
    ac: Held | None = None
    module: Module | None = None
    plain: bool = False
    extensions: tuple[str, ...] = ()
    rho: Number | None = None
    command: str | None = None
    repeatable: bool | None = None
    resumes: int = 0
    machine: dict[str, str] | None = None
    tuning: dict[str, dict[str, JsonValue]] | None = None

    @property
    def gains(self) -> Benefit | None:
        figures = [getattr(self, key) for key in Benefit._fields]
        return None if None in figures else Benefit(*figures)

    @property
    def method_name(self) -> str:
        return f"{self.method}, plain mpi-sppy" if self.plain else self.method


def shortfall(value: float, bound: float) -> float:
    """The share of the bound on a schedule's value that the schedule does not reach."""
    return max(bound - value - 1e-6, 0) / max(abs(bound), abs(value), 1e-9)


def relative_gap(objective: float, bound: float) -> float:
    return (objective - bound) / max(abs(objective), 1e-9)
