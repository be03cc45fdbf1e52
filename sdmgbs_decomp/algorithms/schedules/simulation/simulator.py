"""The simulator: from permits to a switching, one node after another.

It keeps the rules of switching always, and the limits of the lumped model where it can: a closing
that would break one waits, and an island that cannot be carried sheds blocks or stops. What is
still broken then counts as excess. It knows no voltage, no limit of a line and no creator's rule.
"""

import math

from sdmgbs_decomp.algorithms.schedules.simulation.jit import compiled, inlined
from sdmgbs_decomp.algorithms.schedules.simulation.power import (
    TINY,
    balance,
    dispatch_island,
    dispatch_on_grid,
    find_reach,
    value_of_spare,
)
from sdmgbs_decomp.algorithms.schedules.simulation.tables import (
    CLOSE,
    DARK,
    GRID_HOLD,
    HOLD,
    ON_GRID,
    OPEN,
    PICK_UP,
    SYNCHRONISED,
    Found,
    State,
    World,
)

_INTERRUPTION_MWH = 0.1  # The excess that one too many counts as.


@inlined
def _may(w: World, s: State, n: int, element: int, permit: int) -> bool:
    return bool(s.permits[n, element] & w.allowed[n, element] & permit)


@inlined
def _add(w: World, s: State, n: int, now: int, block: int, i: int, sign: int) -> None:
    """Put a block into an island, or take it out."""
    state = s.blocks[now, block]
    state.island = i if sign > 0 else DARK
    for column in range(s.loads.shape[1]):
        s.loads[i, column] += sign * w.draws[n, block, state.age, column]


@inlined
def _is_unchanged(w: World, s: State, old: int, new: int) -> bool:
    """Many changes to the permits have no effect, and then the later nodes need no work."""
    one, other = s.totals[old], s.totals[new]
    if one.value != other.value or one.excess != other.excess or one.settled != other.settled:
        return False
    if one.settled:
        return False
    for u in range(len(w.sources)):
        a, b = s.sources[old, u], s.sources[new, u]
        if a.on != b.on or a.tripped != b.tripped or a.mw != b.mw or a.highest != b.highest:
            return False
    for block in range(len(w.blocks)):
        c, d = s.blocks[old, block], s.blocks[new, block]
        if c.island != d.island or c.tripped != d.tripped:
            return False
    for number in range(len(w.switches)):
        if s.switches[old, number].how != s.switches[new, number].how:
            return False
    return True


@inlined
def _starts_live(w: World, s: State, was: int, u: int) -> bool:
    """Whether a grid-forming source can start without making its block live."""
    return w.rules.secondary and w.rules.sheds and s.blocks[was, w.sources[u].block].island != DARK


@inlined
def _keep_sources(w: World, s: State, n: int, was: int, now: int) -> None:
    """A grid-following generator is `on` here if it will run once its block is live."""
    node = w.nodes[n]
    for u in range(len(w.sources)):
        s.sources[now, u] = s.sources[was, u]
        source, state = w.sources[u], s.sources[now, u]
        state.room_mw = state.ramp_mw = state.price = state.spilt_mw = 0.0
        find_reach(w, s, n, was, u)
        if node.since_return == 0 or not _may(w, s, n, source.column, CLOSE):
            state.tripped = False
        relieved = node.easy and s.blocks[was, source.block].island == ON_GRID
        spent = s.reach[u].exhausted and (w.rules.secondary or not source.forming)
        useless = (spent or (relieved and not source.battery)) and not node.given
        if not state.on:
            state.on = _may(w, s, n, source.column, CLOSE) and not useless
            if source.forming:
                wanted = state.on and not state.tripped and (node.given or not relieved)
                state.on = wanted and _starts_live(w, s, was, u)
        elif state.interruptions < w.rules.interruptions:
            state.on = _may(w, s, n, source.column, HOLD) and not useless
            state.tripped = state.tripped or (source.forming and spent and useless)


