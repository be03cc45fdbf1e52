"""Permits: those that a scenario allows, plain ones to start from, and those of a schedule."""

import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from sdmgbs_decomp.algorithms.schedules.simulation.draws import Tree
from sdmgbs_decomp.algorithms.schedules.simulation.layout import Layout, block_sizes, elements_of
from sdmgbs_decomp.algorithms.schedules.simulation.tables import (
    ANY,
    BY_GRID,
    BY_ISLAND,
    CLOSE,
    GRID_HOLD,
    HOLD,
    PICK_UP,
    Permits,
    Starts,
)
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.clock import TIE_DELAY, start_step
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.reach import first_running_step, mended_step
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import as_mask
from sdmgbs_decomp.model.compile.program import Columns
from sdmgbs_decomp.model.decisions import Decisions

# Plain permits give the islands these shares of the load that comes on with blocks.
_SHARES = (1.0, 0.7, 0.45, 0.25, 0.1, 0.0)
_ROUNDINGS = (0.5, 0.95, 0.05)  # A block counts as live above each of these shares in turn.


def allowed(case: Case, bundle: Bundle, tree: Tree, battery_buses: tuple[str, ...]) -> Permits:
    """All but what damage, a source's start and a creator's simplest rules forbid."""
    feeder, elements = case.feeder, elements_of(case.feeder)
    permits = np.full((len(tree.nodes), elements.count), ANY, np.int8)
    sources = [(elements.batteries[feeder.block_of(x)], x, 0, True) for x in battery_buses]
    for name, x in feeder.generators.items():
        ready = start_step(case.timing.step_minutes, x)
        sources.append((elements.generators[name], x.bus, ready, x.grid_forming))
    for scenario in bundle.members:
        clock, damage, path = case.clock(scenario), scenario.damage, tree.paths[scenario.name]
        for columns, repairs in (
            (elements.blocks, damage.blocks),
            (elements.switches, damage.switches),
        ):
            for name in repairs.keys() & columns.keys():
                permits[path[: clock.step_after(repairs[name])], columns[name]] = 0
        for column, bus, ready, forming in sources:
            first = max(ready, mended_step(case, clock, damage, bus))
            first = first_running_step(case, clock, damage, bus, ready) if forming else first
            permits[path[:first], column] = 0
            if forming and not case.sheds:
                permits[path[first + 1 :], column] &= HOLD
        for column, steps, permit in _forbidden(case, scenario, battery_buses):
            permits[path[steps], column] &= ~permit
    return permits


def _forbidden(
    case: Case, scenario: Scenario, battery_buses: tuple[str, ...]
) -> Iterator[tuple[int, slice, int]]:
    """The decisions that a creator holds at zero. Its other rules are left to the LP."""
    if not case.additions:
        return
    added, elements = case.additions.by_scenario[scenario.name], elements_of(case.feeder)
    variables = added.variables
    zero = {x for x in variables if x.upper < 1}
    for _, terms, lower, upper in added.rules:
        for sign, limit in ((1, upper), (-1, -lower)):
            if all(sign * weight > 0 and variables[j].lower >= 0 for j, weight in terms):
                zero |= {variables[j] for j, weight in terms if sign * weight > limit}
    batteries = {x: elements.batteries[case.feeder.block_of(x)] for x in battery_buses}
    kinds = {
        "block_live": (elements.blocks, ANY),
        "picked_up": (elements.switches, PICK_UP),
        "synchronised": (elements.switches, CLOSE),
        **dict.fromkeys(("started", "online"), (batteries, ANY)),
        **dict.fromkeys(("generator_on", "follower_on"), (elements.generators, ANY)),
    }
    for x in zero:
        columns, permit = kinds.get(x.name, ({}, 0))
        if not x.own and x.at and x.at[0] in columns:
            last = x.at[-1] if len(x.at) > 1 else len(scenario.load_pu)
            yield (
                columns[x.at[0]],
                slice(last if case.sheds and len(x.at) > 1 else 0, last + 1),
                permit,
            )


def plain(case: Case, layout: Layout, tree: Tree) -> Starts:
    """Islands of several sizes, which synchronise at once or late, and meet the grid or do not.

    In the next ones a source stays off, or the grid tie open. In the last, no source starts.
    """
    return _plain(case, layout, tuple(tree.nodes["since_return"].tolist()))


