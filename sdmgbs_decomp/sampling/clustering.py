"""From many days and a distribution of outages to a given number of weighted scenarios."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.variants import Sample
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.sampling.weather import steps_until_restored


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
    features = _features(case, days, outages)
    distinct = len(np.unique(features, axis=0))
    if count > distinct * len(outages):
        cause = f"{distinct:,} different days and {len(outages)} outages make fewer than {count:,}"
        raise bad_input("--count", "", cause)

    if not case.settings.operation.knows_outage_length:
        typical_days = _typical(features, count // len(outages), rng)
        if (made := len(typical_days) * len(outages)) < count:
            warn(
                f"the set has {made:,} scenarios and not {count:,}, as without foresight each day "
                f"needs all {len(outages)} outage lengths"
            )
        chosen = [replace(days[number], probability=x) for number, x in typical_days.items()]
        return crossed(numbered(sorted(chosen, key=lambda day: day.name)), outages)

    shares = dict.fromkeys(outages, 1)
    for _ in range(count - len(outages)):
        open_ = (minutes for minutes in outages if shares[minutes] < distinct)
        shares[max(open_, key=lambda minutes: outages[minutes] / shares[minutes])] += 1
    scenarios = [
        replace(days[typical], probability=outages[minutes] * share, outage_minutes=minutes)
        for minutes, clusters in shares.items()
        for typical, share in _typical(features, clusters, rng).items()
    ]
    return numbered(sorted(scenarios, key=lambda s: (s.name, s.outage_minutes)))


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


def _features(case: Case, days: list[Sample], outages: dict[int, float]) -> Floats:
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


def _typical(features: Floats, clusters: int, rng: np.random.Generator) -> dict[int, float]:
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
