"""A creator's rules and cost as further rows and columns of a program, at any level of detail.

A variable that the level has is its column. One that belongs to a battery or a switch outside the
plan space is zero. Any other gets a column of its own, free within its bounds, which only relaxes
the rule. Except in the model that gives the schedules, a rule may also be broken at a high price,
so that every plan has a cost that the search can follow and that is a valid bound.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.additions import Added, Rule, Terms, Variable
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case, demand_value
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.compile.program import Layout, Program, sparse_rows
from sdmgbs_decomp.model.inputs import Inputs

_ZERO_IF_ABSENT = ("sync_switch", "picked_up", "synchronised")
_OF_A_LOAD = ("load_on", "non_critical_level", "served_level")
# The price of missing a rule by one unit, in multiples of the most that a scenario is worth.
_PENALTY = 10


@lru_cache(maxsize=4)
def breach_price(case: Case) -> float:
    return _PENALTY * max(*(demand_value(case, s) for s in case.scenarios.values()), 1)


class Extension:
    """`values` @ x gives the creator's variables, and column `cost_column` its cost."""

    def __init__(
        self,
        added: Added,
        data: Inputs,
        layout: Layout,
        untracked: Mask,
        without_levels: Callable[[sparse.csr_array], sparse.csr_array],
    ) -> None:
        self._data, self._layout, self._untracked = data, layout, untracked
        self.cost_column = self._first = len(untracked)
        self._columns = [(added.least, added.most, False)]
        self._merged: dict[int, list[tuple[int, float, float]]] = defaultdict(list)
        places = [self._place(x) for x in added.variables]

        def row(terms: Terms) -> dict[int, float]:
            weights = defaultdict[int, float](float)
            for column, weight in ((places[j], weight) for j, weight in terms):
                if column is not None:
                    weights[column] += weight
            return weights

        rows = [(row(x.terms), x.lower, x.upper) for x in added.rules]
        rows += [(row(added.cost) | {self.cost_column: -1}, -added.constant, -added.constant)]
        self.breaches = {} if data.detail.effort else self._soften(added, rows)
        rows += [self._mean(column, members) for column, members in self._merged.items()]
        width = self._first + len(self._columns)
        self._rows = without_levels(sparse_rows([x[0] for x in rows], width))
        self._limits = np.array([x[1:] for x in rows]).T
        self.values = without_levels(
            sparse_rows([row(((j, 1),)) for j in range(len(places))], width)
        )
        self.cost: Floats = np.zeros(len(self._columns))
        self.cost[0] = 1
        self.cost[[j - self._first for j in self.breaches]] = breach_price(data.case)

    @property
    def row_count(self) -> int:
        return int(self._rows.shape[0])

    def added_to(self, program: Program, *, priced: bool) -> Program:
        lower, upper, integer = np.array(self._columns).T
        program = program.with_columns(lower, upper, priced * self.cost)
        program.integer[self._first :] = integer > 0
        return program.with_rows(self._rows, *self._limits)

    def _new(self, lower: float, upper: float, integer: bool = False) -> int:
        self._columns.append((lower, upper, integer))
        return self._first + len(self._columns) - 1

    def _place(self, x: Variable) -> int | None:
        """None if it is zero."""
        if x.own:
            return self._new(x.lower, x.upper, x.integer)
        if x.site and x.site not in self._data.sources:
            return None
        at, share = self._grouped(x)
        column = self._layout.find(x.name, at)
        if column is None and x.name in _ZERO_IF_ABSENT:
            return None
        if column is not None and share == 1 and not self._untracked[column]:
            return column
        if self._data.detail.effort:
            raise RuntimeError(f"the full model has no {x.name}{list(x.at)}")
        free = self._new(x.lower, x.upper)
        if column is not None and not self._untracked[column]:
            self._merged[column].append((free, share, x.upper))
        return free

    def _grouped(self, x: Variable) -> tuple[tuple[object, ...], float]:
        """The index of its group, and its share there if members may differ. Otherwise 1."""
        data, feeder = self._data, self._data.case.feeder
        if x.name in _OF_A_LOAD and x.at[:-2] != ("critical",):
            groups, apart = data.load_groups, data.detail.coarse
        elif x.name == "pv_curtailed" and data.curtailable:
            groups, apart = data.curtailable, data.detail.lumped
        else:
            return x.at, 1
        bus = x.at[-2]
        key = next(key for key, buses in groups.items() if bus in buses)
        if not apart or len(groups[key]) == 1:
            return (*x.at[:-2], key, x.at[-1]), 1
        pv = x.name == "pv_curtailed"
        mw = {b: (feeder.pv_mw[b] if pv else feeder.loads[b].demand_mw).sum() for b in groups[key]}
        share = float(mw[bus] / (sum(mw.values()) or 1))
        return (*x.at[:-2], key, x.at[-1]), share

    def _mean(
        self, column: int, members: list[tuple[int, float, float]]
    ) -> tuple[dict[int, float], float, float]:
        """A merged variable is its members' weighted mean, whatever those with no column do."""
        rest = max(1 - sum(share for _, share, _ in members), 0) * members[0][2]
        return {column: 1.0} | {j: -share for j, share, _ in members}, 0, rest

    def _soften(
        self, added: Added, rows: list[tuple[dict[int, float], float, float]]
    ) -> dict[int, str]:
        """Give each side of a rule a column for its breach. Returns the rules' names by column."""
        breaches = {}
        # The range of the cost holds only while the rules do, so it gives way with them.
        cost = Rule("", added.cost, added.least - added.constant, added.most - added.constant)
        for rule, (row, *_) in zip((*added.rules, cost), rows, strict=True):
            unit = max((abs(weight) for _, weight in rule.terms), default=1)
            sizes = ((added.variables[j], abs(weight)) for j, weight in rule.terms)
            reach = sum(weight * max(-x.lower, x.upper) for x, weight in sizes)
            for sign, limit in ((1, rule.lower), (-1, rule.upper)):
                if np.isfinite(limit):
                    column = self._new(0, (reach + abs(limit)) / unit)
                    row[column], breaches[column] = sign * unit, rule.name
        return breaches
