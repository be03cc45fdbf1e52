"""Switching with load shedding, from rollouts that the LP then accepts or rejects.

A dive on such a model takes hundreds of LPs. A rollout takes milliseconds, and only the best
few are given to the LP.
"""

import random
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.climbing import Climber
from sdmgbs_decomp.algorithms.schedules.islands import Islands
from sdmgbs_decomp.algorithms.schedules.operating import Step, replayed
from sdmgbs_decomp.algorithms.schedules.rollout import Rollouts
from sdmgbs_decomp.algorithms.schedules.situation import Situation
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.series import as_mask
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.solvers.highs import Solution


class Construction:
    """It learns from each switching that the LP rejects."""

    def __init__(self, problem: Subproblem, program: Program) -> None:
        self._problem, self._program, self._random = problem, program, random.Random(0)
        self._situation = Situation.of(problem, program)
        self._deratings = iter(TUNING.scheduling.deratings)
        self._climber = self._trusting((1.0, 1.0))
        self._policies = self._climber.plain_policies()
        if problem.policies:
            self._policies = [
                self._climber.climb(self._climber.first_policies(problem.policies), 0).policy
            ]
        self._found: list[list[Step]] = []

    def _trusting(self, derating: tuple[float, float]) -> Climber:
        islands = Islands(self._situation, derating)
        history = replayed(self._problem, self._program, islands)
        return Climber(Rollouts(islands, history), self._random)

    def candidates(self) -> list[Decisions]:
        """The best from each of the first policies."""
        problem, climber = self._problem, self._climber
        blocks = len(problem.data.case.feeder.blocks)
        tries = min(TUNING.scheduling.rollouts_per_block * blocks, problem.most_rollouts)
        tries //= 3 if self._found or climber.rollouts.start >= problem.clock.cleared_step else 1
        climbed = [climber.climb(climber.variants(policy), tries) for policy in self._policies]
        more = TUNING.screening.tries_if_late
        climbed = [climber.climb([x.policy], more) if x.late else x for x in climbed]
        self._policies = [x.policy for x in climbed]
        self._found = [x.steps for x in climbed if x.steps]
        return list({repr(x): x for x in map(climber.decisions, self._found)}.values())

    def spare_the_network(self, solve: Callable[[Program], Solution]) -> bool:
        """Cap the islands whose critical load alone is too much for it. False if none is."""
        islands, before = self._climber.rollouts.islands, dict(self._problem.network_caps)
        for steps in () if self._problem.data.detail.lumped else self._found:
            relief = _least_relief(self._problem, self._climber.decisions(steps), solve)
            for block, t in relief:
                island, since = steps[t].island, _live_since(steps, t)
                blocks = [x for x in island if island[x] == island[block]]
                excess = sum(relief.get((x, t), 0) for x in blocks)
                supported = any(islands.units[x].block in blocks for x in steps[t].sources)
                islands.cap(
                    t, since, blocks, supported, block, TUNING.scheduling.relief_factor * excess
                )
        return self._problem.network_caps != before

    def spare_the_batteries(self) -> bool:
        """Trust less of their power and energy. False if there is no less to try."""
        if (derating := next(self._deratings, None)) is None:
            return False
        self._climber = self._trusting(derating)
        return True


def _live_since(steps: list[Step], t: int) -> dict[str, int]:
    return {
        block: max((at + 1 for at in range(t) if block not in steps[at].island), default=0)
        for block in steps[t].island
    }


def _least_relief(
    problem: Subproblem, decisions: Decisions, solve: Callable[[Program], Solution]
) -> dict[tuple[str, int], float]:
    """By block and step, the least MW of critical load without which this switching would work."""
    data, program = problem.data, problem.with_loads_off(problem.with_switching(decisions))
    keys = [
        (row, block, t)
        for row, block in enumerate(data.case.feeder.blocks)
        for t in np.flatnonzero(as_mask(decisions.live.get(block, ()), problem.steps)).tolist()
        if t >= problem.first_free_step
    ]
    if not keys:
        return {}
    rows, blocks, steps = map(list, zip(*keys, strict=True))
    mw = np.array([data.draws[block].sections[block].critical.total_mw for block in blocks])
    effect = problem.template.through_levels(
        problem.scenario, problem.table("critical_level")[rows, steps]
    )
    effect.resize((len(program.row_lower), len(keys)))
    relieved = replace(program, cost=0 * program.cost).with_columns(
        0 * mw, data.surge * problem.scenario.load_pu[steps], mw
    )
    x = solve(replace(relieved, matrix=sparse.hstack([program.matrix, -effect], format="csc"))).x
    amounts = () if x is None else zip(blocks, steps, (mw * x[-len(keys) :]).tolist(), strict=True)
    return {(block, t): amount for block, t, amount in amounts if amount > 1e-6}
