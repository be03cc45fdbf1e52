"""A few scenarios that stand for many, to size candidate plans on. No bound rests on them."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import networkx as nx
import numpy as np
from scipy.cluster.vq import kmeans2

from sdmgbs_decomp.case.clock import FEED_DELAY, possible_pickups
from sdmgbs_decomp.case.cutoff import Cutoff
from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario

# No plan helps a load that is dark, so it tells bundles apart less than one that is islanded.
_DARK = 0.5
_MOST_ISOLATING = 3


def representatives(case: Case, clusters: int) -> Case:
    """The most typical bundle of each cluster, with the cluster's probability.

    The bundles that ask most of a battery stay as they are, since falling short of one of them
    can cost a whole block. They are up to five, one more with damage, and five more with deadlines.
    """
    bundles, feeder = list(case.bundles.values()), case.feeder
    trunks = [bundle.trunk for bundle in bundles]
    load_mw = sum(load.demand_mw.sum() for load in feeder.loads.values())
    pv_mw = sum(installed.sum() for installed in feeder.pv_mw.values())
    load, pv, lengths = np.zeros((3, len(bundles), case.most_steps))
    for number, trunk in enumerate(trunks):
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
    features, hardest = np.hstack([load, pv]), [int(strain.argmax()) for strain in strains]
    if case.damaged:
        dark, behind = np.array([*_cut_off(case, trunks)]).swapaxes(0, 1)
        features = np.hstack([features, _DARK * dark, behind])
        hardest += [int((behind**2).sum(axis=1).argmax())] * bool(behind.any())
    if feeder.deadlines:
        hardest += [*map(int, np.argmax([*_owed(case, trunks)], axis=0)), *_isolating(case, trunks)]

    count = min(clusters, len(np.unique(features, axis=0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty cluster does no harm.
        _, labels = kmeans2(features, count, minit="++", seed=0)
    for number, bundle in enumerate(hardest):
        labels[bundle] = count + number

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


def _cut_off(case: Case, trunks: list[Scenario]) -> Iterator[list[Floats]]:
    """By block, the load that damage keeps dark, and that which it islands.

    So many MW for so many steps are as far from none as they are on a curve of load. A load counts
    by its weight over the mean weight.
    """
    cutoff, loads = Cutoff(case.feeder), case.feeder.loads.values()
    mw = cutoff.weighted_mw * sum(x.demand_mw.sum() for x in loads) / (case.weighted_mw or 1)
    for trunk in trunks:
        clock = case.clock(trunk)
        waits = cutoff.waits(trunk.damage, clock.edges[-1])
        yield [cutoff.by_block(mw * np.sqrt(x / clock.step_minutes)) for x in waits]


def _owed(case: Case, trunks: list[Scenario]) -> Iterator[tuple[float, float]]:
    """The energy and the peak of the loads with a deadline, until the grid can reach them."""
    cutoff, loads = Cutoff(case.feeder), case.feeder.loads
    for trunk in trunks:
        clock = case.clock(trunk)
        waits = dict(zip(loads, np.add(*cutoff.waits(trunk.damage, clock.edges[-1])), strict=True))
        mw = np.zeros(clock.steps)
        for bus, due in due_steps(case, trunk).items():
            back = clock.step_after(max(waits[bus], trunk.outage_minutes)) + FEED_DELAY
            mw[due:back] += loads[bus].demand_mw.sum() * trunk.load_pu[due:back]
        yield float(mw @ clock.hours), float(mw.max())


def _isolating(case: Case, trunks: list[Scenario]) -> Iterator[int]:
    """The bundles that rule out most blocks as the source for a load with a deadline."""
    feeder, pickups = case.feeder, possible_pickups(case.feeder)

    def sources(trunk: Scenario, bus: str, due: int, *, damaged: bool) -> set[tuple[str, str]]:
        after, damage, back = case.clock(trunk).step_after, trunk.damage, nx.DiGraph()
        back.add_node(feeder.block_of(bus))
        for switch, source, target in pickups:
            mended = max(after(damage.switches.get(switch)), after(damage.blocks.get(source)) + 1)
            if source != GRID and not (damaged and mended > due):
                back.add_edge(target, source)
        near = nx.single_source_shortest_path_length(back, feeder.block_of(bus), due)
        return {(bus, block) for block in near}

    barred = [
        {
            pair
            for due in (due_steps(case, x).items() if x.damage.trunk_repairs else ())
            for pair in sources(x, *due, damaged=False) - sources(x, *due, damaged=True)
        }
        for x in trunks
    ]
    for _ in range(_MOST_ISOLATING):
        if worst := max(barred, key=len):
            yield barred.index(worst)
            barred = [pairs - worst for pairs in barred]
