"""From many damage patterns to a few, by stratified sampling.

Each stratum is stood for by one of its patterns, drawn by probability, which takes the probability
of them all. So no figure is biased, whereas the centres of clusters would have too little damage.
"""

import heapq
from itertools import count as counter

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.cutoff import Cutoff, last_repair
from sdmgbs_decomp.case.damage import Damage
from sdmgbs_decomp.case.feeder import Feeder, Floats
from sdmgbs_decomp.errors import listed, warn

Members = NDArray[np.int_]

# No plan helps a load that is dark, so it tells patterns apart less than one that is islanded.
_DARK = 0.5
_FAILURE = 0.1  # One more counts as this share of what a pattern usually cuts off.
_LEAST_MINUTES = 60


def reduced(
    feeder: Feeder,
    patterns: dict[Damage, float],
    most: int,
    rng: np.random.Generator,
    spare: int = 0,
) -> dict[Damage, float]:
    """At most so many, with the same total probability. No damage keeps its own.

    If some pattern keeps a critical load dark, or islands it, then so does one of these. That
    may take `spare` more.
    """
    patterns = _distinct(patterns, rng)
    if len(patterns) <= most:
        return patterns
    damages, chances = list(patterns), np.array([*patterns.values()])
    features, cuts = _effects(feeder, damages)
    sizes = np.array([len(x.elements) for x in damages])
    strata = [x for x in (np.flatnonzero(sizes == 0), np.flatnonzero(sizes)) if len(x)]
    if (missed := _set_cuts_apart(strata, cuts, chances, sizes, most + spare)).any():
        buses = [bus for bus, load in feeder.loads.items() if load.critical]
        names = [bus for bus, x in zip(buses, missed.reshape(2, -1).any(axis=0), strict=True) if x]
        warn(
            "the set has too few damage patterns to be sure of those that cut off the critical "
            f"load at {listed(names)}; raise --count or --patterns"
        )
    return {
        damages[rng.choice(x, p=chances[x] / chances[x].sum())]: float(chances[x].sum())
        for x in _divided(strata, features, chances, most)
    }


def _distinct(patterns: dict[Damage, float], rng: np.random.Generator) -> dict[Damage, float]:
    """One for each effect: every line of a block's trunk, for instance, keeps that block dark."""
    kept: dict[object, tuple[Damage, float]] = {}
    for damage, chance in patterns.items():
        effect = tuple(frozenset(x.items()) for x in (damage.switches, damage.blocks, damage.buses))
        other, total = kept.get(effect, (damage, 0.0))
        kept[effect] = damage if rng.random() * (total + chance) < chance else other, total + chance
    return dict(kept.values())


def _effects(feeder: Feeder, damages: list[Damage]) -> tuple[Floats, NDArray[np.bool_]]:
    """The weighted energy cut off, in all and by block, and how each critical load is cut off."""
    cutoff, features, cuts = Cutoff(feeder), [], []
    critical = np.array([x.critical for x in feeder.loads.values()], dtype=bool)
    never = 2 * max(_LEAST_MINUTES, *map(last_repair, damages))
    for damage in damages:
        dark, islanded = cutoff.waits(damage, never)
        blocks = [cutoff.by_block(cutoff.weighted_mw * x) for x in (_DARK * dark, islanded)]
        features.append(np.concatenate([[x.sum() for x in blocks], *blocks]))
        cuts.append(np.concatenate([dark[critical], islanded[critical]]) > 0)
    table, sizes = np.array(features), np.array([len(x.elements) for x in damages])
    # So that patterns which cut off nothing differ too, and the mean number of failures holds.
    per_failure = _FAILURE * table[:, :2].sum(axis=1).mean() or 1
    return np.column_stack([table, per_failure * sizes]), np.array(cuts)


def _set_cuts_apart(
    strata: list[Members], cuts: NDArray[np.bool_], chances: Floats, sizes: Members, most: int
) -> NDArray[np.bool_]:
    """Divide until each cut is in every pattern of some stratum. Returns those that are not."""
    missed = cuts.any(axis=0)
    likeliest = [(chances * column).argmax() for column in cuts.T[missed]]
    seeds = np.array(sorted({*likeliest, *np.flatnonzero(sizes == 1)}, key=lambda x: -chances[x]))
    while missed.any():
        seed = seeds[(cuts[seeds] & missed).sum(axis=1).argmax()]
        number = next(n for n, members in enumerate(strata) if seed in members)
        members = strata[number]
        alike = cuts[members][:, cuts[seed] & missed].all(axis=1)
        if not alike.all():
            if len(strata) >= most:
                break
            strata[number : number + 1] = members[alike], members[~alike]
        missed &= ~cuts[seed]
    return np.asarray(missed)


def _divided(strata: list[Members], features: Floats, chances: Floats, most: int) -> list[Members]:
    """The stratum that adds most to the variance is halved, along the feature that varies most."""
    order = counter()

    def entry(members: Members) -> tuple[float, int, Members, Floats]:
        own, weights = features[members], chances[members]
        apart = own - np.average(own, axis=0, weights=weights)
        spread = np.average(apart**2, axis=0, weights=weights)
        variance = weights.sum() ** 2 * spread.sum() if len(members) > 1 else -1
        return -variance, next(order), members, apart[:, spread.argmax()]

    heap = sorted(map(entry, strata))
    while len(heap) < most:
        _, _, members, apart = heapq.heappop(heap)
        if (above := apart > 0).all() or not above.any():
            above = apart > apart.min() if np.ptp(apart) else members > members[0]
        for part in (members[above], members[~above]):
            heapq.heappush(heap, entry(part))
    return [members for _, _, members, _ in sorted(heap, key=lambda x: x[1])]
