"""The simulator's power: what sources can give, how an island shares its load, and what is left.

`now` and `was` are the rows of a node and of its parent.
"""

import math

from sdmgbs_decomp.algorithms.schedules.simulation.jit import inlined
from sdmgbs_decomp.algorithms.schedules.simulation.set_points import (
    add_ranges,
    choose_set_points,
    find_range,
)
from sdmgbs_decomp.algorithms.schedules.simulation.tables import (
    CURTAILABLE_MW,
    DEADLINES,
    LIMITS,
    MW,
    ON_GRID,
    OTHER_MVA,
    OTHER_MW,
    OTHER_VALUE,
    VALUE,
    State,
    World,
)

TINY = 1e-9


@inlined
def find_reach(w: World, s: State, n: int, was: int, u: int) -> None:
    source, state, reach, rules = w.sources[u], s.sources[was, u], s.reach[u], w.rules
    if rules.secondary and source.forming:
        find_range(w, s, n, was, u)
        return
    hours, reserve = w.nodes[n].hours, s.permits[n, source.reserve_column] / 100
    lasting = (state.store / hours - source.idle) / source.rate
    if not source.forming:
        reach.low_mw, reach.exhausted = source.least_mw, lasting < source.least_mw
        reach.high_mw = max(min(source.mva * (1 - reserve), lasting), source.least_mw)
        return
    reach.before = before = state.mw
    filling = (state.store - source.full) / (hours * source.charge_rate)
    reach.low_mw = max(source.least_mw, before - source.step_mw, filling)
    reach.high_mw = min(source.mva, before + source.step_mw, lasting)
    reach.steady = min((source.mva - before) / source.stiffness, state.highest - rules.qss_low_hz)
    reach.most = min(
        (reach.high_mw - before) / source.stiffness,
        reach.steady,
        (state.highest - rules.nadir_low_hz) / source.overshoot,
    )
    reach.least = max(
        (reach.low_mw - before) / source.stiffness,
        state.lowest - rules.qss_high_hz,
        (state.lowest - rules.nadir_high_hz) / source.overshoot,
    )
    sparing = max(lasting - reserve * source.full / (hours * source.rate), min(lasting, 0.0))
    sparing = (sparing - before) / source.stiffness
    reach.sparing, reach.exhausted = min(reach.most, sparing), sparing <= reach.most


@inlined
def balance(w: World, s: State, now: int, i: int) -> float:
    """The MW by which island `i` cannot carry its load, or cannot get rid of a surplus."""
    island = s.islands[i]
    stiffness = before = low = high = other = 0.0
    least, most, sparing, steady, count = -math.inf, math.inf, math.inf, math.inf, 0
    a = b = c = w.rules.grid_phase_mva if i == ON_GRID else 0.0
    for u in range(len(w.sources)):
        source, reach = w.sources[u], s.reach[u]
        if not s.sources[now, u].on or s.blocks[now, source.block].island != i:
            continue
        a, b, c = a + source.a, b + source.b, c + source.c
        if i == ON_GRID or not source.forming:
            low, high = low + reach.low_mw, high + max(reach.high_mw, reach.low_mw)
            continue
        stiffness, before, count = stiffness + source.stiffness, before + reach.before, count + 1
        most, steady = min(most, reach.most), min(steady, reach.steady)
        other += s.sources[now, u].other_mw
        if reach.sparing < sparing:
            sparing, island.weakest = reach.sparing, u
        if reach.least > least:
            least, island.stiffest = reach.least, u
    overload, weak = 0.0, s.loads.shape[1] - w.room.shape[1]
    for k in range(LIMITS, weak, 3):
        overload = max(overload, s.loads[i, k] - a, s.loads[i, k + 1] - b, s.loads[i, k + 2] - c)
    for k in range(w.room.shape[1] if i == ON_GRID else 0):
        room = w.room[len(w.sources), k]
        for u in range(len(w.sources)):
            if s.sources[now, u].on and s.blocks[now, w.sources[u].block].island == i:
                room += w.room[u, k]
        overload = max(overload, s.loads[i, weak + k] - room)
    island.stiffness, island.before, island.sources = stiffness, before, count
    island.least, island.most, island.steady = least, most, steady
    island.low_mw, island.high_mw, island.overload = low, high, 3 * overload
    island.a, island.b, island.c, island.other_mw = a, b, c, min(other, s.loads[i, OTHER_MW])
    mw = s.loads[i, MW]
    if i == ON_GRID:
        island.short, island.surplus = max(3 * overload, mw - high - w.rules.grid_mw), 0.0
    else:
        if w.rules.secondary:
            add_ranges(w, s, now, i)
            before, least, sparing = island.before, island.least, island.sparing
        needed = max(mw + island.other_mw - high - before, stiffness * least)
        island.short = max(3 * overload, needed - stiffness * sparing)
        sink = mw + s.loads[i, CURTAILABLE_MW] + w.rules.absorbs * s.loads[i, OTHER_MW] - low
        island.surplus = max(before + stiffness * least - sink, 0.0)
    return float(island.short + island.surplus)


