"""Scenarios: those of `scenario_set.csv`, or else every season with every outage."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from sdmgbs_decomp.case.days import Day, read_days, step_minutes
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.names import Names
from sdmgbs_decomp.case.settings import HorizonSettings
from sdmgbs_decomp.case.tables import Unique, read_table
from sdmgbs_decomp.case.text import MINUTES_PER_DAY, format_clock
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


def read_scenarios(folder: Path, horizon: HorizonSettings) -> dict[str, Scenario]:
    seasons, outages = read_days(folder / "profiles.csv"), read_outages(folder / "outages.csv")
    if (folder / "scenario_set.csv").exists():
        days = read_days(folder / "days.csv") if (folder / "days.csv").exists() else {}
        return _read_set(folder / "scenario_set.csv", seasons | days, horizon)
    if len(seasons) * len(outages) > MOST_SCENARIOS:
        cause = (
            f"its {len(outages):,} outages and the {len(seasons):,} seasons of profiles.csv "
            f"make more than the limit of {MOST_SCENARIOS:,} scenarios"
        )
        raise bad_input(folder / "outages.csv", "", cause)
    curves = {name: day.at(step_minutes(horizon, horizon.start)) for name, day in seasons.items()}
    scenarios = (
        Scenario(f"{season}_{minutes}", probability / len(seasons), minutes, *pair, horizon.start)
        for season, pair in curves.items()
        for minutes, probability in outages.items()
    )
    return {scenario.name: scenario for scenario in scenarios}


def read_outages(path: Path) -> dict[int, float]:
    outages = {}
    seen = Unique()
    for row in read_table(path, ["outage_minutes", "probability"], most_rows=MOST_SCENARIOS):
        minutes = row.integer("outage_minutes")
        seen.add(row, minutes, f"the outage of {minutes} minutes")
        outages[minutes] = row.positive("probability")
    total = _total(path, list(outages.values()))
    return {minutes: probability / total for minutes, probability in outages.items()}


def _total(path: Path, probabilities: list[float]) -> float:
    if abs((total := sum(probabilities)) - 1) > _PROBABILITY_TOLERANCE:
        raise bad_input(path, "column probability", f"must add up to 1, not {total:.6g}")
    return total


def _read_set(path: Path, days: dict[str, Day], horizon: HorizonSettings) -> dict[str, Scenario]:
    columns, names = ["season", "outage_minutes", "probability"], Names(days)
    rows = read_table(path, columns, ["start"], most_rows=MOST_SCENARIOS)
    total = _total(path, [row.positive("probability") for row in rows])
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