@inlined
def _keep_island(w: World, s: State, n: int, was: int, now: int, root: int, i: int) -> None:
    """All that closed switches join to the root, as far as it may stay on."""
    grid, limit = len(w.blocks) - 1, w.rules.interruptions
    for column in range(s.loads.shape[1]):
        s.loads[i, column] = 0.0
    s.queue[0], head, tail = root, 0, 1
    _add(w, s, n, now, root, i, 1)
    while head < tail:
        here, head = s.queue[head], head + 1
        for number in range(w.blocks[here].first_arc, w.blocks[here].end_arc):
            arc = w.arcs[number]
            switch, block = s.switches[was, arc.switch], s.blocks[now, arc.neighbour]
            if switch.how == OPEN or block.island != DARK:
                continue
            if switch.interruptions < limit and not _may(w, s, n, grid + 1 + arc.switch, HOLD):
                continue
            permit = GRID_HOLD if i == ON_GRID else HOLD
            if block.interruptions >= limit or _may(w, s, n, arc.neighbour, permit):
                _add(w, s, n, now, arc.neighbour, i, 1)
                s.feeder[arc.neighbour], s.queue[tail], tail = here, arc.neighbour, tail + 1
                s.fed[here] += 1


@inlined
def _keep_islands(w: World, s: State, n: int, was: int, now: int) -> None:
    grid, oldest = len(w.blocks) - 1, w.draws.shape[2] - 1
    for block in range(grid + 1):
        s.blocks[now, block] = s.blocks[was, block]
        state = s.blocks[now, block]
        state.age = 0 if state.island == DARK else min(state.age + 1, oldest)
        state.island, s.fed[block] = DARK, 0
    for u in range(-1, len(w.sources)):
        s.islands[u + 1].busy = False
        if u < 0:
            root, runs = grid, w.nodes[n].since_return >= 0
        else:
            root, source = w.sources[u].block, s.sources[now, u]
            kept = s.sources[was, u].on or not w.sources[u].forming or _starts_live(w, s, was, u)
            source.on = source.on and kept
            runs = source.on and w.sources[u].forming
        if runs:
            s.fed[root] += 1
            if s.blocks[now, root].island == DARK:
                s.islands[u + 1].busy = True
                _keep_island(w, s, n, was, now, root, u + 1)


@inlined
def _shed(w: World, s: State, n: int, now: int, i: int) -> None:
    """The least wanted blocks at the island's edge go off, until it can be carried."""
    island = s.islands[i]
    if island.sources > 1 and s.reach[island.weakest].exhausted and not w.rules.secondary:
        return  # The others may carry on without that source.
    for number in range(len(w.order) - 1, -1, -1):
        block = w.order[number]
        state = s.blocks[now, block]
        if state.island == i and not s.fed[block] and state.interruptions < w.rules.interruptions:
            _add(w, s, n, now, block, i, -1)
            s.fed[s.feeder[block]] -= 1
            state.tripped = True
            balance(w, s, now, i)
            if island.short <= TINY:
                return


@inlined
def _hold_on(w: World, s: State, n: int, was: int, now: int, i: int) -> None:
    """Blocks that would go off stay for another step, if the sources cannot fall so fast."""
    for block in w.order:
        state = s.blocks[now, block]
        if state.island != DARK or s.blocks[was, block].island == DARK:
            continue
        for number in range(w.blocks[block].first_arc, w.blocks[block].end_arc):
            arc = w.arcs[number]
            closed = s.switches[was, arc.switch].how != OPEN and w.allowed[n, block] & HOLD != 0
            if closed and state.island == DARK and s.blocks[now, arc.neighbour].island == i:
                _add(w, s, n, now, block, i, 1)
                balance(w, s, now, i)
        if s.islands[i].surplus <= TINY:
            return


@inlined
def _start(w: World, s: State, n: int, was: int, now: int, first: int) -> None:
    """With the other sources of its block that may start, if they can take its cold load."""
    block, i = w.sources[first].block, first + 1
    if s.blocks[was, block].island != DARK or s.blocks[now, block].island != DARK:
        return
    for u in range(first, len(w.sources)):
        source, state = w.sources[u], s.sources[now, u]
        if source.forming and source.block == block:
            spent = w.rules.secondary and s.reach[u].exhausted and not w.nodes[n].given
            state.on = _may(w, s, n, source.column, CLOSE) and not (state.tripped or spent)
    if not s.sources[now, first].on:
        for u in range(first, len(w.sources)):
            if w.sources[u].forming and w.sources[u].block == block:
                s.sources[now, u].on = False
        return
    for column in range(s.loads.shape[1]):
        s.loads[i, column] = 0.0
    _add(w, s, n, now, block, i, 1)
    s.islands[i].busy = balance(w, s, now, i) <= TINY or w.nodes[n].given
    if not s.islands[i].busy:
        s.blocks[now, block].island = DARK
        for u in range(first, len(w.sources)):
            if w.sources[u].forming and w.sources[u].block == block:
                s.sources[now, u].on = False


