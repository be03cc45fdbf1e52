import numpy as np
import pytest

from sdmgbs_decomp.physics.rating import rating_sides


@pytest.mark.parametrize("q_per_p", [0, 0.484, -0.3])
def test_polygon_is_inside_the_circle_and_close_to_it_near_the_power_factor(q_per_p):
    offsets = np.linspace(-180, 180, 3601)
    angles = np.arctan(q_per_p) + np.radians(offsets)
    radius = 1 / (np.array(rating_sides(q_per_p)) @ [np.cos(angles), np.sin(angles)]).max(axis=0)
    assert radius.max() == pytest.approx(1, abs=1e-12)
    assert radius[np.abs(offsets) <= 37].min() >= 0.98
    assert radius.min() >= 0.9
