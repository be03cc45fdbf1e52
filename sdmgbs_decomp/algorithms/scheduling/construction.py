"""Switching with load shedding, by a local search over the policy of a rollout.

A dive on such a model takes hundreds of LPs. A rollout takes milliseconds, and only the best
few are given to the LP.
"""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from sdmgbs_decomp.algorithms.scheduling.islands import Islands
from sdmgbs_decomp.algorithms.scheduling.operating import Step
from sdmgbs_decomp.algorithms.scheduling.policy import Policy
from sdmgbs_decomp.algorithms.scheduling.rollout import DeadEndError, Rollouts
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.series import as_mask, as_series
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions, Key, Named
from sdmgbs_decomp.solvers.highs import Solution

# A block that is live for nothing still counts for this much, so that it is restored.
_LEAST_VALUE = 1e-6


class Construction:
    """It learns from each switching that the LP rejects."""

    def __init__(self, problem: Subproblem, program: Program) -> None:
        self._problem, self._program, self._random = problem, program, random.Random(0)
        self._deratings = iter(TUNING.scheduling.deratings)
        self.rollouts = Rollouts(problem, program, Islands(problem, program, (1.0, 1.0)))
        joining = problem.data.space.sync_switches and self.rollouts.start < problem.grid_step
        late = problem.grid_step + TIE_DELAY
        self._policies = [Policy(first) for first in ((late, 0) if joining else (late,))]
        self._found: list[list[Step]] = []
        data = problem.data
        other = {block: np.zeros(problem.steps) for block in data.sites_in}
        for key, row in zip(data.non_critical, problem.tables["load_on"], strict=True):
            other[data.case.feeder.block_of(key)] -= program.cost[row]
        self._other = {block: value.tolist() for block, value in other.items()}
        self._mwh = (problem.clock.hours * problem.scenario.load_pu).tolist()

    def candidates(self) -> list[Decisions]:
        """The best with the islands kept apart until the grid is back, and with them joined."""
        blocks, tuning = len(self._problem.data.case.feeder.blocks), TUNING.scheduling
        tries = min(tuning.rollouts_per_block * blocks, tuning.most_rollouts)
        tries //= 3 if self._found or self.rollouts.start >= self._problem.clock.cleared_step else 1
        climbed = [self._climb(policy, tries) for policy in self._policies]
        self._policies = [policy for policy, _ in climbed]
        self._found = [steps for _, steps in climbed if steps]
        return list({repr(x): x for x in map(self._decisions, self._found)}.values())

    def spare_the_network(self, solve: Callable[[Program], Solution]) -> bool:
        """Cap the islands whose critical load alone is too much for it. False if none is."""
        islands, before = self.rollouts.islands, dict(self._problem.network_caps)
        for steps in () if self._problem.data.detail.lumped else self._found:
            relief = _least_relief(self._problem, self._decisions(steps), solve)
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
        islands = Islands(self._problem, self._program, derating)
        self.rollouts = Rollouts(self._problem, self._program, islands)
        return True

    def _climb(self, policy: Policy, tries: int) -> tuple[Policy, list[Step]]:
        best, steps = self._scored(policy)
        for trial in list(self._other_starts(policy)):
            if (other := self._scored(trial))[0] > best:
                (best, steps), policy = other, trial
        for _ in range(tries):
            trial = self._changed(policy, steps)
            score, found = self._scored(trial)
            if score > best + 1e-9 or not steps:
                best, steps, policy = score, found, trial
        return policy, steps

    def _other_starts(self, policy: Policy) -> Iterator[Policy]:
        homes, plain = frozenset(self.rollouts.islands.homes), Policy(policy.synchronise_from)
        if any(on_grid for _, on_grid, *_ in self._problem.network_caps):
            # The grid alone has not held the voltage, so see first whether the batteries do.
            yield replace(plain, supporting=homes)
        if self._problem.scenario.damage.trunk_repairs or self.rollouts.charges:
            # An island behind damage can meet the grid where it cannot synchronise.
            for bound in {frozenset[str](): 0, frozenset(self.rollouts.charges): 0}:
                yield replace(plain, yielding=homes, homebound=bound, impatient=True)
                yield replace(plain, yielding=homes, homebound=bound)

    def _decisions(self, steps: list[Step]) -> Decisions:
        def named(states: list[list[Key]]) -> Named:
            keys = dict.fromkeys(key for state in states for key in state)
            return {key: as_series(np.array([key in state for state in states])) for key in keys}

        closed, units = [list(step.closed.values()) for step in steps], self.rollouts.islands.units
        running = [[units[name].decision for name in step.sources] for step in steps]
        kinds = dict.fromkeys(["online", *(unit.decision[0] for unit in units.values())])
        return Decisions(
            {kind: named([[key for of, key in x if of == kind] for x in running]) for kind in kinds}
            | {
                "block_live": named([[x for x in step.island if x != GRID] for step in steps]),
                "picked_up": named([[x for x in on if not isinstance(x, str)] for on in closed]),
                "synchronised": named([[x for x in on if isinstance(x, str)] for on in closed]),
            }
        )

    def _scored(self, policy: Policy) -> tuple[float, list[Step]]:
        """Critical load, other load where the grid feeds, and what spare energy could add."""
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
        problem, pick, back = self._problem, self._random.choice, self._problem.clock.cleared_step
        data, batteries = problem.data, self.rollouts.islands.homes
        block, battery = pick(list(data.case.feeder.blocks)), pick(batteries or [GRID])
        moves = [
            replace(policy, restart=policy.restart | {battery: pick([0, 0, 1, 2, problem.steps])}),
            replace(
                policy,
                restart=policy.restart | {battery: pick([0, 1, 2])},
                contrary=policy.contrary ^ {battery},
            ),
            replace(policy, supporting=policy.supporting ^ {battery}),
            replace(policy, careful=policy.careful ^ {battery}),
            replace(policy, priority=policy.priority | {block: pick([0.1, 10])}),
            replace(
                policy,
                avoided=policy.avoided ^ {*self._random.sample(data.pickups, bool(data.pickups))},
            ),
        ]
        if steps and not all(x == GRID for x in steps[-1].island.values()):
            moves.append(replace(policy, yielding=policy.yielding ^ {battery}))
        if self.rollouts.charges:
            moves.append(replace(policy, homebound=policy.homebound ^ {battery}))
        if data.case.feeder.forming:
            unit = pick(list(self.rollouts.islands.units))
            moves.append(replace(policy, unused=policy.unused ^ {unit}))
        if problem.scenario.damage.trunk_repairs:
            moves.append(replace(policy, yielding=policy.yielding ^ {battery}))
        if data.case.settings.switching.sync_switches_close_onto_dark:
            moves.append(replace(policy, impatient=not policy.impatient))
        if self.rollouts.start < back:
            # The last step for which something is live without the grid.
            alone = (t for t, x in enumerate(steps[:back]) if {*x.island.values()} - {GRID})
            last = max(alone, default=back - 1)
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
