"""Readings of load or PV over time, without those of a meter that was dead or stuck."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY

# Readings this far apart are interpolated, which bridges the hour that daylight saving skips.
LONGEST_GAP_MINUTES = 120
# No live feeder draws less than this share of its usual load.
_LEAST_LOAD = 0.01
# A flat curve that was typed in may have some steps.
_FEW_CHANGES = 12
_LONGEST_NIGHT_MINUTES = 20 * 60
# PV below this share of its peak is that of dusk or dawn.
_TWILIGHT = 0.3

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Series:
    """Readings per unit, at minutes after the midnight that starts the record."""

    minutes: Floats
    values: Floats

    @classmethod
    def of(cls, minutes: Floats, values: Floats) -> "Series":
        """Empty cells are left out, and readings of one time are averaged."""
        known = ~np.isnan(values)
        unique, index = np.unique(minutes[known], return_inverse=True)
        return cls(unique, (np.bincount(index, values[known]) / np.bincount(index)).clip(min=0))

    def at(self, wanted: Floats) -> Floats:
        """NaN in a gap, and outside the record."""
        last = len(self.minutes) - 1
        after = self.minutes[np.searchsorted(self.minutes, wanted).clip(max=last)]
        before = self.minutes[(np.searchsorted(self.minutes, wanted, "right") - 1).clip(min=0)]
        known = (before <= wanted) & (wanted <= after) & (after - before <= LONGEST_GAP_MINUTES)
        return np.where(known, np.interp(wanted, self.minutes, self.values), np.nan)

    def without(self, dropped: Mask) -> "Series":
        return Series(self.minutes[~dropped], self.values[~dropped])

    def dead(self) -> Mask:
        """Readings of load that are next to nothing."""
        return np.asarray(self.values <= _LEAST_LOAD * np.percentile(self.values, 99))

    def stuck(self) -> Mask:
        """Readings that stay the same for a day or more, in a record that otherwise varies."""
        run = np.cumsum(np.r_[True, np.diff(self.values) != 0]) - 1
        gaps = np.r_[np.diff(self.minutes), 0]
        lasts = np.bincount(run, np.where(gaps <= LONGEST_GAP_MINUTES, gaps, 0))
        stuck = (lasts >= MINUTES_PER_DAY)[run]
        varies = stuck.mean() < 0.5 or len(np.unique(run[~stuck])) > _FEW_CHANGES
        return np.asarray(stuck & varies)

    def with_nights(self) -> "Series":
        """An inverter that sleeps records nothing from dusk to dawn, which is no gap."""
        dim, gaps = self.values <= _TWILIGHT * self.values.max(), np.diff(self.minutes)
        overnight = np.diff(self.minutes // MINUTES_PER_DAY) == 1
        nights = overnight & dim[:-1] & dim[1:] & (gaps > LONGEST_GAP_MINUTES)
        step = min(float(np.median(gaps)), 60) if len(gaps) else 60
        added = [
            np.arange(self.minutes[x] + step, self.minutes[x + 1], step)
            for x in np.flatnonzero(nights & (gaps <= _LONGEST_NIGHT_MINUTES))
        ]
        minutes = np.concatenate([self.minutes, *added])
        return Series.of(minutes, np.r_[self.values, np.zeros(len(minutes) - len(self.minutes))])
