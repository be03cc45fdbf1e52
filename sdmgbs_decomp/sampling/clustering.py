"""From many days and a distribution of outages to a given number of weighted scenarios."""

import warnings
from collections import Counter
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.cluster.vq import kmeans2

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.variants import Sample
from sdmgbs_decomp.errors import warn
from sdmgbs_decomp.sampling.weather import steps_until_restored

_Key = TypeVar("_Key")


def clustered(
    case: Case,
    days: list[Sample],
    outages: dict[int, float],
    count: int,
    rng: np.random.Generator,
) -> list[Sample]:
    """Each outage keeps its probability, and shares it among the typical days of some clusters.

    Outage and weather are taken to be independent. Without foresight all have the same days.
    """
    features = day_features(case, days, outages)
    distinct = len(np.unique(features, axis=0))
    if not case.settings.operation.knows_outage_length:
        typical_days = typical(features, count // len(outages), rng)
        warn_of_remainder(len(typical_days) * len(outages), count, len(outages))
        chosen = [replace(days[number], probability=x) for number, x in typical_days.items()]
        return crossed(numbered(sorted(chosen, key=lambda day: day.name)), outages)

    scenarios = [
        replace(days[day], probability=outages[minutes] * share, outage_minutes=minutes)
        for minutes, clusters in apportioned(outages, count, distinct).items()
        for day, share in typical(features, clusters, rng).items()
    ]
    return numbered(sorted(scenarios, key=lambda s: (s.name, s.outage_minutes)))


def apportioned(probabilities: dict[_Key, float], count: int, most: int) -> dict[_Key, int]:
    """Shares that add up to `count`. Each further one goes where a share is likeliest."""
    shares = dict.fromkeys(probabilities, 1)
    for _ in range(count - len(shares)):
        open_ = (key for key in shares if shares[key] < most)
        shares[max(open_, key=lambda key: probabilities[key] / shares[key])] += 1
    return shares


def warn_of_remainder(made: int, count: int, lengths: int) -> None:
    if made < count:
        warn(
            f"the set has {made:,} scenarios and not {count:,}, as without foresight each day "
            f"needs all {lengths} outage lengths"
        )


def crossed(days: list[Sample], outages: dict[int, float]) -> list[Sample]:
    return [
        replace(day, probability=day.probability * probability, outage_minutes=minutes)
        for day in days
        for minutes, probability in outages.items()
    ]


def numbered(scenarios: list[Sample]) -> list[Sample]:
    """The names as winter-1, winter-2 and so on."""
    seen, named = Counter[str](), []
    for scenario in scenarios:
        seen[scenario.name] += 1
        named.append(replace(scenario, name=f"{scenario.name}-{seen[scenario.name]}"))
    return named


def day_features(case: Case, days: list[Sample], outages: dict[int, float]) -> Floats:
    """Load and PV in MW. In an open horizon, a time of day counts as often as outages meet it."""
    feeder, steps = case.feeder, len(days[0].load_pu)
    load_mw = sum(load.demand_mw.sum() for load in feeder.loads.values())
    pv_mw = sum(installed.sum() for installed in feeder.pv_mw.values())
    features = np.array([np.r_[load_mw * day.load_pu, pv_mw * day.pv_pu] for day in days])
    if case.settings.horizon.steps:
        return features
    visits = np.zeros(steps)
    for minutes, probability in outages.items():
        met = np.arange(steps_until_restored(case, minutes)) % steps
        visits += probability * np.bincount(met, minlength=steps)
    return np.asarray(features * np.tile(np.sqrt(visits), 2))


def typical(features: Floats, clusters: int, rng: np.random.Generator) -> dict[int, float]:
    """The day nearest to the centre of each cluster, with the cluster's share of all days."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty cluster is filled below.
        centres, labels = kmeans2(
            features, _spread_out(features, clusters, rng), 20, minit="matrix"
        )
    for empty in np.setdiff1d(range(clusters), labels):
        distance = np.linalg.norm(features - centres[labels], axis=1)
        labels[(distance * (np.bincount(labels)[labels] > 1)).argmax()] = empty
    shares = {}
    for label in range(clusters):
        members = np.flatnonzero(labels == label)
        distance = np.linalg.norm(features[members] - features[members].mean(axis=0), axis=1)
        shares[int(members[distance.argmin()])] = len(members) / len(features)
    return shares


def _spread_out(features: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The start of k-means++. SciPy's own takes time quadratic in the number of clusters."""
    chosen, nearest = [int(rng.integers(len(features)))], np.full(len(features), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, ((features - features[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(rng.choice(len(features), p=nearest / nearest.sum())))
    return features[chosen]
