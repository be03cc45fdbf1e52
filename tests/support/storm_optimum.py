"""The optimum of a tiny feeder with damage, generators, a catalogue, a budget and deadlines.

Like `operating_optimum`, it shares nothing with the package but the case reader, and covers
balanced feeders at unity power factor whose voltages and nadir do not bind. Each line is a spur to
one bus. It goes through every plan and schedule, except for those that cannot beat the best so far
even if all sources shared one store.
"""

import itertools
import math
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
from support.operating_states import GRID, Layout, Switchyard, subsets
from support.storm_dispatch import Dispatch, Source

from sdmgbs_decomp.case.deadlines import due_steps

_LEVELS = 200


class Step(NamedTuple):
    """A step of the scenarios that cannot yet be told apart. `broken` is what waits."""

    number: int
    previous: int | None
    begins: int
    hours: float
    grid_is_back: bool
    load_pu: float
    pv_pu: float
    broken: frozenset
    due: frozenset


class State(NamedTuple):
    """`on` has the numbers of sources, and `ages` each load that is on, with its short steps."""

    layout: Layout = Layout()
    on: frozenset = frozenset()
    live: frozenset = frozenset()
    ages: frozenset = frozenset()


def best_objective(case):
    """Infinite if no plan meets the deadlines."""
    assert case.settings.battery.lossless
    assert not (case.owned or case.settings.risk.cvar_weight)
    best, yards = math.inf, cache(lambda blocks, upgraded: _Yard(case, blocks, upgraded))
    days = {}
    for s in case.scenarios.values():
        foresight = case.settings.operation.knows_outage_length
        days.setdefault(s.name if foresight else (s.day, s.start, s.damage.name), []).append(s)
    for paid, batteries, upgraded in sorted(_plans(case), key=lambda plan: plan[0]):
        sources = [*batteries, *_generators(case)]
        yard = yards(frozenset(x.block for x in sources if x.controller), upgraded)
        searches, total = [_Search(case, sources, yard, day) for day in days.values()], 0
        while searches and total > -math.inf:
            search = searches.pop()
            elsewhere = sum(other.ceiling for other in searches)
            total += search.best(paid - best - total - elsewhere if best < math.inf else -best)
        best = min(best, paid - total)
    return best


def _plans(case):
    feeder, settings, prices = case.feeder, case.settings, case.settings.prices
    limits, switches = settings.battery, [x for x in feeder.switches if x != feeder.grid_tie]
    mva, mwh = limits.min_power_mva, limits.min_energy_mwh
    sizes = [
        (n * x.power_mva, n * x.energy_mwh, n * x.price * prices.per_catalogue_price)
        for x in case.products.values()
        for n in range(1, 100)
        if mva <= n * x.power_mva <= limits.max_power_mva
        and mwh <= n * x.energy_mwh <= limits.max_energy_mwh
    ] or [(mva, mwh, prices.price_per_mva * mva + prices.price_per_mwh * mwh)]
    forming = {x.block for x in _generators(case) if x.controller}
    usable, room = limits.soc_start - limits.soc_min, limits.soc_max - limits.soc_start
    for buses in subsets(case.candidate_buses)[0 if settings.money or feeder.generators else 1 :]:
        if len(blocks := set(map(feeder.block_of, buses))) < len(buses):
            continue
        fewest, most = len(buses) - 1, max(len(blocks | forming) - 1, 0)
        each = prices.price_per_sync_switch
        for chosen in itertools.product(sizes, repeat=len(buses)):
            batteries = [
                Source(bus, feeder.block_of(bus), s, -s, settings.controller, usable * e, room * e)
                for bus, (s, e, _) in zip(buses, chosen, strict=True)
            ]
            for upgraded in subsets(switches):
                paid = sum(prices.price_per_battery + x[2] for x in chosen)
                paid += (each or 0) * len(upgraded)
                counted = each is not None or fewest <= len(upgraded) <= most
                if counted and paid <= prices.most_investment + 1e-9:
                    yield paid, batteries, upgraded


def _generators(case):
    return [
        Source(
            x.bus,
            case.feeder.block_of(x.bus),
            x.rating_mva,
            x.min_load_share * x.rating_mva,
            x.controller if x.grid_forming else None,
            x.fuel_litres,
            rate=1000 * x.litres_per_kwh,
            idle=x.idle_litres_per_hour,
            start_minutes=x.start_minutes,
        )
        for x in case.feeder.generators.values()
    ]


