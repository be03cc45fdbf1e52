"""Names and lengths of time as people say them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sdmgbs_decomp.case.feeder import Feeder
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY

_MOST_NAMES, _MOST_SITES = 12, 3

FORESIGHT = (
    "The orders assume that the outage's length is known from the start. For one order that "
    "holds however long it lasts, set operation.knows_outage_length = false."
)


class Action(NamedTuple):
    """An instruction. Where `text` cuts a list of loads short, `in_full` names them all."""

    step: int
    kind: str
    element: str
    text: str
    in_full: str = ""


def listed(names: Sequence[str], *, every: bool = False, most: int = _MOST_NAMES) -> str:
    if len(names) > most + 1 and not every:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def buses(names: Sequence[str], *, every: bool = False) -> str:
    return f"bus{'es' * (len(names) > 1)} {listed(names, every=every)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def share(probability: float) -> str:
    """A rare storm must not read as 0.0%."""
    return f"{100 * probability:.2g}%" if 0 < probability < 0.001 else f"{probability:.1%}"


def _own_name(feeder: Feeder, bus: str) -> str:
    """Empty if it only repeats that of the bus."""
    return "" if (name := feeder.loads[bus].name).casefold() == bus.casefold() else name


def load_name(feeder: Feeder, bus: str) -> str:
    return f"{name} (bus {bus})" if (name := _own_name(feeder, bus)) else f"Bus {bus}"


def named_bus(feeder: Feeder, bus: str) -> str:
    return f"{bus} ({name})" if (name := _own_name(feeder, bus)) else bus


def load_buses(feeder: Feeder, names: Sequence[str], *, every: bool = False) -> str:
    return buses([named_bus(feeder, bus) for bus in names], every=every)


def kilowatts(feeder: Feeder, names: Iterable[str], *, critical: bool = False) -> float:
    loads = (feeder.loads[bus] for bus in names if bus in feeder.loads)
    return 1000 * float(sum(x.demand_mw.sum() for x in loads if x.critical or not critical))


def critical_part(feeder: Feeder, names: Sequence[str]) -> str:
    """To follow the name of a block or a lateral with these buses; empty if none is critical."""
    if not (kw := kilowatts(feeder, names, critical=True)):
        return ""
    sites = [x.name for bus in names if (x := feeder.loads.get(bus)) and x.critical and x.name]
    return f" ({kw:,.0f} kW critical{', with ' * bool(sites)}{listed(sites, most=_MOST_SITES)})"


def own_sources(case: Case) -> str:
    """What the feeder has before anything is bought; empty if that is nothing."""
    kinds = ["generators"] * bool(case.feeder.generators) + ["owned batteries"] * bool(case.owned)
    return "the " * bool(kinds) + " and ".join(kinds)


def without_plan(case: Case) -> str:
    return f"with only {own_sources(case)}" if case.has_sources else "with no battery"


def elapsed(minutes: int) -> str:
    """To the minute, as in 45 min, 1 h 15 min or 2 d 3 h. So does run.js."""
    days, rest = divmod(minutes, MINUTES_PER_DAY)
    parts = zip((days, *divmod(rest, 60)), ("d", "h", "min"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 min"
