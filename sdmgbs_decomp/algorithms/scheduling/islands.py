"""One step of one island without a solver: can its sources carry its critical load?

It has the rules of the lumped model, and leaves the other loads to the LP. Its answers only guide
a search.
"""

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.physics.frequency import frequency_gains

_ROUND_OFF = 1e-7
_RESTART_ROOM = 0.3  # In steps, for running down once the grid has taken over.


class Source(NamedTuple):
    """A battery after a step. Its set-point leaves its deviation in frequency within a range."""

    output_mw: float
    stored_mwh: float
    deviation_hz: tuple[float, float] = (0.0, 0.0)


class Islands:
    """Blocks stand for their batteries. `derating` has the shares of power and energy to trust."""

    def __init__(
        self, problem: Subproblem, program: Program, derating: tuple[float, float]
    ) -> None:
        data, layout, scenario = problem.data, problem.layout, problem.scenario
        settings, feeder = data.case.settings, data.case.feeder
        self._settings, self._clock = settings, problem.clock
        self._caps = problem.network_caps
        self._load: list[float] = scenario.load_pu.tolist()
        self._pv: list[float] = scenario.pv_pu.tolist()
        self._hours: list[float] = problem.clock.hours.tolist()
        self._grid_mva = 3 * data.grid_phase_mva
        self._gains = frequency_gains(settings.controller, settings.frequency.nominal_hz)
        blocks, limits = [*map(feeder.block_of, data.sites)], settings.battery
        power, energy = (
            program.upper[layout.columns(x)].tolist() for x in ("power_mva", "energy_mwh")
        )
        self.rating = {x: derating[0] * mva for x, mva in zip(blocks, power, strict=True)}
        self.capacity = dict(zip(blocks, energy, strict=True))
        least = limits.soc_start - derating[1] * (limits.soc_start - limits.soc_min)
        self.floor = {x: least * mwh for x, mwh in self.capacity.items()}
        per_mw, sides = 1 + settings.network.loss_allowance, data.loaded_sides
        self.critical_mw = {x: per_mw * d.critical.total_mw for x, d in data.draws.items()}
        self.other_mw = {
            x: per_mw * (d.loads.total_mw - d.critical.total_mw) for x, d in data.draws.items()
        }
        self._idle_mw = {x: float(d.steady_mva.real.sum()) for x, d in data.draws.items()}
        self._pv_mw = {x: float(mw.sum()) for x, mw in data.block_pv.items()}
        # For each phase, the rating that critical load, PV and whatever is always on ask for.
        self._needs = {
            block: [
                (draw.critical.whole(side), -data.pv_relief * float(pv), -draw.most_steady(-side))
                for side, pv in zip(sides, data.block_pv[block], strict=True)
            ]
            for block, draw in data.draws.items()
        }
        held = {x: np.zeros(problem.steps) for x in feeder.blocks}
        for (key, loads), row in zip(
            data.non_critical.items(), problem.tables["load_on"], strict=True
        ):
            held[feeder.block_of(key)] += per_mw * loads.total_mw * program.lower[row]
        self._held_mw = {block: mw.tolist() for block, mw in held.items()}
        self._summed = lru_cache(maxsize=TUNING.scheduling.remembered_islands)(self._sum)

    def at_rest(self, block: str) -> Source:
        return Source(0.0, self._settings.battery.soc_start * self.capacity[block])

    def restart_mwh(self, path: list[str]) -> float:
        """Enough to pick up these blocks in turn, and to carry them until they join the grid."""
        surges, mw = self._settings.loads.cold_load_surge, 0.0
        for steps, block in enumerate(reversed(path), 2):
            level = max(self._load) * (steps + _RESTART_ROOM + sum(surges[:steps]))
            mw += self.critical_mw[block] * level + steps * self._idle_mw[block]
        return mw * self._settings.horizon.step_hours / self._settings.battery.discharge_efficiency

    def net_mw(self, block: str, t: int) -> float:
        return (
            self.critical_mw[block] * self._load[t]
            + self._idle_mw[block]
            - self._pv_mw[block] * self._pv[t]
        )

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
        key, most = (
            (block, GRID in blocks, supported, self._cold(t, since, blocks)),
            self._demand(t, since, blocks)[0] - excess_mw,
        )
        self._caps[key] = min(self._caps.get(key, most), most)

    def _cold(self, t: int, since: dict[str, int], blocks: Collection[str]) -> int:
        """Whether none, one or several of the blocks have a surge."""
        edges, minutes = (
            self._clock.edges,
            self._clock.step_minutes * len(self._settings.loads.cold_load_surge),
        )
        return min(sum(x != GRID and edges[t] - edges[since[x]] < minutes for x in blocks), 2)

    def _demand(
        self, t: int, since: dict[str, int], blocks: Collection[str]
    ) -> tuple[float, float, list[float]]:
        """The least MW, how much more it could be, and the rating that each phase needs."""
        return self._summed(t, tuple([(x, since[x]) for x in blocks if x != GRID]))

    def _sum(self, t: int, since: tuple[tuple[str, int], ...]) -> tuple[float, float, list[float]]:
        surges, edges = self._settings.loads.cold_load_surge, self._clock.edges
        least = spare = 0.0
        needs = [0.0, 0.0, 0.0]
        for block, first in since:
            age = (edges[t] - edges[first]) // self._clock.step_minutes
            load = self._load[t] * (1 + (surges[age] if age < len(surges) else 0))
            sun, held = self._pv[t] * (t > first), self._held_mw[block][t]
            least += self.critical_mw[block] * load + held * self._load[t]
            least += self._idle_mw[block] - self._pv_mw[block] * sun
            spare += (self.other_mw[block] - held) * self._load[t]
            spare += self._pv_mw[block] * sun * self._settings.pv.curtailment
            for phase, (per_load, per_sun, steady) in enumerate(self._needs[block]):
                needs[phase] += per_load * load + per_sun * sun + steady
        return least, spare, needs

    def step(
        self, t: int, since: dict[str, int], blocks: Collection[str], sources: dict[str, Source]
    ) -> dict[str, Source] | None:
        """The sources after step t, unless a limit on power or frequency is broken.

        `since` has the step at which each block went live.
        """
        least, spare, needs = self._demand(t, since, blocks)
        if self._caps:
            kinds = [
                (GRID in blocks, bool(sources), cold)
                for cold in range(self._cold(t, since, blocks) + 1)
            ]
            if any(least > self._caps.get((x, *kind), least) for x in blocks for kind in kinds):
                return None
        rating = sum(self.rating[x] for x in sources)
        if 3 * max(needs) > rating + (self._grid_mva if GRID in blocks else 0) + _ROUND_OFF:
            return None
        fastest = self._settings.frequency.rocof_max_hz_per_s / self._gains.rocof_hz_per_s
        if GRID in blocks:
            idling = {x: max(s.output_mw - fastest * self.rating[x], 0) for x, s in sources.items()}
            return {x: Source(mw, self._after(sources[x], mw, t)) for x, mw in idling.items()}
        before = sum(source.output_mw for source in sources.values())
        return self._shared(t, sources, (least - before) / rating, spare / rating, fastest)

    def _shared(
        self, t: int, sources: dict[str, Source], least: float, spare: float, fastest: float
    ) -> dict[str, Source] | None:
        """All change their output by one share of their rating: the least that the limits allow."""
        limits, gains, battery = self._settings.frequency, self._gains, self._settings.battery
        low, high = next(iter(sources.values())).deviation_hz
        bands = (
            (
                gains.qss_hz,
                max(limits.min_hz, limits.qss_min_hz),
                min(limits.max_hz, limits.qss_max_hz),
            ),
            (gains.nadir_hz, limits.nadir_min_hz, limits.nadir_max_hz),
        )
        change = max(least, -fastest, *((low + limits.nominal_hz - top) / x for x, _, top in bands))
        for block, source in sources.items():
            room = battery.soc_max * self.capacity[block] - source.stored_mwh
            charging = room / self._hours[t] / battery.charge_efficiency
            change = max(change, (-charging - source.output_mw) / self.rating[block])
        for gain, bottom, top in bands:
            low = max(low, bottom - limits.nominal_hz + gain * change)
            high = min(high, top - limits.nominal_hz + gain * change)
        if change > min(least + spare, fastest) + _ROUND_OFF or low > high + _ROUND_OFF:
            return None
        deviation, found = (low - gains.qss_hz * change, high - gains.qss_hz * change), {}
        for block, source in sources.items():
            if (
                abs(mw := source.output_mw + change * self.rating[block])
                > self.rating[block] + _ROUND_OFF
            ):
                return None
            found[block] = Source(mw, self._after(source, mw, t), deviation)
        return found

    def _after(self, source: Source, mw: float, t: int) -> float:
        limits = self._settings.battery
        drawn = max(mw / limits.discharge_efficiency, mw * limits.charge_efficiency)
        return source.stored_mwh - drawn * self._hours[t]

    def reset(self, source: Source) -> Source:
        """At a synchronisation its set-point moves freely."""
        limits = self._settings.frequency
        return source._replace(
            deviation_hz=(limits.min_hz - limits.nominal_hz, limits.max_hz - limits.nominal_hz)
        )
