import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.physics.frequency import frequency_gains, overshoot
from sdmgbs_decomp.verification.frequency import peak_ratio


def simulated_fall_pu(controller):
    """The swing equation with a lagged governor, after a load step of one per unit."""
    two_h, lag = 2 * controller.inertia_s, controller.pll_time_s
    dynamics = [
        [-controller.damping_pu / two_h, -1 / two_h],
        [controller.droop_gain_pu / lag, -1 / lag],
    ]
    slowest = np.abs(np.linalg.eigvals(dynamics)).min()
    times = np.linspace(0, 12 / slowest, 20_000)
    return signal.step((dynamics, [[1 / two_h], [0]], [[1, 0]], [[0]]), T=times)


CONTROLLERS = {
    "reference": ControllerSettings(),
    "the paper's text": ControllerSettings(inertia_s=8),
    "light damping": ControllerSettings(inertia_s=1, pll_time_s=0.5),
    "critical, no overshoot": ControllerSettings(
        inertia_s=2, pll_time_s=1, damping_pu=0, droop_gain_pu=1
    ),
    "critical, overshoot": ControllerSettings(
        inertia_s=0.5, pll_time_s=1, damping_pu=3, droop_gain_pu=1
    ),
    "over-damped, no overshoot": ControllerSettings(inertia_s=20, droop_gain_pu=20),
    "over-damped, overshoot": ControllerSettings(
        inertia_s=1, pll_time_s=1, damping_pu=30, droop_gain_pu=20
    ),
}


@pytest.mark.parametrize("controller", CONTROLLERS.values(), ids=CONTROLLERS)
def test_indices_match_a_simulated_step_response(controller):
    times, fall = simulated_fall_pu(controller)
    gains = frequency_gains(controller, 60)
    assert gains.nadir_hz == pytest.approx(60 * fall.max(), rel=2e-4)
    assert gains.rocof_hz_per_s == pytest.approx(
        60 * np.abs(np.diff(fall)).max() / times[1], rel=5e-3
    )
    assert gains.nadir_hz / gains.qss_hz == pytest.approx(peak_ratio(controller), rel=1e-6)


@pytest.mark.parametrize(
    ("step_mw", "rocof", "nadir", "qss"),
    # The paper prints -0.378 in the first row, which is not half of its second.
    [(1, -0.375, 59.964, 59.967), (2, -0.750, 59.927, 59.933), (10, -3.750, 59.636, 59.667)],
)
def test_estimates_of_the_papers_table_two(step_mw, rocof, nadir, qss):
    gains, step_pu = frequency_gains(ControllerSettings(), 60), step_mw / 20
    assert round(-gains.rocof_hz_per_s * step_pu, 3) == rocof
    assert round(60 - gains.nadir_hz * step_pu, 3) == nadir
    assert round(60 - gains.qss_hz * step_pu, 3) == qss


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.floats(0.2, 20), st.floats(0.01, 2), st.floats(0, 60), st.floats(1, 200))
def test_closed_form_agrees_with_the_verifiers_search(inertia, lag, damping, droop):
    controller = ControllerSettings(
        inertia_s=inertia, pll_time_s=lag, damping_pu=damping, droop_gain_pu=droop
    )
    assert 1 + overshoot(controller) == pytest.approx(peak_ratio(controller), rel=1e-6)
