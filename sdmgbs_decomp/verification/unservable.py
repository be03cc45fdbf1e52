"""Finds the load that even the grid cannot serve, and the limit that is in its way."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.verification.grid_supply import Breach, GridSupply, Request

_MARGIN = 1e-3  # Of the nominal load, by which a level must be too high.
_PV_TIERS = 3  # PV is rounded up to so many values, each of which takes a program.
# The search for single loads ends after about so many variables in all, or programs.
_MOST_VARIABLES, _FEWEST_PROGRAMS, _MOST_PROGRAMS = 1_000_000, 30, 400
_PROOF = 5  # A program in which all is free counts as so many.


class Moment(NamedTuple):
    level: float
    pv_pu: float
    scenario: str
    step: int


class Unservable(NamedTuple):
    """`kind` says what the grid cannot do:

    reach   get to the loads' blocks through switches that have all their phases
    block   pick up `block`, with the load that comes on with it
    load    pick up any one of the loads, each of which has a switch
    critical, all   carry the loads at once, with the rest of the critical load or of all load

    `breaches` are those at `moment`: the lightest load for a pick-up, and else the heaviest.
    """

    kind: Literal["reach", "block", "load", "critical", "all"]
    buses: list[str]
    scenarios: list[str]
    breaches: list[Breach] = []  # noqa: RUF012
    moment: Moment | None = None
    block: str = ""


def unservable(case: Case, *, all_at_once: bool = True) -> list[Unservable]:
    """Each finding is proven for the undamaged feeder. There may be more than it finds.

    Without `all_at_once` it leaves out the kind "all", which takes the longest.
    """
    return list(_Search(case, all_at_once).findings())


class _Search:
    def __init__(self, case: Case, all_at_once: bool) -> None:
        self._case, self._feeder, self._all_at_once = case, case.feeder, all_at_once
        self._loads = {bus: x for bus, x in case.feeder.loads.items() if x.drawn_mva.any()}
        self._moments = {name: _moments(case, s) for name, s in case.scenarios.items()}
        every = [x for moments in self._moments.values() for x in moments]
        self._sunniest = max(x.pv_pu for x in every)
        self._grid = GridSupply(case, max(x.level for x in every))
        affordable = _MOST_VARIABLES // self._grid.size
        self._programs_left = min(max(affordable, _FEWEST_PROGRAMS), _MOST_PROGRAMS)
        # By block, the scenarios in which nothing yet says that it stays dark.
        self._open = {block: list(case.scenarios) for block in self._grid.tree}

    def findings(self) -> Iterator[Unservable]:
        block_of, tree = self._feeder.block_of, self._grid.tree
        found = [*self._blocks(), *self._single_loads()]
        if cut_off := [bus for bus in self._loads if block_of(bus) not in tree]:
            found.insert(0, Unservable("reach", cut_off, list(self._case.scenarios)))
        yield from found
        # What the grid cannot pick up in a scenario is not asked for again in that one.
        alike = dict[frozenset[str], list[str]]()
        for name in self._case.scenarios:
            lost = frozenset(bus for x in found if name in x.scenarios for bus in x.buses)
            alike.setdefault(lost, []).append(name)
        yield from _merged(
            [x for lost, names in alike.items() for x in self._together(lost, names)]
        )

    def _blocks(self) -> Iterator[Unservable]:
        """Outwards from the grid, as what lies behind a dark block is dark too."""
        feeder, tree = self._feeder, self._grid.tree
        burdened = {feeder.block_of(bus) for bus, load in self._loads.items() if load.with_block}
        burdened |= {feeder.block_of(x.bus) for x in feeder.capacitors.values() if not x.switched}
        for blocks in nx.bfs_layers(tree, GRID):
            tried = [x for x in blocks if x in burdened - {GRID}]
            for block, found in self._failing(tried, "block", lambda x: x):
                behind = {block, *nx.descendants(tree, block)}
                for other in behind:
                    self._open[other] = [x for x in self._open[other] if x not in found.scenarios]
                if buses := [bus for bus in self._loads if feeder.block_of(bus) in behind]:
                    yield found._replace(buses=buses, block=block)

    def _single_loads(self) -> list[Unservable]:
        block_of = self._feeder.block_of
        tried = [
            bus
            for bus, x in self._loads.items()
            if not x.with_block and block_of(bus) in self._open
        ]
        return _merged(
            [x._replace(buses=[bus]) for bus, x in self._failing(tried, "load", block_of)]
        )

    def _failing(
        self, names: list[str], kind: Literal["block", "load"], block_of: Callable[[str], str]
    ) -> Iterator[tuple[str, Unservable]]:
        """Those that cannot be picked up. If all can be at once, each can, so it halves them."""
        names = [name for name in names if self._open[block_of(name)]]
        if not names or self._programs_left <= 0:
            return
        request = (
            Request(names, (), cold=True) if kind == "block" else Request((), names, cold=True)
        )
        scenarios = dict.fromkeys(x for block in {*map(block_of, names)} for x in self._open[block])
        needed = max(min(self._moments[name]).level for name in scenarios)
        self._programs_left -= 1
        if self._grid.plainly_meets(request, needed):
            return
        if len(names) > 1:
            for half in (names[::2], names[1::2]):
                yield from self._failing(half, kind, block_of)
            return
        fails = self._test(request)
        if failed := [name for name in scenarios if all(map(fails, self._moments[name]))]:
            moment = min(x for name in failed for x in self._moments[name])
            breaches, _ = self._grid.breaches(request, moment.level, moment.pv_pu)
            self._programs_left -= _PROOF
            yield names[0], Unservable(kind, [], failed, breaches, moment)

    def _together(self, lost: frozenset[str], scenarios: list[str]) -> Iterator[Unservable]:
        for kind in ("critical", "all"):
            loads = {
                bus: load.critical
                for bus, load in self._loads.items()
                if bus not in lost and (load.critical or kind == "all")
            }
            switched = [bus for bus in loads if not self._loads[bus].with_block]
            request = Request({*map(self._feeder.block_of, loads.keys() - switched)}, switched)
            moments = [x for name in scenarios for x in self._moments[name]]
            if not moments or (kind == "all" and (all(loads.values()) or not self._all_at_once)):
                continue
            if not loads or self._grid.plainly_meets(request, max(moments).level):
                continue
            if failed := list(filter(self._test(request), moments)):
                moment, names = max(failed), dict.fromkeys(x.scenario for x in failed)
                breaches, behind = self._grid.breaches(request, moment.level, moment.pv_pu)
                # The critical load alone can be carried, so it is the other that has to give way.
                own = [bus for bus, critical in loads.items() if critical == (kind == "critical")]
                buses = [bus for bus in own if bus in behind] or own
                yield Unservable(kind, buses, list(names), breaches, moment)
                scenarios = [name for name in scenarios if name not in names]

    def _test(self, request: Request) -> Callable[[Moment], bool]:
        """Whether the request is proven to fail at a moment."""
        tier = self._sunniest / _PV_TIERS or 1
        highest = cache(lambda tiers: self._highest(request, tier * tiers))
        return lambda x: x.level > highest(np.ceil(x.pv_pu / tier - 1e-9)) + _MARGIN

    def _highest(self, request: Request, pv_pu: float) -> float:
        self._programs_left -= _PROOF
        return self._grid.highest_level(request, pv_pu)


def _moments(case: Case, scenario: Scenario) -> list[Moment]:
    """The steps at which the grid can feed; or the last one, if it returns too late for any."""
    clock, has_pv = case.clock(scenario), bool(case.feeder.pv_mw)
    return [
        Moment(float(scenario.load_pu[t]), float(scenario.pv_pu[t] * has_pv), scenario.name, t)
        for t in range(min(clock.grid_step + TIE_DELAY, clock.steps - 1), clock.steps)
    ]


def _merged(found: list[Unservable]) -> list[Unservable]:
    """One for each limit. Single loads share one only if they fail in the same scenarios."""
    alike = dict[object, Unservable]()
    for x in found:
        limit = x.breaches[0].kind if x.breaches else None
        place = x.breaches[0].element if limit in ("MW", "Mvar") else None
        key = x.kind, limit, place, tuple(x.scenarios) if x.kind == "load" else None
        first = alike.setdefault(key, x)
        alike[key] = first._replace(
            buses=list(dict.fromkeys(first.buses + x.buses)),
            scenarios=list(dict.fromkeys(first.scenarios + x.scenarios)),
        )
    return list(alike.values())
