"""The search for one bundle's switching under one plan."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.problem.risk import bundle_risk
from sdmgbs_decomp.algorithms.schedules.simulation import permits, tables
from sdmgbs_decomp.algorithms.schedules.simulation.draws import Tree, grid_ratings, tree_of
from sdmgbs_decomp.algorithms.schedules.simulation.entry import annealer
from sdmgbs_decomp.algorithms.schedules.simulation.layout import (
    layout_of,
    room_of,
    sources_of,
)
from sdmgbs_decomp.algorithms.schedules.simulation.tables import Permits, Rules, World
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, as_series
from sdmgbs_decomp.model.curves import lateness_price
from sdmgbs_decomp.model.decisions import Decisions, Named
from sdmgbs_decomp.model.inputs import Pickup

# A move takes time in proportion to the nodes times the blocks. Beyond this many of those, an
# effort buys no more work, so a search on a large feeder takes seconds too.
_MOST_CELLS = 2500
_LEAST_CELLS = 200
_COLD_START, _WARM_START = 0.6, 0.2  # The first temperatures, in typical values.
_TRIES = 3  # A search from plain permits anneals so often, and goes on with the best.


class Proposal(NamedTuple):
    """`cost` is an estimate, with the price of any deadline that is missed."""

    permits: Permits
    cost: float
    late: bool
    feasible: bool
    hope: float  # The cost with a price on the limits that are broken, which a search may mend.

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.feasible, self.cost


class Refusal(NamedTuple):
    """A block that a finer model cannot have live at a step, or a switch synchronised."""

    name: str
    is_switch: bool
    step: int
    spread: int = 0  # So many steps before and after it count as refused too.


class Simulation:
    """With `alone`, it is for one scenario of the bundle, which has all of the weight."""

    def __init__(
        self, case: Case, plan: Plan, bundle: Bundle, alone: Scenario | None = None
    ) -> None:
        self._case, self._plan, self._layout = case, plan, layout_of(case, plan)
        buses = tuple(x.bus for x in plan.batteries)
        self._tree, rules = _tree(case, bundle, alone)
        self._lateness = lateness_price(case, alone or bundle.trunk) if case.feeder.deadlines else 0
        layout, tree = self._layout, self._tree
        self._world = World(
            rules,
            tree.nodes,
            tree.draws,
            _allowed(case, bundle, alone, buses),
            permits.plain(case, layout, tree),
            layout.blocks,
            layout.arcs,
            layout.switches,
            sources_of(case, plan),
            room_of(case, plan),
            layout.order,
            layout.choices,
        )
        self._state = tables.state_for(self._world)
        self._history: Permits | None = None

    def resize(self, plan: Plan) -> None:
        """Go on with a plan that differs in its sizes alone."""
        sources, room = sources_of(self._case, plan), room_of(self._case, plan)
        self._plan, self._world = plan, self._world._replace(sources=sources, room=room)

    def search(self, starts: Sequence[Permits], effort: float, seed: int) -> Proposal:
        """From plain permits and from these. `effort` counts moves for each node and block."""
        plain = self._world.plain
        judged = sorted((self.improve([x], 0, seed) for x in starts), key=lambda x: x.hope)
        tries = [self.improve([x.permits], effort / 2 / _TRIES, seed) for x in judged[: _TRIES - 1]]
        for number in range(_TRIES - len(tries)):
            own = plain[number % 2 :: 2] if number else plain
            tries.append(self._anneal(own, effort / 2 / _TRIES, _COLD_START, seed + number))
        return self.improve([min(tries, key=lambda x: x.rank).permits], effort / 2, seed + _TRIES)

    def improve(
        self, starts: Sequence[Permits], effort: float, seed: int, *, plainly: bool = False
    ) -> Proposal:
        """In one go, from the best of these, and if `plainly` of the plain permits."""
        every = [*(x[None] for x in starts), *([self._world.plain] if plainly else [])]
        return self._anneal(np.concatenate(every), effort, _WARM_START, seed)

    def _anneal(self, starts: Permits, effort: float, heat: float, seed: int) -> Proposal:
        world, starts = self._world, np.ascontiguousarray(starts)
        if self._history is not None:
            starts = starts.copy()
            starts[:, : len(self._history)] = self._history
        moves = effort * _moves(int((~world.nodes["given"]).sum()) * len(world.blocks))
        moves /= 1 if len(world.sources) else 4  # The grid alone leaves little to choose.
        value, late, excess = annealer()(world, self._state, starts, math.ceil(moves), heat, seed)
        # What breaks a limit is worth nothing to a plan.
        cost = self._lateness * round(late) - value * (excess < 1e-6) - self._tree.constant
        hope = world.rules.deadline_price * late + world.rules.excess_price * excess / 2 - value
        return Proposal(self._state.best_permits.copy(), cost, late > 0.5, excess < 1e-6, hope)

    def permits_of(self, decisions: dict[str, Decisions]) -> Permits:
        """By scenario. Those that have none, or other ones for a shared step, follow the trunk."""
        found: Permits = self._world.plain[-1].copy()
        for name, path in reversed(self._tree.paths.items()):
            if name in decisions:
                permits.following(self._case, found, path, decisions[name], len(path))
        return found

    def permits_near(self, islanded: dict[str, Floats]) -> list[Permits]:
        """From the share of each block that a relaxation has in an island, by scenario and step."""
        return permits.rounded(self._layout, self._tree, self._world.plain, islanded)

    def hold_history(
        self, decisions: Decisions, steps: int, stores: tuple[Floats, Floats] | None
    ) -> None:
        """Its first steps are these. `stores` are those of `Subproblem.stores` after them."""
        (path, *_), world = self._tree.paths.values(), self._world
        self._history = np.zeros((steps, world.allowed.shape[1]), np.int8)
        permits.following(self._case, self._history, path, decisions, steps)
        nodes, sources = world.nodes.copy(), world.sources.copy()
        nodes["given"][:steps] = True
        if stores:
            floor = self._case.settings.battery.soc_min
            left = [
                x - floor * b.energy_mwh
                for x, b in zip(stores[0], self._plan.batteries, strict=True)
            ]
            tanks, burnt = self._case.feeder.generators.values(), iter(stores[1])
            full = zip(tanks, sources["full"][len(left) :], strict=True)
            left += [mwh * (1 - next(burnt) if x.can_run_dry else 1) for x, mwh in full]
            sources["history"] = np.clip(left, 0, None)
        self._world = world._replace(nodes=nodes, sources=sources)

    def forbid(self, refusals: list[Refusal]) -> None:
        """They are of the last proposal. A block may still be fed in the other way."""
        (path, *_), elements = self._tree.paths.values(), self._layout.elements
        nodes, allowed = self._world.nodes.copy(), self._world.allowed.copy()
        islands = self._state.blocks["island"][self._rows(path)]
        for name, is_switch, step, spread in refusals:
            column = (elements.switches if is_switch else elements.blocks)[name]
            islanded = (
                is_switch or islands[max(step - 1, 0) : step + 1, column].max() > tables.ON_GRID
            )
            # What cannot go off must not come on before.
            first = max(step - spread if self._case.sheds else 0, int(nodes["given"].sum()))
            # A longer step is another matter, and has far more to lose.
            longer = nodes["hours"][step : min(step + spread + 1, len(path))] > nodes["hours"][step]
            end = step + int(np.append(longer, True).argmax())
            allowed[first:end, column] &= ~(tables.BY_ISLAND if islanded else tables.BY_GRID)
            nodes["easy"][:end] = False
        self._world = self._world._replace(nodes=nodes, allowed=allowed)

    def derate(self, share: float) -> None:
        """Trust no more than this share of the sources' ratings and stores, and no other load."""
        sources, whole = self._world.sources.copy(), sources_of(self._case, self._plan)
        for name in ("mva", "step_mw", "stiffness", "store", "full", "a", "b", "c"):
            sources[name] = share * whole[name]
        rules = self._world.rules._replace(absorbs=False)
        room = room_of(self._case, self._plan) * np.append(np.full(len(sources), share), 1)[:, None]
        self._world = self._world._replace(sources=sources, room=room, rules=rules)

    def _rows(self, path: tables.Records) -> tables.Records:
        """Of the last proposal. Once all is on the grid for good, the simulator writes no more."""
        rows = self._state.kept[path]
        settled = self._state.totals["settled"][rows]
        return np.where(settled, rows[settled.argmax()], rows)

    def decisions(self) -> dict[str, Decisions]:
        """The switching of the last proposal, by scenario."""
        return {name: self._decisions(self._rows(x)) for name, x in self._tree.paths.items()}

    def _decisions(self, rows: tables.Records) -> Decisions:
        feeder, state, count = self._case.feeder, self._state, len(self._plan.batteries)
        how, on = state.switches["how"][rows], state.sources["on"][rows]

        def named(keys: Sequence[object], table: Mask) -> Named:
            return {key: as_series(x) for key, x in zip(keys, table.T, strict=False) if x.any()}

        ends = [(name, *feeder.blocks_joined_by(name)) for name in feeder.switches]
        picked = named([Pickup(x, start, end) for x, start, end in ends], how == tables.FORWARD)
        picked |= named([Pickup(x, end, start) for x, start, end in ends], how == tables.BACKWARD)
        running = named([*feeder.generators], on[:, count:])
        return Decisions(
            {
                "online": named([feeder.block_of(x.bus) for x in self._plan.batteries], on),
                "generator_on": {x: running[x] for x in feeder.forming if x in running},
                "block_live": named([*feeder.blocks], state.blocks["island"][rows] != tables.DARK),
                "picked_up": picked,
                "synchronised": named([*feeder.switches], how == tables.SYNCHRONISED),
            }
        )