class _Yard(Switchyard):
    """It offers every move that shedding allows, as without it a generator still starts late."""

    def __init__(self, case, blocks, upgraded):
        super().__init__(case, blocks, upgraded)
        self._sheds = True


def _waits(feeder, scenario):
    """The minutes for which each switch, block and bus waits, and those until all is clear."""
    waits, cleared = {}, scenario.outage_minutes
    for name, minutes in scenario.damage.elements.items():
        line = feeder.lines.get(name)
        if line and line.fuse:
            waiting = [line.to_bus]
        else:
            block = line and feeder.block_of(line.to_bus)
            waiting = [block, *feeder.blocks[block]] if line else [name]
            cleared = max(cleared, minutes)
        waits |= {x: max(waits.get(x, 0), minutes) for x in waiting}
    return waits, cleared


def _comb(case, scenarios):
    """The steps, what each load is worth at each, and in money what counts whatever is done."""
    settings, steps, numbers, worth, free = case.settings, [], {}, Counter(), 0
    short = settings.horizon.step_minutes
    for s in sorted(scenarios, key=lambda s: -s.outage_minutes):
        previous, (waits, cleared) = None, _waits(case.feeder, s)
        for t, (begins, ends) in enumerate(itertools.pairwise(case.clock(s).edges)):
            back, hours = begins >= s.outage_minutes + short, (ends - begins) / 60
            number = numbers.setdefault((t, back and s.name), len(steps))
            broken = frozenset(x for x, minutes in waits.items() if begins < minutes + short)
            due = frozenset(bus for bus, first in due_steps(case, s).items() if first <= t)
            if number == len(steps):
                curves = s.load_pu[t], s.pv_pu[t]
                steps.append(Step(number, previous, begins, hours, back, *curves, broken, due))
            steps[number] = steps[number]._replace(due=steps[number].due | due)
            for bus, load in case.feeder.loads.items():
                mwh = hours * s.load_pu[t] * load.demand_mw.sum()
                whole = s.probability * settings.prices.value_per_weighted_mwh * load.weight * mwh
                out = (max(cleared, waits.get(bus, 0)) - begins) / (ends - begins)
                counted = min(max(out, 0), 1) if settings.money else 1
                worth[number, bus] += whole * counted
                free += whole * (1 - counted)
            previous = number
    return steps, worth, free


