"""Frequency response of a virtual synchronous generator with droop: the paper's (2) and (5)."""

import math
from dataclasses import dataclass

from sdmgbs_decomp.case.settings import ControllerSettings


@dataclass(frozen=True)
class FrequencyGains:
    """How far each index falls when a battery's output rises by its whole rating."""

    rocof_hz_per_s: float
    qss_hz: float
    nadir_hz: float


def frequency_gains(controller: ControllerSettings, nominal_hz: float) -> FrequencyGains:
    qss_hz = nominal_hz / (controller.damping_pu + controller.droop_gain_pu)
    return FrequencyGains(
        rocof_hz_per_s=nominal_hz / (2 * controller.inertia_s),
        qss_hz=qss_hz,
        nadir_hz=qss_hz * (1 + overshoot(controller)),
    )


def overshoot(controller: ControllerSettings) -> float:
    """The paper's lambda: how far the step response of (2a) passes its final value."""
    two_h, lag = 2 * controller.inertia_s, controller.pll_time_s
    stiffness = controller.damping_pu + controller.droop_gain_pu
    natural_squared = stiffness / (two_h * lag)
    decay = (two_h + controller.damping_pu * lag) / (2 * two_h * lag)
    spread = math.sqrt(abs(natural_squared - decay**2))
    lead = decay * lag - 1
    if natural_squared > decay**2:
        nadir_s = math.atan2(spread * lag, lead) / spread
    elif lead <= spread * lag:
        # With real poles the response overshoots only if the zero is slower than both.
        return 0.0
    elif spread == 0:
        nadir_s = lag / lead
    else:
        nadir_s = math.atanh(spread * lag / lead) / spread
    amplitude = math.sqrt(1 - 2 * lag * decay + lag**2 * natural_squared)
    return amplitude * math.exp(-decay * nadir_s)
