"""Which blocks the batteries feed, and which the grid has reached.

An island is a tree that grows from a battery. The grid reaches a block by picking it up, or by
synchronising with its island. Each of those passes on no more than the share of a block that it
comes from, so a sliver of a closed switch cannot carry a whole island, as it can in a power flow.
"""

from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.pooled.algebra import Linear
from sdmgbs_decomp.model.pooled.timeline import Timeline


class Live(NamedTuple):
    """By step, and by block unless it says otherwise."""

    islanded: Linear  # Batteries feed it, which they still do at the step of synchronising.
    stays: Linear  # They did so at the step before too.
    rooted: Linear  # Its own battery is the root of its island.
    on_grid: Linear  # The grid has fed it, now or before. It then stays on, at no cost.
    feeds: Linear  # By step and arc: it leads away from the root of an island.


def add_switching(line: Timeline) -> Live:
    blocks, step = line.blocks, line.step
    reach = (step >= blocks.from_site) & line.followed
    islanded = line.variables("islanded", reach, whole=True)
    possible = (step > blocks.from_site[blocks.source]) & blocks.inner & line.followed
    possible &= blocks.picks_up | line.case.sheds
    feeds = line.variables("feeds", possible)
    rooted = line.variables("rooted", reach & (blocks.from_site == 0))
    line.require(islanded, rooted + blocks.entering(feeds), reach, equal=True)
    joins, reached = _add_grid(line, islanded, feeds)
    live = Live(islanded, (islanded - joins).before(), rooted, reached - joins, feeds)
    add = _add_trees_that_change if line.case.sheds else _add_growing_trees
    return live._replace(stays=add(line, live, possible))


def _add_growing_trees(line: Timeline, live: Live, possible: Mask) -> Linear:
    blocks, step, feeds = line.blocks, line.step, live.feeds
    line.require(live.rooted, blocks.built, step == 0)
    line.require(live.rooted, live.rooted.before(), line.followed & (step > 0))
    line.require(live.stays, live.islanded, line.followed)
    # An arc needs its source live without the same switch. Once the grid can have taken an island
    # over, that holds only within one step.
    late, backwards = step > line.back + TIE_DELAY, feeds.at(blocks.reverse)
    line.require(feeds + backwards.before(), live.stays.at(blocks.source), possible & ~late)
    line.require(feeds, live.stays.at(blocks.source), possible & late)
    both_ways = possible & late & (blocks.reverse >= 0)
    line.require(feeds + backwards, live.islanded.at(blocks.source), both_ways)
    barred = line.followed & blocks.once & blocks.may_be_barred
    line.require(feeds + backwards, 1 - blocks.upgraded, barred)
    return live.stays


def _add_trees_that_change(line: Timeline, live: Live, possible: Mask) -> Linear:
    """With load shedding, a battery may stop, and leave its blocks to one that it has joined."""
    blocks, feeds = line.blocks, live.feeds
    again = (line.step > blocks.from_site) & line.followed
    stays = line.variables("stays", again)
    line.require(stays, live.stays, again)
    line.require(stays, live.islanded, again)
    line.require(live.rooted, blocks.built, line.followed)
    line.require(feeds, stays.at(blocks.source), possible)
    both_ways = possible & (blocks.reverse >= 0)
    line.require(feeds + feeds.at(blocks.reverse), live.islanded.at(blocks.source), both_ways)
    # An arc that cannot pick a block up may still feed one that was live.
    barred = blocks.upgraded * (blocks.picks_up & blocks.may_be_barred) + ~blocks.picks_up
    where = possible & (blocks.may_be_barred | ~blocks.picks_up)
    line.require(feeds + barred, 1 + stays.at(blocks.target), where)
    falls = ((live.stays - stays) * again).transposed().total()
    most = line.case.settings.operation.max_interruptions
    line.builder.require(falls, most, blocks.critical_mw > 0)
    return stays


def _add_grid(line: Timeline, islanded: Linear, feeds: Linear) -> tuple[Linear, Linear]:
    """The blocks whose island joins the grid at each step, and all that it has reached by then."""
    blocks, step, since = line.blocks, line.step, line.step > line.back
    source, reverse, window = blocks.source, blocks.reverse, since & (step < line.freed)
    # A synchronisation can bring the grid wherever an island could be.
    first = np.minimum(line.back + blocks.from_grid, np.maximum(blocks.from_site, line.back + 1))
    reached = line.variables("reached", step >= first, whole=True)
    due = step > np.append(first, line.back)[source]
    joining = window & (step >= blocks.from_site[blocks.target])
    # By arc: it has picked a block up by now; it synchronises; it lies inside an island that does.
    picked = line.variables("picked", due & blocks.picks_up)
    synchronising = line.variables("synchronising", due & joining & blocks.synchronises)
    inside = line.variables("inside", joining & blocks.inner)

    joins = blocks.entering(synchronising + inside) + islanded * (step == line.freed)
    picks, live = blocks.entering(picked - picked.before()), islanded + reached - joins
    line.require(reached, reached.before() + picks + joins, since, equal=True)
    line.require(0 * picks, picks, since & line.followed)
    line.require(live, 1, window)
    if line.case.sheds:
        line.require(picks + live.before(), 1, since & line.followed)

    def so_far(x: Linear) -> Linear:
        steps = np.flatnonzero(window)
        return (x.transposed().at(steps)[None] * (steps <= step)[:, None]).total()

    way = picked + so_far(synchronising + inside)
    beside = reached.at(source) + ~blocks.inner - way.at(reverse)
    line.require(way - inside, beside.before(), due)
    barred = since & blocks.once & blocks.may_be_barred
    line.require(picked + picked.at(reverse), 1 - blocks.upgraded, barred)
    last = step == min(line.freed, len(step)) - 1
    line.require(so_far(synchronising), blocks.upgraded, last & blocks.inner & blocks.synchronises)

    line.require(joins, islanded, window)
    line.require(blocks.entering(synchronising), (islanded - joins).before(), window)
    backwards = (synchronising + inside).at(reverse)
    line.require(inside + backwards, joins.at(source), joining & blocks.inner)
    closed = feeds + feeds.at(reverse) + blocks.upgraded
    line.require(inside + inside.at(reverse), closed, window & blocks.once & blocks.inner)
    return joins, reached
