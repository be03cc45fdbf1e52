"""One step of one island without a solver: can its sources carry its critical load?

It has the rules of the lumped model, and leaves the other loads to the LP. Its answers only guide
a search.
"""

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.schedules.outlook import Outlook
from sdmgbs_decomp.algorithms.schedules.situation import Situation
from sdmgbs_decomp.algorithms.schedules.units import Unit, followers_mw, units_of
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.curves import Curves, at

_ROUND_OFF = 1e-7
_RESTART_ROOM = 0.3  # In steps, for running down once the grid has taken over.


class Source(NamedTuple):
    """A unit after a step. Its set-point leaves its deviation in frequency within a range."""

    output_mw: float
    stored_mwh: float
    deviation_hz: tuple[float, float] = (0.0, 0.0)


class Islands:
    """`derating` has the shares of the units' power and energy to trust."""

    def __init__(self, situation: Situation, derating: tuple[float, float]) -> None:
        self.situation, data, scenario = situation, situation.data, situation.data.scenario
        settings, feeder = data.case.settings, data.case.feeder
        self._settings, self._clock = settings, data.clock
        self._caps, self._may_rest = situation.caps, situation.may_rest_on_loads
        self._load: list[float] = scenario.load_pu.tolist()
        self._hours: list[float] = data.clock.hours.tolist()
        self._grid_mva = 3 * data.grid_phase_mva
        self.units, self.outlook = units_of(situation, derating), Outlook(data)
        self.homes = list(dict.fromkeys(unit.block for unit in self.units.values()))
        helped = followers_mw(data, self.outlook.fed, derating[0])
        self._help_mw = {block: mw.tolist() for block, mw in helped.items()}

        per_mw, sides = 1 + settings.network.loss_allowance, data.loaded_sides
        self.critical_mw = {x: per_mw * d.critical.total_mw for x, d in data.draws.items()}
        self.other_mw = {
            x: per_mw * (d.loads.total_mw - d.critical.total_mw) for x, d in data.draws.items()
        }
        # By block and step: multiples of its critical load, and of its PV, with laterals waiting.
        curves = Curves(data.case, scenario)
        self._critical, self._pv = dict[str, list[float]](), dict[str, list[float]]()
        self._idle_mw, self._pv_mw = {}, {x: float(mw.sum()) for x, mw in data.block_pv.items()}
        for block, draw in data.draws.items():
            parts = draw.sections.values()
            self._idle_mw[block] = sum(float(x.steady_mva.real.sum()) for x in parts)
            for found, curve, sizes in (
                (self._critical, "load", [x.critical.total_mw for x in parts]),
                (self._pv, "pv", [x.pv_mw.sum() for x in parts]),
            ):
                each = [curves[at(curve, x.head)] for x in parts]
                found[block] = (np.average(each, 0, sizes) if any(sizes[1:]) else each[0]).tolist()
        # For each phase, the rating that critical load, PV and whatever is always on ask for.
        self._needs = {
            block: [
                (draw.critical.whole(side), -data.pv_relief * float(pv), -draw.most_steady(-side))
                for side, pv in zip(sides, data.block_pv[block], strict=True)
            ]
            for block, draw in data.draws.items()
        }
        held = {x: np.zeros(len(data.steps)) for x in feeder.blocks}
        for key in dict.fromkeys(
            [*situation.held_on, *(x for x in feeder.deadlines if x in data.non_critical)]
        ):
            block, on = feeder.block_of(key), situation.held_on.get(key, np.zeros(len(data.steps)))
            if key in feeder.deadlines:
                on = np.maximum(on, curves[at("due", key)] > 0)
            held[block] += per_mw * data.non_critical[key].total_mw * on
        self._held_mw = {block: mw.tolist() for block, mw in held.items()}
        self._summed = lru_cache(maxsize=TUNING.scheduling.remembered_islands)(self._sum)
        self.helpers = frozenset(self._help_mw)  # The blocks with a grid-following generator.
        self.lasting_mwh = lru_cache(maxsize=None)(self._lasting)
        self._sharing = lru_cache(maxsize=None)(self._shares)

    def restart_mwh(self, path: list[str]) -> float:
        """Enough to pick up these blocks in turn, and to carry them until they join the grid."""
        surges, mw = self._settings.loads.cold_load_surge, 0.0
        for steps, block in enumerate(reversed(path), 2):
            level = max(self._load) * (steps + _RESTART_ROOM + sum(surges[:steps]))
            mw += self.critical_mw[block] * level + steps * self._idle_mw[block]
        return mw * self._settings.horizon.step_hours / self._settings.battery.discharge_efficiency

    def _lasting(self, blocks: frozenset[str], helping: frozenset[str], until: int) -> list[float]:
        """By step, what it takes to carry these blocks from the next one until that one.

        The grid-following generators of the blocks in `helping` count.
        """
        mwh = np.array([sum(self.net_mw(x, t) for x in blocks) for t in range(len(self._hours))])
        mwh -= sum(np.sum(self._help_mw[x], axis=1) for x in helping)
        mwh *= self._hours
        mwh = mwh.clip(min=0) * (np.arange(len(mwh)) <= until)
        left = (mwh.sum() - mwh.cumsum()) / self._settings.battery.discharge_efficiency
        return list(left.tolist())

    def net_mw(self, block: str, t: int) -> float:
        drawn = self.critical_mw[block] * self._critical[block][t] + self._idle_mw[block]
        drawn += self._held_mw[block][t] * self._load[t]
        return float(drawn - self._pv_mw[block] * self._pv[block][t])

    def help_mw(self, block: str, t: int) -> float:
        return sum(self._help_mw[block][t]) if block in self._help_mw else 0.0

    def most_help_mw(self, block: str) -> float:
        return max(map(sum, self._help_mw.get(block, ())), default=0.0)

    def cap(
        self,
        t: int,
        since: dict[str, int],
        blocks: list[str],
        supported: bool,
        block: str,
        excess_mw: float,
    ) -> None:
        """An island with this block, such sources and as many cold blocks now carries less."""
        key = block, GRID in blocks, supported, self._cold(t, since, blocks)
        most = self._demand(t, since, blocks)[0] - excess_mw
        self._caps[key] = min(self._caps.get(key, most), most)

    def _cold(self, t: int, since: dict[str, int], blocks: Collection[str]) -> int:
        """Whether none, one or several of the blocks have a surge."""
        edges = self._clock.edges
        minutes = self._clock.step_minutes * len(self._settings.loads.cold_load_surge)
        return min(sum(x != GRID and edges[t] - edges[since[x]] < minutes for x in blocks), 2)

    def _demand(
        self, t: int, since: dict[str, int], blocks: Collection[str]
    ) -> tuple[float, float, list[float]]:
        """The least MW, how much more it could be, and the rating that each phase needs."""
        return self._summed(t, tuple([(x, since[x]) for x in blocks if x != GRID]))

    def _sum(self, t: int, since: tuple[tuple[str, int], ...]) -> tuple[float, float, list[float]]:
        surges, edges = self._settings.loads.cold_load_surge, self._clock.edges
        least = spare = helped = 0.0
        needs = [0.0, 0.0, 0.0]
        for block, first in since:
            age = (edges[t] - edges[first]) // self._clock.step_minutes
            cold = 1 + (surges[age] if age < len(surges) else 0)
            load, sun = cold * self._critical[block][t], self._pv[block][t] * (t > first)
            held = self._held_mw[block][t]
            least += self.critical_mw[block] * load + held * self._load[t]
            least += self._idle_mw[block] - self._pv_mw[block] * sun
            spare += (self.other_mw[block] - held) * self._load[t] * self._may_rest
            spare += self._pv_mw[block] * sun * self._settings.pv.curtailment
            # A dark lateral may be on another phase than the busiest.
            load = max(load, cold * self._load[t])
            for phase, (per_load, per_sun, steady) in enumerate(self._needs[block]):
                needs[phase] += per_load * load + per_sun * sun + steady
            for phase, mw in enumerate(self._help_mw[block][t] if block in self._help_mw else ()):
                needs[phase], helped = needs[phase] - mw, helped + mw
        helped = min(helped, max(least, 0))
        return least - helped, spare + helped, needs

    def step(
        self, t: int, since: dict[str, int], blocks: Collection[str], sources: dict[str, Source]
    ) -> dict[str, Source] | None:
        """The sources after step t, unless a limit on power or frequency is broken.

        `since` has the step at which each block went live.
        """
        least, spare, needs = self._demand(t, since, blocks)
        if self._caps:
            colds = range(self._cold(t, since, blocks) + 1)
            kinds = [(GRID in blocks, bool(sources), cold) for cold in colds]
            if any(least > self._caps.get((x, *kind), least) for x in blocks for kind in kinds):
                return None
        rating = sum(self.units[x].rating_mva for x in sources)
        if 3 * max(needs) > rating + (self._grid_mva if GRID in blocks else 0) + _ROUND_OFF:
            return None
        if GRID not in blocks:
            before = sum(source.output_mw for source in sources.values())
            return self._shared(t, sources, least - before, spare)
        found = {}
        for name, source in sources.items():
            unit = self.units[name]
            mw = max(source.output_mw - self._largest_step_mw(unit), unit.least_mw, 0)
            found[name] = Source(mw, source.stored_mwh - unit.drawn_mw(mw) * self._hours[t])
        return found

    def _largest_step_mw(self, unit: Unit) -> float:
        limit = self._settings.frequency.rocof_max_hz_per_s
        return unit.rating_mva * limit / unit.gains.rocof_hz_per_s

    def _shares(self, names: tuple[str, ...]) -> tuple[list[float], float, float]:
        """Each unit's MW for a fall of 1 Hz, the largest fall, and the nadir's multiple of it."""
        units = [self.units[name] for name in names]
        per_hz = [x.rating_mva / x.gains.qss_hz for x in units]
        fastest = min(self._largest_step_mw(x) / mw for x, mw in zip(units, per_hz, strict=True))
        return per_hz, fastest, max(x.gains.nadir_hz / x.gains.qss_hz for x in units)

    def _shared(
        self, t: int, sources: dict[str, Source], least_mw: float, spare_mw: float
    ) -> dict[str, Source] | None:
        """All follow one fall in frequency by their droops: the least that the limits allow."""
        limits, hours = self._settings.frequency, self._hours[t]
        per_hz, fastest, overshoot = self._sharing(tuple(sources))
        (low, high), stiffness = next(iter(sources.values())).deviation_hz, sum(per_hz)
        bands = (
            (1.0, max(limits.min_hz, limits.qss_min_hz), min(limits.max_hz, limits.qss_max_hz)),
            (overshoot, limits.nadir_min_hz, limits.nadir_max_hz),
        )
        rises = ((low + limits.nominal_hz - top) / gain for gain, _, top in bands)
        fall = max(least_mw / stiffness, -fastest, *rises)
        for (name, source), mw in zip(sources.items(), per_hz, strict=True):
            unit = self.units[name]
            charging = (unit.ceiling_mwh - source.stored_mwh) / hours / unit.efficiencies[0]
            fall = max(fall, (max(-charging, unit.least_mw) - source.output_mw) / mw)
        for gain, bottom, top in bands:
            low = max(low, bottom - limits.nominal_hz + gain * fall)
            high = min(high, top - limits.nominal_hz + gain * fall)
        most = min((least_mw + spare_mw) / stiffness, fastest)
        if fall > most + _ROUND_OFF or low > high + _ROUND_OFF:
            return None
        deviation, found = (low - fall, high - fall), {}
        for (name, source), mw in zip(sources.items(), per_hz, strict=True):
            unit, output = self.units[name], source.output_mw + fall * mw
            if abs(output) > unit.rating_mva + _ROUND_OFF:
                return None
            found[name] = Source(
                output, source.stored_mwh - unit.drawn_mw(output) * hours, deviation
            )
        return found

    def reset(self, source: Source) -> Source:
        """At a synchronisation its set-point moves freely."""
        limits = self._settings.frequency
        return source._replace(
            deviation_hz=(limits.min_hz - limits.nominal_hz, limits.max_hz - limits.nominal_hz)
        )