@inlined
def _pick_up(w: World, s: State, n: int, was: int, now: int, block: int) -> None:
    """From the grid if that is beside it, and else from the first island that can take it."""
    state, switches = s.blocks[now, block], len(w.blocks)
    if w.nodes[n].since_return == 0 or not _may(w, s, n, block, CLOSE):
        state.tripped = False
    for turn in range(0 if w.nodes[n].since_return > 0 else 1, 1 if state.tripped else 2):
        if not _may(w, s, n, block, CLOSE if turn else PICK_UP):
            continue
        for number in range(w.blocks[block].first_arc, w.blocks[block].end_arc):
            arc = w.arcs[number]
            i = s.blocks[now, arc.neighbour].island
            if i == DARK or (i == ON_GRID) == bool(turn) or not arc.picks_up:
                continue
            if s.blocks[was, arc.neighbour].island == DARK:
                continue
            if not _may(w, s, n, switches + arc.switch, PICK_UP):
                continue
            island = s.islands[i]
            short, surplus = island.short, island.surplus
            _add(w, s, n, now, block, i, 1)
            if balance(w, s, now, i) <= max(short + surplus - TINY, TINY) or w.nodes[n].given:
                s.switches[now, arc.switch].how, state.tripped = arc.how, False
                return
            _add(w, s, n, now, block, i, -1)
            island.short, island.surplus = short, surplus


@inlined
def _failing_source(w: World, s: State, was: int, now: int) -> int:
    """One that has to stop, and may, or that cannot start on its live block yet; or -1."""
    for u in range(len(w.sources)):
        state, i = s.sources[now, u], s.blocks[now, w.sources[u].block].island
        if not (state.on and w.sources[u].forming):
            continue
        if not s.sources[was, u].on:
            if not _starts_live(w, s, was, u):
                continue
        elif state.interruptions >= w.rules.interruptions:
            continue
        island = s.islands[i]
        if i == ON_GRID:
            if s.reach[u].low_mw > s.reach[u].high_mw + TINY:
                return u
        elif (island.short > TINY and island.weakest == u) or (
            island.surplus > TINY and island.stiffest == u
        ):
            return u
    return -1


@inlined
def _switch(w: World, s: State, n: int, was: int, now: int) -> None:
    """All but the synchronisations."""
    _keep_islands(w, s, n, was, now)
    for i in range(len(s.islands)):
        if s.islands[i].busy:
            balance(w, s, now, i)
            if w.rules.sheds and not w.nodes[n].given:
                if s.islands[i].short > TINY:
                    _shed(w, s, n, now, i)
                elif s.islands[i].surplus > TINY:
                    _hold_on(w, s, n, was, now, i)
    for number in range(len(w.switches)):
        s.switches[now, number] = s.switches[was, number]
        switch, state = w.switches[number], s.switches[now, number]
        i = s.blocks[now, switch.start].island
        if state.how != OPEN and (i == DARK or i != s.blocks[now, switch.end].island):
            state.how, state.interruptions = OPEN, state.interruptions + 1
    for u in range(len(w.sources)):
        if w.sources[u].forming and not s.sources[was, u].on:
            _start(w, s, n, was, now, u)
    for block in w.order:
        if s.blocks[was, block].island == DARK and s.blocks[now, block].island == DARK:
            _pick_up(w, s, n, was, now, block)
    for i in range(len(s.islands)):
        if s.islands[i].busy:
            balance(w, s, now, i)


