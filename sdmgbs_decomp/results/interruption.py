"""How long a schedule leaves customers without power."""

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import intervals
from sdmgbs_decomp.results.schedule import Schedule


def customer_minutes(case: Case, scenario: Scenario, schedule: Schedule) -> float:
    """Each load's customers times the minutes of the horizon for which it is off."""
    clock, total = case.clock(scenario), 0.0
    for bus, load in case.feeder.loads.items():
        if load.customers:
            lit = intervals(schedule.restored.get(bus, ()), clock.steps)
            served = sum(clock.edges[off] - clock.edges[on] for on, off in lit)
            total += load.customers * (clock.edges[-1] - served)
    return total
