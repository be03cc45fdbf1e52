"""Days drawn around the seasonal curves: Normal load and Beta-distributed PV, as in the paper."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from sdmgbs_decomp.case.clock import return_step
from sdmgbs_decomp.case.days import times_of_day
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import restoration_steps
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY
from sdmgbs_decomp.case.variants import Sample
from sdmgbs_decomp.errors import bad_input

# Deviations this far apart have a correlation of 1/e. The paper gives none.
_MEMORY_MINUTES = 240


@dataclass(frozen=True)
class Spread:
    """The load's standard deviation over its mean, and the PV's over the most that it can have."""

    load: float
    pv: float

    def __post_init__(self) -> None:
        for flag, value in (("--load-spread", self.load), ("--pv-spread", self.pv)):
            if not 0 <= value < 1:
                raise bad_input(flag, "", f"must be from 0 to below 1, not {value:g}")


def case_starts(case: Case) -> dict[int, float]:
    starts: dict[int, float] = {}
    for scenario in case.scenarios.values():
        starts[scenario.start] = starts.get(scenario.start, 0) + scenario.probability
    return starts


def steps_until_restored(case: Case, outage_minutes: int) -> int:
    """Counted in short steps, in a case that leaves `horizon.steps` out."""
    back = return_step(case.settings.horizon.step_minutes, outage_minutes)
    return back + restoration_steps(case)


def sampled_steps(case: Case, outages: Iterable[int]) -> int:
    """A fixed horizon, or else a whole day; if the profiles have holes, just what is needed."""
    horizon = case.settings.horizon
    if horizon.steps:
        return horizon.steps
    day = math.ceil(MINUTES_PER_DAY / horizon.step_minutes)
    holes = any(season.has_holes for season in case.seasons.values())
    return min(steps_until_restored(case, max(outages)), day) if holes else day


def draw_days(
    case: Case,
    starts: dict[int, float],
    steps: int,
    count: int,
    spread: Spread,
    rng: np.random.Generator,
) -> list[Sample]:
    """Equally likely days, each named after its season. They have no outage yet."""
    horizon, seasons = case.settings.horizon, case.seasons
    names = list(seasons)
    season = rng.integers(len(names), size=count)
    weights = np.array([*starts.values()])
    start = rng.choice([*starts], size=count, p=weights / weights.sum())
    kinds = [(names[number], int(minute)) for number, minute in zip(season, start, strict=True)]
    means = {
        (name, minute): seasons[name].at(times_of_day(minute, horizon.step_minutes, steps))
        for name, minute in set(kinds)
    }
    load, pv = np.array([means[kind] for kind in kinds]).swapaxes(0, 1)

    def noise() -> Floats:
        """Standard Normal at each step, and correlated from step to step."""
        kept, values = np.exp(-horizon.step_minutes / _MEMORY_MINUTES), rng.normal(size=load.shape)
        for t in range(1, steps):
            values[:, t] = kept * values[:, t - 1] + np.sqrt(1 - kept**2) * values[:, t]
        return np.asarray(values)

    load = (load * (1 + spread.load * noise())).clip(min=0)
    most, quantile = max(pv.max(), 1), stats.norm.cdf(noise())
    varies = (pv > 0) & (pv < most) & (spread.pv > 0)
    if varies.any():
        mean, size = pv[varies] / most, spread.pv**-2 - 1
        pv[varies] = most * stats.beta.ppf(quantile[varies], mean * size, (1 - mean) * size)
    return [
        Sample(name, 1 / count, 0, load[number], pv[number], minute)
        for number, (name, minute) in enumerate(kinds)
    ]
