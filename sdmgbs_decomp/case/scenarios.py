"""Scenarios: those of `scenario_set.csv`, or else every season with every outage."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sdmgbs_decomp.case.clock import Clock, Timing, timing_of
from sdmgbs_decomp.case.damage import NEVER, NO_DAMAGE, Damage
from sdmgbs_decomp.case.days import Day
from sdmgbs_decomp.case.feeder import Feeder, Floats
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Row, Unique
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.case.settings import MOST_STEPS, HorizonSettings, Settings
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.errors import listed as named

MOST_SCENARIOS = 100_000
_MOST_OUTAGE_MINUTES = 366 * MINUTES_PER_DAY
# Admits probabilities rounded to three digits, such as 0.333 three times.
_PROBABILITY_TOLERANCE = 2e-3


@dataclass(frozen=True, eq=False)
class Scenario:
    """`load_pu` and `pv_pu` have one value per step. `start` is in minutes after midnight."""

    name: str
    probability: float
    outage_minutes: int
    load_pu: Floats
    pv_pu: Floats
    start: int = 0
    day: str = ""  # The season or day that its curves are from; of several alike, the first.
    damage: Damage = NO_DAMAGE


class _Listed(NamedTuple):
    name: str
    probability: float
    outage_minutes: int
    day: Day
    start: int
    damage: Damage = NO_DAMAGE


def read_scenarios(
    sources: Sources,
    days: dict[str, Day],
    outages: dict[int, float],
    settings: Settings,
    feeder: Feeder,
    patterns: dict[str, Damage],
) -> tuple[dict[str, Scenario], Timing]:
    """Without a set, the `days` are the seasons."""
    if sources.has("scenario_set"):
        listed, table = _read_set(sources, days, settings.horizon, patterns), "scenario_set"
    else:
        listed, table = _crossed(sources, days, outages, settings.horizon), "outages"
    lengths = {x.outage_minutes for x in listed}
    longest = max(lengths)
    if not settings.horizon.steps and longest > _MOST_OUTAGE_MINUTES:
        cause = f"an outage of {longest:,} minutes is longer than a year"
        raise bad_input(sources.path(table), "column outage_minutes", cause)
    used = _used(sources, listed, patterns, settings.horizon)
    timing = timing_of(settings, feeder, lengths, used)
    if (steps := max(timing.clock(x.outage_minutes, x.damage).steps for x in listed)) > MOST_STEPS:
        cause = (
            f"these outages need {steps:,} steps, and the limit is {MOST_STEPS:,}; list fewer "
            "lengths, or raise horizon.long_step_minutes"
        )
        raise bad_input(sources.path(table), "column outage_minutes", cause)

    @cache
    def curves(day: Day, start: int, clock: Clock) -> tuple[Floats, Floats]:
        load, pv = day.at(clock.times_of_day(start) % MINUTES_PER_DAY)
        return clock.averaged(load), clock.averaged(pv)

    alike: dict[bytes, str] = {}
    return {
        name: Scenario(
            name,
            probability,
            minutes,
            *curves(day, start, timing.clock(0) if timing.steps else timing.clock(minutes, damage)),
            start,
            alike.setdefault(day.points.tobytes(), day.name),
            damage,
        )
        for name, probability, minutes, day, start, damage in listed
    }, timing


def _used(
    sources: Sources, listed: list[_Listed], patterns: dict[str, Damage], horizon: HorizonSettings
) -> list[Damage]:
    used = {x.damage.name: x.damage for x in listed if x.damage.name}
    if idle := [name for name in patterns if name not in used]:
        warn(
            f"{sources.path('damage').name}: no scenario has the damage {named(idle)}; name it in "
            "the column damage of scenario_set.csv"
        )
    for name, damage in used.items() if not horizon.steps else ():
        if any(_MOST_OUTAGE_MINUTES < x < NEVER for x in damage.elements.values()):
            cause = "a repair takes longer than a year; for never, leave repair_minutes empty"
            raise bad_input(sources.path("damage"), f"pattern {name}", cause)
    return list(used.values())


def _crossed(
    sources: Sources, seasons: dict[str, Day], outages: dict[int, float], horizon: HorizonSettings
) -> list[_Listed]:
    if len(seasons) * len(outages) > MOST_SCENARIOS:
        cause = (
            f"its {len(outages):,} outages and the {len(seasons):,} seasons of profiles.csv "
            f"make more than the limit of {MOST_SCENARIOS:,} scenarios"
        )
        raise bad_input(sources.path("outages"), "", cause)
    return [
        _Listed(f"{season}_{minutes}", probability / len(seasons), minutes, day, horizon.start)
        for season, day in seasons.items()
        for minutes, probability in outages.items()
    ]


def read_outages(sources: Sources) -> dict[int, float]:
    outages = {}
    seen = Unique()
    for row in sources.read("outages", ["outage_minutes", "probability"], most_rows=MOST_SCENARIOS):
        minutes = row.integer("outage_minutes")
        seen.add(row, minutes, f"the outage of {minutes} minutes")
        outages[minutes] = row.positive("probability")
    total = _total(sources.path("outages"), list(outages.values()))
    return {minutes: probability / total for minutes, probability in outages.items()}


def _total(path: Path, probabilities: list[float]) -> float:
    if abs((total := sum(probabilities)) - 1) > _PROBABILITY_TOLERANCE:
        hint = "; for per cent, head the column 'probability (%)'" * (round(total) == 100)
        raise bad_input(path, "column probability", f"must add up to 1, not {total:.6g}{hint}")
    return total


def _read_set(
    sources: Sources, days: dict[str, Day], horizon: HorizonSettings, patterns: dict[str, Damage]
) -> list[_Listed]:
    columns, names = ["season", "outage_minutes", "probability"], Names(days)
    rows = sources.read("scenario_set", columns, ["start"], ["damage"], most_rows=MOST_SCENARIOS)
    total = _total(rows[0].path, [row.positive("probability") for row in rows])
    known = "a season in profiles.csv or days.csv"
    kinds = Names(patterns)

    def damage_in(row: Row) -> Damage:
        if not row.cells.get("damage"):
            return NO_DAMAGE
        return patterns[
            row.member("damage", kinds, "a pattern in damage.csv (leave it empty for no damage)")
        ]

    keys = [
        (row.member("season", names, known), row.integer("outage_minutes"), damage_in(row))
        for row in rows
    ]
    listed, seen, uses = [], Unique(), Counter(keys)
    for row, (season, minutes, damage) in zip(rows, keys, strict=True):
        start = (row.clock("start") if row.cells.get("start") else horizon.start) % MINUTES_PER_DAY
        name = f"{season}_{minutes}" + f"_{damage.name}" * bool(damage.name)
        if uses[season, minutes, damage] > 1:
            name += "_" + format_clock(start).replace(":", "")
        seen.add(row, name, f"the scenario {name}")
        probability = row.value("probability") / total
        listed.append(_Listed(name, probability, minutes, days[season], start, damage))
    return listed
