"""The restoration of one scenario, as plain data."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Series, first_steps


@dataclass(frozen=True, eq=False)
class SourceTrace:
    """One entry per step; `p_mw` and `q_mvar` have a column per phase.

    A source that forms no grid has a voltage of zero, and is recorded at the nominal frequency.
    """

    online: NDArray[np.bool_]
    p_mw: Floats
    q_mvar: Floats
    voltage_pu: Floats
    frequency_hz: Floats
    rocof_hz_per_s: Floats
    qss_hz: Floats
    nadir_hz: Floats


@dataclass(frozen=True, eq=False)
class BatteryTrace(SourceTrace):
    soc: Floats


@dataclass(frozen=True, eq=False)
class GeneratorTrace(SourceTrace):
    fuel_used_litres: Floats  # From the blackout to the end of the step.


@dataclass(frozen=True, eq=False)
class Schedule:
    """A switch that never closes, a load that stays off and uncurtailed PV have no entry.

    Nor have a switched capacitor that stays off and a regulator that stays at its neutral ratio.
    """

    closed: dict[str, Series]
    restored: dict[str, Series]
    batteries: dict[str, BatteryTrace]
    curtailed_mw: dict[str, Floats] = field(default_factory=dict)
    capacitor_on: dict[str, Series] = field(default_factory=dict)
    ratio: dict[str, Floats] = field(default_factory=dict)
    generators: dict[str, GeneratorTrace] = field(default_factory=dict)  # Each of the case's.

    @property
    def closed_step(self) -> dict[str, int]:
        return first_steps(self.closed)

    @property
    def restored_step(self) -> dict[str, int]:
        return first_steps(self.restored)

    @property
    def capacitor_step(self) -> dict[str, int]:
        return first_steps(self.capacitor_on)

    @property
    def by_kind(self) -> dict[str, dict[str, Series]]:
        """Every on/off decision but the sources', which their traces hold."""
        return {"switch": self.closed, "load": self.restored, "capacitor": self.capacitor_on}


@dataclass(frozen=True)
class RestoredEnergy:
    """What a schedule serves. `value` is its term in the objective."""

    value: float
    critical_mwh: float
    non_critical_mwh: float
    critical_without_surge_mwh: float
    non_critical_without_surge_mwh: float
