"""A few scenarios that stand for many, to size candidate plans on. No bound rests on them."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from sdmgbs_decomp.case.folder import Case


def representatives(case: Case, clusters: int) -> Case:
    """The most typical scenario of each cluster, with the cluster's probability.

    The scenarios that ask most of a battery stay as they are, since falling short of one of them
    can cost a whole block.
    """
    scenarios, horizon = list(case.scenarios.values()), case.settings.horizon
    feeder = case.feeder
    load_mw = sum(load.demand_mw.sum() for load in feeder.loads.values())
    pv_mw = sum(installed.sum() for installed in feeder.pv_mw.values())
    minutes = horizon.step_minutes * np.arange(horizon.steps)
    islanded = np.array([minutes < s.outage_minutes + 3 * horizon.step_minutes for s in scenarios])
    load = islanded * load_mw * np.array([s.load_pu for s in scenarios])
    pv = islanded * pv_mw * np.array([s.pv_pu for s in scenarios])
    net = load - pv
    strains = (
        load[:, 0],
        load[:, :4].max(axis=1),
        net.max(axis=1),
        net.sum(axis=1),
        -net.min(axis=1),
    )

    features = np.hstack([load, pv])
    count = min(clusters, len(np.unique(features, axis=0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty cluster does no harm.
        _, labels = kmeans2(features, count, minit="++", seed=0)
    for number, strain in enumerate(strains):
        labels[strain.argmax()] = count + number

    probability, chosen = np.array([s.probability for s in scenarios]), {}
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        centre = np.average(features[members], axis=0, weights=probability[members])
        typical = scenarios[members[np.linalg.norm(features[members] - centre, axis=1).argmin()]]
        chosen[typical.name] = replace(typical, probability=float(probability[members].sum()))
    return replace(case, scenarios=chosen)
