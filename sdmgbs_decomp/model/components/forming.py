"""What a schedule records of any grid-forming source."""

from typing import Any

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.components.base import Solved
from sdmgbs_decomp.physics.frequency import frequency_gains


def set_points(
    solved: Solved, name: str, online: Mask, output: Floats, mva: float
) -> dict[str, Any]:
    """Its voltage, its frequency and the three indices, by the names of a trace's fields."""
    data = solved.data
    source, nominal = data.sources[name], data.case.settings.frequency.nominal_hz
    gains = frequency_gains(source.controller, nominal)
    step_pu = online * np.diff(output, prepend=0) / mva
    deviation = solved.values("deviation_mva_hz")[list(data.sources).index(name)] / mva
    frequency = nominal + (online & ~solved.tied[source.block]) * deviation
    islanded = online & ~solved.grid_fed[source.block]
    before = np.where(islanded, np.append(nominal, frequency[:-1]), nominal)
    squared = solved.values("voltage_squared")[data.voltage_nodes.index((source.bus, 0))]
    return {
        "voltage_pu": online * np.sqrt(squared),
        "frequency_hz": frequency,
        "rocof_hz_per_s": -gains.rocof_hz_per_s * step_pu,
        "qss_hz": before - islanded * gains.qss_hz * step_pu,
        "nadir_hz": before - islanded * gains.nadir_hz * step_pu,
    }
