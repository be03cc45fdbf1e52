"""Why a model refuses a switching: the blocks and switches that the next proposal should avoid."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.simulation.simulation import Refusal
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask, as_mask
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.solvers.highs import Solution

_VOLTAGE_ROOM = 0.003  # In squared p.u.
_WHOLE = 1 - 1e-6


def cautious(problem: Subproblem, program: Program, caution: int) -> Program:
    """So that whole loads can follow: 1 leaves room in the voltages, and 2 has no other loads."""
    if caution > 1 or (caution and problem.data.detail.lumped):
        return problem.with_loads_off(program)
    if not caution:
        return program
    columns = problem.table("voltage_squared")[:, problem.first_free_step :]
    columns = columns[program.upper[columns] > program.lower[columns] + 2 * _VOLTAGE_ROOM]
    lower, upper = program.lower[columns], program.upper[columns]
    return program.bounded(columns, lower + _VOLTAGE_ROOM, upper - _VOLTAGE_ROOM)


class Blame:
    """Each question is an LP. The quickest, which has all switching fixed, comes first."""

    def __init__(
        self, problem: Subproblem, decisions: Decisions, solve: Callable[[Program], Solution]
    ) -> None:
        self._problem, self._decisions, self._solve = problem, decisions, solve
        data, steps, closed = problem.data, problem.steps, decisions["synchronised"]
        self._live = {x: as_mask(decisions.live.get(x, ()), steps) for x in data.sites_in}
        self._closed = np.array([as_mask(closed.get(x, ()), steps) for x in data.sync_switches])
        # Each section of a block with critical load, at each step at which it is on.
        self._loads = [
            (row, x, int(t))
            for row, x in enumerate(data.sections(lambda x: x.with_block.total_mw).values())
            for t in np.flatnonzero(self._live[x.block])
            if t >= problem.first_free_step and x.with_block.total_mw
        ]

    def refusals(self, cautions: int) -> list[Refusal]:
        """Empty if the LP has no fault to find, with up to so many levels of caution."""
        problem = self._problem
        for caution in range(cautions):
            program = cautious(problem, problem.with_switching(self._decisions), caution)
            if (x := self._relieved(program, 0)) is None:
                return [] if caution else self._synchronisations() or self._anything()
            relief = zip(self._loads, x[len(program.cost) :], strict=True)
            if found := [Refusal(x.block, False, t) for (_, x, t), level in relief if level > 1e-5]:
                return self._closings_at(found) or found
        return []

    def _closings_at(self, refusals: list[Refusal]) -> list[Refusal]:
        """If a switch closes at each refused step. To wait costs less than to drop a block."""
        refused = np.isin(np.arange(self._problem.steps), [x.step for x in refusals])
        closed = self._closed.reshape(-1, len(refused))
        closing = (np.diff(1 * closed, prepend=0) > 0) & refused
        if (refused != closing.any(axis=0)).any():
            return []
        switches = dict(zip(self._problem.data.sync_switches, closing, strict=True))
        return self._listed(switches, is_switch=True)

    def _relieved(self, program: Program, reward: float) -> Floats | None:
        """The solution that leaves out the least critical load, in columns after the program's."""
        problem, cost = self._problem, np.zeros(len(program.cost))
        rows, steps = (np.array([x[k] for x in self._loads], dtype=int) for k in (0, 2))
        worth = np.array([x.with_block.weighted_mw for _, x, _ in self._loads]) + 1e-6
        levels = problem.table("critical_level")[rows, steps]
        effect = problem.template.through_levels(problem.scenario, levels)
        effect.resize((len(program.row_lower), len(levels)))
        cost[problem.syncs] = -reward * worth.sum() * self._closed
        most = problem.data.surge * problem.scenario.load_pu[steps]
        relieved = replace(program, cost=cost).with_columns(0 * most, most, worth)
        matrix = sparse.hstack([program.matrix, -effect], format="csc")
        return self._solve(replace(relieved, matrix=matrix)).x

    def _synchronisations(self) -> list[Refusal]:
        """Those that do not work even without the critical load."""
        problem = self._problem
        program = problem.with_pickups(self._decisions).bounded(
            problem.syncs, 0, 1.0 * self._closed
        )
        x = self._relieved(program, 10) if self._closed.any() else None
        return [] if x is None else self._listed(self._short_switches(x), is_switch=True)

    def _anything(self) -> list[Refusal]:
        """What the LP holds only in part if it may do less, though it holds what that rests on.

        That finds a cause of any kind, such as a creator's rule.
        """
        problem, wanted = self._problem, np.array([*self._live.values()])
        program = problem.with_pickups(self._decisions, or_later=True)
        program = program.bounded(problem.syncs, 0, 1.0 * self._closed)
        live, cost = problem.table("block_live"), np.zeros(len(program.cost))
        cost[live], cost[problem.syncs] = -1.0 * wanted, -0.01 * self._closed
        if (x := self._solve(replace(program, cost=cost)).x) is None:
            return []
        short = dict(zip(self._live, wanted & (x[live] < _WHOLE), strict=True))
        blocks, switches = dict(short), self._short_switches(x)
        for pickup, series in self._decisions["picked_up"].items():
            behind = as_mask(series, problem.steps) & short[pickup.source]
            blocks[pickup.target] = blocks[pickup.target] & ~behind
        for name in switches:
            switches[name] &= ~np.any([short[end] for end in problem.data.ends[name]], axis=0)
        return self._listed(blocks, is_switch=False) + self._listed(switches, is_switch=True)

    def _short_switches(self, x: Floats) -> dict[str, Mask]:
        short = self._closed & (x[self._problem.syncs] < _WHOLE)
        return dict(zip(self._problem.data.sync_switches, short, strict=True))

    @staticmethod
    def _listed(steps: dict[str, Mask], *, is_switch: bool) -> list[Refusal]:
        return [Refusal(n, is_switch, int(t)) for n, x in steps.items() for t in np.flatnonzero(x)]