@inlined
def _draw(w: World, s: State, n: int, now: int, u: int, mw: float) -> float:
    """Returns the MWh that the store lacks."""
    source, state = w.sources[u], s.sources[now, u]
    rate = source.rate if mw > 0 else source.charge_rate
    left = state.store - (source.idle + rate * mw) * w.nodes[n].hours
    state.mw, state.store = mw, min(max(left, 0.0), source.full)
    return float(max(-left, 0.0) / source.rate)


@inlined
def _other_share(s: State, i: int) -> float:
    """The part of an island's other load that its sources have the rating for."""
    island, loads = s.islands[i], s.loads[i]
    room = max(min(loads[OTHER_MVA], island.a - loads[LIMITS]), 0.0)
    room += max(min(loads[OTHER_MVA + 1], island.b - loads[LIMITS + 1]), 0.0)
    room += max(min(loads[OTHER_MVA + 2], island.c - loads[LIMITS + 2]), 0.0)
    wanted = loads[OTHER_MVA] + loads[OTHER_MVA + 1] + loads[OTHER_MVA + 2]
    return float(room / wanted) if wanted > TINY else 1.0


@inlined
def dispatch_on_grid(w: World, s: State, n: int, was: int, now: int) -> None:
    """Sources run down as fast as they may, unless the grid is too small for the load."""
    island, totals, loads = s.islands[ON_GRID], s.totals[now], s.loads[ON_GRID]
    lacking = loads[MW] - w.rules.grid_mw
    share = min(_other_share(s, ON_GRID), max(-lacking, 0.0) / max(loads[OTHER_MW], TINY))
    totals.value += loads[VALUE] + share * loads[OTHER_VALUE]
    totals.deadlines += loads[DEADLINES]
    totals.excess += island.short * w.nodes[n].hours
    for u in range(len(w.sources)):
        state, reach = s.sources[now, u], s.reach[u]
        if state.on and s.blocks[now, w.sources[u].block].island == ON_GRID:
            if w.nodes[n].easy and not s.sources[was, u].on:
                state.on = False
                continue
            mw = max(min(max(lacking, 0.0), reach.high_mw), reach.low_mw)
            totals.excess += _draw(w, s, n, now, u, mw)
            lacking -= mw
            state.lowest = state.highest = state.other_mw = 0.0