class _Search:
    def __init__(self, case, sources, yard, scenarios):
        self._case, self._sources, self._yard = case, sources, yard
        self._steps, self._worth, self._free = _comb(case, scenarios)
        self._next = {x: [y for y in self._steps if y.previous == x.number] for x in self._steps}
        settings = case.settings
        self._sheds = settings.operation.load_shedding
        even = all(x.hours == settings.horizon.step_hours for x in self._steps)
        self._surge_counts = even and not (self._sheds or settings.money)
        limited = [x for x in sources if x.mwh < math.inf]
        self._level_mwh = sum(x.mwh + x.room for x in limited) / _LEVELS or 1
        self._start = min(math.ceil(sum(x.mwh for x in limited) / self._level_mwh), _LEVELS)
        self._dispatch = Dispatch(settings, sources, len(self._steps))
        self._moves, self._most = cache(self._list_moves), cache(self._find_most)
        self.ceiling = self._free + self._most(self._steps[0], State())[self._start]

    def best(self, floor):
        """Minus infinity if no schedule is worth more than `floor`."""
        self._best = floor
        if floor < math.inf:
            self._extend(self._free, [(self._steps[0], State(), self._start, Counter())])
        return self._best if self._best > floor else -math.inf

    def _extend(self, value, waiting):
        """`waiting` has each step that can be decided next, with what the one before has left."""
        if not waiting:
            self._best = value
            return
        (step, old, level, offs), *others = waiting
        elsewhere = value + sum(self._most(x, state)[left] for x, state, left, _ in others)
        moves = sorted(self._moves(step, old), key=lambda move: -move[-1][level])
        for new, gain, net_mw, levels, most in moves:
            if elsewhere + most[level] <= self._best + 1e-9:
                break
            gone = offs + Counter(_on(old) - _on(new))
            if max(gone.values(), default=0) > self._case.settings.operation.max_interruptions:
                continue
            with self._dispatch.with_step(step, new, net_mw) as feasible:
                if feasible:
                    following = [(x, new, levels[level], gone) for x in self._next[step]]
                    self._extend(value + gain, following + others)

    def _find_most(self, step, old):
        """By level of the shared store, no less than this step and all later ones can be worth."""
        return np.max([np.full(_LEVELS + 1, -np.inf), *(x[-1] for x in self._moves(step, old))], 0)

    def _list_moves(self, step, old):
        feeder, settings, moves = self._case.feeder, self._case.settings, []
        surge, ages = (*settings.loads.cold_load_surge, 0), dict(old.ages)
        length = round(step.hours / settings.horizon.step_hours)
        for layout, live, running in self._positions(step, old):
            reached = live & feeder.loads.keys()
            critical = {bus for bus in reached if feeder.loads[bus].critical}
            for on in (chosen | critical for chosen in subsets(reached - critical)):
                if not (on >= step.due and (self._sheds or on >= ages.keys())):
                    continue
                cold, mw = {bus: 1 + surge[ages.get(bus, 0)] for bus in on}, Counter()
                for bus in on:
                    nominal = feeder.loads[bus].demand_mw.sum()
                    mw[feeder.block_of(bus)] += nominal * step.load_pu * cold[bus]
                for bus in live & old.live & feeder.pv_mw.keys():
                    mw[feeder.block_of(bus)] -= step.pv_pu * feeder.pv_mw[bus].sum()
                net_mw = {part: sum(mw[block] for block in part) for part in layout.parts}
                if (levels := self._levels_after(step, old, running, net_mw)) is None:
                    continue
                aged = ((bus, min(ages.get(bus, 0) + length, len(surge) - 1)) for bus in on)
                new = State(layout, running, live, frozenset(aged))
                gain = sum(
                    self._worth[step.number, bus] * (cold[bus] if self._surge_counts else 1)
                    for bus in on
                )
                later = sum(self._most(x, new)[levels.clip(min=0)] for x in self._next[step])
                moves.append(
                    (new, gain, net_mw, levels, np.where(levels < 0, -np.inf, gain + later))
                )
        return moves

    def _positions(self, step, old):
        """Each layout that may follow, with its live buses and each choice of running sources."""
        sources, feeder = self._sources, self._case.feeder
        for layout in self._yard.after(old.layout, False, step.grid_is_back):
            if (layout.closed | layout.live) & step.broken - feeder.buses.keys():
                continue
            buses = (bus for block in layout.live - {GRID} for bus in feeder.blocks[block])
            live = frozenset(buses) - step.broken
            able = [
                n for n, x in enumerate(sources) if x.bus in live and self._may_run(step, old, n)
            ]
            for running in subsets(able):
                formed = {sources[n].block for n in running if sources[n].controller}
                kept = running >= old.on and layout.closed >= old.layout.closed
                if formed == layout.running and (self._sheds or kept):
                    yield layout, live, running

    def _may_run(self, step, old, number):
        source = self._sources[number]
        late = step.begins - source.start_minutes
        if number in old.on or late < 0 or not source.controller:
            return late >= 0
        in_time = self._sheds or late < self._case.settings.horizon.step_minutes
        return in_time and source.block not in old.layout.live

    def _levels_after(self, step, old, running, net_mw):
        """Rounded in the schedule's favour. None if an island is plainly out of balance."""
        limits, drawn = self._case.settings.frequency, 0
        for part, mw in net_mw.items():
            sources = {n: self._sources[n] for n in running if self._sources[n].block in part}
            charging = sum(min(x.least_mw, 0) for x in sources.values())
            if GRID in part:
                drawn += charging
                continue
            most = 0
            for n, x in sources.items():
                seconds = (
                    2 * x.controller.inertia_s if x.controller and n not in old.on else math.inf
                )
                most += x.mva * min(limits.rocof_max_hz_per_s * seconds / limits.nominal_hz, 1)
            if not sum(x.least_mw for x in sources.values()) - 1e-9 <= mw <= most + 1e-9:
                return None
            drawn += max(mw - sum(x.mva for x in sources.values() if x.mwh == math.inf), charging)
        drawn += sum(x.idle / x.rate for n in running if (x := self._sources[n]).mwh < math.inf)
        fall = math.floor(drawn * step.hours / self._level_mwh)
        return np.minimum(np.arange(_LEVELS + 1) - fall, _LEVELS)


def _on(state):
    return {
        *(("source", number) for number in state.on),
        *(("switch", name) for name in state.layout.closed),
        *(("load", bus) for bus, _ in state.ages),
    }
