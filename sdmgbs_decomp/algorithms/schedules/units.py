"""Batteries and generators as a rollout sees them: a rating, a controller and a store of energy."""

from dataclasses import dataclass

import numpy as np

from sdmgbs_decomp.algorithms.schedules.situation import Situation
from sdmgbs_decomp.case.feeder import Floats, Generator
from sdmgbs_decomp.case.reach import first_running_step
from sdmgbs_decomp.model.constraints.availability import generator_step
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.physics.frequency import FrequencyGains, frequency_gains

_ENDLESS_MWH = 1e6
_LEAST_LITRES_PER_KWH = 1e-6
# Of a grid-following generator's rating. The rest is for reactive power.
_ACTIVE_SHARE = 0.95


@dataclass(frozen=True)
class Unit:
    """A grid-forming source. Fuel counts as the MWh that it would give."""

    block: str
    decision: tuple[str, str]  # The name of its on/off decision, and its key there.
    ready: int  # The first step at which it can run.
    rating_mva: float
    gains: FrequencyGains
    start_mwh: float
    floor_mwh: float = 0.0
    ceiling_mwh: float = 0.0
    least_mw: float = -np.inf
    idle_mw: float = 0.0
    efficiencies: tuple[float, float] = (1.0, 1.0)  # Of charging, and of discharging.

    @property
    def burns_fuel(self) -> bool:
        return self.least_mw >= 0

    def drawn_mw(self, output_mw: float) -> float:
        into, out = self.efficiencies
        return max(output_mw / out, output_mw * into) + self.idle_mw


def units_of(situation: Situation, derating: tuple[float, float]) -> dict[str, Unit]:
    """In the order of the model's sources. `derating` is as for `Islands`."""
    data, units = situation.data, {}
    case, limits, nominal = (
        data.case,
        data.case.settings.battery,
        data.case.settings.frequency.nominal_hz,
    )
    for name, source in data.sources.items():
        block, gains = source.block, frequency_gains(source.controller, nominal)
        ready = first_running_step(case, data.clock, data.scenario.damage, source.bus, source.ready)
        if name in situation.sizes:
            mva, mwh = situation.sizes[name]
            least = limits.soc_start - derating[1] * (limits.soc_start - limits.soc_min)
            start, floor, ceiling = (x * mwh for x in (limits.soc_start, least, limits.soc_max))
            own = block, ("online", block), ready, derating[0] * mva, gains
            losses = limits.charge_efficiency, limits.discharge_efficiency
            units[block] = Unit(*own, start, floor, ceiling, efficiencies=losses)
        else:
            x = case.feeder.generators[source.key]
            own = block, (source.on, source.key), ready, derating[0] * x.rating_mva, gains
            (mwh, idle_mw), least = _as_energy(x), x.min_load_share * x.rating_mva
            units[name] = Unit(*own, derating[1] * mwh, 0, mwh, least, idle_mw)
    return units


def _as_energy(generator: Generator) -> tuple[float, float]:
    """The MWh in its tank, and the MW that running idle burns."""
    if not generator.can_run_dry:
        return _ENDLESS_MWH, 0.0
    per_mwh = 1000 * max(generator.litres_per_kwh, _LEAST_LITRES_PER_KWH)
    return generator.fuel_litres / per_mwh, generator.idle_litres_per_hour / per_mwh


def followers_mw(data: Inputs, fed: dict[str, int], trust: float) -> dict[str, Floats]:
    """By block, step and phase, what grid-following generators can give until the grid is there.

    Each spreads its fuel evenly over that time, and `fed` has the step for each block.
    """
    feeder, steps, found = data.case.feeder, np.array(data.steps), dict[str, Floats]()
    for x in (x for x in feeder.generators.values() if not x.grid_forming):
        block, phases = feeder.block_of(x.bus), list(feeder.buses[x.bus].phases)
        on = (steps >= generator_step(data, x)) & (steps <= fed[block])
        mwh, idle_mw = _as_energy(x)
        lasting = mwh / max(float(data.clock.hours @ on), 1e-9) - idle_mw
        mw = trust * min(_ACTIVE_SHARE * x.rating_mva, lasting)
        if mw >= x.min_load_share * x.rating_mva:
            by_phase = found.setdefault(block, np.zeros((len(steps), 3)))
            by_phase[:, phases] += on[:, None] * mw / len(phases)
    return found
