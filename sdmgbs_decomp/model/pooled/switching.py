"""Which blocks the islands hold, and which the grid has reached.

An island is a tree that grows from a source. The grid reaches a block by picking it up, or by
synchronising with its island. Each of those passes on no more than the share of a block that it
comes from, so a sliver of a closed switch cannot carry a whole island, as it can in a power flow.
"""

from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.pooled.algebra import Linear
from sdmgbs_decomp.model.pooled.timeline import FOLLOWED_STEPS, Timeline


class Live(NamedTuple):
    """By step, and by block unless it says otherwise."""

    islanded: Linear  # An island holds it, which it still does at the step of synchronising.
    stays: Linear  # One did so at the step before too.
    rooted: Linear  # Its own source is the root of its island.
    on_grid: Linear  # The grid has fed it, now or before. It then stays on, at no cost.
    feeds: Linear  # By step and arc: it leads away from the root of an island.
    running: Linear  # By step and source other than a battery: it runs in an island.


def add_switching(line: Timeline) -> Live:
    blocks, network, step = line.blocks, line.network, line.step
    reach = (step >= network.from_source) & line.followed
    islanded = line.variables("islanded", reach, whole=True)
    possible = (step > network.from_source[blocks.source]) & blocks.inner & line.followed_arcs
    possible &= (blocks.picks_up | line.case.sheds) & (step >= network.mended)
    feeds = line.variables("feeds", possible)
    rooted = line.variables("rooted", reach & (step >= network.root_ready))
    ready = line.followed[:, blocks.sources.block] & (step >= network.source_ready)
    running = line.variables("running", ready, whole=True)
    line.require(islanded, rooted + blocks.entering(feeds), reach, equal=True)
    joins, reached = _add_grid(line, islanded, feeds)
    live = Live(islanded, (islanded - joins).before(), rooted, reached - joins, feeds, running)
    add = _add_trees_that_change if line.case.sheds else _add_growing_trees
    return live._replace(stays=add(line, live, possible))


def _add_growing_trees(line: Timeline, live: Live, possible: Mask) -> Linear:
    blocks, step, feeds = line.blocks, line.step, live.feeds
    starts = blocks.sources.forms & (step == line.network.source_ready)
    starting = blocks.summed(live.running * starts, blocks.sources.block)
    line.require(live.rooted, line.built + starting, step == 0)
    line.require(live.rooted, live.rooted.before() + starting, line.followed & (step > 0))
    line.require(live.stays, live.islanded, line.followed)
    # An arc needs its source live without the same switch. Once the grid can have taken an island
    # over, that holds only within one step.
    late, backwards = step > line.back + TIE_DELAY, feeds.at(blocks.reverse)
    line.require(feeds + backwards.before(), live.stays.at(blocks.source), possible & ~late)
    line.require(feeds, live.stays.at(blocks.source), possible & late)
    both_ways = possible & late & (blocks.reverse >= 0)
    line.require(feeds + backwards, live.islanded.at(blocks.source), both_ways)
    barred = line.followed_arcs & blocks.once & blocks.may_be_barred
    line.require(feeds + backwards, 1 - blocks.upgraded, barred)
    return live.stays


def _add_trees_that_change(line: Timeline, live: Live, possible: Mask) -> Linear:
    """With load shedding, a source may stop, and leave its blocks to one that it has joined."""
    blocks, feeds = line.blocks, live.feeds
    again = (line.step > line.network.from_source) & line.followed
    stays = line.variables("stays", again)
    line.require(stays, live.stays, again)
    line.require(stays, live.islanded, again)
    forming = blocks.summed(live.running * blocks.sources.forms, blocks.sources.block)
    line.require(live.rooted, line.built + forming, line.followed)
    line.require(feeds, stays.at(blocks.source), possible)
    both_ways = possible & (blocks.reverse >= 0)
    line.require(feeds + feeds.at(blocks.reverse), live.islanded.at(blocks.source), both_ways)
    # An arc that cannot pick a block up may still feed one that was live.
    barred = blocks.upgraded * (blocks.picks_up & blocks.may_be_barred) + ~blocks.picks_up
    where = possible & (blocks.may_be_barred | ~blocks.picks_up)
    line.require(feeds + barred, 1 + stays.at(blocks.target), where)
    falls = ((live.stays - stays) * again).total(0)
    critical_mw = blocks.added_up(line.network.loads.critical_mw, line.network.part_block)
    most = line.case.settings.operation.max_interruptions
    line.builder.require(falls, most, critical_mw > 0)
    return stays


