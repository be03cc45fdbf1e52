"""From the values of independent samples to a mean with Student's interval."""

from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case, demand_value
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


def value_at_risk(case: Case, values: dict[str, float]) -> float:
    """The unserved value at which the tail of the CVaR begins."""
    unserved = [demand_value(case, s) - values[name] for name, s in case.scenarios.items()]
    weights = np.array([s.probability for s in case.scenarios.values()])
    order = np.argsort(unserved)
    reached = int(np.searchsorted(weights[order].cumsum(), case.settings.risk.cvar_level))
    return unserved[int(order[min(reached, len(order) - 1)])]


def risked_objectives(case: Case, plan: Plan, values: dict[str, float], threshold: float) -> Floats:
    """By sample, with the CVaR in Rockafellar and Uryasev's form.

    Their mean is the objective if `threshold` is the value at risk, and above it otherwise.
    """
    risk, paid, objectives = case.settings.risk, investment(case, plan), {}
    for name, scenario in case.scenarios.items():
        excess = max(demand_value(case, scenario) - values[name] - threshold, 0)
        tail = threshold + excess / (1 - risk.cvar_level)
        objectives[name] = paid - values[name] + risk.cvar_weight * tail
    return by_sample(case, objectives)
