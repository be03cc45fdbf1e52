"""The columns of `scenarios.csv` that only a case with customers or generators has."""

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.results.interruption import customer_minutes
from sdmgbs_decomp.results.schedule import Schedule

_FUEL, _DARK, _DARK_WITHOUT = "fuel_litres", "customer_minutes", "baseline_customer_minutes"


def tally_columns(case: Case) -> list[str]:
    counted = any(load.customers for load in case.feeder.loads.values())
    return [_FUEL] * bool(case.feeder.generators) + [_DARK, _DARK_WITHOUT] * counted


def tally(
    case: Case, scenario: Scenario, schedule: Schedule, baseline: Schedule | None
) -> dict[str, float]:
    """By column. `baseline` is the scenario's schedule if nothing is bought."""
    figures = {
        _FUEL: float(sum(trace.fuel_used_litres[-1] for trace in schedule.generators.values())),
        _DARK: customer_minutes(case, scenario, schedule),
    }
    if baseline:
        figures[_DARK_WITHOUT] = customer_minutes(case, scenario, baseline)
    return {column: figures[column] for column in tally_columns(case)}
