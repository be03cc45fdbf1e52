"""The most load that the grid alone can carry, as a program on the replay's linear power flow.

It holds one moment, on the undamaged feeder with no battery or generator. Whatever an operator
could choose is free: the switches that feed each block, the taps, the switched capacitors, the
other loads and the PV. Most of that may be chosen in part, so what fails here fails in every
schedule, while what passes may still fail in one.
"""

from collections.abc import Collection, Hashable, Iterable
from itertools import compress
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.clock import pickup_graph, possible_pickups
from sdmgbs_decomp.case.feeder import GRID, PHASORS, Branch, Complexes, Floats
from sdmgbs_decomp.case.folder import Case

_SIDES = 32  # Of the polygon around the grid's rating.
_MOST_NODES, _GAP = 200, 0.01  # Of branch and bound, which only ties need.
_BROKEN = 1e-6
_INFEASIBLE = 2  # As scipy numbers it.

Kind = Literal["low voltage", "high voltage", "MW", "Mvar", "grid"]
Terms = Iterable[tuple[Hashable, float]]


class Request(NamedTuple):
    """Blocks to be live, with their critical load, and other loads to be on, by bus.

    If `cold` they come on at this moment, with the surge, and what lies behind the blocks is dark.
    """

    blocks: Collection[str] = ()
    loads: Collection[str] = ()
    cold: bool = False


class Breach(NamedTuple):
    """A limit that is broken at a bus or on a branch, in p.u. or else on one phase."""

    kind: Kind
    element: str
    value: float
    limit: float


def _asked(request: Request) -> list[Hashable]:
    return [*(("critical", x) for x in request.blocks), *(("load", x) for x in request.loads)]


