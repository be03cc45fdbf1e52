"""The readings of the grid-forming sources, which supply what the linear model leaves out."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from sdmgbs_decomp.algorithms.ac.reading import Island, Reading, aim_for, direction
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import GRID, Generator
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.results.ac_check import HELD_TOLERANCES
from sdmgbs_decomp.verification.ac_flow import AcFlow
from sdmgbs_decomp.verification.sources import Source, forming_sources


class SourceReader:
    def __init__(
        self, case: Case, plan: Plan, flow: AcFlow, islands: list[dict[str, Island]], caution: int
    ) -> None:
        self._case, self._plan, self._flow, self._islands = case, plan, flow, islands
        self._sources = forming_sources(case, flow.planned.schedule)
        self._aim = partial(aim_for, caution)

    def _island(self, bus: str, t: int) -> Island:
        return self._islands[t].get(self._case.feeder.block_of(bus), Island())

    def limits(self) -> Iterator[Reading]:
        batteries = {x.bus: x for x in self._plan.batteries}
        for x in self._sources:
            own = self._engine(x.generator) if x.generator else self._charge(batteries[x.bus])
            for reading in (*self._rating(x), *own):
                yield reading._replace(of_generator=x.generator is not None)

    def _rating(self, source: Source) -> Iterator[Reading]:
        flow, name, trace = self._flow, source.name, source.trace
        loading = flow.generators[name].loading if source.generator else flow.loading[name]
        for t, phase in np.argwhere(loading > TUNING.ac.near_rating).tolist():
            linear = complex(trace.p_mw[t, phase], trace.q_mvar[t, phase])
            aim = self._aim(loading[t, phase], 1, HELD_TOLERANCES.rating)
            error = loading[t, phase] * source.rating_mva(self._plan) / 3 - abs(linear)
            island = self._island(source.bus, t)
            yield Reading("power", name, phase, t, direction(linear), aim, error, island)

    def _charge(self, battery: Battery) -> Iterator[Reading]:
        limits, bus = self._case.settings.battery, battery.bus
        soc, linear = self._flow.soc[bus], self._flow.planned.schedule.batteries[bus].soc
        for sign, limit in ((-1, limits.soc_min), (1, limits.soc_max)):
            for t, error in enumerate(sign * (soc - linear)):
                aim = self._aim(sign * soc[t], sign * limit, HELD_TOLERANCES.soc)
                if error > 0:
                    yield Reading("energy", bus, 0, t, sign, aim, error * battery.energy_mwh)

    def _engine(self, unit: Generator) -> Iterator[Reading]:
        """Losses burn fuel. An allowance above them can take the output below its minimum."""
        name, exact = unit.name, self._flow.generators[unit.name]
        trace = self._flow.planned.schedule.generators[name]
        share, errors = exact.output_mw / unit.rating_mva, trace.p_mw.sum(axis=1) - exact.output_mw
        near = share < unit.min_load_share + 1 - TUNING.ac.near_rating
        for t in np.flatnonzero(trace.online & near & (errors > 0)).tolist():
            aim = self._aim(-share[t], -unit.min_load_share, HELD_TOLERANCES.rating)
            yield Reading("least", name, 0, t, -1, aim, errors[t])
        if unit.can_run_dry:
            tank = max(unit.fuel_litres, 1)  # As the model counts it.
            used = exact.fuel_used_litres / tank
            for t, error in enumerate(used - trace.fuel_used_litres / tank):
                aim = self._aim(used[t], unit.fuel_litres / tank, HELD_TOLERANCES.soc)
                if error > 0:
                    yield Reading("fuel", name, 0, t, 1, aim, error)

    def on_grid(self, far: set[int]) -> Iterator[Reading]:
        """Keep each source on the grid near its dispatch, for which alone the errors are known.

        Moving power between phases is free in the linear model, and is where that errs most.
        `far` has the steps at which a voltage is far out.
        """
        for source, t in product(self._sources, range(1, len(self._islands))):
            trace, rating = source.trace, source.rating_mva(self._plan)
            if trace.online[t] and GRID in self._island(source.bus, t - 1).blocks:
                p, q = (3 * x[t] / rating for x in (trace.p_mw, trace.q_mvar))
                unbalance = np.abs(p - p.mean()).max() / (2 if t in far else 1)
                read = partial(Reading, of_generator=source.generator is not None)
                for phase, sign in product(range(3), (1, -1)):
                    place = source.name, phase, t, sign
                    yield read("unbalance", *place, unbalance + TUNING.ac.leeway[0])
                    yield read("reactive", *place, np.abs(q).max() + TUNING.ac.leeway[1])
