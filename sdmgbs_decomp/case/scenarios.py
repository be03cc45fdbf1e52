"""Scenarios: those of `scenario_set.csv`, or else every season with every outage."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sdmgbs_decomp.case.clock import Timing, timing_of
from sdmgbs_decomp.case.days import Day
from sdmgbs_decomp.case.feeder import Feeder, Floats
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Unique
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.case.settings import MOST_STEPS, HorizonSettings, Settings
from sdmgbs_decomp.errors import bad_input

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


class _Listed(NamedTuple):
    name: str
    probability: float
    outage_minutes: int
    day: Day
    start: int


def read_scenarios(
    sources: Sources,
    days: dict[str, Day],
    outages: dict[int, float],
    settings: Settings,
    feeder: Feeder,
) -> tuple[dict[str, Scenario], Timing]:
    """Without a set, the `days` are the seasons."""
    if sources.has("scenario_set"):
        listed, table = _read_set(sources, days, settings.horizon), "scenario_set"
    else:
        listed, table = _crossed(sources, days, outages, settings.horizon), "outages"
    lengths = {x.outage_minutes for x in listed}
    longest = max(lengths)
    if not settings.horizon.steps and longest > _MOST_OUTAGE_MINUTES:
        cause = f"an outage of {longest:,} minutes is longer than a year"
        raise bad_input(sources.path(table), "column outage_minutes", cause)
    timing = timing_of(settings, feeder, lengths)
    if (steps := timing.clock(longest).steps) > MOST_STEPS:
        cause = (
            f"these outages need {steps:,} steps, and the limit is {MOST_STEPS:,}; list fewer "
            "lengths, or raise horizon.long_step_minutes"
        )
        raise bad_input(sources.path(table), "column outage_minutes", cause)

    @cache
    def curves(day: Day, start: int, minutes: int) -> tuple[Floats, Floats]:
        clock = timing.clock(minutes)
        load, pv = day.at(clock.times_of_day(start) % MINUTES_PER_DAY)
        return clock.averaged(load), clock.averaged(pv)

    alike: dict[bytes, str] = {}
    return {
        name: Scenario(
            name,
            probability,
            minutes,
            *curves(day, start, 0 if timing.steps else minutes),
            start,
            alike.setdefault(day.points.tobytes(), day.name),
        )
        for name, probability, minutes, day, start in listed
    }, timing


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


def _read_set(sources: Sources, days: dict[str, Day], horizon: HorizonSettings) -> list[_Listed]:
    columns, names = ["season", "outage_minutes", "probability"], Names(days)
    rows = sources.read("scenario_set", columns, ["start"], most_rows=MOST_SCENARIOS)
    total = _total(rows[0].path, [row.positive("probability") for row in rows])
    known = "a season in profiles.csv or days.csv"
    keys = [(row.member("season", names, known), row.integer("outage_minutes")) for row in rows]
    listed, seen, uses = [], Unique(), Counter(keys)
    for row, (season, minutes) in zip(rows, keys, strict=True):
        start = (row.clock("start") if row.cells.get("start") else horizon.start) % MINUTES_PER_DAY
        name = f"{season}_{minutes}"
        if uses[season, minutes] > 1:
            name += "_" + format_clock(start).replace(":", "")
        seen.add(row, name, f"the scenario {name}")
        listed.append(_Listed(name, row.value("probability") / total, minutes, days[season], start))
    return listed