def _moves(cells: int) -> float:
    return min(max(cells, _LEAST_CELLS), _MOST_CELLS**2 / max(cells, 1))


def work_of(case: Case) -> float:
    """In proportion to the time that a search with an effort of 1 takes for all bundles."""
    own = (
        sum(
            case.clock(x).steps - case.clock(x).grid_step * (x is not bundle.trunk)
            for x in bundle.members
        )
        for bundle in case.bundles.values()
    )
    return sum(
        cells * _moves(cells) for nodes in own for cells in [nodes * (len(case.feeder.blocks) + 1)]
    )


@lru_cache(maxsize=40)
def _tree(case: Case, bundle: Bundle, alone: Scenario | None) -> tuple[Tree, Rules]:
    if alone:
        tree = tree_of(case, Bundle(alone), {alone.name: 1.0})
    else:
        tree = tree_of(case, bundle, _risk(case).shares(bundle))
    return tree, _rules(case, tree)


_risk = lru_cache(maxsize=4)(bundle_risk)


@lru_cache(maxsize=40)
def _allowed(case: Case, bundle: Bundle, alone: Scenario | None, buses: tuple[str, ...]) -> Permits:
    own = Bundle(alone) if alone else bundle
    return permits.allowed(case, own, _tree(case, bundle, alone)[0], buses)


