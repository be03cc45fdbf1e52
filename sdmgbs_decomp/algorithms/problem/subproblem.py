"""One scenario's compiled model, and the programs that hold some of its decisions."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeVar, cast

import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, as_mask, as_series
from sdmgbs_decomp.model.compile.program import Columns, Program, sparse_rows
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.decisions import Decision, Decisions, Named, Role
from sdmgbs_decomp.solvers.presolve import Presolved

# Far above the weights of the tie-break.
_EXCESS_PRICE = 1e4
_MOST_EXCESS = 1e3

Array = TypeVar("Array", Floats, Mask)
Change = Callable[[Program], Program]


class Limits(NamedTuple):
    """Further rows of a program: `rows` @ x <= `upper`."""

    rows: sparse.csr_array
    upper: Floats

    def added_to(self, program: Program) -> Program:
        return program.with_rows(self.rows, np.full(len(self.upper), -np.inf), self.upper)


class Subproblem:
    """`program` minimises the negative of the restored value; investment is left out.

    A table has a row of columns for each element, and one column for each step.
    """

    def __init__(self, template: Template, scenario: Scenario) -> None:
        self.template, self.scenario, self.program = template, scenario, template.program(scenario)
        self.data, self.layout, self.plan = template.data, template.layout, template.plan
        self.extension, self.clock = template.extension(scenario), self.data.case.clock(scenario)
        self.steps, self.grid_step = self.clock.steps, self.clock.grid_step
        self.first_free_step = 0  # Those before it are another scenario's history.
        self.looks_ahead = False  # Whether the program has its branches joined on, relaxed.
        self.ahead: Mask | bool = False  # The columns that are whole in those.
        self.trunk: Decisions | None = None  # Whose history that is.
        self.has_dispatch = False  # Whether the history holds that too.
        self._changes: list[Change] = []
        self._limit_rows = 0
        self._relaxed: list[tuple[Program, Presolved]] = []

        self.tables = {x.name: self.table(x.variable or x.name) for x in template.decisions}
        # Without load shedding, a source that runs at all does so at the last step.
        self.started, self.syncs = self._stacked(Role.SOURCE)[:, -1], self.tables["synchronised"]
        if (ordered := self.layout.columns("product", "units")).size:
            # A dive branches on binaries alone. What it finds is rounded to the catalogue later.
            whole = self.program.integer & ~np.isin(np.arange(len(self.program.cost)), ordered)
            self.program = replace(self.program, integer=whole)
        self.switching = self._stacked(Role.SOURCE, Role.PICKUP, Role.SYNCHRONISATION)
        self.loads = self._stacked(Role.LOAD, Role.AID)

    def table(self, variable: str) -> Columns:
        columns = self.layout.columns(variable)
        if (self.layout.steps[columns] < 0).any():
            return np.repeat(columns[:, None], self.steps, axis=1)
        return columns.reshape(-1, len(self.data.steps))[:, : self.steps]

    def _of(self, *roles: Role) -> list[Decision]:
        return [decision for decision in self.template.decisions if decision.role in roles]

    def _stacked(self, *roles: Role) -> Columns:
        return np.vstack([self.tables[decision.name] for decision in self._of(*roles)])

    @cached_property
    def order(self) -> Columns:
        """A search settles the plan first, then the starts, then step after step."""
        order = np.full(len(self.program.cost), -2)
        order[: len(self.layout.steps)][self.layout.steps >= 0] = self.steps
        order[len(self.layout.steps) :] = self.steps
        for table in (self.switching, self.loads):
            order[table] = self.layout.steps[table]
        return order

    def padded(self, values: Array) -> Array:
        """With zeros for the columns that the template does not have."""
        return cast(Array, np.pad(values, (0, len(self.program.cost) - len(values))))

    @cached_property
    def delay(self) -> Floats:
        """A cost that falls as switches synchronise earlier.

        Islands that may have to go dark are better left apart until the grid is back.
        """
        early = self.layout.steps < self.grid_step + TIE_DELAY if self.data.case.sheds else False
        return self.padded(
            np.where(early | (self.layout.steps >= self.steps), 0, self.template.delay)
        )

    @cached_property
    def operations(self) -> Floats:
        """With load shedding: a cost of 1 each time that something comes on or goes off."""
        count = np.zeros(len(self.program.cost))
        for decision in (x for x in self.template.decisions if x.name != "block_live"):
            count[self.table(f"{decision.variable or decision.name}_rises")] = 2
            count[self.tables[decision.name][:, -1]] = -1
        return count

    def relaxation(self, program: Program) -> Presolved:
        """Its LP. The search for loads goes on from the one that judged their switching."""
        for known, lp in self._relaxed:
            parts = ("lower", "upper", "cost", "row_lower", "row_upper")
            if known.matrix is program.matrix and all(
                np.array_equal(getattr(known, x), getattr(program, x)) for x in parts
            ):
                return lp
        self._relaxed = [(program, Presolved(program)), *self._relaxed[:2]]
        return self._relaxed[0][1]

    def change(self, change: Change) -> None:
        """Change the rows of `program`, and of the tie-break's too. Added ones must come last."""
        self._changes.append(change)
        self.program = change(self.program)

    def rows(self, terms: list[dict[int, float]]) -> sparse.csr_array:
        """Linear functions of the program's columns, from weights on those of the model."""
        rows = sparse_rows(terms, len(self.program.cost))
        return self.template.without_levels(self.scenario, rows)

    def limit(self, limits: Limits) -> None:
        self._limit_rows += len(limits.upper)
        self.change(limits.added_to)

    @property
    def has_additions(self) -> bool:
        additions = self.data.case.additions
        return bool(additions and not additions.by_scenario[self.scenario.name].is_idle)

    def keeping_rules(self, program: Program) -> Program:
        """Below the full model, a creator's rules could otherwise be broken at a price."""
        breaches = self.extension.breaches if self.extension else {}
        return program.fixed(np.array([*breaches], dtype=np.intp), 0)

    def stores(self, x: Floats, step: int) -> tuple[Floats, Floats]:
        """After a step: each battery's MWh, and the share of each limited tank that is used."""
        return x[self.table("stored_energy_mwh")[:, step]], x[self.table("fuel_used")[:, step]]

    def value_every_step(self, weight: float) -> None:
        """Give the load of all steps this much value besides, whether or not the grid is back."""
        extra = weight * self.padded(self.template.cost_without_return(self.scenario))
        self.program = replace(self.program, cost=self.program.cost + extra)

    def settle_outage(self, decisions: Decisions, added_cost: float) -> None:
        """Hold these decisions for as long as the grid is out, and value the load of every step."""
        held = self.with_switching(decisions)
        # The coarse model's merged loads cannot be held to a choice among them.
        if not self.data.detail.coarse:
            held = self.with_loads(held, decisions)
        steps = np.count_nonzero(self.clock.outage_share)
        early = np.flatnonzero((self.order >= -1) & (self.order < steps))
        program = self.program.bounded(early, held.lower[early], held.upper[early])
        stock = self.template.cost_without_return(self.scenario)
        self.program = replace(program, cost=np.append(stock, program.cost[len(stock) :]))
        self.program = self.at_most(self.program, added_cost)

    def at_most(self, program: Program, added_cost: float) -> Program:
        """The program with a ceiling on the cost that a user's creator adds."""
        if not self.extension:
            return program
        ceiling = added_cost + 1e-8 * max(abs(added_cost), 1)
        return program.bounded(np.array([self.extension.cost_column]), -np.inf, ceiling)

    def decisions(self, x: Floats) -> Decisions:
        found = Decisions()
        for decision in self.template.decisions:
            named: Named = {}
            for keys, on in zip(decision.keys, x[self.tables[decision.name]] > 0.5, strict=True):
                named |= dict.fromkeys(keys, as_series(on)) if on.any() else {}
            if decision.shares is None:
                (found.switching if decision.role.is_switching else found.loads)[decision.name] = (
                    named
                )
        return found

    def wanted(self, decision: Decision, decisions: Decisions) -> Floats:
        """The values of its table. Within a history, they are the history's."""
        named = decisions.live if decision.name == "block_live" else decisions[decision.name]
        keys = decision.keys
        if decision.follows and decision.name not in decisions.loads:
            named, keys = decisions.live, [(block,) for block in decision.follows]
        table = self.tables[decision.name]
        lower, upper = self.program.lower[table], self.program.upper[table]
        on = lower.copy()
        mask = cache(partial(as_mask, steps=self.steps))
        for number, row in enumerate(keys):
            if decision.shares:
                parts = zip(decision.shares[number], row, strict=True)
                on[number] = sum(share * mask(named.get(key, ())) for share, key in parts)
            elif row:
                on[number] = mask(named.get(row[0], ()))
        if self.first_free_step:
            held = lower if self.data.case.sheds else np.maximum.accumulate(lower, axis=1)
            return np.asarray(on.clip(held, upper))
        return on

    def _holding(
        self,
        program: Program,
        kinds: Iterable[Decision],
        decisions: Decisions,
        or_less: bool = False,
    ) -> Program:
        for decision in kinds:
            on = self.wanted(decision, decisions)
            program = program.bounded(self.tables[decision.name], 0 if or_less else on, on)
        return program

    def with_pickups(self, decisions: Decisions, *, or_later: bool = False) -> Program:
        """The same starts and pick-ups. With `or_later`, each is on at those steps or at fewer."""
        stops = or_later and self.data.case.sheds
        program = self._holding(self.program, self._of(Role.SOURCE), decisions, stops)
        return self._holding(program, self._of(Role.PICKUP), decisions, or_later)

    def with_later_pickups(self, decisions: Decisions) -> Program:
        """The same paths and synchronisations. That settles the islands, so the LP stays tight."""
        return self.with_switching(decisions, or_later=True)

    def with_switching(self, decisions: Decisions, *, or_later: bool = False) -> Program:
        program, parts = self.with_pickups(decisions, or_later=or_later), self.data.case.sheds
        return self._holding(program, self._of(Role.SYNCHRONISATION), decisions, or_later and parts)

    def with_loads(self, program: Program, decisions: Decisions, *, aids: bool = True) -> Program:
        return self._holding(program, self._of(Role.LOAD, *[Role.AID] * aids), decisions)

    def with_loads_off(self, program: Program) -> Program:
        """All but those that it holds on."""
        loads = self._stacked(Role.LOAD)
        return program.fixed(loads, program.lower[loads])

    def with_all(self, decisions: Decisions) -> Program:
        return self.with_loads(self.with_switching(decisions), decisions)

    def with_loads_put_off(self, decisions: Decisions, steps: int) -> Program:
        """The same switching, with each load as it is, or on up to this many steps later.

        With load shedding it may also go off as much earlier.
        """
        program = self.with_switching(decisions)
        for decision in self._of(Role.LOAD):
            on = least = self.wanted(decision, decisions)
            for _ in range(min(steps, self.steps)):
                later = np.pad(least, ((0, 0), (1, 0)))[:, :-1]
                earlier = np.pad(least, ((0, 0), (0, 1)), "edge")[:, 1:]
                least = np.minimum.reduce([least, later, earlier])
            program = program.bounded(self.tables[decision.name], least, on)
        return program

    def cost_of(self, decisions: Decisions) -> float:
        """Whether or not they are feasible."""
        x, live = self.with_all(decisions).lower, decisions.live
        for block, row in zip(self.data.sites_in, self.table("block_live"), strict=True):
            x[row] = x[row] if block == GRID else as_mask(live.get(block, ()), self.steps)
        return float(self.program.cost @ x)

    def least_effort(self, decisions: Decisions) -> tuple[Program, Mask]:
        """The LP of the second tie-break, and the rows that it is unlikely to need."""
        fixed, program = self.with_all(decisions), self.template.program(self.scenario, effort=True)
        effort, seldom = program.cost, self.template.seldom_binding(self.scenario)
        for change in self._changes:
            program = change(program)
        program = replace(program, lower=fixed.lower, upper=fixed.upper, cost=self.padded(effort))
        return program, np.pad(seldom, (0, len(program.row_lower) - len(seldom)))

    def least_excess(self, decisions: Decisions) -> tuple[Program, Mask]:
        """As `least_effort`, but further limits give way at a price. That adds columns."""
        program, seldom = self.least_effort(decisions)
        count, (rows, width) = self._limit_rows, program.matrix.shape
        program = program.with_columns(
            *(np.full(count, x) for x in (0, _MOST_EXCESS, _EXCESS_PRICE))
        )
        excess = sparse.hstack(
            [sparse.csc_array((rows, width)), sparse.eye_array(rows, count, k=count - rows)]
        )
        return replace(program, matrix=(program.matrix - excess).tocsc()), seldom

    def rounded_down(self, x: Floats) -> Decisions:
        """Each load waits until it is wholly on."""
        x, loads = x.copy(), self._stacked(Role.LOAD)
        x[loads] = x[loads] > 1 - 1e-6
        return self.decisions(x)

    def with_divisible_loads(self, program: Program) -> Program:
        integer = program.integer.copy()
        integer[self.loads] = False
        return replace(program, integer=integer)
