"""Where a search stands after a whole iteration.

The names of these fields are the keys of `checkpoint.json`, and so part of its format.
"""

import math
from dataclasses import dataclass, field

from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.model.compile.program import Size
from sdmgbs_decomp.model.scope import LazyLimits, PlanSpace
from sdmgbs_decomp.results.run_folder import ConvergencePoint, StepTotals
from sdmgbs_decomp.results.summary import PlanFrom
from sdmgbs_decomp.solvers.highs import Cut


@dataclass(frozen=True)
class Region:
    """One siting and a box of sizes. `on_buses` is False while each site stands for its block."""

    bound: float
    space: PlanSpace
    fresh: bool = True
    on_buses: bool = False
    seconds: float = TUNING.milp.region_seconds  # For each scenario's MILP.
    exhausted: bool = False
    costs: dict[str, float] | None = None  # As last found; they rank the scenarios for the CVaR.


@dataclass(frozen=True)
class Multipliers:
    """What progressive hedging keeps beside its consensus."""

    by_scenario: dict[str, list[float]]
    typical: list[float]
    rho: list[float]
    factors: dict[str, float]
    rankings: int
    bounds: list[float]


@dataclass(frozen=True)
class Relaxed:
    """A method's iterations on the LP relaxation. `centre` is its best guess at the plan."""

    iterations: int
    converged: bool
    centre: list[float]
    centre_value: float = math.inf
    next_point: list[float] | None = None
    multipliers: Multipliers | None = None
    level: int = 0  # Which of the case's relaxations they are on.
    master_cuts: list[list[float]] = field(default_factory=list)  # Of the plain L-shaped method.


@dataclass(frozen=True)
class Position:
    """`frontier_bound` covers every siting but the `opened` ones, which `regions` cover."""

    first_plan_sought: bool = False
    tried: tuple[tuple[Siting, bool], ...] = ()
    network_binds: bool = False
    relaxed: Relaxed | None = None
    frontier_bound: float = -math.inf
    opened: tuple[Siting, ...] = ()
    regions: tuple[Region, ...] = ()
    proofs: int = 0  # For a given plan, the levels of detail that have been solved.


@dataclass(frozen=True)
class Checkpoint:
    """All that a run needs to go on, on any number of ranks. By default, that of a new run."""

    position: Position = field(default_factory=Position)
    cuts: tuple[dict[str, Cut], ...] = ()
    best: Evaluation | None = None
    baseline: Evaluation | None = None
    bound: float = -math.inf
    history: tuple[ConvergencePoint, ...] = ()
    steps: tuple[StepTotals, ...] = ()
    lazy_limits: LazyLimits = field(default_factory=LazyLimits)
    model_size: Size | None = None
    seconds: float = 0.0
    limit_from_seconds: float = 0.0  # When the time limit began to count.
    resumes: int = 0
    iterations: int = 0  # Of the method,
    method_bound: float = -math.inf  # and what it has proven by itself.
    plan_from: PlanFrom = "search"
    fingerprints: dict[str, str] = field(default_factory=dict)
    doubtful: Evaluation | None = None  # The best plan under another model. It is not stored.
