"""The probabilities of the outage lengths in a set, and whether they are the intended ones."""

from collections.abc import Iterable

_TOLERANCE = 0.02
_ROUNDING = 1e-9


def shares_of(weighted: Iterable[tuple[int, float]]) -> dict[int, float]:
    sums: dict[int, float] = {}
    for minutes, weight in weighted:
        sums[minutes] = sums.get(minutes, 0) + weight
    total = sum(sums.values())
    return {minutes: weight / total for minutes, weight in sums.items()}


def missed(found: dict[int, float], wanted: dict[int, float]) -> list[int]:
    """The lengths that are too far off, the worst first. A rare one may be off by half."""
    errors = {minutes: abs(found.get(minutes, 0) - share) for minutes, share in wanted.items()}
    off = (x for x, error in errors.items() if error > min(wanted[x] / 2, _TOLERANCE) + _ROUNDING)
    return sorted(off, key=lambda minutes: -errors[minutes])
