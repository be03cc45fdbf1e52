"""The section for a manager: what the plan does for the critical sites."""

from collections.abc import Iterator

import numpy as np

from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.reporting.darkness import (
    critical_mw,
    dark_minutes,
    loads_on,
    served_curve,
    unsolved_minutes,
)
from sdmgbs_decomp.reporting.idle import idle_batteries
from sdmgbs_decomp.reporting.page import COLOURS, Figure, Section, Table, Trace, axes
from sdmgbs_decomp.reporting.wording import listed
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.schedule import Schedule

# With more critical sites than this, those of one block share a row. They are dark together.
_MOST_SITES = 20


def critical_sections(run: Run) -> list[Section]:
    """None of them appears with nothing to say."""
    case, sections = run.case, []
    if critical_mw(case) and any(s.outage_minutes for s in case.scenarios.values()):
        sections.append(_darkness(run))
    if (idle := idle_batteries(run)).rows:
        sections.append(Section("idle", "Batteries that stay off through an outage", [], [idle]))
    return sections


def _darkness(run: Run) -> Section:
    case = run.case
    owned = run.baseline.schedules if run.baseline and run.baseline.plan.batteries else {}
    without = "with only the owned batteries" if owned else "with no battery"
    text = (
        f"Without the plan means {without}"
        + ("." if owned else ": every site is dark until the grid is back.")
        + " This run does not show what the owned batteries would do alone."
        * bool(case.owned and not owned)
        + " Only the time for which the grid is out counts. A site that is dark at its return "
        "also waits for the switching, with or without the plan."
    )
    if any(unsolved_minutes(case, s) for s in case.scenarios.values()):
        text += " A range means that an outage outlasts the horizon, and the rest was not solved."
    compared = {"with the plan": run.schedules if run.plan.batteries else {}, "without": owned}
    table, figure = _sites(case, compared), _curve(case, run.schedules, owned)
    title, warnings = "How long critical load is dark", list(_left_dark(run))
    return Section("critical", title, [text], [table], [figure], warnings=warnings)


def _left_dark(run: Run) -> Iterator[str]:
    """The figures stop at the grid's return, so they would hide this."""
    case, sites = run.case, list(critical_mw(run.case))
    names = [
        name
        for name, scenario in case.scenarios.items()
        if (clock := case.clock(scenario)).grid_step + TIE_DELAY < clock.steps
        and not loads_on(scenario, run.schedules[name], sites)[:, -1].all()
    ]
    if names:
        yield (f"Critical load is still dark at the end, with the grid back, in {listed(names)}.")


def _sites(case: Case, compared: dict[str, dict[str, Schedule]]) -> Table:
    mw, groups = critical_mw(case), dict[str, list[str]]()
    for bus in mw:
        groups.setdefault(case.feeder.block_of(bus) if len(mw) > _MOST_SITES else bus, []).append(
            bus
        )
    firsts = [names[0] for names in groups.values()]
    chances = np.array([s.probability for s in case.scenarios.values()])
    ranges = [_ranges(case, schedules, firsts) for schedules in compared.values()]
    columns = [chances @ x for x in ranges] + [x.max(axis=1) for x in ranges]
    rows = [
        [
            listed(names, every=True),
            case.feeder.block_of(names[0]),
            f"{1000 * sum(mw[bus] for bus in names):,.0f}",
            *(_spelt(*column[:, row]) for column in columns),
        ]
        for row, names in enumerate(groups.values())
    ]
    figures = [f"{which}, {name}" for which in ("Expected", "Worst") for name in compared]
    return Table(["Critical load at bus", "Block", "kW", *figures], rows)


def _ranges(case: Case, schedules: dict[str, Schedule], buses: list[str]) -> Floats:
    """The least and the most minutes, by scenario and bus. No schedules means no battery."""
    minutes = np.empty((2, len(case.scenarios), len(buses)))
    for row, (name, scenario) in enumerate(case.scenarios.items()):
        minutes[:, row] = scenario.outage_minutes
        if schedules:
            minutes[:, row] = dark_minutes(case, scenario, schedules[name], buses)
            minutes[1, row] += unsolved_minutes(case, scenario)
    return minutes


def _spelt(least: float, most: float) -> str:
    texts = [duration(round(x) or x) if x else "0 minutes" for x in (least, most)]
    return " to ".join(dict.fromkeys(texts)) if most else "not dark"


def _curve(case: Case, planned: dict[str, Schedule], owned: dict[str, Schedule]) -> Figure:
    plan, without = served_curve(case, planned), served_curve(case, owned)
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
            (without.served, "Without the plan", "grid", "dash", 2),
            (plan.still_out, "Chance that the grid is still away", "neutral", "dot", 1.5),
        )
    ]
    caption = "The mean share of the critical kW that is on, among the outages that last so long."
    if case.settings.operation.knows_outage_length:
        caption += (
            " Each of them is run for its own known length, so the curve can jump as one ends."
        )
    layout = axes("Hours since the blackout", "Critical load served (%)")
    layout["yaxis"]["range"] = [-4, 104]
    title = "Critical load still served while the grid is away"
    return Figure("survival", title, traces, layout, caption)
