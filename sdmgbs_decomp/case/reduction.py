"""A few scenarios that stand for many, to size candidate plans on. No bound rests on them."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.folder import Case


def representatives(case: Case, clusters: int) -> Case:
    """The most typical bundle of each cluster, with the cluster's probability.

    The bundles that ask most of a battery stay as they are, since falling short of one of them
    can cost a whole block.
    """
    bundles, feeder = list(case.bundles.values()), case.feeder
    load_mw = sum(load.demand_mw.sum() for load in feeder.loads.values())
    pv_mw = sum(installed.sum() for installed in feeder.pv_mw.values())
    load, pv, lengths = np.zeros((3, len(bundles), case.most_steps))
    for number, trunk in enumerate(bundle.trunk for bundle in bundles):
        clock = case.clock(trunk)
        islanded = slice(min(clock.grid_step + FEED_DELAY, clock.steps))
        load[number, islanded] = load_mw * trunk.load_pu[islanded]
        pv[number, islanded] = pv_mw * trunk.pv_pu[islanded]
        lengths[number, : clock.steps] = clock.minutes / clock.step_minutes
    net = load - pv
    strains = (
        load[:, 0],
        load[:, :4].max(axis=1),
        net.max(axis=1),
        (net * lengths).sum(axis=1),
        -net.min(axis=1),
    )

    features = np.hstack([load, pv])
    count = min(clusters, len(np.unique(features, axis=0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty cluster does no harm.
        _, labels = kmeans2(features, count, minit="++", seed=0)
    for number, strain in enumerate(strains):
        labels[strain.argmax()] = count + number

    probability, chosen = np.array([bundle.probability for bundle in bundles]), {}
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        centre = np.average(features[members], axis=0, weights=probability[members])
        typical = bundles[members[np.linalg.norm(features[members] - centre, axis=1).argmin()]]
        for scenario in typical.members:
            share = scenario.probability / typical.probability
            whole = float(probability[members].sum())
            chosen[scenario.name] = replace(scenario, probability=share * whole)
    return replace(case, scenarios=chosen)
