"""What every step of a run shares: the case, the ranks, the clock and the solver."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from mpi4py import MPI

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import InputError, NoPlanError
from sdmgbs_decomp.model.scope import Watched
from sdmgbs_decomp.solving.solvers import MilpSolver

T = TypeVar("T")


class Team:
    """MPI ranks that all run the same code on the same shared results."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.leads = comm.rank == 0

    def wait(self) -> None:
        """A barrier that sleeps: a rank waiting in MPI would take a core from one that works."""
        arrived, pause = self.comm.Ibarrier(), 1e-5
        while not arrived.Test():
            time.sleep(pause := min(2 * pause, 2e-3))

    def gather(self, local: T) -> list[T]:
        self.wait()
        return self.comm.allgather(local)

    def on_leader(self, work: Callable[[], T]) -> T:
        """Do something once and share the result. An error meant for the user is raised on all."""
        outcome: tuple[T] | Exception | None = None
        if self.leads:
            try:
                outcome = (work(),)
            except (InputError, NoPlanError) as error:
                outcome = error
        if self.comm.size > 1:
            self.wait()
            outcome = self.comm.bcast(outcome)
        if isinstance(outcome, Exception):
            raise outcome
        assert outcome is not None
        return outcome[0]


@dataclass
class Job:
    case: Case
    team: Team
    milp: MilpSolver
    target_gap: float
    deadline: float = math.inf  # On this rank's monotonic clock.
    watched: Watched = field(default_factory=Watched)

    @property
    def has_deadline(self) -> bool:
        return self.deadline < math.inf

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def out_of_time(self) -> bool:
        """Collective, so that all ranks take the same branch."""
        return any(self.team.gather(self.seconds_left() <= 0))

    @cached_property
    def shares(self) -> list[list[str]]:
        """Each rank's scenarios, dealt back and forth from the hardest down."""
        ranks = self.team.comm.size
        shares: list[list[str]] = [[] for _ in range(ranks)]
        scenarios = sorted(
            self.case.scenarios.values(),
            key=lambda s: (-s.outage_minutes, float(s.pv_pu.sum() - s.load_pu.sum())),
        )
        for number, scenario in enumerate(scenarios):
            lap, seat = divmod(number, ranks)
            shares[ranks - 1 - seat if lap % 2 else seat].append(scenario.name)
        return shares

    @cached_property
    def local_scenarios(self) -> list[Scenario]:
        return [self.case.scenarios[name] for name in self.shares[self.team.comm.rank]]

    def merge(self, local: dict[str, T]) -> dict[str, T]:
        """Every rank's results by scenario, in the case's order."""
        found = {name: item for part in self.team.gather(local) for name, item in part.items()}
        return {name: found[name] for name in self.case.scenarios}

    def for_each(self, work: Callable[[Scenario], T]) -> dict[str, T]:
        return self.merge({scenario.name: work(scenario) for scenario in self.local_scenarios})

    def expectation(self, values: dict[str, float]) -> float:
        return math.fsum(s.probability * values[name] for name, s in self.case.scenarios.items())
