"""Names and lengths of time as people say them."""

from collections.abc import Sequence

from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY

_MOST_NAMES = 12

FORESIGHT = (
    "The orders assume that the outage's length is known from the start. For one order that "
    "holds however long it lasts, set operation.knows_outage_length = false."
)


def listed(names: Sequence[str], *, every: bool = False) -> str:
    if len(names) > _MOST_NAMES + 1 and not every:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def buses(names: Sequence[str], *, every: bool = False) -> str:
    return f"bus{'es' * (len(names) > 1)} {listed(names, every=every)}"


def elapsed(minutes: int) -> str:
    """To the minute, as in 45 min, 1 h 15 min or 2 d 3 h. So does run.js."""
    days, rest = divmod(minutes, MINUTES_PER_DAY)
    parts = zip((days, *divmod(rest, 60)), ("d", "h", "min"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 min"
