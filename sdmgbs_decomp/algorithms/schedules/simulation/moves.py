"""Random changes to the permits. Each looks at the kept switching, so that few change nothing."""

import random

from sdmgbs_decomp.algorithms.schedules.simulation.jit import compiled, inlined
from sdmgbs_decomp.algorithms.schedules.simulation.tables import (
    BATTERIES_FIRST,
    BY_GRID,
    BY_ISLAND,
    CLOSE,
    DARK,
    HOLD,
    ON_GRID,
    PICK_UP,
    State,
    World,
)

# The nodes that a change is for: one scenario's, or all that are as far from the blackout, or all
# that are as far from the grid's return.
_ONE, _BY_STEP, _BY_RETURN = range(3)
_ISLANDED, _END = 1, 10**6


@compiled
def _below(count: int) -> int:
    return int(count * random.random())


@inlined
def _row(w: World, s: State, n: int, step: int) -> int:
    """That of another step of the scenario that node `n` belongs to."""
    if step < 0:
        return int(s.kept[len(w.nodes)])
    return int(s.kept[step if step < w.nodes[n].first else w.nodes[n].offset + step])


@compiled
def _permit(
    w: World, s: State, n: int, scope: int, element: int, first: int, end: int, off: int, on: int
) -> None:
    """Take some permits away and give others, from one step of the scenario of `n` to another."""
    own = w.nodes[n]
    end = _END if end >= own.end else end
    for m in range(len(w.nodes)):
        node, step = w.nodes[m], w.nodes[m].step
        if node.offset != own.offset and not (node.first == 0 and step < own.first):
            if scope == _ONE or (scope == _BY_RETURN and node.since_return < 0):
                continue
            if scope == _BY_RETURN:
                step = node.since_return + own.step - own.since_return
        permit = s.permits[m, element] & ~off | on
        if first <= step < end and permit != s.permits[m, element] and not node.given:
            s.permits[m, element], s.changed[m], s.touched[element] = permit, True, True


@inlined
def _status(w: World, s: State, row: int, block: int, source: int) -> int:
    if source >= 0:
        return _ISLANDED if s.sources[row, source].on else DARK
    return int(min(s.blocks[row, block].island, _ISLANDED))


@compiled
def _stretch(w: World, s: State, n: int, block: int, source: int) -> tuple[int, int, int, int]:
    """The steps around `n` at which an element is as at `n`, and a random part of them."""
    node = w.nodes[n]
    status, first, end = _status(w, s, s.kept[n], block, source), node.step, node.step + 1
    while first > node.first and _status(w, s, _row(w, s, n, first - 1), block, source) == status:
        first -= 1
    while end < node.end:
        if s.totals[_row(w, s, n, end - 1)].settled:
            end = node.end if status == ON_GRID or source >= 0 else end
            break
        if _status(w, s, _row(w, s, n, end), block, source) != status:
            break
        end += 1
    length, kind = 1 + int((end - first) * random.random() ** 3), random.random()
    if kind < 0.4:
        return first, end, first, first + length
    if kind < 0.8:
        return first, end, end - length, end
    if kind < 0.88:
        return first, end, first, end
    return first, end, node.step, node.step + 1 + _below(end - node.step)


@compiled
def _turn_on(
    w: World, s: State, n: int, scope: int, block: int, source: int, first: int, end: int
) -> None:
    row = _row(w, s, n, first - 1)
    element = block if source < 0 else w.sources[source].column
    if s.blocks[row, block].tripped if source < 0 else s.sources[row, source].tripped:
        _permit(w, s, n, scope, element, first - 1, first, CLOSE, 0)
    _permit(w, s, n, scope, element, first, end, 0, BY_ISLAND)


@inlined
def _reach(w: World, s: State, n: int, scope: int, block: int, first: int, end: int) -> None:
    """Let an island have the block, and the blocks on a way to it from a source."""
    last, grid_waits = min(end, w.nodes[n].end) - 1, random.random() < 0.3
    while block >= 0:
        _turn_on(w, s, n, scope, block, -1, first, end)
        if grid_waits:
            _permit(w, s, n, scope, block, first - 1, end, PICK_UP, 0)
        here, nearer, best = w.blocks[block], -1, 0.0
        for u in range(len(w.sources) if here.hops == 0 else 0):
            if w.sources[u].block == block:
                _turn_on(w, s, n, scope, block, u, first, end)
        for number in range(here.first_arc, here.end_arc):
            arc = w.arcs[number]
            if not arc.picks_up or w.blocks[arc.neighbour].hops > here.hops + 1:
                continue
            live = s.blocks[_row(w, s, n, first - 1), arc.neighbour].island > ON_GRID
            closer = w.blocks[arc.neighbour].hops < here.hops
            if live and s.blocks[_row(w, s, n, last), arc.neighbour].island != DARK:
                return
            rank = random.random() + live
            if closer and rank > best:
                nearer, best = arc.neighbour, rank
        block, first = nearer, first - 1


@inlined
def _turn_off(
    w: World, s: State, n: int, scope: int, element: int, first: int, last: int, end: int
) -> None:
    """From one step to another, of a stretch that goes on to `end`."""
    if last < end:
        _permit(w, s, n, scope, element, last, end, 0, BY_ISLAND)
    elif random.random() < 0.5:
        back = w.nodes[n].step - w.nodes[n].since_return
        last = back if first < back and random.random() < 0.5 else _END
    _permit(w, s, n, scope, element, first, last, BY_ISLAND, 0)


