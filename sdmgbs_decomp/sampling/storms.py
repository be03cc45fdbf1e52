"""Where a set's damage comes from: the patterns that a case lists, or failures drawn anew."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdmgbs_decomp.case.damage import NO_DAMAGE, Damage
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.sampling.failures import failures_of, has_probabilities
from sdmgbs_decomp.sampling.strata import reduced

_LISTED, _SAMPLED, _NONE = _SOURCES = ("listed", "sampled", "none")
# The other scenarios give the likeliest patterns, and no damage, more days and outages.
_SHARE_OF_PATTERNS = 0.75


@dataclass(frozen=True)
class Storm:
    """The options for damage, as they were given."""

    source: str | None = None
    failure_rate: float | None = None
    repair_minutes: Sequence[float] = ()
    patterns: int | None = None

    def __post_init__(self) -> None:
        if self.source not in (None, *_SOURCES):
            cause = f"must be listed, sampled or none, not '{self.source}'"
            raise bad_input("--damage", "", cause)
        if self.source in (_LISTED, _NONE) and self.has_rates:
            cause = f"{self.source} samples nothing; leave out --failure-rate and --repair-minutes"
            raise bad_input("--damage", "", cause)

    @property
    def has_rates(self) -> bool:
        return self.failure_rate is not None or len(self.repair_minutes) > 0

    def source_for_planning(self, case: Case) -> str:
        usual = _LISTED if case.patterns else _SAMPLED if has_probabilities(case.feeder) else _NONE
        return self.source or (_SAMPLED if self.has_rates else usual)


def weighted_patterns(
    case: Case,
    storm: Storm,
    room: int,
    outages: int,
    keeps_outages: Callable[[dict[Damage, float]], bool],
    rng: np.random.Generator,
) -> dict[Damage, float]:
    """With their probabilities, likeliest first; empty if the set is to have no damage.

    The set has `room` for so many bundles, and a pattern needs `outages` to meet every length.
    Listed patterns are reduced unless they all fit and the set still `keeps_outages`.
    """
    source = storm.source_for_planning(case)
    if source == _NONE:
        if storm.patterns is not None:
            raise bad_input("--patterns", "", "does nothing without damage; give --failure-rate")
        return {}
    if source == _LISTED:
        found, most = _listed(case), room - outages + 1
        if most < len(found) <= room and keeps_outages(found):
            most = room
    else:
        found = failures_of(case.feeder, storm.failure_rate, storm.repair_minutes).population(rng)
        most = min(int(_SHARE_OF_PATTERNS * room), room - outages + 1)
    whole = NO_DAMAGE in found
    if room <= whole:
        raise bad_input("--count", "", "leaves no room for damage beside the day without any")
    if storm.patterns is not None and not 1 <= storm.patterns <= room - whole:
        cause = f"must be from 1 to {room - whole:,} at this --count, not {storm.patterns}"
        raise bad_input("--patterns", "", cause)
    most = max(most, 1 + whole) if storm.patterns is None else storm.patterns + whole
    spare = max(room - outages + 1 - most, 0) if storm.patterns is None else 0
    fits = source == _LISTED and len(found) <= most
    kept = found if fits else reduced(case.feeder, found, most, rng, spare)
    if source == _LISTED and len(kept) < len(found):
        warn(
            f"damage.csv: its {len(found) - whole:,} patterns were reduced to "
            f"{len(kept) - whole:,}; a larger --count keeps them all"
        )
    order = sorted(kept, key=lambda x: -kept[x])
    names = order if source == _LISTED else _named(order)
    return {name: kept[damage] for name, damage in zip(names, order, strict=True)}


def drawn_patterns(
    case: Case, storm: Storm, count: int, rng: np.random.Generator, count_flag: str
) -> list[Damage]:
    """Independent draws. Unless told otherwise, a plan is tested on damage if its case has any."""
    if storm.patterns is not None:
        raise bad_input("--patterns", "", "does nothing with --independent, which keeps every draw")
    source = storm.source or (_SAMPLED if storm.has_rates else _LISTED if case.damaged else _NONE)
    if source == _NONE:
        return [NO_DAMAGE] * count
    if source == _SAMPLED:
        failures = failures_of(case.feeder, storm.failure_rate, storm.repair_minutes)
        drawn = _named(failures.draw(count, rng))
    else:
        patterns = list((found := _listed(case)).items())
        drawn = [patterns[x][0] for x in rng.choice(len(found), count, p=[*found.values()])]
        if storm.source is None:
            warn(
                "the samples' damage is drawn from the case's own patterns, whatever the outage; "
                "for damage that the plan has not seen, pass --failure-rate or --damage sampled"
            )
    if not any(damage.elements for damage in drawn):
        warn(f"none of the {count:,} samples happens to have damage; raise {count_flag}")
    return drawn


def _listed(case: Case) -> dict[Damage, float]:
    if not case.patterns:
        raise bad_input("--damage", "", "is listed, but the case has no patterns in damage.csv")
    shares = [(x.damage, x.probability) for x in case.scenarios.values()]
    if not any(damage.name for damage, _ in shares):
        warn(
            f"damage.csv: its {len(case.patterns):,} patterns are assumed to be equally likely, "
            "and every blackout to have one; scenario_set.csv can give other probabilities"
        )
        shares = [(damage, 1 / len(case.patterns)) for damage in case.patterns.values()]
    found: dict[Damage, float] = {}
    for damage, probability in shares:
        key = damage if damage.elements else NO_DAMAGE
        found[key] = found.get(key, 0) + probability
    return found


def _named(patterns: list[Damage]) -> list[Damage]:
    """As d1, d2 and so on. Those that are alike are one."""
    known = {frozenset[tuple[str, float]](): NO_DAMAGE}
    return [
        known.setdefault(frozenset(x.elements.items()), replace(x, name=f"d{len(known)}"))
        for x in patterns
    ]
