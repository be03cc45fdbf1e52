"""The optimum of a tiny feeder with load shedding, without foresight, and with losses in the cells.

Like `brute_force`, it shares nothing with the package but the case reader, and covers balanced
feeders at unity power factor, with one size of battery, whose voltages and nadir do not bind.
It goes through every schedule, except for those that cannot beat the best so far even if all
batteries shared one store.
"""

import itertools
import math
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
from support.operating_dispatch import Dispatch
from support.operating_states import GRID, Layout, Switchyard, subsets

_LEVELS = 500


class Step(NamedTuple):
    """A step of the scenarios that cannot yet be told apart. `worth` is that of a weighted MW."""

    number: int
    previous: int | None
    hours: float
    grid_is_back: bool
    load_pu: float
    pv_pu: float
    worth: float


class State(NamedTuple):
    """`ages` has each load that is on, with the short steps for which it has been."""

    layout: Layout = Layout()
    ages: frozenset = frozenset()


def best_objective(case):
    limits, prices, feeder = case.settings.battery, case.settings.prices, case.feeder
    assert not (limits.owned or case.settings.risk.cvar_weight or prices.price_per_sync_switch)
    size = limits.min_power_mva, limits.min_energy_mwh
    price = prices.price_per_battery + np.dot((prices.price_per_mva, prices.price_per_mwh), size)
    switches = [name for name in feeder.switches if name != feeder.grid_tie]
    sites, best = sorted({feeder.block_of(bus) for bus in case.candidate_buses}), math.inf
    for blocks in subsets(sites)[0 if case.settings.money else 1 :]:
        for upgraded in itertools.combinations(switches, max(len(blocks) - 1, 0)):
            paid = price * len(blocks)
            best = paid - best_value(case, dict.fromkeys(blocks, size), upgraded, paid - best)
    return best


def best_value(case, batteries, upgraded=(), floor=-math.inf):
    """The expected value of a plan, or `floor` if that is more. `batteries` gives (MVA, MWh)."""
    days, yard = {}, Switchyard(case, batteries, upgraded)
    for s in case.scenarios.values():
        known = s.name if case.settings.operation.knows_outage_length else (s.day, s.start)
        days.setdefault(known, []).append(s)
    searches, total = [_Search(case, batteries, yard, day) for day in days.values()], 0
    while searches:
        search = searches.pop()
        total += search.best(floor - total - sum(other.ceiling for other in searches))
    return max(total, floor)


def _comb(case, scenarios):
    """The steps, and in money the value that comes with the grid, whatever is done."""
    settings, steps, numbers, free = case.settings, [], {}, 0
    for s in sorted(scenarios, key=lambda s: -s.outage_minutes):
        previous = None
        for t, (begins, ends) in enumerate(itertools.pairwise(case.clock(s).edges)):
            back = begins >= s.outage_minutes + settings.horizon.step_minutes
            hours = (ends - begins) / 60
            number = numbers.setdefault((t, back and s.name), len(steps))
            if number == len(steps):
                steps.append(Step(number, previous, hours, back, s.load_pu[t], s.pv_pu[t], 0))
            worth = s.probability * settings.prices.value_per_weighted_mwh * hours * s.load_pu[t]
            out = np.clip((s.outage_minutes - begins) / (ends - begins), 0, 1)
            counted = out if settings.money else 1
            steps[number] = steps[number]._replace(worth=steps[number].worth + worth * counted)
            free, previous = free + worth * (1 - counted), number
    return steps, free


