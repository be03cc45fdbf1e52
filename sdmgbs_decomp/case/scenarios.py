"""Scenarios: those of `scenario_set.csv`, or else every season with every outage."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

from sdmgbs_decomp.case.clock import Clock, Timing
from sdmgbs_decomp.case.damage import NO_DAMAGE, Damage
from sdmgbs_decomp.case.days import Day
from sdmgbs_decomp.case.feeder import Feeder, Floats
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.notes import NOTHING, TOTAL
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Row, Unique
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.case.misspelt import refuse_unused_twins
from sdmgbs_decomp.case.settings import HorizonSettings, Settings
from sdmgbs_decomp.case.step_limit import checked_timing
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.errors import listed as named

MOST_SCENARIOS = 100_000
_UNDAMAGED = (*NOTHING, "no", "no damage", "undamaged", "intact")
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
    *,
    accepted: bool,
) -> tuple[dict[str, Scenario], Timing]:
    """Without a set, the `days` are the seasons."""
    if sources.has("scenario_set"):
        listed, table = _read_set(sources, days, settings.horizon, patterns), "scenario_set"
    else:
        listed, table = _crossed(sources, days, outages, settings.horizon), "outages"
    if not accepted:
        seasons, kinds = {x.day.name for x in listed}, {x.damage.name for x in listed}
        refuse_unused_twins(sources.rows.get("damage", []), "damage", kinds)
        for curves_table in ("profiles", "days"):
            refuse_unused_twins(sources.rows.get(curves_table, []), "season", seasons)
    _warn_of_idle(sources, listed, patterns)
    blackouts = {(x.outage_minutes, x.damage) for x in listed}
    timing = checked_timing(sources, table, settings, feeder, blackouts)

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


def _warn_of_idle(sources: Sources, listed: list[_Listed], patterns: dict[str, Damage]) -> None:
    used = {x.damage.name for x in listed}
    if idle := [name for name in patterns if name not in used]:
        warn(
            f"{sources.path('damage').name}: no scenario has the damage {named(idle)}; name it in "
            "the column damage of scenario_set.csv"
        )


def _crossed(
    sources: Sources, seasons: dict[str, Day], outages: dict[int, float], horizon: HorizonSettings
) -> list[_Listed]:
    """Seasons and starts take turns, until they have come out even."""
    count = math.lcm(len(seasons), len(horizon.start))
    if count * len(outages) > MOST_SCENARIOS:
        cause = (
            f"its {len(outages):,} outages and the {len(seasons):,} seasons of profiles.csv "
            f"make more than the limit of {MOST_SCENARIOS:,} scenarios"
        )
        raise bad_input(sources.path("outages"), "", cause)
    days = islice(zip(cycle(seasons.items()), cycle(horizon.start)), count)
    return [
        _Listed(
            f"{season}_{minutes}" + _hour(start) * (count > len(seasons)),
            probability / count,
            minutes,
            day,
            start,
        )
        for (season, day), start in days
        for minutes, probability in outages.items()
    ]


def _hour(start: int) -> str:
    return "_" + format_clock(start % MINUTES_PER_DAY).replace(":", "")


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


def _sums_up(row: Row, seasons: Names) -> bool:
    """A row of totals has all the cells of a scenario, but names no season."""
    label = row.cells["season"]
    if sums := bool(TOTAL.fullmatch(label)) and not seasons.find(label):
        warn(f"{row.path.name}: left out as a total: row {row.number} ({label})")
    return sums


def _read_set(
    sources: Sources, days: dict[str, Day], horizon: HorizonSettings, patterns: dict[str, Damage]
) -> list[_Listed]:
    columns, names = ["season", "outage_minutes", "probability"], Names(days)
    rows = sources.read("scenario_set", columns, ["start"], ["damage"], most_rows=MOST_SCENARIOS)
    path, rows = rows[0].path, [row for row in rows if not _sums_up(row, names)]
    total = _total(path, [row.positive("probability") for row in rows])
    known = "a season in profiles.csv or days.csv"
    kinds = Names(patterns)

    def damage_in(row: Row) -> Damage:
        name = row.cells.get("damage", "")
        if not name or (name.lower() in _UNDAMAGED and not kinds.find(name)):
            return NO_DAMAGE
        return patterns[
            row.member("damage", kinds, "a pattern in damage.csv (leave it empty for no damage)")
        ]

    keys = [
        (row.member("season", names, known), row.integer("outage_minutes"), damage_in(row))
        for row in rows
    ]
    usual = dict(zip(days, cycle(horizon.start)))
    listed, seen, uses = [], Unique(), Counter(keys)
    for row, (season, minutes, damage) in zip(rows, keys, strict=True):
        start = (row.clock("start") if row.cells.get("start") else usual[season]) % MINUTES_PER_DAY
        name = f"{season}_{minutes}" + f"_{damage.name}" * bool(damage.name)
        if uses[season, minutes, damage] > 1:
            name += _hour(start)
        seen.add(row, name, f"the scenario {name}")
        probability = row.value("probability") / total
        listed.append(_Listed(name, probability, minutes, days[season], start, damage))
    return listed