@inlined
def _is_at_an_edge(w: World, s: State, row: int, block: int) -> bool:
    """Whether an island holds it, or it is dark beside a live block."""
    if s.blocks[row, block].island != DARK:
        return bool(s.blocks[row, block].island > ON_GRID)
    for number in range(w.blocks[block].first_arc, w.blocks[block].end_arc):
        if s.blocks[row, w.arcs[number].neighbour].island != DARK:
            return True
    return False


@inlined
def _change_block(w: World, s: State, n: int, scope: int) -> None:
    block = _below(len(w.order))
    for _ in range(3):
        if not _is_at_an_edge(w, s, s.kept[n], block):
            block = _below(len(w.order))
    begin, end, first, last = _stretch(w, s, n, block, -1)
    status = _status(w, s, s.kept[n], block, -1)
    if status == _ISLANDED:
        _turn_off(w, s, n, scope, block, first, last, end)
        _permit(w, s, n, scope, block, first, _END, 0, BY_GRID)
    elif status == ON_GRID:
        if random.random() < 0.6:
            _permit(w, s, n, scope, block, begin, begin + 1 + _below(3), PICK_UP, 0)
        if random.random() < 0.6:
            _reach(w, s, n, scope, block, max(begin - _below(3), 0), _END)
    elif w.nodes[n].since_return > 0 and random.random() < 0.4:
        _permit(w, s, n, scope, block, first, _END, 0, BY_GRID)
    else:
        _reach(
            w, s, n, scope, block, first, _END if last == end and random.random() < 0.6 else last
        )


@inlined
def _change_source(w: World, s: State, n: int, scope: int) -> None:
    u = _below(len(w.sources))
    source = w.sources[u]
    if random.random() < 0.25 and (w.rules.sheds or not source.forming):
        # The per cent of its store that it keeps, or of its rating if it follows the grid.
        percent = int(100 * random.random() ** (4 if source.forming else 1))
        for m in range(len(w.nodes)):
            if w.nodes[m].since_return < 0 or not source.forming:
                s.permits[m, source.reserve_column], s.changed[m] = percent, True
        s.touched[source.reserve_column] = True
        return
    _, end, first, last = _stretch(w, s, n, 0, u)
    has_choice = w.rules.secondary and source.forming and w.sources[0].battery
    if has_choice and not source.battery and random.random() < 0.3:
        now = s.permits[n, source.column] & BATTERIES_FIRST
        _permit(w, s, n, scope, source.column, first, last, now, BATTERIES_FIRST ^ now)
    elif s.sources[s.kept[n], u].on:
        _turn_off(w, s, n, scope, source.column, first, last, end)
    else:
        first = first if w.rules.sheds or not source.forming else 0
        last = _END if last == end or not w.rules.sheds else last
        _turn_on(w, s, n, scope, source.block, u, first, last)


@inlined
def _change_switch(w: World, s: State, n: int, scope: int) -> None:
    number, step = w.choices[_below(len(w.choices))], w.nodes[n].step
    element = len(w.blocks) + number
    if not w.switches[number].synchronises or random.random() < 0.1:
        barred = s.permits[n, element] & PICK_UP
        end = _END if random.random() < 0.5 else step + 1
        _permit(w, s, n, scope, element, 0, end, barred, PICK_UP ^ barred)
    elif w.rules.sheds and random.random() < 0.1:
        _permit(w, s, n, scope, element, step, step + 1 + _below(6), BY_ISLAND, 0)
    else:
        _permit(w, s, n, scope, element, w.nodes[n].first, step, CLOSE, HOLD)
        _permit(w, s, n, scope, element, step, _END, 0, BY_ISLAND)


@inlined
def _copy_plain(w: World, s: State, n: int, scope: int) -> None:
    """From this step on, or up to it, the blocks do as in some plain permits."""
    own, plain, kind = w.nodes[n], _below(len(w.plain)), random.random()
    first, end = (own.step, _END) if kind < 0.8 else (0, own.step + 1)
    end = own.step + 1 + _below(own.end - own.step) if kind < 0.2 else end
    count = len(w.blocks) if random.random() < 0.5 else s.permits.shape[1]
    for m in range(len(w.nodes)):
        node = w.nodes[m]
        inside = scope == _BY_STEP or node.offset == own.offset
        if inside and first <= node.step < end and not node.given:
            s.changed[m] = True
            for element in range(count):
                s.permits[m, element], s.touched[element] = w.plain[plain, m, element], True


@inlined
def change(w: World, s: State) -> None:
    """One, two or three changes, as a gain often needs one block to make room for another."""
    n = _below(len(w.nodes))
    for _ in range(20):
        if w.nodes[n].given or s.totals[s.kept[w.nodes[n].parent]].settled:
            n = _below(len(w.nodes))
    while w.nodes[n].parent < len(w.nodes) and s.totals[s.kept[w.nodes[n].parent]].settled:
        n = w.nodes[n].parent
    scope = _ONE if random.random() < 0.6 else _BY_STEP + _below(2)
    for _ in range(1 + int(3 * random.random() ** 1.5)):
        kind = random.random()
        if kind < 0.06:
            _copy_plain(w, s, n, scope)
        elif kind < 0.17:
            _change_switch(w, s, n, scope)
        elif kind < 0.28 and len(w.sources):
            _change_source(w, s, n, scope)
        else:
            _change_block(w, s, n, scope)