@inlined
def _synchronise(w: World, s: State, n: int, was: int, now: int) -> None:
    """An island takes part in one synchronisation a step, after which it may set its frequency."""
    for i in range(len(s.islands)):
        s.islands[i].busy = False
    for number in w.choices:
        switch = w.switches[number]
        one, other = s.blocks[was, switch.start].island, s.blocks[was, switch.end].island
        kept, gone = s.blocks[now, switch.start].island, s.blocks[now, switch.end].island
        if not switch.synchronises or one == other or min(one, other, kept, gone) == DARK:
            continue
        if s.islands[one].busy or s.islands[other].busy:
            continue
        if not _may(w, s, n, len(w.blocks) + number, CLOSE):
            continue
        s.islands[one].busy = s.islands[other].busy = True
        s.switches[now, number].how, kept, gone = SYNCHRONISED, min(kept, gone), max(kept, gone)
        for block in range(len(w.blocks)):
            if s.blocks[now, block].island == gone:
                s.blocks[now, block].island = kept
        for u in range(len(w.sources)):
            state = s.sources[now, u]
            if state.on and s.blocks[now, w.sources[u].block].island == kept:
                state.lowest = 0.0 if kept == ON_GRID else w.rules.low_hz
                state.highest = 0.0 if kept == ON_GRID else w.rules.high_hz


@inlined
def _count(w: World, s: State, n: int, was: int, now: int) -> None:
    """The interruptions, and whether all is on the grid for good."""
    totals, limit, too_many = s.totals[now], w.rules.interruptions, 0
    settled = w.nodes[n].easy
    for block in range(len(w.blocks) - 1):
        state = s.blocks[now, block]
        if state.island == DARK and s.blocks[was, block].island != DARK:
            state.interruptions += 1
            too_many += state.interruptions > limit
        settled = settled and state.island == ON_GRID and state.age == w.draws.shape[2] - 1
    for number in range(len(w.switches) if w.rules.sheds else 0):
        count = s.switches[now, number].interruptions
        too_many += count > limit and count > s.switches[was, number].interruptions
    for u in range(len(w.sources)):
        source, state = w.sources[u], s.sources[now, u]
        state.on = state.on and s.blocks[now, source.block].island != DARK
        if not state.on:
            state.mw = state.lowest = state.highest = state.other_mw = 0.0
            state.interruptions += s.sources[was, u].on
            too_many += s.sources[was, u].on and state.interruptions > limit
        if w.nodes[n].given and not math.isnan(source.history):
            state.store = source.history
        settled = settled and (not state.on or (source.battery and state.mw == 0))
    totals.settled = settled
    totals.excess = 0.0 if w.nodes[n].given else totals.excess + _INTERRUPTION_MWH * too_many


@inlined
def _advance(w: World, s: State, n: int, was: int, now: int) -> None:
    totals, node = s.totals[now], w.nodes[n]
    if s.totals[was].settled:
        totals.value, totals.deadlines = node.all_value, node.all_deadlines
        totals.excess, totals.settled = 0.0, True
        return
    totals.value = totals.deadlines = totals.excess = 0.0
    _keep_sources(w, s, n, was, now)
    while True:
        _switch(w, s, n, was, now)
        u = -1 if node.given else _failing_source(w, s, was, now)
        if u < 0:
            break
        s.sources[now, u].on, s.sources[now, u].tripped = False, s.sources[was, u].on
    if s.islands[ON_GRID].busy:
        dispatch_on_grid(w, s, n, was, now)
    for i in range(1, len(s.islands)):
        if s.islands[i].busy:
            dispatch_island(w, s, n, now, i)
    _synchronise(w, s, n, was, now)
    _count(w, s, n, was, now)


@compiled
def simulate(w: World, s: State, anew: bool) -> Found:
    """Into `s.trial`. Unless `anew`, only where the permits have `changed`, and from there on."""
    value = late = excess = 0.0
    for n in range(len(w.nodes)):
        parent, now = w.nodes[n].parent, s.kept[n]
        if anew or s.changed[n] or s.trial[parent] != s.kept[parent]:
            now = s.kept[n] ^ 1
            _advance(w, s, n, s.trial[parent], now)
            same_past = s.trial[parent] == s.kept[parent] and not anew
            now = s.kept[n] if same_past and _is_unchanged(w, s, s.kept[n], now) else now
        s.trial[n], s.changed[n], totals = now, False, s.totals[now]
        value, excess = value + totals.value, excess + totals.excess
        late += w.nodes[n].all_deadlines - totals.deadlines
    return value + value_of_spare(w, s), late, excess