@lru_cache(maxsize=16)
def _plain(case: Case, layout: Layout, since_return: tuple[int, ...]) -> Starts:
    elements, since = layout.elements, np.array(since_return)[:, None]
    dark = np.zeros((len(since), elements.count), np.int8)
    dark[:, : elements.sources.start] = ANY
    synchronising = np.flatnonzero(layout.switches["synchronises"])
    # The steps before the grid's return at which a block must be live, for its island to meet it.
    early = np.full(len(layout.blocks), -np.inf)
    for block in elements.ends[synchronising].ravel().tolist():
        for steps, on_the_way in enumerate(_way_back(layout, block)):
            early[on_the_way] = max(early[on_the_way], steps)
    mw, hops = block_sizes(case)[0][layout.order], layout.blocks["hops"]
    before = np.empty(len(layout.blocks))
    before[layout.order], before[-1] = mw.cumsum() / mw.sum(), np.inf
    late = since >= TIE_DELAY - len(synchronising) + 1
    ways = (np.zeros_like(since, dtype=bool), since >= -early, (since < np.inf) & (early >= 0))
    found = {}
    for share, meeting, apart, waits in itertools.product(_SHARES, ways, *[(False, True)] * 2):
        permits, meets = dark.copy(), bool(meeting.any())
        taken = (before <= share + 1e-9) | (hops == 0)
        growing = meeting | (taken & ((since < 0) | (waits and not meets)))
        blocks = np.where(growing, BY_ISLAND, HOLD * taken) | BY_GRID
        permits[:, : len(hops)] = np.where(meeting & waits, BY_ISLAND | GRID_HOLD, blocks)
        apart &= len(synchronising) > 1
        permits[:, len(hops) + synchronising] = np.where(late | (not apart), ANY, ANY & ~CLOSE)
        permits[:, elements.sources] = np.where((since < 0) | meets, BY_ISLAND, HOLD)
        found[permits.tobytes()] = permits
    without = np.repeat(next(iter(found.values()))[None], len(layout.source_columns), axis=0)
    without[np.arange(len(without)), :, layout.source_columns] = 0
    alone = next(iter(found.values())).copy()
    alone[:, elements.switches[case.feeder.grid_tie]] = 0
    return np.array([*found.values(), *without, alone, dark])


def _way_back(layout: Layout, block: int) -> Iterator[int]:
    while block in layout.feeder_of:
        yield block
        block = layout.feeder_of[block]


def rounded(
    layout: Layout, tree: Tree, plain: Starts, islanded: dict[str, Floats]
) -> list[Permits]:
    """For several ways of rounding. Blocks that the relaxation leaves open stay as they are."""
    elements, found = layout.elements, {}
    count, homes = len(elements.blocks) - 1, layout.homes
    switches = slice(count + 1, elements.sources.start)
    for least, late in itertools.product(
        _ROUNDINGS, {x[:, switches].tobytes(): x for x in plain}.values()
    ):
        permits = late.copy()
        for name, path in reversed(tree.paths.items()):
            on = np.zeros((len(path) + 1, count), dtype=bool)
            on[: len(islanded[name])] = islanded[name] > least
            back = tree.nodes["since_return"][path, None] >= 0
            soon = np.maximum.accumulate(on[::-1])[::-1][:-1] & ~np.roll(on, 1, axis=0)[:-1]
            held = on[:-1] | (back & (np.arange(len(path)) >= len(islanded[name]) - 1)[:, None])
            permits[path, :count] = CLOSE * on[:-1] | HOLD * held | GRID_HOLD | PICK_UP * ~soon
            sources = CLOSE * on[:-1, homes] | HOLD * (held[:, homes] | back)
            permits[path[:, None], layout.source_columns] = sources
        found[permits.tobytes()] = permits
    return [*found.values()]


def following(case: Case, permits: Permits, path: Columns, decisions: Decisions, end: int) -> None:
    """Change the permits so that a scenario does as in these decisions, up to a step."""
    elements, rows = elements_of(case.feeder), np.zeros((end, permits.shape[1]), np.int8)
    kinds = (
        (elements.blocks, decisions.live, ANY),
        (elements.batteries, decisions["online"], BY_ISLAND),
        (elements.generators, decisions["generator_on"] | decisions["follower_on"], BY_ISLAND),
        (elements.switches, decisions["synchronised"], BY_ISLAND),
    )
    for columns, named, permit in kinds:
        for name in named.keys() & columns.keys():
            rows[as_mask(named[name], end), columns[name]] |= permit
    for pickup, series in decisions["picked_up"].items():
        rows[as_mask(series, end), elements.switches[pickup.switch]] |= PICK_UP | HOLD
    permits[path[:end]] = rows
