"""An on/off decision over time, as the steps at which it changes.

`(2,)` is on from step 2. `(0, 5, 9)` is on from step 0, off from step 5, and on again from step 9.
"""

from functools import lru_cache
from itertools import pairwise, zip_longest

import numpy as np
from numpy.typing import NDArray

Series = tuple[int, ...]
Mask = NDArray[np.bool_]


def as_mask(series: Series, steps: int) -> Mask:
    return np.asarray(np.searchsorted(series, np.arange(steps), side="right") % 2 == 1)


def as_series(on: Mask) -> Series:
    return _changes(on.tobytes())


@lru_cache(maxsize=4096)
def _changes(on: bytes) -> Series:
    return tuple(t for t, (before, now) in enumerate(pairwise(b"\0" + on)) if before != now)


def intervals(series: Series, steps: int) -> list[tuple[int, int]]:
    """Each step at which it comes on, with the step at which it goes off, or else `steps`."""
    return list(zip_longest(series[::2], series[1::2], fillvalue=steps))


def first_steps(named: dict[str, Series]) -> dict[str, int]:
    return {name: series[0] for name, series in named.items()}
