"""The limit on a scenario's steps, and which input is to blame if it is passed."""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import networkx as nx

from sdmgbs_decomp.case.clock import Timing, pickup_graph, return_step, timing_of
from sdmgbs_decomp.case.damage import NEVER, NO_DAMAGE, Damage
from sdmgbs_decomp.case.feeder import GRID, Feeder
from sdmgbs_decomp.case.io.names import folded
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY
from sdmgbs_decomp.case.settings import MOST_STEPS, Settings
from sdmgbs_decomp.errors import bad_input

_MOST_MINUTES = 366 * MINUTES_PER_DAY
_FEWEST_RESTORATION_STEPS, _LONG_RESTORATION = 3, 100

Blackout = tuple[int, Damage]  # With the minutes of its outage.


class _Cause(NamedTuple):
    """`steps` are those that the case would need without it."""

    steps: int
    table: str  # Empty for case.toml.
    place: str
    what: str
    remedy: str


def checked_timing(
    sources: Sources, table: str, settings: Settings, feeder: Feeder, blackouts: set[Blackout]
) -> Timing:
    """`table` is the one that lists the outages."""
    if not settings.horizon.steps:
        _check_year(sources, table, blackouts)
    timing = _timing(settings, feeder, blackouts)
    # A clock takes long to make, so the bound picks those that could be too long.
    bounds = {x: bound for x in blackouts if (bound := _bound(timing, *x)) > MOST_STEPS}
    for worst in sorted(bounds, key=lambda x: (-bounds[x], -x[0], x[1].name)):
        if (steps := timing.clock(*worst).steps) > MOST_STEPS:
            cause = min(_causes(sources, table, settings, feeder, blackouts, worst))
            path = sources.path(cause.table) if cause.table else sources.folder / "case.toml"
            text = f"{cause.what} need {steps:,} steps, and the limit is {MOST_STEPS:,}"
            raise bad_input(path, cause.place, f"{text}; {cause.remedy}")
    return timing


def _check_year(sources: Sources, table: str, blackouts: set[Blackout]) -> None:
    if (longest := max(minutes for minutes, _ in blackouts)) > _MOST_MINUTES:
        cause = f"an outage of {longest:,} minutes is longer than a year"
        raise bad_input(sources.path(table), _outage_place(sources, table, longest), cause)
    minutes, pattern, _ = _longest_repair(blackouts)
    if minutes > _MOST_MINUTES:
        cause = "a repair takes longer than a year; for never, leave repair_minutes empty"
        raise bad_input(sources.path("damage"), _repair_place(sources, pattern, minutes), cause)


def _timing(settings: Settings, feeder: Feeder, blackouts: Collection[Blackout]) -> Timing:
    return timing_of(settings, feeder, {x for x, _ in blackouts}, {x for _, x in blackouts})


def _bound(timing: Timing, minutes: int, damage: Damage) -> int:
    """No fewer than the steps of its clock."""
    if timing.steps:
        return timing.steps
    cleared, edges = max((minutes, *damage.trunk_repairs[-1:])), timing.outage_edges
    last = NEVER if cleared == NEVER else return_step(timing.step_minutes, cleared)
    after = (1 + len(damage.trunk_repairs)) * (timing.restoration_steps + 1)
    return bisect_left(edges, last) + after + 2 * len(damage.lateral_repairs)


def _causes(
    sources: Sources,
    table: str,
    settings: Settings,
    feeder: Feeder,
    blackouts: set[Blackout],
    worst: Blackout,
) -> Iterator[_Cause]:
    horizon, (minutes, damage) = settings.horizon, worst

    def steps(
        own: Blackout = worst,
        others: Collection[Blackout] = blackouts,
        settings: Settings = settings,
        feeder: Feeder = feeder,
    ) -> int:
        return _timing(settings, feeder, others).clock(*own).steps

    coarser = "raise horizon.long_step_minutes in case.toml"
    lengths = {x for x, _ in blackouts}
    without = steps((0, damage), {(0, x) for _, x in blackouts})
    if steps((max(lengths), NO_DAMAGE), [(max(lengths), NO_DAMAGE)]) > len(lengths):
        what = f"an outage of {max(lengths):,} minutes and the restoration after it"
        place = _outage_place(sources, table, max(lengths))
        yield _Cause(without, table, place, what, f"shorten it, or {coarser}")
    else:
        remedy = f"list fewer lengths than these {len(lengths):,}"
        yield _Cause(without, table, "column outage_minutes", "these outages", remedy)

    longest, pattern, element = _longest_repair(blackouts)
    if pattern:
        without = steps((minutes, NO_DAMAGE), {(x, NO_DAMAGE) for x in lengths})
        # Without its repairs, but with the same horizon.
        if 2 * steps((int(max(longest, minutes)), NO_DAMAGE)) < steps():
            times = len({*damage.elements.values()} - {NEVER})
            what, remedy = f"its {times:,} times of repair", "round them to fewer different ones"
            yield _Cause(without, "damage", f"pattern {damage.name}", what, remedy)
        else:
            what = f"the {longest:,.10g} minutes until '{element}' is repaired"
            remedy = f"write never if that is meant, or {coarser}"
            yield _Cause(without, "damage", _repair_place(sources, pattern, longest), what, remedy)

    brief = horizon.model_copy(update={"restoration_steps": _FEWEST_RESTORATION_STEPS})
    without = steps(settings=settings.model_copy(update={"horizon": brief}))
    entries = len(settings.loads.cold_load_surge)
    in_series = _switches_in_series(feeder)
    # A restoration of the usual length is not to blame, however often it is needed.
    if (horizon.restoration_steps or entries + in_series) > _LONG_RESTORATION:
        fixed = "set horizon.restoration_steps in case.toml"
        if horizon.restoration_steps:
            what = f"restorations of {horizon.restoration_steps:,} steps"
            yield _Cause(without, "", "key horizon.restoration_steps", what, "lower it")
        elif entries > in_series:
            what = f"its {entries:,} entries, one for each step after a pick-up,"
            yield _Cause(without, "", "key loads.cold_load_surge", what, "list fewer")
        else:
            yield _Cause(without, "switches", "", f"{in_series:,} switches in series", fixed)

    if slowest := max(feeder.generators.values(), key=lambda x: x.start_minutes, default=None):
        without = steps(feeder=replace(feeder, generators={}))
        # Short steps last until it starts, but only while the outage does.
        if 2 * without < steps():
            what = f"the {slowest.start_minutes:,.10g} minutes until '{slowest.name}' is ready"
            yield _Cause(0, "generators", "column start_minutes", what, "shorten them")


def _switches_in_series(feeder: Feeder) -> int:
    return int(max(nx.single_source_shortest_path_length(pickup_graph(feeder), GRID).values()))


def _longest_repair(blackouts: set[Blackout]) -> tuple[float, str, str]:
    """Its minutes, its pattern and its element."""
    patterns = {damage for _, damage in blackouts}
    repairs = ((t, x.name, name) for x in patterns for name, t in x.elements.items() if t < NEVER)
    return max(repairs, default=(0, "", ""))


def _outage_place(sources: Sources, table: str, minutes: int) -> str:
    rows = (row for row in sources.rows[table] if row.value("outage_minutes") == minutes)
    return f"row {next(rows).number}, column outage_minutes"


def _repair_place(sources: Sources, pattern: str, minutes: float) -> str:
    own = (x for x in sources.rows["damage"] if folded(x.text("damage")) == folded(pattern))
    row = next(x for x in own if x.or_endless("repair_minutes") == minutes)
    return f"row {row.number}, pattern {pattern}"
