"""Daily load and PV curves for four seasons: from the circuit's load shapes, or else typical."""

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.importing.elements import Element
from sdmgbs_decomp.opendss.engine import Engine

Curves = dict[str, tuple[Floats, Floats]]

_HOURS = np.arange(24)
# Each season's middle day in the north, its peak load, its hours of daylight and its peak PV.
_SEASONS = {
    "spring": (105, 0.7, 13.0, 0.75),
    "summer": (196, 1.0, 15.0, 0.85),
    "autumn": (288, 0.75, 11.0, 0.6),
    "winter": (15, 0.85, 9.5, 0.4),
}
# A typical day as a share of its peak, every three hours from midnight.
_TYPICAL_DAY = np.interp(
    _HOURS, _HOURS[::3], [0.6, 0.52, 0.62, 0.8, 0.88, 0.94, 1, 0.82], period=24
)


def read_profiles(dss: Engine, loads: list[Element]) -> tuple[Curves, float]:
    """The hourly curves, and the share of the load that has a shape of its own."""
    shaped, shaped_kw = np.zeros((len(_SEASONS), 24)), 0.0
    known: dict[str, tuple[Floats, bool] | None] = {}
    for load in loads:
        for name in load.shapes:
            if name not in known:
                known[name] = _seasonal_days(dss, name)
            if shape := known[name]:
                shaped += shape[0] * (1 if shape[1] else load.kva.real)
                shaped_kw += load.kva.real
                break
    total_kw, curves = sum(load.kva.real for load in loads), {}
    for own, (season, (_, peak, daylight, sun)) in zip(shaped, _SEASONS.items(), strict=True):
        load_pu = (own + (total_kw - shaped_kw) * peak * _TYPICAL_DAY) / total_kw
        height = np.cos(np.pi * np.clip((_HOURS - 12.5) / daylight, -0.5, 0.5)).clip(min=0)
        curves[season] = load_pu.clip(min=0).round(4), (sun * height**1.5).round(4)
    return curves, shaped_kw / total_kw


def _seasonal_days(dss: Engine, name: str) -> tuple[Floats, bool] | None:
    """The mean day of each season, and whether it is in kW. None if it covers less than a day."""
    shape = dss.LoadShape
    shape.Name(name)
    values, interval = np.asarray(shape.PMult()), shape.HrInterval()
    hours = interval * np.arange(len(values)) if interval else np.asarray(shape.TimeArray())
    if len(values) < 2 or len(hours) != len(values) or hours[-1] + interval < 23:
        return None
    days = max(round((hours[-1] + interval) / 24), 1)
    # Four samples to the hour, so that a finer shape is averaged rather than picked from.
    samples = np.interp(np.arange(96 * days) / 4, hours, values, period=24 * days)
    by_day = (
        samples.reshape(days, 24, 4).mean(axis=2)
        if interval < 1
        else samples[::4].reshape(days, 24)
    )
    means = []
    for middle, *_ in _SEASONS.values():
        near = np.abs((np.arange(days) - middle + 182) % 365 - 182) <= 45
        means.append(by_day[near if days >= 360 else slice(None)].mean(axis=0))
    return np.array(means), bool(shape.UseActual())
