"""The section for a manager: what the plan does for the critical sites."""

from collections.abc import Iterator

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration, horizon_minutes
from sdmgbs_decomp.reporting.darkness import (
    Comparison,
    Restoration,
    comparison,
    critical_mw,
    dark_minutes,
    restoration_of,
    served_curve,
)
from sdmgbs_decomp.reporting.idle import idle_sections
from sdmgbs_decomp.reporting.page import COLOURS, Figure, Section, Table, Trace, axes
from sdmgbs_decomp.reporting.wording import listed, named_bus
from sdmgbs_decomp.results.run_folder import Run

# With more critical sites than this, those that are dark together share a row.
_MOST_SITES = 20


def critical_sections(run: Run) -> list[Section]:
    """None of them appears with nothing to say."""
    return ([_darkness(run)] if critical_mw(run.case) else []) + idle_sections(run)


def critical_figures(run: Run) -> list[Figure]:
    if not critical_mw(run.case):
        return []
    return _curves(run.case, restoration_of(run.schedules), comparison(run))


def _darkness(run: Run) -> Section:
    case, planned, without = run.case, restoration_of(run.schedules), comparison(run)
    table = _sites(case, planned, without)
    text = list(_terms(case, without))
    if any(x.startswith("at least") for row in table.rows for x in row[3:]):
        what = "the outage or a repair" if case.damaged else "the outage"
        text.append(
            'A time reads "at least" if in some scenario the site is still dark when the horizon '
            f"ends, or {what} outlasts the horizon."
        )
    figures = _curves(case, planned, without)
    return Section("critical", "How long critical load is dark", [" ".join(text)], [table], figures)


def _terms(case: Case, without: Comparison | None) -> Iterator[str]:
    yield (
        f"A site is dark for every minute of the first {duration(horizon_minutes(case))} in which "
        "its schedule has it off. That includes the switching after the grid returns, and any "
        "time for which it is shed."
    )
    again = "Evaluate its plan again to get them."
    if without is None:
        yield f"This run has no schedules for what would happen without the plan. {again}"
        return
    yield f"Without the plan means {without.title}."
    if not without.solved:
        yield (
            "This run has no schedules for that, so those times are the least possible: the grid "
            f"picks up one block after another, and no limit holds it back. {again}"
        )
    elif case.settings.money:
        yield (
            "Lost load is priced only until the grid is back, so the switching after that need "
            "not be the fastest."
        )


def _sites(case: Case, planned: Restoration, without: Comparison | None) -> Table:
    feeder, mw, groups = case.feeder, critical_mw(case), dict[object, list[str]]()
    for bus in mw:
        together = feeder.block_of(bus), feeder.lateral_of.get(bus)
        alone = len(mw) <= _MOST_SITES or bus in feeder.deadlines
        groups.setdefault(bus if alone else together, []).append(bus)
    firsts = [names[0] for names in groups.values()]
    compared = {"with the plan": _times(case, planned, firsts)}
    if without:
        compared["without"] = _times(case, without.restoration, firsts, solved=without.solved)
    columns = {
        f"{which}, {name}": times[n]
        for n, which in enumerate(("Expected", "Worst"))
        for name, times in compared.items()
    }
    rows = [
        [
            listed([named_bus(feeder, bus) for bus in names], every=True),
            feeder.block_of(names[0]),
            f"{1000 * sum(mw[bus] for bus in names):,.0f}",
            *(column[row] for column in columns.values()),
        ]
        for row, names in enumerate(groups.values())
    ]
    return Table(["Critical load at bus", "Block", "kW", *columns], rows)


def _times(
    case: Case, restoration: Restoration, buses: list[str], *, solved: bool = True
) -> list[list[str]]:
    """By bus, the expected time and the longest."""
    scenarios = case.scenarios.values()
    chances = np.array([s.probability for s in scenarios])
    minutes, more = np.array(
        [dark_minutes(case, s, restoration, buses) for s in scenarios]
    ).swapaxes(0, 1)
    return [
        [
            _spelt(x, more=bool(open_ended) or not solved)
            for x, open_ended in zip(*pair, strict=True)
        ]
        for pair in ((chances @ minutes, chances @ more), (minutes.max(axis=0), more.max(axis=0)))
    ]


def _spelt(minutes: float, *, more: bool) -> str:
    if not minutes:
        return "not dark in the horizon" if more else "not dark"
    return "at least " * more + duration(round(minutes) or minutes)


def _curves(case: Case, planned: Restoration, without: Comparison | None) -> list[Figure]:
    figures = (_curve(case, planned, without, awaiting=x) for x in (False, True))
    return [figure for figure in figures if figure.traces]


def _curve(
    case: Case, planned: Restoration, without: Comparison | None, *, awaiting: bool
) -> Figure:
    """It has no traces if nothing is ever awaited."""
    plan = served_curve(case, planned, awaiting=awaiting)
    lines: list[tuple[Floats, str, str, str, float]] = [
        (plan.served, "With the plan", "critical", "solid", 3)
    ]
    if without:
        served = served_curve(case, without.restoration, awaiting=awaiting).served
        name = "Without the plan" + ", at best" * (not without.solved)
        lines.append((served, name, "grid", "dash", 2))
    name, title = "served", "Critical load that is on"
    caption = (
        "The expected share of the critical kW. The area above a curve is the expected time in "
        "the dark."
    )
    if awaiting:
        during = "the grid or a repair is awaited" if case.damaged else "the grid is away"
        lines.append((plan.probability, f"Chance that {during}", "neutral", "dot", 1.5))
        name, title = "survival", f"Critical load still served while {during}"
        caption = (
            "The mean share of the critical kW that is on, among the outages that last so long."
        )
        if case.settings.operation.knows_outage_length:
            caption += (
                " Each of them is run for its own known length, so the curve can jump as one ends."
            )
    traces: list[Trace] = [
        {
            "x": [x / 60 for x in plan.minutes],
            "y": (100 * np.append(shares, shares[-1])).round(2).tolist(),
            "name": label,
            "mode": "lines",
            "line": {"shape": "hv", "color": COLOURS[colour], "dash": dash, "width": width},
            "hovertemplate": "From %{x:.2f} h: %{y:.0f}%",
        }
        for shares, label, colour, dash, width in lines
        if len(shares)
    ]
    layout = axes("Hours since the blackout", "Critical load served (%)")
    layout["yaxis"]["range"] = [-4, 104]
    return Figure(name, title, traces, layout, caption)
