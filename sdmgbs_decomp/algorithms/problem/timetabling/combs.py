"""Timetables for a bundle, whose branches do as its trunk does until their grid returns.

A trunk is judged together with a few answers that each branch could give to it. The branches then
look for better answers, and the trunk's search goes on with those.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.problem.timetabling.evolution import Evolution
from sdmgbs_decomp.algorithms.problem.timetabling.timetables import NEVER, Ints, Timetables
from sdmgbs_decomp.algorithms.problem.timetabling.worth import Valued
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.decisions import Decisions


class _Comb(NamedTuple):
    value: float
    trunk: Ints
    answers: dict[str, Ints]  # By branch.


class _Branch(Evolution):
    trunk: Timetables  # One, or one for each row of the wishes.
    answer: Ints  # Its best so far.
    hints: list[Ints]

    def timetables(self, wishes: Ints) -> Timetables:
        return super().timetables(self.switching.after(self.trunk, wishes, self.clock.grid_step))

    def valued(self, found: Timetables, sizes: tuple[Floats, Floats] | None = None) -> Valued:
        """It cannot drop a block whose synchronisation is history."""
        own, back = super().valued(found, sizes), self.clock.grid_step
        joined = (x.synchronised.clip(max=back) for x in (found, self.trunk))
        follows = np.equal(*joined).all(axis=1)[:, None]
        return Valued(*(np.where(follows, x, -np.inf) for x in own))

    def answers(self) -> list[Ints]:
        return [self.answer, *self.hints[:1], *self._plain_answers]

    @cached_property
    def _plain_answers(self) -> list[Ints]:
        """Growing at once, holding what it has, and going dark."""
        layout, back = self.switching, self.clock.grid_step
        by_grid = layout.timetables(layout.dark[None], self.clock).lasting.on[0]
        held = layout.wishing((layout.waits, np.where(by_grid < self.clock.steps, by_grid, NEVER)))
        ending = layout.wishing((layout.offs[layout.homes], back), (layout.restarts, NEVER))
        return [layout.wishing(), held, ending + layout.dark]


class _Trunk(Evolution):
    batch = TUNING.timetabling.batch_for_trunks
    share: float
    branches: dict[_Branch, float]  # With their shares.

    def valued(self, found: Timetables, sizes: tuple[Floats, Floats] | None = None) -> Valued:
        total = self.share * np.array(super().valued(found, sizes))
        for branch, share in self.branches.items():
            answers, count = np.array(branch.answers()), len(found.synchronised)
            branch.trunk = found.taken(np.tile(np.arange(count), len(answers)))
            each = branch.valued(branch.timetables(answers.repeat(count, axis=0)), sizes)
            total += share * np.reshape(each, (len(each), len(answers), count, -1)).max(axis=1)
        return Valued(*total)


def combed(
    case: Case,
    plan: Plan,
    bundle: Bundle,
    shares: dict[str, float],
    known: list[Ints],
    hints: dict[str, list[Ints]],
    seed: int,
) -> tuple[dict[str, Decisions], dict[int, Floats]]:
    """By scenario. And by each branch's last shared step, what it then takes from each battery."""
    trunk, patience = _Trunk(case, plan, bundle.trunk, seed), TUNING.timetabling.trunk_patience
    branches = {x.name: _Branch(case, plan, x, seed) for x in bundle.branches}
    # As if each knew when the grid returns.
    alone = {x.name: Evolution(case, plan, x, seed).best(known, 2).wishes for x in bundle.members}
    trunk.share, layout = shares[bundle.name], trunk.switching
    trunk.branches = {x: shares[name] for name, x in branches.items()}
    starts = [*alone.values(), *hints.get(bundle.name, [])]
    for name, branch in branches.items():
        branch.answer, branch.hints = alone[name], hints.get(name, [])
        for later in range(TUNING.timetabling.steps_of_hope * layout.goes_off):
            # To act as if the grid returned then, and go dark if it does not.
            starts.append(ending := alone[name].copy())
            ending[layout.offs[layout.homes]] = branch.clock.grid_step + later
            ending[layout.waits_again], ending[layout.restarts] = 0, NEVER

    def answered(wishes: Ints) -> _Comb:
        found = trunk.timetables(wishes[None])
        value, answers = trunk.share * Evolution.valued(trunk, found).feasible[0, 0], {}
        for name, branch in branches.items():
            branch.trunk = found
            answers[name], own, _ = branch.best(
                [*branch.answers(), *branch.hints, alone[name], wishes], patience
            )
            value += shares[name] * own
        return _Comb(float(value), wishes, answers)

    best = _Comb(-np.inf, layout.dark, dict.fromkeys(branches, layout.dark))
    for _ in range(TUNING.timetabling.trunk_rounds):
        found, before = trunk.best(starts, patience), best.value
        starts = [found.wishes, found.hopeful][: 2 - np.array_equal(found.wishes, found.hopeful)]
        best = max(best, *map(answered, starts), key=lambda x: x.value)
        starts.insert(0, best.trunk)
        for name, branch in branches.items():
            branch.answer = best.answers[name]
        if best.value - TUNING.timetabling.least_gain * abs(best.value) <= before:
            break
    decisions, reserves = {bundle.name: trunk.decisions(best.trunk)}, dict[int, Floats]()
    for name, branch in branches.items():
        branch.trunk, last = trunk.timetables(best.trunk[None]), branch.clock.grid_step - 1
        decisions[name], used = branch.decisions(branch.answer), branch.used_mwh(branch.answer)
        reserves[last] = np.maximum(reserves.get(last, 0), used[last:].max(axis=0) - used[last])
    return decisions, reserves
