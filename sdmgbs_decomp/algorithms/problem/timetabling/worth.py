"""What timetables are worth with batteries of given sizes. It only guides a search.

The rules are those of the lumped model. The non-critical load of an island is estimated from the
rating and the energy that its critical load leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.problem.timetabling.demands import Asked
from sdmgbs_decomp.case.clock import Clock
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.physics.frequency import frequency_gains
from sdmgbs_decomp.physics.rating import drawn_q_per_p

_ROUND_OFF = 1e-9


class Valued(NamedTuple):
    """By timetable and choice of sizes."""

    feasible: Floats  # Minus infinity if it breaks a limit.
    hopeful: Floats  # With a price for that instead.
    unlimited: Floats


class Worth:
    """`price` is for breaking a limit by the whole of a battery's rating or capacity."""

    def __init__(self, case: Case, clock: Clock, price: float) -> None:
        self._sheds, self._price = case.sheds, price
        settings, limits = case.settings, case.settings.frequency
        gains, hz = frequency_gains(settings.controller, limits.nominal_hz), limits.nominal_hz
        self._battery, self._curtails = settings.battery, settings.pv.curtailment
        self._hours = clock.hours[:, None, None, None]
        self._step = limits.rocof_max_hz_per_s / gains.rocof_hz_per_s
        self._sustained = min((hz - max(limits.min_hz, limits.qss_min_hz)) / gains.qss_hz, 1)
        self._nadir = np.array([gains.qss_hz, gains.nadir_hz]) / max(hz - limits.nadir_min_hz, 1e-6)
        self._cold = 1 + max(settings.loads.cold_load_surge, default=0)
        self._mva_per_mw = math.hypot(1, drawn_q_per_p(case))

    def of(self, asked: Asked, mva: Floats, mwh: Floats) -> Valued:
        """Sizes go by battery and choice."""
        alone, unjoined = asked.alone[..., None], asked.unjoined[..., None]
        change, needed, other = _as_shares(asked, mva)
        output = change.cumsum(axis=0)
        room = 1 - (1 - self._sustained) * unjoined - output
        dip = unjoined * (self._nadir[0] * (output - change) + self._nadir[1] * change)
        over = np.maximum(np.maximum(np.abs(change) - self._step, -room), needed - 1)
        excess = (np.maximum(over, dip - 1).clip(min=0) * alone).sum(axis=0)

        used, spilt = self._used(asked, output, mva, mwh)
        spare = (self._battery.soc_start - self._battery.soc_min) * mwh - used.max(axis=0)
        if not self._curtails and spilt.any():
            excess += self._used(asked, output + other, mva, mwh)[1] / mwh
        excess = (excess + (-spare / mwh).clip(min=0)).sum(axis=1)

        room = np.where(alone, np.minimum(room, (1 - needed) / self._mva_per_mw), 1)
        if not self._sheds:
            # A load that is on stays on, so it needs room at every later step.
            room = np.minimum.accumulate(room[::-1], axis=0)[::-1]
        reach = ((self._step - change) * alone).cumsum(axis=0) / self._cold
        extra = np.minimum(np.minimum(room, reach), other).clip(min=0) * mva
        wanted = (extra * self._hours).sum(axis=0) / self._battery.discharge_efficiency
        price = asked.other_value / asked.other_mw.clip(min=_ROUND_OFF)
        served = (spare / wanted.clip(min=_ROUND_OFF)).clip(0, 1)
        value = asked.value[:, None] + ((extra * price[..., None]).sum(axis=0) * served).sum(axis=1)
        hopeful = value - excess * self._price
        return Valued(np.where(excess > _ROUND_OFF, -np.inf, value), hopeful, value)

    def used_mwh(self, asked: Asked, mva: Floats, mwh: Floats) -> Floats:
        return self._used(asked, _as_shares(asked, mva)[0].cumsum(axis=0), mva, mwh)[0]

    def _used(
        self, asked: Asked, output: Floats, mva: Floats, mwh: Floats
    ) -> tuple[Floats, Floats]:
        """How far each battery is below its start at each step, and the surplus it cannot store."""
        limits, on_grid = self._battery, asked.on_grid[..., None]
        running_down = (output - self._step * on_grid.cumsum(axis=0)).clip(min=0)
        mw = np.where(on_grid, running_down, output) * mva
        drawn = np.maximum(mw / limits.discharge_efficiency, mw * limits.charge_efficiency)
        used = (drawn * self._hours).cumsum(axis=0)
        if used.min(initial=0) >= -_ROUND_OFF:
            return used, 0 * used[0]
        empty = (limits.soc_max - limits.soc_start) * mwh
        spilt = -np.minimum.accumulate(used + empty, axis=0).clip(max=0)
        return used + spilt, spilt[-1]


def _as_shares(asked: Asked, mva: Floats) -> tuple[Floats, Floats, Floats]:
    """Its island's change, need and other load as shares of the island's rating."""
    shape = (*asked.alone.shape, mva.shape[1])
    rating = (asked.members.reshape(math.prod(shape[:3]), len(mva)) @ mva).reshape(shape)
    per_mw = (1 - asked.on_grid[..., None]) / rating
    change, needed, other = asked.change_mw, asked.needed_mva, asked.other_mw
    return change[..., None] * per_mw, needed[..., None] * per_mw, other[..., None] * per_mw
