"""Which blocks the batteries feed, and which the grid has reached.

An island is a tree that grows from a battery. The grid reaches a block by picking it up, or by
synchronising with its island. Each of those passes on no more than the share of a block that it
comes from, so a sliver of a closed switch cannot carry a whole island, as it can in a power flow.
"""

from typing import NamedTuple

import numpy as np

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
    reach = (step >= blocks.from_site) & (step <= line.freed)
    islanded = line.variables("islanded", reach, whole=True)
    from_live = (step > blocks.from_site[blocks.source]) & (blocks.source >= 0)
    possible = from_live & (step <= line.freed) & (blocks.picks_up | line.case.sheds)
    feeds = line.variables("feeds", possible)
    joins, reached = _add_grid(line, islanded, feeds)
    apart = (islanded - joins).before()
    rooted = line.variables("rooted", reach & (blocks.from_site == 0))
    line.require(islanded, rooted + feeds.at(blocks.into).total(), reach, equal=True)
    add = _add_trees_that_change if line.case.sheds else _add_growing_trees
    live = Live(islanded, apart, rooted, reached - joins, feeds)
    return live._replace(stays=add(line, live, possible))


def _barring(line: Timeline) -> Linear:
    """By arc, 1 if it cannot close onto a dark block."""
    blocks, onto_dark = line.blocks, line.case.settings.switching.sync_switches_close_onto_dark
    return blocks.upgraded * (blocks.picks_up & (not onto_dark)) + ~blocks.picks_up


def _add_growing_trees(line: Timeline, live: Live, possible: Mask) -> Linear:
    blocks, step, followed, feeds = line.blocks, line.step, line.step <= line.freed, live.feeds
    line.require(live.rooted, blocks.built, step == 0)
    line.require(live.rooted, live.rooted.before(), followed & (step > 0))
    line.require(live.stays, live.islanded, followed)
    # Where the grid has taken over, the switch of the step before is out of the tree.
    backwards = feeds.at(blocks.reverse)
    backwards = backwards.before() * (step <= line.back + 1) + backwards * (step > line.back + 1)
    whole = live.stays.at(blocks.source)
    line.require(feeds + backwards, whole + _risen(line, live, step > line.back + 1), possible)
    line.require(feeds, whole, possible & (step > line.back + 1) & (blocks.reverse >= 0))
    closed = feeds + feeds.at(blocks.reverse)
    line.require(closed, 1 - blocks.upgraded, followed & blocks.once & _barred(line))
    return live.stays


def _risen(line: Timeline, live: Live, where: Mask) -> Linear:
    return (live.islanded - live.stays).at(line.blocks.source) * where


def _barred(line: Timeline) -> Mask:
    onto_dark = line.case.settings.switching.sync_switches_close_onto_dark
    return line.blocks.synchronises & (line.blocks.source >= 0) & (not onto_dark)


def _add_trees_that_change(line: Timeline, live: Live, possible: Mask) -> Linear:
    """With load shedding, a battery may stop, and leave its blocks to one that it has joined."""
    blocks, step, followed, feeds = line.blocks, line.step, line.step <= line.freed, live.feeds
    again = (step > blocks.from_site) & followed
    stays = line.variables("stays", again)
    line.require(stays, live.stays, again)
    line.require(stays, live.islanded, again)
    line.require(live.rooted, blocks.built, followed)
    line.require(feeds, stays.at(blocks.source), possible)
    both = feeds + feeds.at(blocks.reverse)
    line.require(both, live.islanded.at(blocks.source), possible & (blocks.reverse >= 0))
    barred = possible & (_barred(line) | ~blocks.picks_up)
    line.require(feeds + _barring(line), 1 + stays.at(blocks.target), barred)
    falls = ((live.stays - stays) * again).transposed().total()
    most = line.case.settings.operation.max_interruptions
    line.builder.require(falls, most, blocks.critical_mw > 0)
    return stays


def _add_grid(line: Timeline, islanded: Linear, feeds: Linear) -> tuple[Linear, Linear]:
    """The blocks whose island joins the grid at each step, and all that it has reached by then."""
    blocks, step, back, freed = line.blocks, line.step, line.back, line.freed
    source, target, reverse, into = blocks.source, blocks.target, blocks.reverse, blocks.into
    # A synchronisation can bring the grid wherever an island could be.
    first = np.minimum(back + blocks.from_grid, np.maximum(blocks.from_site, back + 1))
    reached = line.variables("reached", step >= first, whole=True)
    due = step > np.append(first, back)[source]
    joining = (step > back) & (step < freed) & (step >= blocks.from_site[target])
    picked = line.variables("picked", due & blocks.picks_up)
    synchronised = line.variables("synchronised", due & joining & blocks.synchronises)
    passed_on = line.variables("passed on", joining & (source >= 0))

    entering = synchronised + passed_on
    joins = entering.at(into).total() + islanded * (step == freed)
    picks = (picked - picked.before()).at(into).total()
    since = step > back
    line.require(reached, reached.before() + picks + joins, since, equal=True)

    def so_far(x: Linear) -> Linear:
        window = np.arange(back + 1, min(freed, len(step)))
        return (x.transposed().at(window)[None] * (window <= step)[:, None]).total()

    fed_by, beside = picked + so_far(entering), reached.at(source) + (source < 0) * 1.0
    beside = (beside - fed_by.at(reverse)).before()
    line.require(fed_by - passed_on, beside, due)
    closed = picked + picked.at(reverse)
    line.require(closed, 1 - blocks.upgraded, since & blocks.once & _barred(line))
    line.require(
        so_far(synchronised),
        blocks.upgraded,
        (step == min(freed, len(step)) - 1) & (source >= 0) & blocks.synchronises,
    )

    window = since & (step < freed)
    line.require(passed_on + entering.at(reverse), joins.at(source), joining & (source >= 0))
    closed = feeds + feeds.at(reverse) + blocks.upgraded
    line.require(passed_on + passed_on.at(reverse), closed, window & blocks.once & (source >= 0))
    line.require(joins, islanded, window)
    line.require(synchronised.at(into).total(), (islanded - joins).before(), window)
    followed = since & (step <= freed)
    line.require(0 * picks, picks, followed)
    line.require(islanded + reached - joins, 1, window)
    if line.case.sheds:
        line.require(picks + (islanded + reached - joins).before(), 1, followed)
    return joins, reached
