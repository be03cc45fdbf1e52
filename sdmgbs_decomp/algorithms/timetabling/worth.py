"""What timetables are worth with batteries of given sizes. It only guides a search.

The rules are those of the lumped model. The non-critical load of an island is estimated from the
rating and the energy that its critical load leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.timetabling.demands import Asked
from sdmgbs_decomp.case.clock import Clock
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.physics.frequency import frequency_gains
from sdmgbs_decomp.physics.rating import drawn_q_per_p

_ROUND_OFF = 1e-9


class Valued(NamedTuple):
    """By timetable and choice of sizes. `excess` is a price for the limits that it breaks."""

    value: Floats
    excess: Floats

    @property
    def feasible(self) -> Floats:
        return np.where(self.excess > 0, -np.inf, self.value)


class Worth:
    def __init__(self, case: Case, clock: Clock) -> None:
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
        shape = (*asked.alone.shape, mva.shape[1])
        rating = (asked.members.reshape(math.prod(shape[:3]), len(mva)) @ mva).reshape(shape)
        alone, unjoined = asked.alone[..., None], asked.unjoined[..., None]
        # As shares of the rating, which are the same for all the batteries of an island.
        per_mw = alone / rating
        change, needed, other = (
            x[..., None] * per_mw for x in (asked.change_mw, asked.needed_mva, asked.other_mw)
        )
        output = change.cumsum(axis=0)
        room = (1 - (1 - self._sustained) * unjoined - output) * alone
        dip = unjoined * (self._nadir[0] * (output - change) + self._nadir[1] * change)
        over = np.maximum(np.maximum(np.abs(change) - self._step, -room), needed - 1)
        excess = np.maximum(over, dip * alone - 1).clip(min=0).sum(axis=0)

        running_down = (output - self._step * (1 - alone).cumsum(axis=0)).clip(min=0)
        used, spilt = self._used_mwh(np.where(alone, output, running_down) * mva, mwh)
        spare = (self._battery.soc_start - self._battery.soc_min) * mwh - used
        if not self._curtails and spilt.any():
            spilt = self._used_mwh((output + other) * alone * mva, mwh)[1]
            excess += spilt / mwh
        excess += (-spare / mwh).clip(min=0)

        # A load that is on stays on, so it needs room at every later step.
        room = np.minimum(room, (1 - needed) / self._mva_per_mw) + 1 - alone
        room = np.minimum.accumulate(room[::-1], axis=0)[::-1]
        reach = (self._step - change).cumsum(axis=0) / self._cold
        extra = np.minimum(np.minimum(room, reach), other).clip(min=0) * mva
        wanted = (extra * self._hours).sum(axis=0) / self._battery.discharge_efficiency
        price = asked.other_value / asked.other_mw.clip(min=_ROUND_OFF)
        served = (spare / wanted.clip(min=_ROUND_OFF)).clip(0, 1)
        value = asked.value[:, None] + ((extra * price[..., None]).sum(axis=0) * served).sum(axis=1)
        excess = excess.sum(axis=1)
        return Valued(value, np.where(excess > _ROUND_OFF, excess * asked.value.max(), 0))

    def _used_mwh(self, output_mw: Floats, mwh: Floats) -> tuple[Floats, Floats]:
        """The most by which each battery falls below its start, and the surplus it cannot store."""
        limits = self._battery
        drawn = output_mw / limits.discharge_efficiency, output_mw * limits.charge_efficiency
        used = (np.maximum(*drawn) * self._hours).cumsum(axis=0)
        if used.min(initial=0) >= 0:
            return used.max(axis=0), 0 * used[0]
        empty = (limits.soc_max - limits.soc_start) * mwh
        spilt = -np.minimum.accumulate(used + empty, axis=0).clip(max=0)
        return (used + spilt).max(axis=0), spilt[-1]
