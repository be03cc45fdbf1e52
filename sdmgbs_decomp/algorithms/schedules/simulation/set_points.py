"""The simulator's sources with secondary control, where each output is a set-point.

The frequency limits then hold only the sum of an island's outputs. A generator gives all that it
can and charges the batteries, unless its permit says `BATTERIES_FIRST`.
"""

import math

from sdmgbs_decomp.algorithms.schedules.simulation.jit import inlined
from sdmgbs_decomp.algorithms.schedules.simulation.tables import BATTERIES_FIRST, State, World

_TINY = 1e-9
# The order in which they are loaded.
_EAGER, _BATTERY, _RELUCTANT, _ELSEWHERE = range(4)


@inlined
def find_range(w: World, s: State, n: int, was: int, u: int) -> None:
    """Of a grid-forming source. `sparing` is here the MW that leave its reserve untouched."""
    source, state, reach, rules = w.sources[u], s.sources[was, u], s.reach[u], w.rules
    hours, reserve = w.nodes[n].hours, s.permits[n, source.reserve_column] / 100
    lasting = (state.store / hours - source.idle) / source.rate
    sparing = max(lasting - reserve * source.full / (hours * source.rate), min(lasting, 0.0))
    filling = (state.store - source.full) / (hours * source.charge_rate)
    reach.before, reach.low_mw = state.mw, max(source.least_mw, filling)
    reach.high_mw = max(min(source.mva, lasting), reach.low_mw)
    reach.sparing = max(min(source.mva, sparing), reach.low_mw)
    reach.exhausted = min(source.mva, sparing) < reach.low_mw - _TINY
    fastest = source.step_mw / source.stiffness
    reach.most = min(fastest, -rules.qss_low_hz, -rules.nadir_low_hz / source.overshoot)
    reach.least = max(-fastest, -rules.qss_high_hz, -rules.nadir_high_hz / source.overshoot)


@inlined
def add_ranges(w: World, s: State, now: int, i: int) -> None:
    """What the island's sources can do together. One that has stopped hands its output over."""
    island = s.islands[i]
    before = low = high = sparing = mva = 0.0
    weakest, stiffest = math.inf, -math.inf
    for u in range(len(w.sources)):
        source, reach = w.sources[u], s.reach[u]
        if not source.forming or s.blocks[now, source.block].island != i:
            continue
        before += reach.before
        if s.sources[now, u].on:
            low, high = low + reach.low_mw, high + reach.high_mw
            sparing, mva = sparing + reach.sparing, mva + source.mva
            if reach.sparing < weakest:
                weakest, island.weakest = reach.sparing, u
            if reach.low_mw > stiffest:
                stiffest, island.stiffest = reach.low_mw, u
    island.before, island.steady = before, (mva - before) / island.stiffness
    island.ramp = island.most
    island.least = max(island.least, (low - before) / island.stiffness)
    island.most = min(island.most, (high - before) / island.stiffness)
    island.sparing = min(island.most, (sparing - before) / island.stiffness)


@inlined
def _turn(w: World, s: State, n: int, now: int, i: int, u: int) -> int:
    source = w.sources[u]
    if not (source.forming and s.sources[now, u].on) or s.blocks[now, source.block].island != i:
        return _ELSEWHERE
    if source.battery:
        return _BATTERY
    return _RELUCTANT if s.permits[n, source.column] & BATTERIES_FIRST else _EAGER


@inlined
def choose_set_points(w: World, s: State, n: int, now: int, i: int, mw: float) -> None:
    """Outputs that add up to `mw` if any do, and each source's share of what is left over."""
    left, eager, stored, room = mw, 0.0, _TINY, _TINY
    for u in range(len(w.sources)):
        turn, reach = _turn(w, s, n, now, i, u), s.reach[u]
        if turn != _ELSEWHERE:
            reach.mw = reach.low_mw
            left -= reach.low_mw
        if turn == _EAGER:
            eager += reach.sparing - reach.low_mw
    # What the batteries would give together. They begin with shares that keep them equally full.
    together = max(left - eager, 0.0)
    for u in range(len(w.sources)):
        if _turn(w, s, n, now, i, u) == _BATTERY:
            together += s.reach[u].low_mw
            stored, room = stored + s.sources[now, u].store, room - s.reach[u].low_mw
    for u in range(len(w.sources)):
        if _turn(w, s, n, now, i, u) == _BATTERY:
            reach = s.reach[u]
            share = s.sources[now, u].store / stored if together > 0 else -reach.low_mw / room
            reach.mw = min(share * together, reach.sparing)
            left -= reach.mw - reach.low_mw
    # In a last round, any source draws on its reserve.
    for turn in range(_ELSEWHERE + 1):
        for u in range(len(w.sources)):
            own, reach = _turn(w, s, n, now, i, u), s.reach[u]
            if own != _ELSEWHERE and turn in (own, _ELSEWHERE):
                most = reach.sparing if turn == own else reach.high_mw
                more = max(min(left, most - reach.mw), 0.0)
                reach.mw, left = reach.mw + more, left - more
    spare = 0.0
    for u in range(len(w.sources)):
        if _turn(w, s, n, now, i, u) != _ELSEWHERE:
            s.reach[u].share = s.reach[u].high_mw - s.reach[u].mw + _TINY
            spare += s.reach[u].share
    for u in range(len(w.sources)):
        if _turn(w, s, n, now, i, u) != _ELSEWHERE:
            s.reach[u].share /= spare