def _rules(case: Case, tree: Tree) -> Rules:
    settings, limits = case.settings, case.settings.frequency
    surges, warm = settings.loads.cold_load_surge, tree.draws[:, :, -1]
    values = warm[..., tables.VALUE] + warm[..., tables.OTHER_VALUE] / 10
    out = values[tree.nodes["since_return"] <= 0]
    typical = max(float(out[out > 0].mean()) if out.any() else 0.0, 1e-9)
    weight = max((x.weight for x in case.feeder.loads.values()), default=1)
    # More than any one block is worth for a step, which the search for the best goes beyond.
    deadline_price = 2 * float(values.max()) if tree.nodes["all_deadlines"].any() else 0.0
    hours = float(tree.nodes["hours"].min())
    nominal = float(limits.nominal_hz)
    mw = max(float(warm[..., tables.MW].max()), 1e-3)
    # With secondary control, the frequency does not stay where droop has taken it.
    secondary = settings.operation.secondary_control
    return Rules(
        settings.operation.interruptions,
        case.sheds,
        secondary,
        True,
        limits.min_hz - nominal,
        limits.max_hz - nominal,
        (limits.qss_min_hz if secondary else max(limits.min_hz, limits.qss_min_hz)) - nominal,
        (limits.qss_max_hz if secondary else min(limits.max_hz, limits.qss_max_hz)) - nominal,
        limits.nadir_min_hz - nominal,
        limits.nadir_max_hz - nominal,
        *grid_ratings(case),
        1.0 + max(surges, default=0),
        float(sum(surges) * settings.horizon.step_hours),
        typical,
        2.0 * weight * settings.prices.value_per_weighted_mwh + 4 * deadline_price / (mw * hours),
        deadline_price,
    )
