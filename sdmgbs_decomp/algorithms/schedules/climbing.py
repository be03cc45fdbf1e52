"""A local search over the policy of a rollout, for the switching that is worth most."""

import math
import random
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.problem.policy import Policy
from sdmgbs_decomp.algorithms.schedules.operating import Step
from sdmgbs_decomp.algorithms.schedules.rollout import DeadEndError, Rollouts
from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.series import as_series
from sdmgbs_decomp.model.decisions import Decisions, Key, Named

# A block that is live for nothing still counts for this much, so that it is restored.
_LEAST_VALUE = 1e-6


class Climbed(NamedTuple):
    """There are no steps if every policy came to a dead end."""

    score: float
    policy: Policy
    steps: list[Step]
    late: bool  # Whether a block is dark after a deadline.


class Climber:
    def __init__(self, rollouts: Rollouts, chance: random.Random | None = None) -> None:
        self.rollouts, self._data, self._random = (
            rollouts,
            rollouts.data,
            chance or random.Random(0),
        )
        self._other = {x: y.tolist() for x, y in rollouts.islands.situation.other_value.items()}
        data = self._data
        # Only a generator can be too weak to make use of the part of the feeder that is left to it.
        self._may_roam = bool(
            data.case.feeder.forming
            and data.space.sync_switches
            and data.case.settings.switching.sync_switches_close_onto_dark
        )
        self._mwh = (self._data.clock.hours * self._data.scenario.load_pu).tolist()

    def plain_policies(self) -> list[Policy]:
        """With the islands kept apart until the grid is back, and with them joined."""
        data, late = self._data, self._data.grid_step + TIE_DELAY
        joining = data.space.sync_switches and self.rollouts.start < data.grid_step
        return [Policy(first) for first in ((late, 0) if joining else (late,))]

    def first_policies(self, known: Iterable[Policy]) -> list[Policy]:
        apart, *joined = self.plain_policies()
        given = [x for policy in known for x in (policy, *self._tactics(policy))]
        return [*given, *self.variants(apart), *joined]

    def variants(self, policy: Policy) -> list[Policy]:
        """The policy, and those that a change at a time would take long to reach."""
        return [policy, *self._tactics(Policy(policy.synchronise_from))]

    def _tactics(self, plain: Policy) -> list[Policy]:
        homes, found = frozenset(self.rollouts.islands.homes), []
        if any(on_grid for _, on_grid, *_ in self.rollouts.islands.situation.caps):
            # The grid alone has not held the voltage, so see first whether the batteries do.
            found.append(replace(plain, supporting=homes))
        if self._data.scenario.damage.trunk_repairs or self.rollouts.charges:
            # An island can meet the grid where it cannot synchronise.
            found.append(replace(plain, yielding=homes, impatient=True))
        if bound := frozenset(self.rollouts.charges):
            found.append(replace(plain, yielding=homes, impatient=True, homebound=bound))
        if self._may_roam:
            found.append(replace(plain, roaming=True))
        return found

    def climb(self, starts: Iterable[Policy], tries: int) -> Climbed:
        best = max(map(self._scored, starts), key=lambda x: x.score)
        for _ in range(tries):
            if (policy := self._changed(best.policy, best.steps)) != best.policy:
                trial = self._scored(policy)
                best = trial if trial.score > best.score + 1e-9 or not best.steps else best
        return best

    def decisions(self, steps: list[Step]) -> Decisions:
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

    def _scored(self, policy: Policy) -> Climbed:
        """Critical load, other load where the grid feeds, and what spare energy could add."""
        try:
            steps, spare = self.rollouts.run(policy)
        except DeadEndError:
            return Climbed(-math.inf, policy, [], bool(self.rollouts.islands.outlook.due))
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
        due = islands.outlook.due.items()
        late = any(block not in step.island for block, first in due for step in steps[first:])
        return Climbed(score, policy, steps, late)

    def _changed(self, policy: Policy, steps: list[Step]) -> Policy:
        pick, back = self._random.choice, self._data.clock.cleared_step
        data, batteries = self._data, self.rollouts.islands.homes
        block, battery = pick(list(data.case.feeder.blocks)), pick(batteries or [GRID])
        moves = [
            replace(
                policy, restart=policy.restart | {battery: pick([0, 0, 1, 2, len(data.steps)])}
            ),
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
            home, hours = pick(list(self.rollouts.charges)), data.clock.step_minutes / 60
            mwh = self._random.gauss(0, self.rollouts.islands.critical_mw[home] * hours)
            kept = {home: policy.kept_mwh.get(home, 0) + mwh}
            moves.append(replace(policy, kept_mwh=policy.kept_mwh | kept))
        if data.case.feeder.forming:
            unit = pick(list(self.rollouts.islands.units))
            moves.append(replace(policy, unused=policy.unused ^ {unit}))
        if data.scenario.damage.trunk_repairs:
            moves.append(replace(policy, yielding=policy.yielding ^ {battery}))
        if data.case.settings.switching.sync_switches_close_onto_dark:
            moves.append(replace(policy, impatient=not policy.impatient))
        if self._may_roam:
            moves.append(replace(policy, roaming=not policy.roaming))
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
