"""The restoration of one scenario, as plain data."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import Floats


@dataclass(frozen=True, eq=False)
class BatteryTrace:
    """One entry per step; `p_mw` and `q_mvar` have a column per phase."""

    online: NDArray[np.bool_]
    p_mw: Floats
    q_mvar: Floats
    soc: Floats
    voltage_pu: Floats
    frequency_hz: Floats
    rocof_hz_per_s: Floats
    qss_hz: Floats
    nadir_hz: Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """A switch that never closes, a load that stays off and uncurtailed PV have no entry.

    Nor have a switched capacitor that stays off and a regulator that stays at its neutral ratio.
    """

    closed_step: dict[str, int]
    restored_step: dict[str, int]
    batteries: dict[str, BatteryTrace]
    curtailed_mw: dict[str, Floats] = field(default_factory=dict)
    capacitor_step: dict[str, int] = field(default_factory=dict)
    ratio: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class RestoredEnergy:
    """What a schedule serves. `value` is its term in the objective, which counts the surge."""

    value: float
    critical_mwh: float
    non_critical_mwh: float
    critical_without_surge_mwh: float
    non_critical_without_surge_mwh: float
