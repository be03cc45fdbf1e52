"""One scenario's compiled model, and the discrete decisions that carry over between models."""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import networkx as nx
import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.horizon import outage_share
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Columns, Mask, Program, sparse_rows
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.inputs import Pickup, grid_step

Key = TypeVar("Key")

# Far above the weights of the tie-break.
_EXCESS_PRICE = 1e4
_MOST_EXCESS = 1e3


@dataclass(frozen=True)
class Decisions:
    """The blocks whose battery starts, and the step of each closing and load pick-up.

    Without `capacitor_on`, each switched capacitor comes on with its block.
    """

    started: frozenset[str]
    picked_up: dict[Pickup, int]
    synchronised: dict[str, int]
    load_on: dict[str, int]
    capacitor_on: dict[str, int] | None = None

    @property
    def live_from(self) -> dict[str, int]:
        return dict.fromkeys(self.started, 0) | {p.target: t for p, t in self.picked_up.items()}


class Limits(NamedTuple):
    """Further rows of a program: `rows` @ x <= `upper`."""

    rows: sparse.csr_array
    upper: Floats

    def added_to(self, program: Program) -> Program:
        return program.with_rows(self.rows, np.full(len(self.upper), -np.inf), self.upper)


class Subproblem:
    """`program` minimises the negative of the restored value; investment is left out."""

    def __init__(self, template: Template, scenario: Scenario) -> None:
        self._template = template
        self._scenario, self.program = scenario, template.program(scenario)
        self.data, self.layout = data, layout = template.data, template.layout
        self.plan, self.delay = template.plan, self._padded(template.delay)
        self.extension = template.extension(scenario)
        self.grid_step, self._limits = grid_step(data.case, scenario), list[Limits]()

        steps = len(data.steps)
        self.started = layout.columns("started")
        self.pickups = layout.table("picked_up", steps)
        self.syncs = layout.table("synchronised", steps)
        self._groups, self._capacitors = (
            layout.table(x, steps) for x in ("load_on", "capacitor_on")
        )
        # A search rounds switched capacitors just as it does loads.
        self.loads = np.vstack([self._groups, self._capacitors])
        # A search settles the plan first, then the starts, then step after step.
        self.order = np.full(len(self.program.cost), -2)
        self.order[self.started] = -1
        self.order[len(template.delay) :] = steps
        for table in (self.pickups, self.syncs, self.loads):
            self.order[table] = np.arange(steps)

    def rows(self, terms: list[dict[int, float]]) -> sparse.csr_array:
        """Linear functions of the program's columns, from weights on those of the model."""
        return self._template.without_levels(self._scenario, sparse_rows(terms, len(self.order)))

    def _padded(self, cost: Floats) -> Floats:
        return np.pad(cost, (0, len(self.program.cost) - len(cost)))

    def limit(self, limits: Limits) -> None:
        self._limits.append(limits)
        self.program = limits.added_to(self.program)

    def value_every_step(self, weight: float) -> None:
        """Give the load of all steps this much value besides, whether or not the grid is back."""
        extra = weight * self._padded(self._template.cost_without_return(self._scenario))
        self.program = replace(self.program, cost=self.program.cost + extra)

    def settle_outage(self, decisions: Decisions, added_cost: float) -> None:
        """Hold these decisions for as long as the grid is out, and value the load of every step."""
        horizon, held = self.data.case.settings.horizon, self.with_switching(decisions)
        # The coarse model's merged loads cannot be held to a choice among them.
        if not self.data.detail.coarse:
            held = self.with_loads(held, decisions)
        steps = np.count_nonzero(outage_share(horizon, self._scenario.outage_minutes))
        early = np.flatnonzero((self.order >= -1) & (self.order < steps))
        program = self.program.bounded(early, held.lower[early], held.upper[early])
        stock = self._template.cost_without_return(self._scenario)
        self.program = replace(program, cost=np.append(stock, program.cost[len(stock) :]))
        self.program = self.at_most(self.program, added_cost)

    def at_most(self, program: Program, added_cost: float) -> Program:
        """The program with a ceiling on the cost that a user's creator adds."""
        if not self.extension:
            return program
        ceiling = added_cost + 1e-8 * max(abs(added_cost), 1)
        return program.bounded(np.array([self.extension.cost_column]), -np.inf, ceiling)

    def decisions(self, x: Floats) -> Decisions:
        data = self.data

        def first_steps(keys: list[Key], table: Columns) -> dict[Key, int]:
            on = x[table] > 0.5
            return {key: int(row.argmax()) for key, row in zip(keys, on, strict=True) if row.any()}

        groups = {} if data.detail.coarse else first_steps(list(data.non_critical), self._groups)
        running = (bus for bus, on in zip(data.sites, x[self.started], strict=True) if on > 0.5)
        return Decisions(
            started=frozenset(map(data.case.feeder.block_of, running)),
            picked_up=first_steps(data.pickups, self.pickups),
            synchronised=first_steps(data.sync_switches, self.syncs),
            load_on={bus: t for key, t in groups.items() for bus in data.load_groups[key]},
            capacitor_on=first_steps(data.capacitors, self._capacitors)
            if data.capacitors
            else None,
        )

    def with_pickups(self, decisions: Decisions, *, or_later: bool = False) -> Program:
        """The same starts and pick-ups. `or_later` keeps only the paths and the earliest steps."""
        block_of = self.data.case.feeder.block_of
        starts = np.array([float(block_of(bus) in decisions.started) for bus in self.data.sites])
        steps = self._cumulative(self.data.pickups, decisions.picked_up)
        program = self.program.fixed(self.started, starts)
        return program.bounded(self.pickups, 0 if or_later else steps, steps)

    def with_later_pickups(self, decisions: Decisions) -> Program:
        """The same paths and synchronisations. That settles the islands, so the LP stays tight."""
        return self.with_switching(decisions, or_later=True)

    def with_switching(self, decisions: Decisions, *, or_later: bool = False) -> Program:
        steps = self._cumulative(self.data.sync_switches, decisions.synchronised)
        return self.with_pickups(decisions, or_later=or_later).fixed(self.syncs, steps)

    def with_loads(
        self, program: Program, decisions: Decisions, *, capacitors: bool = True
    ) -> Program:
        feeder, banks, live = self.data.case.feeder, decisions.capacitor_on, decisions.live_from
        if banks is None:
            blocks = {name: feeder.block_of(bank.bus) for name, bank in feeder.capacitors.items()}
            banks = {name: live[block] for name, block in blocks.items() if block in live}
        steps = self._cumulative(list(self.data.non_critical), decisions.load_on)
        if capacitors:
            program = program.fixed(self._capacitors, self._cumulative(self.data.capacitors, banks))
        return program.fixed(self._groups, steps)

    def with_all(self, decisions: Decisions) -> Program:
        return self.with_loads(self.with_switching(decisions), decisions)

    def with_loads_put_off(self, decisions: Decisions, steps: int) -> Program:
        """The same switching, with each load as it is or up to this many steps later."""
        latest = replace(
            decisions, load_on={bus: t + steps for bus, t in decisions.load_on.items()}
        )
        switching = self.with_switching(decisions)
        low, high = (self.with_loads(switching, x, capacitors=False) for x in (latest, decisions))
        return replace(high, lower=low.lower)

    def cost_of(self, decisions: Decisions) -> float:
        """Whether or not they are feasible."""
        x = self.with_all(decisions).lower
        for block, t in decisions.live_from.items():
            x[self.layout.column("block_live", block) + np.array(self.data.steps[t:])] = 1
        return float(self.program.cost @ x)

    def least_effort(self, decisions: Decisions) -> tuple[Program, Mask]:
        """The LP of the second tie-break, and the rows that it is unlikely to need."""
        fixed = self.with_all(decisions)
        program = self._template.program(self._scenario, effort=True)
        seldom = self._template.seldom_binding(self._scenario)
        for limits in self._limits:
            program, seldom = limits.added_to(program), np.pad(seldom, (0, len(limits.upper)))
        return replace(program, lower=fixed.lower, upper=fixed.upper), seldom

    def least_excess(self, decisions: Decisions) -> tuple[Program, Mask]:
        """As `least_effort`, but further limits give way at a price. That adds columns."""
        program, seldom = self.least_effort(decisions)
        count, rows = sum(len(x.upper) for x in self._limits), len(seldom)
        program = program.with_columns(
            *(np.full(count, x) for x in (0, _MOST_EXCESS, _EXCESS_PRICE))
        )
        excess = sparse.hstack(
            [
                sparse.csc_array((rows, len(self.order))),
                sparse.eye_array(rows, count, k=count - rows),
            ]
        )
        return replace(program, matrix=(program.matrix - excess).tocsc()), seldom

    def rounded_down(self, x: Floats) -> Decisions:
        """Each load waits until it is wholly on."""
        x = x.copy()
        x[self._groups] = x[self._groups] > 1 - 1e-6
        return self.decisions(x)

    def kept_apart(self) -> Program:
        """The program in which islands synchronise no sooner than they must to meet the grid."""
        first = max(self.grid_step + 1 - len(self.data.space.sync_switches), 0)
        return self.program.fixed(self.syncs[1:, :first], 0)

    def derated(self, power: float, energy: float) -> Program:
        """A fixed plan's program, with its batteries acting as if they were smaller."""
        scale = np.ones(len(self.program.cost))
        scale[self.layout.columns("running_mva")] = power
        scale[self.layout.columns("running_mwh")] = energy
        # Only the rows that tie these columns to the plan keep their coefficients.
        matrix = self.program.matrix
        tying = abs(matrix) @ np.isin(np.arange(len(scale)), [*self.plan, *self.started]) > 0
        entries = matrix.tocoo()
        entries.data = entries.data * np.where(tying[entries.row], 1, scale[entries.col])
        return replace(self.program, matrix=entries.tocsc())

    def one_at_a_time(self, x: Floats) -> Floats | None:
        """Upper bounds on `syncs` that keep an island to one a step; None if `x` does so."""
        decisions = self.decisions(x)
        if (closed := self._spaced_out(decisions)) == decisions.synchronised:
            return None
        unused = {s: 0 for s in self.data.sync_switches if s not in decisions.synchronised}
        return self._cumulative(self.data.sync_switches, closed | unused)

    def joins_distinct_islands(self, decisions: Decisions) -> bool:
        return self._spaced_out(decisions) == decisions.synchronised

    def _spaced_out(self, decisions: Decisions) -> dict[str, int]:
        """Each synchronisation put off until it joins two islands that are in no other."""
        ends = self.data.ends
        waiting = sorted(decisions.synchronised, key=decisions.synchronised.__getitem__)
        islands, closed = nx.utils.UnionFind(), {}
        for t in self.data.steps:
            busy: set[str] = set()
            for switch in waiting:
                meeting = {islands[block] for block in ends[switch]}
                due = decisions.synchronised[switch] <= t and switch not in closed
                if due and len(meeting - busy) == 2:
                    busy |= meeting
                    closed[switch] = t
            joining = [switch for switch, step in closed.items() if step == t]
            joining += [pickup.switch for pickup, step in decisions.picked_up.items() if step == t]
            for switch in joining:
                islands.union(*ends[switch])
        return closed

    def with_divisible_loads(self, program: Program) -> Program:
        integer = program.integer.copy()
        integer[self.loads] = False
        return replace(program, integer=integer)

    def _cumulative(self, keys: list[Key], first_step: dict[Key, int]) -> Floats:
        steps = np.array(self.data.steps)
        firsts = np.array([first_step.get(key, len(steps)) for key in keys])
        return (steps >= firsts[:, None]).astype(float)
