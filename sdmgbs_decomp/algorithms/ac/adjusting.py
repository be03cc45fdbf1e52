"""The least change to a schedule that lets it keep a few further limits."""

import itertools
import math

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.branching import Clock
from sdmgbs_decomp.algorithms.schedules.diving import search_loads
from sdmgbs_decomp.algorithms.schedules.repair import Repair
from sdmgbs_decomp.algorithms.schedules.scheduler import Scheduler
from sdmgbs_decomp.algorithms.schedules.warm_starts import WarmStart
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.solvers.highs import NOTHING, Solution


class Adjuster(Scheduler):
    def adjust(self, decisions: Decisions) -> tuple[Subproblem, Floats | None]:
        """The full model and a solution: another dispatch, else later loads, else other paths."""
        problem = self._full()
        x = self._dispatch(problem, decisions, lambda: self._nearest(problem, decisions))
        if x is not None and self._mend_overflow(problem, x):
            return self.adjust(decisions)
        return problem, x

    def _nearest(self, problem: Subproblem, decisions: Decisions) -> Floats | None:
        cost, found = problem.cost_of(decisions), NOTHING
        for steps, affordable in TUNING.ac.putting_off:
            later = self._whole_loads(problem, problem.with_loads_put_off(decisions, steps))
            found = min(found, later, key=lambda solution: solution.value)
            if found.value <= cost + max(affordable * abs(cost), self._tolerance):
                return found.x
        repair = Repair(self._job, self._plan, problem, self._tolerance)
        repair.best, start = found, WarmStart(decisions, cost)
        return (repair.by_any_means(start) if repair.nearby(start).x is None else repair.best).x

    def _whole_loads(self, problem: Subproblem, program: Program) -> Solution:
        clock = _at_most(TUNING.ac.most_rounding_lps, self._job.deadline.seconds_left)
        found = search_loads(problem, program, self._tolerance, clock)
        if found.x is not None or found.bound == math.inf:
            return Repair(self._job, self._plan, problem, self._tolerance).made_whole(found)
        # The further limits are estimates, so loads that are rounded all at once may exceed them.
        if (x := self._solve_fixed(program).x) is not None:
            x = self._solve_fixed(*problem.least_excess(problem.rounded_down(x))).x
        if x is None:
            return NOTHING
        x = x[: len(program.cost)]
        return Solution(x, float(program.cost @ x), -math.inf)


def _at_most(solves: int, clock: Clock) -> Clock:
    """A clock that runs out after this many readings, the same on any machine."""
    left = itertools.count(solves, -1)
    return lambda: clock() if next(left) > 0 else 0.0