@inlined
def dispatch_island(w: World, s: State, n: int, now: int, i: int) -> None:
    """Sources share a change by droop, or have set-points.

    A surplus goes to other load first, and is spilt last.
    """
    island, totals, loads, rules = s.islands[i], s.totals[now], s.loads[i], w.rules
    needed = (loads[MW] + island.other_mw - island.high_mw - island.before) / island.stiffness
    fall = max(needed, island.least)
    surplus = (fall - needed) * island.stiffness
    other = min(island.other_mw + surplus, rules.absorbs * loads[OTHER_MW])
    surplus -= other - island.other_mw
    held_back = min(surplus, island.high_mw - island.low_mw)
    spilt = min(surplus - held_back, loads[CURTAILABLE_MW])
    broken = max((fall - island.most) * island.stiffness, 0.0) + island.overload
    totals.excess += (broken + surplus - held_back - spilt) * w.nodes[n].hours
    price = loads[OTHER_VALUE] / max(loads[OTHER_MW], TINY)
    totals.value += loads[VALUE] + price * other
    totals.deadlines += loads[DEADLINES]
    room = _other_share(s, i) * loads[OTHER_MW] - other
    room = max(min(room, (island.steady - fall) * island.stiffness), 0.0)
    throttle = held_back / max(island.high_mw - island.low_mw, TINY)
    if rules.secondary:
        choose_set_points(w, s, n, now, i, island.before + fall * island.stiffness)
    for u in range(len(w.sources)):
        source, state, reach = w.sources[u], s.sources[now, u], s.reach[u]
        if not state.on or s.blocks[now, source.block].island != i:
            continue
        if not source.forming:
            mw = reach.high_mw - throttle * (reach.high_mw - reach.low_mw)
            totals.excess += _draw(w, s, n, now, u, mw)
            continue
        if rules.secondary:
            totals.excess += _draw(w, s, n, now, u, reach.mw)
            share = reach.share
            state.ramp_mw = share * (island.ramp - fall) * island.stiffness / rules.cold
        else:
            _draw(w, s, n, now, u, reach.before + fall * source.stiffness)
            state.lowest = max(state.lowest - fall, rules.qss_low_hz)
            state.highest = min(state.highest - fall, rules.qss_high_hz)
            share = source.stiffness / island.stiffness
            state.ramp_mw = (source.step_mw - fall * source.stiffness) / rules.cold
        state.room_mw, state.spilt_mw, state.price = share * room, share * spilt, price
        state.other_mw = 0.0 if rules.sheds else share * other


@inlined
def value_of_spare(w: World, s: State) -> float:
    """An estimate for the other load that the rating and the energy left over could serve.

    Backwards, each node learns what no later one needs. Forwards, that is used as early as can be.
    """
    count, sources, value = len(w.nodes), len(w.sources), 0.0
    for n in range(count + 1):
        for u in range(sources):
            spare = s.spare[n, u]
            spare.slack, spare.room_mw, spare.used, spare.mw = math.inf, math.inf, 0.0, 0.0
    for n in range(count - 1, -1, -1):
        node = w.nodes[n]
        if s.totals[s.trial[node.parent]].settled:
            continue
        for u in range(sources):
            state, spare, before = s.sources[s.trial[n], u], s.spare[n, u], s.spare[node.parent, u]
            spare.slack = min(spare.slack, state.store)
            refill = state.spilt_mw * node.hours * w.sources[u].charge_rate
            before.slack = min(before.slack, spare.slack + refill)
            spare.room_mw = min(spare.room_mw, state.room_mw)
            if state.price > 0 and not w.rules.sheds:
                before.room_mw = min(before.room_mw, spare.room_mw)
    for n in range(count):
        node = w.nodes[n]
        if s.totals[s.trial[node.parent]].settled or node.given:
            continue
        for u in range(sources):
            state, spare, before = s.sources[s.trial[n], u], s.spare[n, u], s.spare[node.parent, u]
            source, surge = w.sources[u], w.rules.surge_hours
            used = max(before.used - state.spilt_mw * node.hours * source.charge_rate, 0.0)
            mwh = (spare.slack - used) / source.rate
            mw = min(mwh / node.hours, (mwh + before.mw * surge) / (node.hours + surge))
            spare.mw = mw = max(min(mw, spare.room_mw, before.mw + state.ramp_mw), 0.0)
            spare.used = used + source.rate * (mw * node.hours + max(mw - before.mw, 0.0) * surge)
            value += mw * state.price
    return value
