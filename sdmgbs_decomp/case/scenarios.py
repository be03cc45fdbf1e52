"""Scenarios: those of `scenario_set.csv`, or else every season with every outage."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from sdmgbs_decomp.case.days import Day, read_days, step_minutes
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Unique
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.case.settings import HorizonSettings
from sdmgbs_decomp.errors import bad_input

MOST_SCENARIOS = 100_000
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


def read_scenarios(
    sources: Sources, seasons: dict[str, Day], outages: dict[int, float], horizon: HorizonSettings
) -> dict[str, Scenario]:
    if sources.has("scenario_set"):
        days = read_days(sources, "days") if sources.has("days") else {}
        return _read_set(sources, seasons | days, horizon)
    if len(seasons) * len(outages) > MOST_SCENARIOS:
        cause = (
            f"its {len(outages):,} outages and the {len(seasons):,} seasons of profiles.csv "
            f"make more than the limit of {MOST_SCENARIOS:,} scenarios"
        )
        raise bad_input(sources.path("outages"), "", cause)
    curves = {name: day.at(step_minutes(horizon, horizon.start)) for name, day in seasons.items()}
    scenarios = (
        Scenario(f"{season}_{minutes}", probability / len(seasons), minutes, *pair, horizon.start)
        for season, pair in curves.items()
        for minutes, probability in outages.items()
    )
    return {scenario.name: scenario for scenario in scenarios}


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
    sources: Sources, days: dict[str, Day], horizon: HorizonSettings
) -> dict[str, Scenario]:
    columns, names = ["season", "outage_minutes", "probability"], Names(days)
    rows = sources.read("scenario_set", columns, ["start"], most_rows=MOST_SCENARIOS)
    total = _total(rows[0].path, [row.positive("probability") for row in rows])
    known = "a season in profiles.csv or days.csv"
    keys = [(row.member("season", names, known), row.integer("outage_minutes")) for row in rows]
    scenarios, seen, uses = {}, Unique(), Counter(keys)
    for row, (season, minutes) in zip(rows, keys, strict=True):
        start = (row.clock("start") if row.cells.get("start") else horizon.start) % MINUTES_PER_DAY
        name = f"{season}_{minutes}"
        if uses[season, minutes] > 1:
            name += "_" + format_clock(start).replace(":", "")
        seen.add(row, name, f"the scenario {name}")
        curves = days[season].at(step_minutes(horizon, start))
        scenarios[name] = Scenario(name, row.value("probability") / total, minutes, *curves, start)
    return scenarios
