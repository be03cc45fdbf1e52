"""What every step of a run shares."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property

from sdmgbs_decomp.algorithms.policy import Guide
from sdmgbs_decomp.algorithms.risk import Risk, bundle_risk
from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.algorithms.template_cache import TemplateCache
from sdmgbs_decomp.algorithms.timetabling.timetables import Ints
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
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


@dataclass
class Job:
    case: Case
    comm: Communicator
    deadline: Deadline
    solver: MilpSolver
    target_gap: float
    # They change only between passes, so a result never depends on the rank that it came from.
    lazy_limits: LazyLimits = field(default_factory=LazyLimits)
    cores: Cores = field(default_factory=Cores)  # For a solve during which the other ranks wait.
    model_size: Size | None = None  # Of the largest program that the method has solved.
    templates: TemplateCache = field(default_factory=TemplateCache)
    guides: dict[tuple[Case, Plan], dict[str, Guide]] = field(default_factory=dict)  # By bundle.
    wishes: dict[str, Ints] = field(default_factory=dict)  # The best plan's, by scenario.
    timetablings: int = 0  # So far. Each has a seed of its own.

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

    def milp(
        self, program: Program, tolerance: float, seconds: float, start: Floats | None = None
    ) -> Solution:
        until = time.monotonic() + seconds
        found = self.solver(program, tolerance, seconds, start)
        self.deadline.timed_out |= time.monotonic() >= until
        return found

    def subproblem(self, scenario: Scenario, space: PlanSpace, detail: Detail) -> Subproblem:
        return Subproblem(self.template(space, detail), scenario)

    def template(self, space: PlanSpace, detail: Detail) -> Template:
        return self.templates.get(self.case, space, detail)

    def prepare(self, space: PlanSpace, *details: Detail) -> None:
        """Collective: build these templates side by side, the slowest first."""
        in_time = self.deadline.seconds_left() > 0
        self.templates.prepare(self.comm, self.case, space, [*details] if in_time else [])