class GridSupply:
    """A level is a multiple of the nominal load. None above `top_level` is looked at."""

    def __init__(self, case: Case, top_level: float) -> None:
        self._case, self._feeder, self._top = case, case.feeder, top_level
        self._sunniest = max(float(s.pv_pu.max()) for s in case.scenarios.values())
        surges = case.settings.loads.cold_load_surge
        self._cold, self._coldest = 1 + next(iter(surges), 0), 1 + max(surges, default=0)
        # Each block that the grid can reach, below the nearest one that all its supply crosses.
        nearest = nx.immediate_dominators(pickup_graph(self._feeder), GRID)
        self.tree = nx.DiGraph((above, x) for x, above in nearest.items() if x != GRID)
        self.tree.add_node(GRID)
        self._columns, self._bounds = dict[Hashable, int](), list[tuple[float, float]]()
        self._entries, self._ranges = list[tuple[int, int, float]](), list[tuple[float, float]]()
        self._binary, self._limits = list[Hashable](), dict[tuple[Kind, str, int], float]()
        self._levels = list[Hashable]()  # Of each block's critical load, and of each other load.
        # By bus, phase and part (0 is active, 1 reactive): what leaves the node.
        self._leaving = dict[tuple[str, int, int], list[tuple[Hashable, float]]]()
        self._buses = [x for x in self._feeder.buses.values() if x.block in self.tree]
        self._variable("level", 0, top_level)
        self._add_blocks()
        self._add_buses()
        self._add_branches()
        self._add_grid()
        for terms in self._leaving.values():
            self._row(terms, 0, 0)
        self._excesses = self._at(("excess", *x) for x in self._limits)
        rows, columns, values = zip(*self._entries, strict=True)
        shape = len(self._ranges), len(self._columns)
        # Older releases of SciPy hand HiGHS only 32-bit indices.
        at = np.array([rows, columns], dtype=np.int32)
        self._matrix = sparse.csr_array((values, tuple(at)), shape=shape)

    @property
    def size(self) -> int:
        return len(self._columns)

    def plainly_meets(self, request: Request, level: float) -> bool:
        """With no PV, nothing else on and the ties as they were last set. That is quick."""
        bounds, live = self._bounds_for(request, 0), {GRID}
        for block in {*request.blocks, *map(self._feeder.block_of, request.loads)}:
            while block not in live:
                live.add(block)
                block = self._route[block][1]
        for pickup in self._pickups:
            closed = pickup[2] in live and self._route[pickup[2]] == pickup
            bounds[self._columns["feeds", *pickup]] = closed
        asked = level * (self._cold if request.cold else 1)
        levels = dict.fromkeys(self._levels, 0.0) | {("critical", x): level for x in live}
        levels |= dict.fromkeys(_asked(request), asked) | {"level": level}
        bounds[self._at(levels)] = np.array([*levels.values()])[:, None]
        bounds[self._excesses] = 0
        return self._solve(np.zeros(self.size), bounds, any_route=False)[1] is not None

    def highest_level(self, request: Request, pv_pu: float) -> float:
        """No higher one can be met with up to so much PV. It is -1 if none can."""
        bounds, cost = self._bounds_for(request, pv_pu), np.zeros(self.size)
        bounds[self._excesses], cost[self._columns["level"]] = 0, -1
        return -float(np.clip(self._solve(cost, bounds)[0], -self._top, 1))

    def breaches(
        self, request: Request, level: float, pv_pu: float
    ) -> tuple[list[Breach], set[str]]:
        """What breaks if the request is met with the least excess, and the buses behind that.

        The worst come first.
        """
        bounds, cost = self._bounds_for(request, pv_pu), np.zeros(self.size)
        bounds[self._columns["level"]] = level
        excesses = self._excesses
        # Else a tap would break the upper limit at one bus, to mend the lower one at many.
        cost[excesses] = [
            3 * len(self._buses) if x[0] == "high voltage" else 1 for x in self._limits
        ]
        if (x := self._solve(cost, bounds)[1]) is None:
            return [], set()
        feeder, found, behind = self._feeder, [], set()
        closed = {name: feeder.switches[name] for name, _, _ in self._route.values()}
        branches = feeder.lines | closed
        ends = {name: (b.from_bus, b.to_bus) for name, b in branches.items()}
        fed = nx.bfs_tree(nx.Graph(ends.values()), feeder.grid_bus)
        for ((kind, name, _), limit), excess in zip(self._limits.items(), x[excesses], strict=True):
            if excess > _BROKEN:
                squared = limit**2 + (excess if kind == "high voltage" else -excess)
                value = np.sqrt(max(squared, 0)) if "voltage" in kind else limit + excess
                found.append(Breach(kind, name, float(value), limit))
                behind.add(
                    ends[name][fed.has_edge(*ends[name])] if kind in ("MW", "Mvar") else name
                )
        found.sort(key=lambda x: -abs(x.value - x.limit) / (x.limit or 1))
        return found, {bus for layer in nx.bfs_layers(fed, list(behind)) for bus in layer}

    def _bounds_for(self, request: Request, pv_pu: float) -> Floats:
        feeder, bounds = self._feeder, np.array(self._bounds)
        blocks = {*request.blocks, *map(feeder.block_of, request.loads)}
        bounds[self._at(("live", x) for x in blocks)] = 1
        bounds[self._at(("over", request.cold, x) for x in _asked(request)), 0] = 0
        starting = request.blocks if request.cold else ()
        behind = (x for block in starting for x in nx.descendants(self.tree, block))
        bounds[self._at(("live", x) for x in behind)] = 0
        # PV produces from the step after its bus comes on.
        for block in self.tree:
            bounds[self._columns["sun", block], 1] = 0 if block in starting else pv_pu
        return bounds

    def _solve(
        self, cost: Floats, bounds: Floats, *, any_route: bool = True
    ) -> tuple[float, Floats | None]:
        """A proven bound on the cost, and a solution if one was found. Its route is kept."""
        from scipy.optimize import Bounds, LinearConstraint, milp  # Slow to import.

        integrality = np.zeros(self.size)
        integrality[self._at(self._binary)] = any_route
        result = milp(
            cost,
            constraints=LinearConstraint(self._matrix, *np.transpose(self._ranges)),
            bounds=Bounds(*bounds.T),
            integrality=integrality,
            options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
        )
        if result.x is None:
            return np.inf if result.status == _INFEASIBLE else -np.inf, None
        closed = result.x[self._at(("feeds", *x) for x in self._pickups)] > 0.5
        self._route |= {x[2]: x for x in compress(self._pickups, closed)}
        return result.mip_dual_bound if integrality.any() else result.fun, result.x

    def _at(self, names: Iterable[Hashable]) -> list[int]:
        return [self._columns[name] for name in names]

    def _variable(self, name: Hashable, low: float = -np.inf, high: float = np.inf) -> Hashable:
        self._columns[name] = len(self._bounds)
        self._bounds.append((low, high))
        return name

    def _row(self, terms: Terms, low: float = -np.inf, high: float = np.inf) -> None:
        row = len(self._ranges)
        self._entries += [(row, self._columns[name], x) for name, x in terms if x]
        self._ranges.append((low, high))

    def _excess(self, kind: Kind, element: str, phase: int, limit: float) -> Hashable:
        self._limits[kind, element, phase] = limit
        return self._variable(("excess", kind, element, phase), 0)

    def _draws(self, bus: str, name: Hashable, mva: Complexes) -> None:
        for phase in np.flatnonzero(mva).tolist():
            for part, x in enumerate((mva[phase].real, mva[phase].imag)):
                self._leaving.setdefault((bus, phase, part), []).append((name, x))

    def _add_blocks(self) -> None:
        """A live block is fed through one switch, and its critical loads come on with it."""
        self._pickups = [
            (switch, source, target)
            for switch, source, target in possible_pickups(self._feeder)
            if source in self.tree and not nx.has_path(self.tree, target, source)
        ]
        hops = nx.single_source_shortest_path_length(pickup_graph(self._feeder), GRID)
        # By block, the pick-up that feeds it. At first it is the one that is nearest to the grid.
        self._route = {x[2]: x for x in sorted(self._pickups, key=lambda x: -hops[x[1]])}
        for block in self.tree:
            self._variable(("live", block), block == GRID, 1)
            self._variable(("sun", block), 0)
            self._add_level(("critical", block), block)
            self._row(
                [(("critical", block), 1), ("level", -1), (("live", block), -self._top)], -self._top
            )
        feeds = {block: list[Hashable]() for block in self.tree if block != GRID}
        for pickup in self._pickups:
            feeds[pickup[2]].append(name := self._variable(("feeds", *pickup), 0, 1))
            self._row([(name, 1), (("live", pickup[1]), -1)], high=0)
        for block, names in feeds.items():
            self._row([(("live", block), -1), *((name, 1) for name in names)], 0, 0)
            self._binary += names if len(names) > 1 else []

    def _add_level(self, name: Hashable, block: str) -> None:
        """A request bounds from below what it is over the level, or over that with the surge."""
        self._levels.append(self._variable(name, 0))
        self._row([(name, 1), ("level", -self._coldest)], high=0)
        self._row([(name, 1), (("live", block), -self._coldest * self._top)], high=0)
        for cold in (False, True):
            over = self._variable(("over", cold, name))
            self._row([(name, 1), ("level", -self._cold if cold else -1), (over, -1)], 0, 0)

    def _add_buses(self) -> None:
        feeder, settings = self._feeder, self._case.settings
        low, high = settings.network.lowest_planned_pu, settings.network.voltage_max_pu
        for bus in self._buses:
            name, live = bus.name, ("live", bus.block)
            for phase in bus.phases:
                squared = self._variable(("voltage", name, phase))
                if name == feeder.grid_bus:
                    self._row([(squared, 1)], *[settings.grid.voltage_pu**2] * 2)
                if bus.block != GRID or name == feeder.supply_bus:
                    under = self._excess("low voltage", name, phase, low)
                    over = self._excess("high voltage", name, phase, high)
                    self._row([(squared, 1), (under, 1), (over, -1)], low**2, high**2)
            if load := feeder.loads.get(name):
                level = ("critical", bus.block) if load.with_block else ("load", name)
                if not load.with_block:
                    self._add_level(level, bus.block)
                self._draws(name, level, load.drawn_mva)
            if name in feeder.pv_mw:
                self._row([(self._variable(("pv", name), 0), 1), (("sun", bus.block), -1)], high=0)
                self._draws(
                    name, ("pv", name), -feeder.pv_mw[name] * complex(1, settings.pv.q_per_p)
                )
            if name in feeder.shunt_mva:
                self._draws(name, live, feeder.shunt_mva[name])
        for block in self.tree:
            self._row([(("sun", block), 1), (("live", block), -self._sunniest)], high=0)
        for bank in feeder.capacitors.values():
            if (block := feeder.block_of(bank.bus)) in self.tree:
                on = self._variable(("capacitor", bank.name), 0)
                self._row([(on, 1), (("live", block), -1)], -1 if bank.switched else 0, 0)
                self._draws(bank.bus, on, -1j * bank.mvar)

    def _add_branches(self) -> None:
        feeder, closing = self._feeder, dict[str, list[Hashable]]()
        # No flow can be more than all that the buses draw or supply.
        most = sum(abs(x) for terms in self._leaving.values() for _, x in terms)
        most *= max(1, self._coldest * self._top, self._sunniest)
        for pickup in self._pickups:
            closing.setdefault(pickup[0], []).append(("feeds", *pickup))
        boosts = dict[tuple[str, int], list[tuple[Hashable, float]]]()
        for tap in feeder.regulators.values():
            if (block := feeder.regulated_block(tap.name)) not in self.tree:
                continue
            boost, bus = self._variable(("boost", tap.name)), feeder.lines[tap.line].from_bus
            for sign, ratio in ((1, tap.max_ratio), (-1, tap.min_ratio)):
                gain = sign * (ratio**2 - 1)
                entering = ((("voltage", bus, x), -gain / len(tap.phases)) for x in tap.phases)
                # In a dark block, which follows its feed's voltage, it need not boost at all.
                idle = max(-gain, 0) * self._case.settings.network.voltage_max_pu**2
                self._row([(boost, sign), *entering, (("live", block), idle)], high=idle)
            boosts |= {(tap.line, phase): [(boost, -1)] for phase in tap.phases}
        for line in feeder.lines.values():
            if feeder.block_of(line.from_bus) in self.tree:
                for phase, terms in self._add_flows(line):
                    self._row([*terms, *boosts.get((line.name, phase), ())], 0, 0)
        ties = {*self._binary}
        for name, feeds in closing.items():
            for phase, terms in self._add_flows(feeder.switches[name]):
                if not ties.intersection(feeds):
                    self._row(terms, 0, 0)
                    continue
                for sign in (1, -1):
                    across = [(x, sign * value) for x, value in terms]
                    self._row([*across, *((x, 2) for x in feeds)], high=2)
                    for part in (0, 1):
                        flow = ("flow", name, phase, part)
                        self._row([(flow, sign), *((x, -most) for x in feeds)], high=0)

    def _add_flows(self, branch: Branch) -> list[tuple[int, list[tuple[Hashable, float]]]]:
        """For each phase, the terms that add up to zero if it conducts: the rise and the drop."""
        network, drops = self._case.settings.network, []
        limits: tuple[tuple[Kind, float], ...] = (
            ("MW", branch.limit_mw),
            ("Mvar", branch.limit_mvar),
        )
        for phase in branch.phases:
            for part, (kind, limit) in enumerate(limits):
                flow = self._variable(("flow", branch.name, phase, part))
                for bus, sign in ((branch.from_bus, 1), (branch.to_bus, -1)):
                    self._leaving.setdefault((bus, phase, part), []).append((flow, sign))
                if limit < np.inf:
                    excess = self._excess(kind, branch.name, phase, limit)
                    self._row([(flow, 1), (excess, -1)], high=limit)
                    self._row([(flow, 1), (excess, 1)], low=-limit)
        # As in `solve_power_flow`, with half of the loss allowance spent before the branch.
        losses = complex(network.loss_allowance, network.reactive_loss_allowance)
        carried = 1 - losses / 2 / (1 + losses.real), 1j
        per_mva = 6 / network.base_kv**2 * branch.impedance_ohm * np.outer(1 / PHASORS, PHASORS)
        for phase in branch.phases:
            terms: list[tuple[Hashable, float]] = [
                (("flow", branch.name, other, part), (per_mva[phase, other] * mva.conjugate()).real)
                for other in branch.phases
                for part, mva in enumerate(carried)
            ]
            ends = (("voltage", branch.to_bus, phase), 1), (("voltage", branch.from_bus, phase), -1)
            drops.append((phase, [*terms, *ends]))
        return drops

    def _add_grid(self) -> None:
        bus, grid = self._feeder.grid_bus, self._case.settings.grid
        names = [self._variable(("grid", phase, part)) for phase in range(3) for part in (0, 1)]
        for number, name in enumerate(names):
            self._leaving.setdefault((bus, *divmod(number, 2)), []).append((name, -1))
        # Three wires carry no zero-sequence current.
        counted = np.eye(3) - grid.three_wire * np.outer(PHASORS, 1 / PHASORS) / 3
        for phase in range(3):
            excess = self._excess("grid", bus, phase, grid.rating_mva / 3)
            for turn in np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES):
                along = (turn * np.outer(counted[phase], [1, 1j])).real.ravel()
                self._row([*zip(names, along, strict=True), (excess, -1)], high=grid.rating_mva / 3)
