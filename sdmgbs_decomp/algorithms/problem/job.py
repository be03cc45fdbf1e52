"""What every step of a run shares."""

import itertools
import math
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

from sdmgbs_decomp.algorithms.problem.risk import Risk, bundle_risk
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.problem.target import Target
from sdmgbs_decomp.algorithms.problem.template_cache import TemplateCache
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.reduction import representatives
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Program, Size
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.scope import Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline
from sdmgbs_decomp.parallel.machine import Cores
from sdmgbs_decomp.parallel.workload import Workload
from sdmgbs_decomp.solvers.highs import Solution
from sdmgbs_decomp.solvers.milp import MilpSolver
from sdmgbs_decomp.solvers.warm_starts import Known, carried

T = TypeVar("T")


@dataclass
class Job:
    case: Case
    comm: Communicator
    deadline: Deadline
    solver: MilpSolver
    target: Target
    # They change only between passes, so a result never depends on the rank that it came from.
    lazy_limits: LazyLimits = field(default_factory=LazyLimits)
    cores: Cores = field(default_factory=Cores)  # For a solve during which the other ranks wait.
    model_size: Size | None = None  # Of the largest program that the method has solved.
    templates: TemplateCache = field(default_factory=TemplateCache)
    seeds: Iterator[int] = field(default_factory=itertools.count)  # For searches that repeat.
    most_milp_seconds: float = math.inf

    @cached_property
    def bundles(self) -> Workload:
        return Workload(self.case.bundles, self.comm, self.deadline)

    @cached_property
    def risk(self) -> Risk:
        return bundle_risk(self.case)

    def sample(self, clusters: int) -> "Job":
        """On representative bundles. It is this job itself unless there are over twice as many."""
        few = len(self.case.bundles) <= 2 * clusters
        return self if few else replace(self, case=representatives(self.case, clusters))

    def for_similar(
        self, work: Callable[[Bundle], T | None], names: Collection[str] | None = None
    ) -> dict[str, T]:
        """As `Workload.for_each`, but of bundles with the same steps, a middling one goes first.

        The LPs of the others start from its bases, whichever rank they go to.
        """
        alike: dict[object, list[str]] = {}
        for x in self.bundles.hardest_first:
            if names is None or x.name in names:
                key = x.trunk.damage.name, *(self.case.clock(s) for s in x.members)
                alike.setdefault(key, []).append(x.name)
        pilot = {name: group[len(group) // 2] for group in alike.values() for name in group}
        followers = {name for name in pilot if pilot[name] != name}
        wanted = {pilot[name] for name in followers}

        def lead(bundle: Bundle) -> tuple[T | None, Known]:
            with carried(known := Known()):
                return work(bundle), known if bundle.name in wanted else {}

        def follow(bundle: Bundle) -> T | None:
            with carried(dict(first.get(pilot[bundle.name], (None, {}))[1])):
                return work(bundle)

        first = self.bundles.for_each(lead, {*pilot.values()})
        found = {name: x for name, (x, _) in first.items() if x is not None}
        found |= self.bundles.for_each(follow, followers) if followers else {}
        return {name: found[name] for name in self.case.bundles if name in found}

    def for_similar_scenarios(
        self, work: Callable[[Bundle], dict[str, T] | None], names: Collection[str] | None = None
    ) -> dict[str, T]:
        return {n: x for part in self.for_similar(work, names).values() for n, x in part.items()}

    def milp(
        self,
        program: Program,
        tolerance: float,
        seconds: float,
        start: Floats | None = None,
        *,
        proving: bool = False,
    ) -> Solution:
        seconds = min(seconds, self.most_milp_seconds)
        until = time.monotonic() + seconds
        found = self.solver(program, tolerance, seconds, start, proving=proving)
        self.deadline.timed_out |= time.monotonic() >= until
        return found

    def subproblem(self, scenario: Scenario, space: PlanSpace, detail: Detail) -> Subproblem:
        return Subproblem(self.template(space, detail), scenario)

    def template(self, space: PlanSpace, detail: Detail) -> Template:
        return self.templates.get(self.case, space, detail)

    def prepare(self, space: PlanSpace, *details: Detail) -> None:
        """Collective: build these templates side by side, the slowest first."""
        self.templates.prepare(self.comm, self.case, space, [*details], self.deadline)
