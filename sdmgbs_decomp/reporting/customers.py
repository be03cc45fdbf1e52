"""What customers get: their minutes of interruption, and the loads that have a deadline."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration, horizon_minutes
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.reporting.wording import counted, elapsed, listed, load_name, share, without_plan
from sdmgbs_decomp.results.interruption import customer_minutes
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.schedule import Schedule

_MOST_SCENARIOS = 4
_TITLE = "Customer-minutes of interruption"


class Deadline(NamedTuple):
    """The scenarios in which a load is due, those in which it is late, and those with an excuse."""

    bus: str
    due: list[Scenario]
    late: list[Scenario]
    excused: list[Scenario]


def interruptions(run: Run) -> Floats | None:
    """Customer-minutes by scenario: a row with the plan and one without; None if not given."""
    if not (run.compared and any(load.customers for load in run.case.feeder.loads.values())):
        return None
    return np.array(
        [
            [customer_minutes(run.case, s, schedules[n]) for n, s in run.case.scenarios.items()]
            for schedules in (run.schedules, run.compared.schedules)
        ]
    )


def customer_section(run: Run) -> Section:
    if (minutes := interruptions(run)) is None:
        text = "To get this figure, add the column customers to loads.csv and run the case again."
        return Section("customers", _TITLE, [text])
    case, loads = run.case, run.case.feeder.loads.values()
    customers = sum(load.customers or 0 for load in loads)
    mean = minutes @ [s.probability for s in case.scenarios.values()]
    figures = [("In a blackout, expected", mean, 0), ("For each customer", mean / customers, 1)]
    if money := case.settings.money:
        yearly = f"In a year, of {money.outages_per_year:g} blackouts"
        figures.append((yearly, money.outages_per_year * mean, 0))
    rows = [
        [name, *(f"{round(x, digits) + 0:,.{digits}f}" for x in (plan, without, without - plan))]
        for name, (plan, without), digits in figures
    ]
    rows.append(["In the worst scenario of each", *(f"{x:,.0f}" for x in minutes.max(axis=1)), ""])
    text = (
        f"Each of the {customers:,.0f} customers counts for every minute that its load is off in "
        f"the first {duration(horizon_minutes(case))}, with the switching after the grid returns. "
        f"Without the plan means {without_plan(case)}. The schedules are chosen for the value of "
        "the load that they restore, and not for this figure."
    )
    if uncounted := sum(load.customers is None for load in loads):
        text += f" It leaves out {counted(uncounted, 'load')} with no number of customers."
    table = Table(["Customer-minutes", "With the plan", "Without", "Avoided"], rows)
    return Section("customers", _TITLE, [text], [table], warnings=list(_cut_short(run)))


def _cut_short(run: Run) -> Iterator[str]:
    assert run.compared is not None
    served = [bus for bus, load in run.case.feeder.loads.items() if load.customers]
    with_plan, without = (
        sum(any(_on_from(x, bus) is None for bus in served) for x in schedules.values())
        for schedules in (run.schedules, run.compared.schedules)
    )
    if with_plan or without:
        yield (
            f"Some customers are still off when the horizon ends, in "
            f"{counted(with_plan, 'scenario')} with the plan and {without:,} without. Their "
            "minutes after that are not counted."
        )


def _on_from(schedule: Schedule, bus: str) -> int | None:
    """The step from which the load is on to the end."""
    series = schedule.restored.get(bus, ())
    return series[-1] if len(series) % 2 else None


def excused_scenarios(case: Case, bus: str) -> list[Scenario]:
    """A deadline beyond a scenario's horizon is neither due nor excused there."""
    minutes, scenarios = case.feeder.deadlines[bus], case.scenarios.values()
    return [
        s for s in scenarios if bus not in due_steps(case, s) and minutes < case.clock(s).edges[-1]
    ]


def deadlines(case: Case, schedules: dict[str, Schedule]) -> list[Deadline]:
    found = [Deadline(bus, [], [], excused_scenarios(case, bus)) for bus in case.feeder.deadlines]
    for name, scenario in case.scenarios.items():
        steps = due_steps(case, scenario)
        for bus, due, late, _ in (x for x in found if x.bus in steps):
            due.append(scenario)
            if (on := _on_from(schedules[name], bus)) is None or on > steps[bus]:
                late.append(scenario)
    return found


def scenario_count(scenarios: list[Scenario]) -> str:
    chance = share(sum(s.probability for s in scenarios))
    return f"{len(scenarios):,} ({chance})" if scenarios else "0"


def _latest(run: Run, bus: str, scenarios: list[Scenario]) -> str:
    """The latest time, in these scenarios, from which the load is on for good."""
    minutes = []
    for scenario in scenarios:
        if (step := _on_from(run.schedules[scenario.name], bus)) is None:
            return "off at the end"
        minutes.append(run.case.clock(scenario).edges[step])
    return elapsed(max(minutes)) if minutes else "-"


def deadline_sections(run: Run) -> list[Section]:
    case, rows, excuses = run.case, [], []
    if not case.feeder.deadlines:
        return []
    without = {x.bus: x for x in deadlines(case, run.compared.schedules)} if run.compared else {}
    for bus, due, late, excused in deadlines(case, run.schedules):
        name, within = load_name(case.feeder, bus), duration(case.feeder.deadlines[bus])
        row = [name, within, scenario_count(due), f"{len(due) - len(late):,}"]
        row += [f"{len(due) - len(without[bus].late):,}"] if without else []
        row.append(_latest(run, bus, due))
        rows.append(row + [scenario_count(excused), _latest(run, bus, excused)] * case.damaged)
        if patterns := list(dict.fromkeys(s.damage.name for s in excused)):
            excuses.append(f"{name} is excused by {listed(patterns, most=_MOST_SCENARIOS)}.")
        if not due and not excused:
            excuses.append(f"The horizon ends before the deadline of {name}, so it binds nothing.")
    header = ["Load", "Back within", "Scenarios in which it is due", "Met"]
    header += ["Met without the plan"] * bool(without) + ["Latest on"]
    header += ["Excused by damage", "Latest on, if excused"] * case.damaged
    text = "A load that is due must be on by its time, and stay on."
    if case.damaged:
        text += " Damage excuses it where no plan could have it on in time."
    paragraphs = [" ".join([text, *excuses])]
    return [Section("deadlines", "Deadlines", paragraphs, [Table(header, rows)])]
