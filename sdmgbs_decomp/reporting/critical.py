"""The section for a manager: what the plan does for the critical sites."""

from collections.abc import Iterator

import numpy as np

from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.damage import NEVER
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.reporting.darkness import (
    compared_schedules,
    counted_minutes,
    critical_mw,
    dark_minutes,
    loads_on,
    served_curve,
    unsolved_minutes,
)
from sdmgbs_decomp.reporting.idle import idle_sections
from sdmgbs_decomp.reporting.page import COLOURS, Figure, Section, Table, Trace, axes
from sdmgbs_decomp.reporting.wording import listed, named_bus, without_plan
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.schedule import Schedule

# With more critical sites than this, those that are dark together share a row.
_MOST_SITES = 20


def critical_sections(run: Run) -> list[Section]:
    """None of them appears with nothing to say."""
    case, sites = run.case, list(critical_mw(run.case))
    dark = any(counted_minutes(case, s, sites).any() for s in case.scenarios.values())
    return ([_darkness(run)] if dark else []) + idle_sections(run)


def _darkness(run: Run) -> Section:
    case, without = run.case, compared_schedules(run)
    sourceless = not (run.plan.batteries or case.feeder.generators or case.damaged)
    compared = {"with the plan": {} if sourceless else run.schedules}
    if without is not None:
        compared["without"] = without
    table, figure = _sites(case, compared), _curve(case, run.schedules, without)
    title, warnings = "How long critical load is dark", list(_left_dark(run))
    text = " ".join(_terms(run, without))
    return Section("critical", title, [text], [table], [figure], warnings=warnings)


def _terms(run: Run, without: dict[str, Schedule] | None) -> Iterator[str]:
    case, sites = run.case, list(critical_mw(run.case))
    how = "For that, give the case [money], or loads.csv the column customers."
    if without is None:
        yield f"This run does not show what would happen without the plan. {how}"
    elif without:
        yield f"Without the plan means {without_plan(case)}."
    else:
        yield "Without the plan means with no battery: every site is dark until the grid is back."
        if case.owned:
            yield f"This run does not show what the owned batteries would do alone. {how}"
    if case.damaged:
        yield (
            "The time counts until the grid is back and every block and switch is repaired, and "
            "the site's own lateral too. A site that is dark then"
        )
    else:
        yield "Only the time for which the grid is out counts. A site that is dark at its return"
    yield "also waits for the switching, with or without the plan."
    beyond = np.array(
        [unsolved_minutes(case, s, run.schedules[n], sites) for n, s in case.scenarios.items()]
    )
    if ((beyond > 0) & (beyond < NEVER)).any():
        what = "an outage or a repair" if case.damaged else "an outage"
        yield f"A range means that {what} outlasts the horizon, and the rest was not solved."


def _left_dark(run: Run) -> Iterator[str]:
    """The figures stop at the grid's return or at the end of the horizon, and would hide this."""
    case, sites = run.case, list(critical_mw(run.case))
    late, unrepaired = [], []
    for name, scenario in case.scenarios.items():
        clock, dark = case.clock(scenario), ~loads_on(scenario, run.schedules[name], sites)[:, -1]
        steps = [clock.step_after(x) for x in {*counted_minutes(case, scenario, sites)[dark]}]
        if steps and min(steps) + TIE_DELAY < clock.steps:
            late.append(name)
        elif steps and clock.grid_step + TIE_DELAY < clock.steps:
            unrepaired.append(name)
    if late:
        yield f"Critical load is still dark at the end, with the grid back, in {listed(late)}."
    if unrepaired:
        yield (
            "Critical load is still dark at the end, with damage that is repaired too late or "
            f"never, in {listed(unrepaired)}."
        )


def _sites(case: Case, compared: dict[str, dict[str, Schedule]]) -> Table:
    feeder, mw, groups = case.feeder, critical_mw(case), dict[object, list[str]]()
    for bus in mw:
        together = feeder.block_of(bus), feeder.lateral_of.get(bus)
        alone = len(mw) <= _MOST_SITES or bus in feeder.deadlines
        groups.setdefault(bus if alone else together, []).append(bus)
    firsts = [names[0] for names in groups.values()]
    chances = np.array([s.probability for s in case.scenarios.values()])
    ranges = [_ranges(case, schedules, firsts) for schedules in compared.values()]
    possible = chances > 0
    columns = [chances[possible] @ x[:, possible] for x in ranges] + [x.max(axis=1) for x in ranges]
    rows = [
        [
            listed([named_bus(feeder, bus) for bus in names], every=True),
            feeder.block_of(names[0]),
            f"{1000 * sum(mw[bus] for bus in names):,.0f}",
            *(_spelt(*column[:, row]) for column in columns),
        ]
        for row, names in enumerate(groups.values())
    ]
    figures = [f"{which}, {name}" for which in ("Expected", "Worst") for name in compared]
    return Table(["Critical load at bus", "Block", "kW", *figures], rows)


def _ranges(case: Case, schedules: dict[str, Schedule], buses: list[str]) -> Floats:
    """The least and the most minutes, by scenario and bus. No schedules means no source."""
    minutes = np.empty((2, len(case.scenarios), len(buses)))
    for row, (name, scenario) in enumerate(case.scenarios.items()):
        minutes[:, row] = scenario.outage_minutes
        if schedules:
            minutes[:, row] = dark_minutes(case, scenario, schedules[name], buses)
            minutes[1, row] += unsolved_minutes(case, scenario, schedules[name], buses)
    return minutes


def _spelt(least: float, most: float) -> str:
    if most == NEVER:
        return f"at least {_spelt(least, least)}"
    texts = [duration(round(x) or x) if x else "0 minutes" for x in (least, most)]
    return " to ".join(dict.fromkeys(texts)) if most else "not dark"


def _curve(case: Case, planned: dict[str, Schedule], other: dict[str, Schedule] | None) -> Figure:
    plan = served_curve(case, planned)
    without = None if other is None else served_curve(case, other).served
    waiting = "the grid or a repair is still awaited" if case.damaged else "the grid is still away"
    traces: list[Trace] = [
        {
            "x": [x / 60 for x in plan.minutes],
            "y": (100 * np.append(shares, shares[-1])).round(2).tolist(),
            "name": name,
            "mode": "lines",
            "line": {"shape": "hv", "color": COLOURS[colour], "dash": dash, "width": width},
            "hovertemplate": "From %{x:.2f} h: %{y:.0f}%",
        }
        for shares, name, colour, dash, width in (
            (plan.served, "With the plan", "critical", "solid", 3),
            (without, "Without the plan", "grid", "dash", 2),
            (plan.still_out, f"Chance that {waiting}", "neutral", "dot", 1.5),
        )
        if shares is not None
    ]
    caption = "The mean share of the critical kW that is on, among the outages that last so long."
    if case.settings.operation.knows_outage_length:
        caption += (
            " Each of them is run for its own known length, so the curve can jump as one ends."
        )
    layout = axes("Hours since the blackout", "Critical load served (%)")
    layout["yaxis"]["range"] = [-4, 104]
    during = "the grid or a repair is awaited" if case.damaged else "the grid is away"
    title = f"Critical load still served while {during}"
    return Figure("survival", title, traces, layout, caption)
