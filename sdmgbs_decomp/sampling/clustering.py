"""From many days and a distribution of outages to a given number of weighted scenarios."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import bad_input


def clustered(
    case: Case,
    days: list[Scenario],
    outages: dict[int, float],
    count: int,
    rng: np.random.Generator,
) -> list[Scenario]:
    """Each outage keeps its probability, and shares it among the typical days of some clusters.

    Outage and weather are taken to be independent.
    """
    feeder = case.feeder
    load_mw = sum(load.demand_mw.sum() for load in feeder.loads.values())
    pv_mw = sum(installed.sum() for installed in feeder.pv_mw.values())
    features = np.array([np.r_[load_mw * day.load_pu, pv_mw * day.pv_pu] for day in days])
    groups = merged_outages(outages, count)
    outages = {mean: sum(outages[x] for x in lengths) for mean, lengths in groups.items()}
    distinct = len(np.unique(features, axis=0))
    if count > distinct * len(outages):
        cause = f"{distinct:,} different days and {len(outages)} outages make fewer than {count:,}"
        raise bad_input("--count", "", cause)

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


def numbered(scenarios: list[Scenario]) -> list[Scenario]:
    """The names as winter-1, winter-2 and so on."""
    seen, named = Counter[str](), []
    for scenario in scenarios:
        seen[scenario.name] += 1
        named.append(replace(scenario, name=f"{scenario.name}-{seen[scenario.name]}"))
    return named


def merged_outages(outages: dict[int, float], count: int) -> dict[int, list[int]]:
    """Neighbouring lengths become their mean, those first whose merging changes least.

    Returns the lengths that each mean stands for, in a set of `count` scenarios.
    """
    groups, most = [[minutes] for minutes in sorted(outages)], max(count // 2, min(count, 4))
    points = [(float(minutes), probability) for minutes, probability in sorted(outages.items())]

    def change(number: int) -> float:
        (short, p), (long, q) = points[number : number + 2]
        return p * q / (p + q) * (long - short) ** 2

    while len(points) > most:
        number = min(range(len(points) - 1), key=change)
        (short, p), (long, q) = points[number : number + 2]
        points[number : number + 2] = [((p * short + q * long) / (p + q), p + q)]
        groups[number : number + 2] = [groups[number] + groups[number + 1]]
    return {round(mean): group for (mean, _), group in zip(points, groups, strict=True)}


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
