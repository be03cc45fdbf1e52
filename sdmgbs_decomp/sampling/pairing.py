"""Damage patterns with the days and outages that they meet. The three are independent."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count as counter

import numpy as np

from sdmgbs_decomp.case.damage import Damage
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.variants import Sample
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.sampling.clustering import (
    apportioned,
    day_features,
    numbered,
    typical,
    warn_of_remainder,
)

# A scenario that is alone with its damage and outage draws one of so many typical days.
_SHARED_DAYS = 24


def paired(
    case: Case,
    days: list[Sample],
    outages: dict[int, float],
    patterns: dict[Damage, float],
    count: int,
    rng: np.random.Generator,
) -> list[Sample]:
    """Each pattern keeps its probability, and the likelier ones get more scenarios.

    With enough of them a pattern meets every outage, as it always does without foresight.
    """
    features = day_features(case, days, outages)
    distinct = len(np.unique(features, axis=0))
    if count > distinct * len(outages) * len(patterns):
        cause = (
            f"{distinct:,} different days, {len(outages)} outages and {len(patterns):,} kinds of "
            f"damage make fewer than {count:,}"
        )
        raise bad_input("--count", "", cause)
    cells: list[tuple[Damage, dict[int, float], int]] = []  # The last is the number of days.
    if case.settings.operation.knows_outage_length:
        least = len(outages) if count >= len(outages) * len(patterns) else 1
        turns = _evenly(2**0.5, rng)
        for damage, size in apportioned(patterns, count, distinct * len(outages), least).items():
            met = _some(outages, size, next(turns))
            cells += [(damage, {x: met[x]}, n) for x, n in apportioned(met, size, distinct).items()]
    else:
        sizes = apportioned(patterns, count // len(outages), distinct)
        cells += [(damage, outages, size) for damage, size in sizes.items()]
        warn_of_remainder(count - count % len(outages), count, len(outages))

    shared, turns = typical(features, min(_SHARED_DAYS, distinct), rng), _evenly(3**0.5, rng)
    shared = dict(sorted(shared.items(), key=lambda day: features[day[0]].sum()))
    chosen = [
        (day, patterns[damage] * probability * share, minutes, damage)
        for damage, met, size in cells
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


def _some(shares: dict[int, float], most: int, turn: float) -> dict[int, float]:
    """One of each group of neighbours, with the group's share. `turn` is uniform from 0 to 1."""
    drawn = {}
    for group in np.array_split([*shares], min(most, len(shares))):
        ends = np.cumsum([shares[x] for x in group])
        drawn[int(group[np.searchsorted(ends, turn * ends[-1])])] = float(ends[-1])
    return drawn


def _evenly(stride: float, rng: np.random.Generator) -> Iterator[float]:
    """Each is uniform from 0 to 1, but together they leave fewer gaps than independent draws."""
    first = rng.random()
    return ((first + stride * number) % 1 for number in counter())
