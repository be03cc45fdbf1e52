"""Switching with load shedding, by a local search over the policy of a rollout.

A dive on such a model takes hundreds of LPs. A rollout takes milliseconds, and only the best
few are given to the LP.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.algorithms.scheduling.islands import Islands
from sdmgbs_decomp.algorithms.scheduling.operating import Step
from sdmgbs_decomp.algorithms.scheduling.rollout import DeadEndError, Policy, Rollouts
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.series import as_series
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions, Key, Named

# A block that is live for nothing still counts for this much, so that it is restored.
_LEAST_VALUE = 1e-6


def constructed(
    problem: Subproblem, program: Program, derating: tuple[float, float]
) -> Iterator[Decisions]:
    """The best switching with the islands kept apart until the grid is back, and with them joined."""
    search = _Search(problem, program, derating)
    late, found = problem.grid_step + TIE_DELAY, []
    joining = bool(problem.data.space.sync_switches) and search.rollouts.start < problem.grid_step
    for first in (late, 0) if joining else (late,):
        if (steps := search.climb(Policy(first))) and (decisions := _decisions(steps)) not in found:
            found.append(decisions)
            yield decisions


class _Search:
    def __init__(
        self, problem: Subproblem, program: Program, derating: tuple[float, float]
    ) -> None:
        self._problem, self._random = problem, random.Random(0)
        self.rollouts = Rollouts(problem, program, Islands(problem, program, derating))
        data = problem.data
        other = {block: np.zeros(problem.steps) for block in data.sites_in}
        for key, row in zip(data.non_critical, problem.tables["load_on"], strict=True):
            other[data.case.feeder.block_of(key)] -= program.cost[row]
        self._other = {block: value.tolist() for block, value in other.items()}
        self._mwh = (problem.clock.hours * problem.scenario.load_pu).tolist()

    def climb(self, policy: Policy) -> list[Step]:
        best, steps = self._scored(policy)
        blocks = len(self._problem.data.case.feeder.blocks)
        tries = min(TUNING.scheduling.rollouts_per_block * blocks, TUNING.scheduling.most_rollouts)
        for _ in range(tries if self.rollouts.start < self._problem.grid_step else tries // 3):
            trial = self._changed(policy, steps)
            score, found = self._scored(trial)
            if score > best + 1e-9 or not steps:
                best, steps, policy = score, found, trial
        return steps

    def _scored(self, policy: Policy) -> tuple[float, list[Step]]:
        """Critical load, other load where the grid feeds, and what spare energy could add to that."""
        try:
            steps, spare = self.rollouts.run(policy)
        except DeadEndError:
            return -math.inf, []
        score, offers, islands = 0.0, [], self.rollouts.islands
        for t in range(self.rollouts.start, len(steps)):
            for block, island in steps[t].island.items():
                score += self.rollouts.value[block][t] + _LEAST_VALUE * (1 + (island == GRID))
                if island == GRID and steps[t - 1].island.get(block, GRID) == GRID:
                    score += self._other[block][t]
                elif (mwh := islands.other_mw.get(block, 0) * self._mwh[t]) > 0:
                    offers.append((self._other[block][t] / mwh, mwh))
        left = sum(spare.values())
        for price, mwh in sorted(offers, reverse=True):
            score, left = score + price * min(mwh, max(left, 0)), left - mwh
        return score, steps

    def _changed(self, policy: Policy, steps: list[Step]) -> Policy:
        problem, pick, back = self._problem, self._random.choice, self._problem.grid_step
        data, batteries = problem.data, list(self.rollouts.islands.rating)
        block, battery = pick(list(data.case.feeder.blocks)), pick(batteries or [GRID])
        moves = [
            replace(policy, restart=policy.restart | {battery: pick([0, 0, 1, 2, problem.steps])}),
            replace(
                policy,
                restart=policy.restart | {battery: pick([0, 1, 2])},
                contrary=policy.contrary ^ {battery},
            ),
            replace(policy, careful=policy.careful ^ {battery}),
            replace(policy, priority=policy.priority | {block: pick([0.1, 10])}),
            replace(policy, avoided=policy.avoided ^ {pick(data.pickups or [GRID])}),
        ]
        if self.rollouts.start < back:
            # The last step for which something is live in the outage.
            last = max((t for t, step in enumerate(steps[:back]) if step.island), default=back - 1)
            sooner = max(last + 1 - int(self._random.expovariate(3 / (last + 1))), 0)
            moves += [
                replace(policy, dark_from=policy.dark_from | {block: sooner}),
                replace(
                    policy, dark_from=policy.dark_from | {block: pick([0, last, last + 1, back])}
                ),
                replace(policy, dark_from=dict.fromkeys(data.case.feeder.blocks, sooner)),
                replace(policy, start=policy.start | {battery: pick([0, pick(range(back + 1))])}),
                replace(policy, synchronise_from=pick(range(back + TIE_DELAY + 1))),
            ]
        return pick(moves)


def _decisions(steps: list[Step]) -> Decisions:
    def named(states: list[list[Key]]) -> Named:
        keys = dict.fromkeys(key for state in states for key in state)
        return {key: as_series(np.array([key in state for state in states])) for key in keys}

    closed = [list(step.closed.values()) for step in steps]
    return Decisions(
        {
            "online": named([[*step.sources] for step in steps]),
            "block_live": named([[x for x in step.island if x != GRID] for step in steps]),
            "picked_up": named([[x for x in keys if not isinstance(x, str)] for keys in closed]),
            "synchronised": named([[x for x in keys if isinstance(x, str)] for keys in closed]),
        }
    )
