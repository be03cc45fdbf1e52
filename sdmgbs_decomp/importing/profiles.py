"""Daily load and PV curves for four seasons: from the circuit's load shapes, or else typical."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.importing.demand import Demand
from sdmgbs_decomp.importing.shapes import Shape

# Each season's middle day in the north, its peak load, its hours of daylight and its peak PV.
_SEASONS = {
    "spring": (105, 0.7, 13.0, 0.75),
    "summer": (196, 1.0, 15.0, 0.85),
    "autumn": (288, 0.75, 11.0, 0.6),
    "winter": (15, 0.85, 9.5, 0.4),
}
# A typical day as a share of its peak, every three hours from midnight.
_TYPICAL_DAY = [0.6, 0.52, 0.62, 0.8, 0.88, 0.94, 1, 0.82]


@dataclass(frozen=True)
class Profiles:
    """Each season's load and PV at `hours`, and the share of the load that the circuit shapes."""

    hours: Floats
    curves: dict[str, tuple[Floats, Floats]]
    shaped_share: float


def make_profiles(loads: list[tuple[Demand, float]], total_kw: float) -> Profiles:
    """Each load comes with the part of it that is supplied. The case's loads are `total_kw`."""
    scales, constant_kw, typical_kw = defaultdict[Shape, float](float), 0.0, 0.0
    for demand, part in loads:
        if demand.shape:
            scales[demand.shape] += part * demand.scale
        elif demand.constant:
            constant_kw += part * demand.scale
        else:
            typical_kw += part * demand.scale
    hours = np.arange(0, 24, min(map(_resolution, scales), default=1))
    shaped = np.zeros((len(_SEASONS), len(hours))) + constant_kw
    for shape, scale in scales.items():
        by_day = shape.by_day(hours)
        shaped += scale * np.array([by_day[days_of(x, shape)].mean(axis=0) for x in _SEASONS])
    curves = {}
    for own, (season, (*_, daylight, sun)) in zip(shaped, _SEASONS.items(), strict=True):
        load_pu = (own + typical_kw * typical_day(season, hours)) / total_kw
        height = np.cos(np.pi * np.clip((hours - 12.5) / daylight, -0.5, 0.5)).clip(min=0)
        curves[season] = load_pu.clip(min=0).round(4), (sun * height**1.5).round(4)
    return Profiles(hours, curves, 1 - typical_kw / total_kw)


def typical_day(season: str, hours: Floats) -> Floats:
    shares = np.interp(hours, np.arange(0, 24, 3), _TYPICAL_DAY, period=24)
    return np.asarray(_SEASONS[season][1] * shares)


def middle_day(season: str) -> int:
    return _SEASONS[season][0]


def days_of(season: str, shape: Shape) -> list[int]:
    """The days of a shape that stand for a season: all of them, unless it covers a year."""
    days, middle = range(shape.days), middle_day(season)
    return [x for x in days if shape.days < 360 or abs((x - middle + 182) % 365 - 182) <= 45]


def _resolution(shape: Shape) -> float:
    """The longest step, down to a quarter of an hour, that meets all its points."""
    points = shape.interval or shape.hours
    fitting = (x for x in (1, 0.5) if np.allclose(np.rint(points / x) * x, points, atol=1e-4))
    return next(fitting, 0.25)
