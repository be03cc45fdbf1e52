"""Batteries and generators as a rollout sees them: a rating, a controller and a store of energy."""

from dataclasses import dataclass

import numpy as np

from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.feeder import Floats, Generator
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Role
from sdmgbs_decomp.physics.frequency import FrequencyGains, frequency_gains

_ENDLESS_MWH = 1e6
_LEAST_LITRES_PER_KWH = 1e-6
# Of a grid-following generator's rating. The rest is for reactive power.
_ACTIVE_SHARE = 0.85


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


def units_of(
    problem: Subproblem, program: Program, derating: tuple[float, float]
) -> dict[str, Unit]:
    """In the order of the model's sources. `derating` is as for `Islands`."""
    data, settings = problem.data, problem.data.case.settings
    limits, units = settings.battery, {}
    power, energy = (
        dict(zip(data.sites, program.upper[problem.layout.columns(x)].tolist(), strict=True))
        for x in ("power_mva", "energy_mwh")
    )
    rows = [
        ((x.name, str(key)), int(np.append(program.upper[row], 1).argmax()))
        for x in problem.template.decisions
        if x.role is Role.SOURCE
        for (key,), row in zip(x.keys, problem.tables[x.name], strict=True)
    ]
    for (name, source), row in zip(data.sources.items(), rows, strict=True):
        rating = derating[0] * power.get(name, source.power_mva[1])
        own = (
            source.block,
            *row,
            rating,
            frequency_gains(source.controller, settings.frequency.nominal_hz),
        )
        if name in energy:
            least = limits.soc_start - derating[1] * (limits.soc_start - limits.soc_min)
            start, floor, ceiling = (
                x * energy[name] for x in (limits.soc_start, least, limits.soc_max)
            )
            losses = limits.charge_efficiency, limits.discharge_efficiency
            units[source.block] = Unit(*own, start, floor, ceiling, efficiencies=losses)
        else:
            x = data.case.feeder.generators[source.key]
            (mwh, idle_mw), least = _as_energy(x), x.min_load_share * x.rating_mva
            units[name] = Unit(*own, derating[1] * mwh, 0, mwh, least, idle_mw)
    return units


def _as_energy(generator: Generator) -> tuple[float, float]:
    """The MWh in its tank, and the MW that running idle burns."""
    if not generator.can_run_dry:
        return _ENDLESS_MWH, 0.0
    per_mwh = 1000 * max(generator.litres_per_kwh, _LEAST_LITRES_PER_KWH)
    return generator.fuel_litres / per_mwh, generator.idle_litres_per_hour / per_mwh


def followers_mw(problem: Subproblem, back: dict[str, int], trust: float) -> dict[str, Floats]:
    """By block, step and phase, what grid-following generators can give until the grid is there.

    Each spreads its fuel evenly over that time, and `back` has the step for each block.
    """
    feeder, found = problem.data.case.feeder, dict[str, Floats]()
    followers = [x for x in feeder.generators.values() if not x.grid_forming]
    for x, row in zip(followers, problem.table("follower_on"), strict=True):
        block, phases = feeder.block_of(x.bus), list(feeder.buses[x.bus].phases)
        on = (problem.program.upper[row] > 0) & (
            np.arange(problem.steps) <= back[block] + FEED_DELAY
        )
        mwh, idle_mw = _as_energy(x)
        lasting = mwh / max(float(problem.clock.hours @ on), 1e-9) - idle_mw
        mw = trust * min(_ACTIVE_SHARE * x.rating_mva, lasting)
        if mw >= x.min_load_share * x.rating_mva:
            by_phase = found.setdefault(block, np.zeros((problem.steps, 3)))
            by_phase[:, phases] += on[:, None] * mw / len(phases)
    return found
