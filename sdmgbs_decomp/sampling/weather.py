"""Days drawn around the seasonal curves: Normal load and Beta-distributed PV, as in the paper."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from sdmgbs_decomp.case.days import step_minutes
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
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


def draw_days(
    case: Case, starts: dict[int, float], count: int, spread: Spread, rng: np.random.Generator
) -> list[Scenario]:
    """Equally likely days, each named after its season. They have no outage yet."""
    horizon, seasons = case.settings.horizon, case.seasons
    names = list(seasons)
    season = rng.integers(len(names), size=count)
    weights = np.array([*starts.values()])
    start = rng.choice([*starts], size=count, p=weights / weights.sum())
    kinds = [(names[number], int(minute)) for number, minute in zip(season, start, strict=True)]
    means = {kind: seasons[kind[0]].at(step_minutes(horizon, kind[1])) for kind in set(kinds)}
    load, pv = np.array([means[kind] for kind in kinds]).swapaxes(0, 1)

    def noise() -> Floats:
        """Standard Normal at each step, and correlated from step to step."""
        kept, values = np.exp(-horizon.step_minutes / _MEMORY_MINUTES), rng.normal(size=load.shape)
        for t in range(1, horizon.steps):
            values[:, t] = kept * values[:, t - 1] + np.sqrt(1 - kept**2) * values[:, t]
        return np.asarray(values)

    load = (load * (1 + spread.load * noise())).clip(min=0)
    most, quantile = max(pv.max(), 1), stats.norm.cdf(noise())
    varies = (pv > 0) & (pv < most) & (spread.pv > 0)
    if varies.any():
        mean, size = pv[varies] / most, spread.pv**-2 - 1
        pv[varies] = most * stats.beta.ppf(quantile[varies], mean * size, (1 - mean) * size)
    return [
        Scenario(name, 1 / count, 0, load[number], pv[number], minute)
        for number, (name, minute) in enumerate(kinds)
    ]