class _Search:
    def __init__(self, case, batteries, yard, scenarios):
        self._case, self._batteries, self._yard = case, batteries, yard
        settings, loads = case.settings, case.feeder.loads
        self._steps, free = _comb(case, scenarios)
        self._next = {x: [y for y in self._steps if y.previous == x.number] for x in self._steps}
        weight = {True: settings.prices.critical_weight, False: settings.prices.non_critical_weight}
        self._mw = {bus: load.demand_mw.sum() for bus, load in loads.items()}
        self._weighted = {bus: weight[x.critical] * self._mw[bus] for bus, x in loads.items()}
        self._free = free * sum(self._weighted.values())
        self._sheds = settings.operation.load_shedding
        even = all(x.hours == settings.horizon.step_hours for x in self._steps)
        self._surge_counts = even and not (self._sheds or settings.money)
        soc, mwh = settings.battery, sum(mwh for _, mwh in batteries.values())
        self._level_mwh = (soc.soc_max - soc.soc_min) * mwh / _LEVELS or 1
        self._start = min(math.ceil((soc.soc_start - soc.soc_min) * mwh / self._level_mwh), _LEVELS)
        self._dispatch = Dispatch(settings, batteries, len(self._steps))
        self._moves, self._most = cache(self._list_moves), cache(self._find_most)
        self.ceiling = self._free + self._most(self._steps[0], State())[self._start]

    def best(self, floor):
        self._best = floor
        self._extend(self._free, [(self._steps[0], State(), self._start, Counter())])
        return self._best

    def _extend(self, value, waiting):
        """`waiting` has each step that can be decided next, with what the one before has left."""
        if not waiting:
            if self._dispatch.holds_without_burning():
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
            with self._dispatch.with_step(step, new.layout, net_mw) as feasible:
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
        for layout in self._yard.after(old.layout, step.previous is None, step.grid_is_back):
            live = layout.live
            reached = [bus for bus in feeder.loads if feeder.block_of(bus) in live]
            critical = {bus for bus in reached if feeder.loads[bus].critical}
            for chosen in subsets([bus for bus in reached if bus not in critical]):
                on = chosen | critical
                if not (self._sheds or on >= ages.keys()):
                    continue
                cold = {bus: 1 + surge[ages.get(bus, 0)] for bus in on}
                mw = Counter()
                for bus in on:
                    mw[feeder.block_of(bus)] += self._mw[bus] * step.load_pu * cold[bus]
                for bus, installed in feeder.pv_mw.items():
                    if feeder.block_of(bus) in live & old.layout.live:
                        mw[feeder.block_of(bus)] -= step.pv_pu * installed.sum()
                net_mw = {part: sum(mw[block] for block in part) for part in layout.parts}
                if (levels := self._levels_after(step, old.layout, layout, net_mw)) is None:
                    continue
                aged = ((bus, min(ages.get(bus, 0) + length, len(surge) - 1)) for bus in on)
                new = State(layout, frozenset(aged))
                gain = step.worth * sum(
                    self._weighted[bus] * (cold[bus] if self._surge_counts else 1) for bus in on
                )
                later = sum(self._most(x, new)[levels.clip(min=0)] for x in self._next[step])
                most = np.where(levels < 0, -np.inf, gain + later)
                moves.append((new, gain, net_mw, levels, most))
        return moves

    def _levels_after(self, step, old, layout, net_mw):
        """Rounded in the schedule's favour. None if an island is plainly overloaded."""
        settings, drawn = self._case.settings, 0
        soc, limits = settings.battery, settings.frequency
        at_once = limits.rocof_max_hz_per_s * 2 * settings.controller.inertia_s / limits.nominal_hz
        for part, mw in net_mw.items():
            sources = part & layout.running
            if GRID in part:
                drawn -= 1e6 * len(sources)
                continue
            share = 1 if sources & old.running else at_once
            if abs(mw) > share * sum(self._batteries[block][0] for block in sources) + 1e-9:
                return None
            drawn += max(mw / soc.discharge_efficiency, mw * soc.charge_efficiency)
        fall = math.floor(drawn * step.hours / self._level_mwh)
        return np.minimum(np.arange(_LEVELS + 1) - fall, _LEVELS)


def _on(state):
    return {
        *(("battery", block) for block in state.layout.running),
        *(("switch", name) for name in state.layout.closed),
        *(("load", bus) for bus, _ in state.ages),
    }
