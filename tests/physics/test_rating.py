import numpy as np
import pytest
from support.feeders import write_case
from support.tables import change

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.physics.rating import rating_sides


@pytest.mark.parametrize("q_per_p", [0, 0.484, -0.3])
def test_polygon_is_inside_the_circle_and_close_to_it_near_the_power_factor(q_per_p):
    offsets = np.linspace(-180, 180, 3601)
    angles = np.arctan(q_per_p) + np.radians(offsets)
    radius = 1 / (np.array(rating_sides(q_per_p)) @ [np.cos(angles), np.sin(angles)]).max(axis=0)
    assert radius.max() == pytest.approx(1, abs=1e-12)
    assert radius[np.abs(offsets) <= 37].min() >= 0.98
    assert radius.min() >= 0.9


@pytest.mark.parametrize("unused_q_per_p", [0, 0.484, -1])
def test_a_battery_carries_a_load_of_its_own_size_whatever_its_power_factor(
    tmp_path, unused_q_per_p
):
    """The critical load is 3 * 100 kVA on one phase, and unlike the rest of the feeder."""
    loads = {"a": ({"a": 100}, True), "b": (900, False)}
    case = write_case(
        tmp_path / "case", [("grid", "a"), ("a", "b")], loads, loads={"q_per_p": unused_q_per_p}
    )
    change(case / "loads.csv", lambda x: x.assign(load_kvar=x.load_kw * (x.bus == "b") * 0.6))
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=0.30001, energy_mwh=1)])
    result = sdmgbs.evaluate(case, plan, tmp_path / "run", report=False)
    assert result.objective == pytest.approx(result.investment - 2 * 10 * 0.1 * 5)
