"""What every step of a run shares: the case, the ranks, the clock and the solver."""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from sdmgbs_decomp.algorithms.risk import Risk
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Program, Size
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.scope import Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.machine import Cores
from sdmgbs_decomp.solvers.highs import Solution
from sdmgbs_decomp.solvers.milp import MilpSolver

T = TypeVar("T")


@dataclass
class Job:
    """`lazy_limits` changes only between passes, so a result never depends on the rank it came from."""

    case: Case
    comm: Communicator
    solver: MilpSolver
    target_gap: float
    deadline: float = math.inf  # On this rank's monotonic clock.
    lazy_limits: LazyLimits = field(default_factory=LazyLimits)
    cores: Cores = field(default_factory=Cores)  # For a solve during which the other ranks wait.
    deadline_with_plan: float = math.inf  # Takes over once there is a verified plan.
    model_size: Size | None = None  # Of the largest program that the method has solved.
    templates: dict[tuple[Case, PlanSpace, Detail], Template] = field(default_factory=dict)
    timed_out: bool = False  # Whether the clock has cut a step short on this rank.

    def milp(
        self, program: Program, tolerance: float, seconds: float, start: Floats | None = None
    ) -> Solution:
        until = time.monotonic() + seconds
        found = self.solver(program, tolerance, seconds, start)
        self.timed_out |= time.monotonic() >= until
        return found

    def subproblem(self, scenario: Scenario, space: PlanSpace, detail: Detail) -> Subproblem:
        return Subproblem(self.template(space, detail), scenario)

    def template(self, space: PlanSpace, detail: Detail) -> Template:
        key = self.case, space, detail
        # Taking it out and putting it back keeps the most recently used last.
        self.templates[key] = self.templates.pop(key) if key in self.templates else Template(*key)
        for stale in list(self.templates)[: -TUNING.run.most_templates]:
            del self.templates[stale]
        return self.templates[key]

    def prepare(self, space: PlanSpace, slowest: Detail, *others: Detail) -> None:
        """Collective: build templates side by side, the slowest on a rank of its own."""
        rank, ranks = self.comm.rank, self.comm.size
        if ranks > 1 and self.seconds_left() > 0:
            mine = [slowest] if rank == 0 else others[rank - 1 :: ranks - 1]
            built = {detail: self.template(space, detail) for detail in mine}
        else:
            built = {}
        for part in self.comm.gather(built):
            for detail, template in part.items():
                self.templates.setdefault((self.case, space, detail), template)

    @property
    def has_deadline(self) -> bool:
        return self.deadline < math.inf

    def seconds_left(self) -> float:
        return 0.0 if interruption.requested() else self.deadline - time.monotonic()

    def out_of_time(self) -> bool:
        """Collective, so that all ranks take the same branch."""
        late, stopped = zip(
            *self.comm.gather((self.seconds_left() <= 0, interruption.requested())), strict=True
        )
        if any(stopped):
            interruption.request()
        self.timed_out |= any(late)
        return any(late) or any(stopped)

    @cached_property
    def hardest_first(self) -> list[Scenario]:
        return sorted(
            self.case.scenarios.values(),
            key=lambda s: (-s.outage_minutes, float(s.pv_pu.sum() - s.load_pu.sum())),
        )

    @cached_property
    def shares(self) -> list[list[str]]:
        """Each rank's own scenarios, dealt back and forth from the hardest down."""
        ranks = self.comm.size
        shares: list[list[str]] = [[] for _ in range(ranks)]
        for number, scenario in enumerate(self.hardest_first):
            lap, seat = divmod(number, ranks)
            shares[ranks - 1 - seat if lap % 2 else seat].append(scenario.name)
        return shares

    @cached_property
    def own_scenarios(self) -> list[Scenario]:
        return [self.case.scenarios[name] for name in self.shares[self.comm.rank]]

    def merge(self, local: dict[str, T]) -> dict[str, T]:
        """Every rank's results by scenario, in the case's order."""
        found = {name: item for part in self.comm.gather(local) for name, item in part.items()}
        return {name: found[name] for name in self.case.scenarios if name in found}

    def for_own(self, work: Callable[[Scenario], T]) -> dict[str, T]:
        """A pass in which each scenario stays on its rank, to use what it left there."""
        return self.merge({scenario.name: work(scenario) for scenario in self.own_scenarios})

    def for_each(
        self, work: Callable[[Scenario], T | None], names: Collection[str] | None = None
    ) -> dict[str, T]:
        """A pass in which each scenario goes to the first rank that is free.

        It leaves out the scenarios that give None, and those that time runs out for.
        """
        queue = [s for s in self.hardest_first if names is None or s.name in names]
        found = {}
        for number in self.comm.deal(len(queue)):
            if self.seconds_left() > 0 and (result := work(queue[number])) is not None:
                found[queue[number].name] = result
        return self.merge(found)

    def covers(self, results: Collection[str]) -> bool:
        return len(results) == len(self.case.scenarios)

    @cached_property
    def risk(self) -> Risk:
        return Risk(self.case)

    def expectation(self, values: dict[str, float]) -> float:
        return math.fsum(s.probability * values[name] for name, s in self.case.scenarios.items())
