"""Damage patterns with the days and outages that they meet. The three are independent."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count as counter

import numpy as np

from sdmgbs_decomp.case.damage import Damage
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.case.variants import Sample
from sdmgbs_decomp.errors import warn
from sdmgbs_decomp.sampling.clustering import (
    apportioned,
    day_features,
    numbered,
    typical,
    warn_of_remainder,
)
from sdmgbs_decomp.sampling.shares import missed, shares_of

# A scenario that is alone with its damage and outage draws one of so many typical days.
_SHARED_DAYS = 24
_ROUNDING = 1e-9

# The probability of each pattern with each outage that it meets.
Pairs = dict[tuple[Damage, int], float]


def paired(
    case: Case,
    days: list[Sample],
    outages: dict[int, float],
    patterns: dict[Damage, float],
    count: int,
    turn: float,
    rng: np.random.Generator,
) -> list[Sample]:
    """Patterns and outages keep their probabilities, and the likelier ones get more scenarios.

    With enough of them a pattern meets every outage, as it always does without foresight.
    """
    features = day_features(case, days, outages)
    distinct = len(np.unique(features, axis=0))
    if case.settings.operation.knows_outage_length:
        pairs = _pairs(outages, patterns, count, turn, distinct)
        _warn_if_missed(pairs, outages, len(patterns))
        cells = [(damage, {minutes: 1.0}) for damage, minutes in pairs]
        weights, bundles = [*pairs.values()], min(count, distinct * len(pairs))
    else:
        cells = [(damage, outages) for damage in patterns]
        weights, bundles = [*patterns.values()], count // len(outages)
        warn_of_remainder(bundles * len(outages), count, len(outages))

    shared, turns = (
        typical(features, min(_SHARED_DAYS, distinct), rng),
        _evenly(3**0.5, rng.random()),
    )
    shared = dict(sorted(shared.items(), key=lambda day: features[day[0]].sum()))
    sizes = apportioned(dict(enumerate(weights)), bundles, distinct).values()
    chosen = [
        (day, weight * probability * share, minutes, damage)
        for (damage, met), weight, size in zip(cells, weights, sizes, strict=True)
        for day, share in (
            typical(features, size, rng) if size > 1 else _some(shared, 1, next(turns))
        ).items()
        for minutes, probability in met.items()
    ]
    used = sorted({day for day, *_ in chosen}, key=lambda day: (days[day].name, day))
    named = dict(zip(used, numbered([days[day] for day in used]), strict=True))
    return [
        replace(named[day], probability=probability, outage_minutes=minutes, damage=damage)
        for day, probability, minutes, damage in chosen
    ]


def keeps_outages(
    outages: dict[int, float], count: int, turn: float, patterns: dict[Damage, float]
) -> bool:
    """Whether `count` scenarios with foresight have room for all these patterns."""
    return not missed(_outages_of(_pairs(outages, patterns, count, turn)), outages)


def _outages_of(pairs: Pairs) -> dict[int, float]:
    return shares_of((minutes, share) for (_, minutes), share in pairs.items())


def _warn_if_missed(pairs: Pairs, outages: dict[int, float], patterns: int) -> None:
    found = _outages_of(pairs)
    for minutes in missed(found, outages)[:1]:
        warn(
            f"the outage of {duration(minutes)} has a probability of {found.get(minutes, 0):.2g} "
            f"in place of {outages[minutes]:.2g}, as the damage leaves too few scenarios for it. "
            f"These patterns need --count {patterns + len(outages) - 1}"
        )


def _pairs(
    outages: dict[int, float], patterns: dict[Damage, float], count: int, turn: float, days: int = 1
) -> Pairs:
    """At most `count` pairs. Both margins are exact from patterns + outages - 1 on.

    From the rarest up, each pattern draws from what the others have left of the outages. One that
    uses up an outage needs a spare scenario for its rest.
    """
    if count >= len(outages) * len(patterns):
        return {(d, x): p * q for d, p in patterns.items() for x, q in outages.items()}
    spare = min(len(outages) - 1, count - len(patterns))
    sizes = apportioned(patterns, count - spare, days * len(outages))
    pairs, left, turns = Pairs(), dict(outages), _evenly(2**0.5, turn)
    for damage in sorted(patterns, key=lambda x: (sizes[x] < len(outages), patterns[x], x.name)):
        owed, size = patterns[damage], sizes[damage]
        if owed > sum(left.values()) * (1 - _ROUNDING):
            size, spare = size + spare, 0
        while owed > _ROUNDING * patterns[damage]:
            drawn = _some(shares_of((left or outages).items()), size, next(turns))
            for minutes, share in [(x, owed * part) for x, part in drawn.items()]:
                there, taken = left.get(minutes, 0), share
                if spare and 0 < there < share * (1 - _ROUNDING):
                    taken, spare = there, spare - 1
                pairs[damage, minutes] = pairs.get((damage, minutes), 0) + taken
                owed, left[minutes] = owed - taken, there - taken
                if left[minutes] <= _ROUNDING * taken:
                    del left[minutes]
            size = 1
    order = {damage: number for number, damage in enumerate(patterns)}
    return dict(sorted(pairs.items(), key=lambda x: (order[x[0][0]], x[0][1])))


def _some(shares: dict[int, float], most: int, turn: float) -> dict[int, float]:
    """One of each group of neighbours, with the group's share. `turn` is uniform from 0 to 1."""
    drawn = {}
    for group in np.array_split([*shares], min(most, len(shares))):
        ends = np.cumsum([shares[x] for x in group])
        drawn[int(group[np.searchsorted(ends, turn * ends[-1])])] = float(ends[-1])
    return drawn


def _evenly(stride: float, first: float) -> Iterator[float]:
    """Each is uniform from 0 to 1, but together they leave fewer gaps than independent draws."""
    return ((first + stride * number) % 1 for number in counter())
