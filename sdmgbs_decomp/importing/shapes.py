"""A load shape, evaluated as the engine does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.opendss.engine import Engine


@dataclass(frozen=True, eq=False)
class Shape:
    """Its points are `interval` hours apart, or else at `hours`. If `in_kw`, they are powers."""

    values: Floats
    reactive: Floats | None
    interval: float
    hours: Floats
    in_kw: bool
    stepped: bool

    @cached_property
    def peak(self) -> float:
        return float(self.values.max())

    @property
    def days(self) -> int:
        return max(round((self.interval * len(self.values) or self.hours[-1]) / 24), 1)

    def at(self, hours: Floats) -> Floats:
        """The first point is at the end of the first interval, and the shape repeats."""
        if self.interval:
            points = np.rint(hours / self.interval).astype(int) - 1
            return np.asarray(self.values[points % len(self.values)])
        last = self.hours[-1] or 24
        hours = np.where(hours > last, hours % last, hours)
        if self.stepped:
            points = np.searchsorted(self.hours, hours + 1e-6) - 1
            return np.asarray(self.values[points.clip(min=0)])
        return np.asarray(np.interp(hours, self.hours, self.values))

    def by_day(self, times: Floats) -> Floats:
        """By day and time of day. A shape finer than the times is averaged around each."""
        if self.interval or self.hours[0]:
            times = np.where(times == 0, 24, times)
        count = max(round(24 / len(times) / self.interval), 1) if self.interval else 1
        offsets = self.interval * (np.arange(count) - count // 2)
        hours = 24 * np.arange(self.days)[:, None, None] + times[:, None] + offsets
        return np.asarray(self.at(hours).mean(axis=2))


def read_shape(dss: Engine, name: str) -> Shape | None:
    """None if it has no data, as when its file is missing."""
    shape = dss.LoadShape
    shape.Name(name)
    values, reactive = np.asarray(shape.PMult()), np.asarray(shape.QMult())
    interval, hours = shape.HrInterval(), np.asarray(shape.TimeArray())
    if len(values) != shape.Npts() or not (interval or len(hours) == len(values)):
        return None
    given = len(reactive) == len(values) and reactive.any()
    stepped = not interval and dss.Properties.Value("interpolation").lower() == "edge"
    return Shape(values, reactive if given else None, interval, hours, shape.UseActual(), stepped)