def _add_grid(line: Timeline, islanded: Linear, feeds: Linear) -> tuple[Linear, Linear]:
    """The blocks whose island joins the grid at each step, and all that it has reached by then."""
    blocks, step, since = line.blocks, line.step, line.step > line.back
    network, source, target, reverse = line.network, blocks.source, blocks.target, blocks.reverse
    window, mended = since & (step < line.back + FOLLOWED_STEPS), step >= network.mended
    # A synchronisation can bring the grid wherever an island could be.
    first = np.minimum(network.from_grid, np.maximum(network.from_source, line.back + 1))
    first = np.maximum(first, network.connected)
    reached = line.variables("reached", step >= first, whole=True)
    # At a repair, an island behind it may pick up a block that is no longer followed.
    outwards = blocks.inner & (step == line.freed[source]) & ~line.followed[:, target]
    due = ((step > np.append(first, line.back)[source]) | outwards) & mended
    joining = window & mended & (step >= np.maximum(network.from_source, network.connected)[target])
    # By arc: it has picked a block up by now; it synchronises; it lies inside an island that does.
    picked = line.variables("picked", due & blocks.picks_up)
    synchronising = line.variables("synchronising", due & joining & blocks.synchronises)
    inside = line.variables("inside", joining & blocks.inner)

    joins = blocks.entering(synchronising + inside) + islanded * (step == line.freed)
    picks, live = blocks.entering(picked - picked.before()), islanded + reached - joins
    started = _add_late_starts(line)
    line.require(reached, reached.before() + picks + joins + started, since, equal=True)
    line.require(0 * picks, picks, since & line.followed)
    line.require(live, 1, window)
    if line.case.sheds:
        line.require(picks + live.before(), 1, since & line.followed)

    def so_far(x: Linear) -> Linear:
        steps = np.flatnonzero(window)
        return (x.transposed().at(steps)[None] * (steps <= step)[:, None]).total()

    way = picked + so_far(synchronising + inside)
    beside = reached.at(source) + ~blocks.inner - way.at(reverse)
    line.require(way - inside, beside.before() + islanded.at(source).before() * outwards, due)
    barred = since & blocks.once & blocks.may_be_barred
    line.require(picked + picked.at(reverse), 1 - blocks.upgraded, barred)
    last = step == min(line.back + FOLLOWED_STEPS, len(step)) - 1
    line.require(so_far(synchronising), blocks.upgraded, last & blocks.inner & blocks.synchronises)

    line.require(joins, islanded, window)
    line.require(blocks.entering(synchronising), (islanded - joins).before(), window)
    backwards = (synchronising + inside).at(reverse)
    line.require(inside + backwards, joins.at(source), joining & blocks.inner)
    closed = feeds + feeds.at(reverse) + blocks.upgraded
    line.require(inside + inside.at(reverse), closed, window & blocks.once & blocks.inner)
    return joins, reached


def _add_late_starts(line: Timeline) -> Linear:
    """By step and block: a source makes it live that was not ready while islands were followed.

    With load shedding, any other counts as started at the last followed step if it starts later.
    """
    blocks, network, sources = line.blocks, line.network, line.blocks.sources
    sites = 1.0 * (line.step == network.site_ready)
    others = blocks.added_up(
        1.0 * (line.step == network.source_ready) * sources.forms, sources.block
    )
    late = ~line.followed & (blocks.added_up(sites, blocks.site_block) + others > 0)
    started = line.variables("started late", late)
    line.require(started, line.built + others, late)
    return started
