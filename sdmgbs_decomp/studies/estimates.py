"""From the values of independent samples to a mean with Student's interval."""

from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from sdmgbs_decomp.algorithms.problem.risk import Risk
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.case.scenarios import Scenario


class Interval(NamedTuple):
    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, samples: Floats, confidence: float) -> Self:
        mean = float(samples.mean())
        half = float(stats.sem(samples) * stats.t.ppf((1 + confidence) / 2, len(samples) - 1))
        return cls(mean, mean - half, mean + half)

    def figures(self, name: str) -> dict[str, float]:
        return {name: self.mean, f"{name}_low": self.low, f"{name}_high": self.high}


def drawn_days(case: Case) -> list[list[Scenario]]:
    """The scenarios of one drawn day are one sample, as they are not independent of each other.

    Bundles will not do, as they join days that happen to be alike.
    """
    days: dict[str, list[Scenario]] = {}
    for name, scenario in case.scenarios.items():
        day = name.removesuffix(f"_{scenario.damage.name}").rpartition("_")[0]
        days.setdefault(day, []).append(scenario)
    return list(days.values())


def by_sample(case: Case, by_scenario: dict[str, float]) -> Floats:
    return np.array(
        [
            np.average([by_scenario[s.name] for s in day], weights=[s.probability for s in day])
            for day in drawn_days(case)
        ]
    )


def risked_objectives(case: Case, plan: Plan, values: dict[str, float], threshold: float) -> Floats:
    """By sample. Their mean is the objective if `threshold` is the value at risk."""
    return investment(case, plan) + by_sample(case, Risk(case).terms(values, threshold))
