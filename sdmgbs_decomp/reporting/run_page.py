"""The sections of a run's report."""

from collections.abc import Sequence
from pathlib import Path

from sdmgbs_decomp.case.folder import summarise
from sdmgbs_decomp.case.horizon import duration, time_of_day
from sdmgbs_decomp.case.io.tables import read_table, table_text
from sdmgbs_decomp.reporting.answer import answer
from sdmgbs_decomp.reporting.bill import bill_sections
from sdmgbs_decomp.reporting.critical import critical_sections
from sdmgbs_decomp.reporting.customers import customer_section, deadline_sections
from sdmgbs_decomp.reporting.damage import damage_sections
from sdmgbs_decomp.reporting.day_order import day_order
from sdmgbs_decomp.reporting.order_sheets import order_markup, order_sheets
from sdmgbs_decomp.reporting.page import COLOURS, Figure, Section, Table, Trace, axes, render
from sdmgbs_decomp.reporting.protection import protection_section
from sdmgbs_decomp.reporting.run_data import order_places, run_data
from sdmgbs_decomp.reporting.shortfalls import shortfall_sections
from sdmgbs_decomp.reporting.wording import Action, counted, share
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.findings import Violation


def run_files(folder: Path, run: Run, violations: Sequence[Violation]) -> dict[str, str]:
    """The texts of `report.html`, `orders.html` and `switching_order.csv`."""
    data, actions = run_data(run)
    orders = [day_order(run, bundle, actions) for bundle in run.case.bundles.values()]
    sheets = order_markup(run, orders, verified=not violations)
    data |= {"orders": sheets, "orderOf": order_places(run, orders)}
    each = "scenario" if run.case.settings.operation.knows_outage_length else "kind of day"
    each += " and of damage" * (run.case.damaged and each != "scenario")
    laid_out = "" if data["toScale"] else " The case has no coordinates, so the map is schematic."
    sources = "batteries (stars) and generators (hexagons)" if data["generators"] else "batteries"
    legend = (
        f"Hollow marks are open switches, dark critical loads, and {sources} that are off. Drag to "
        "zoom; double-click to reset. Blocks are named in bold."
    ) + " Damage is marked until the step at which it is repaired." * run.case.damaged
    sections = [
        answer(run, violations),
        *bill_sections(run.case, run.plan),
        *deadline_sections(run),
        customer_section(run),
        *critical_sections(run),
        *damage_sections(run.case),
        protection_section(run),
        Section(
            "map",
            "The feeder through the restoration",
            figures=[Figure("map", "Islands", caption=legend + laid_out)],
            controls="slider",
        ),
        Section(
            "order",
            "Switching order",
            [f"There is one for each {each}. orders.html has them all, with a map, to print."],
            controls="order",
        ),
        *_schedule_sections(run),
        *shortfall_sections(run),
        _convergence(folder, run),
        _assumptions(run),
    ]
    return {
        "switching_order.csv": _order_table(run, actions),
        "orders.html": order_sheets(run, orders, sheets, data),
        "report.html": render(f"Black-start plan for {run.summary.case}", sections, data),
    }


def _order_table(run: Run, actions: dict[str, list[Action]]) -> str:
    rows = []
    for name, scenario in run.case.scenarios.items():
        edges = run.case.clock(scenario).edges
        rows += [
            (name, x.step, time_of_day(scenario.start + edges[x.step]), x.kind, x.element, x.text)
            for x in actions[name]
        ]
    return table_text(["scenario", "step", "time", "action", "element", "instruction"], rows)


def _schedule_sections(run: Run) -> list[Section]:
    limits, dashed = run.case.settings.frequency, "Dashed grey lines are the limits."
    figures = [
        Figure("load", "Restored load and PV"),
        Figure(
            "blocks",
            "Restored load by block, with the cold-load surge",
            caption="A block is blank while it is dark.",
        ),
        Figure("voltage", "Voltage band", caption=dashed),
    ]
    feeder, batteries = run.case.feeder, bool(run.plan.batteries)
    if batteries:
        figures.append(Figure("charge", "State of charge", caption=dashed, wide=False))
    if feeder.generators:
        tanks = [x.can_run_dry for x in feeder.generators.values()]
        caption = "Dashed grey lines are the tanks." * (any(tanks) and not all(tanks))
        figures += [
            Figure("fuel", "Fuel left" if all(tanks) else "Fuel used", caption=caption, wide=False),
            Figure("output", "Output of each source", wide=False),
        ]
    if not (batteries or feeder.forming):
        return [Section("schedule", "This scenario in detail", figures=figures)]
    one, many = ("source", "Sources") if feeder.forming else ("battery", "Batteries")
    alike = "outage and damage" if run.case.damaged else "outage"
    merged = f"Scenarios with this {alike}. {many} of one colour are in one island."
    figures += [
        Figure("frequency", "Frequency", caption=dashed, wide=not batteries),
        Figure("timelines", "Islands by season", caption=merged),
    ]
    grey = f"Grey where no such {one} runs."
    fastest = limits.rocof_max_hz_per_s
    indices = [
        Figure(
            name,
            title,
            caption=f"Allowed: {low:g} to {high:g} {unit}. {grey}",
        )
        for name, title, low, high, unit in (
            ("rocof", "Rate of change of frequency (RoCoF)", -fastest, fastest, "Hz/s"),
            ("nadir", "Frequency nadir", limits.nadir_min_hz, limits.nadir_max_hz, "Hz"),
            ("qss", "Quasi-steady frequency (QSS)", limits.qss_min_hz, limits.qss_max_hz, "Hz"),
        )
    ]
    return [
        Section("schedule", "This scenario in detail", figures=figures),
        Section(
            "indices", "Frequency security in all scenarios", figures=indices, controls="battery"
        ),
    ]


def history(folder: Path) -> tuple[list[float], list[float | None], list[float]]:
    """The seconds, objectives and bounds of a run."""
    rows = read_table(
        folder / "convergence.csv", ["seconds", "objective", "bound"], may_be_empty=True
    )
    objectives = [row.value("objective") if row.cells.get("objective") else None for row in rows]
    return [row.value("seconds") for row in rows], objectives, [row.value("bound") for row in rows]


def _convergence(folder: Path, run: Run) -> Section:
    (seconds, objectives, bounds), summary = history(folder), run.summary
    traces: list[Trace] = [
        {"x": seconds, "y": y, "name": name, "mode": "lines+markers", "marker": {"size": 5}}
        | {"line": {"shape": "hv", "color": COLOURS["neutral"], "dash": dash}}
        for y, name, dash in (
            (objectives, "Best verified plan", "solid"),
            (bounds, "Proven bound", "dot"),
        )
    ]
    unit = (
        f"in thousand {summary.money.currency} a year"
        if summary.money
        else "in the unit of the prices"
    )
    unpriced = summary.schedules_valued_until == "grid_return"
    until = "the grid is back" + " and the repairs are done" * run.case.damaged
    counts = f" It counts all load as restored once {until}." * unpriced
    text = (
        f"The objective is investment less the expected value of restored energy, {unit}; lower is "
        f"better.{counts} It ended at {summary.objective:.3f}, and the proven bound at "
        f"{summary.bound:.3f}. Method: {summary.method_name}. Ranks: {summary.ranks}. Time: "
        f"{summary.wall_seconds:,.0f} s."
    )
    figure = Figure("convergence", "Bound and best plan", traces, axes("Time (s)", "Objective"))
    return Section("convergence", "How the search went", [text], figures=[figure])


def _assumptions(run: Run) -> Section:
    case, settings = run.case, run.case.settings
    content = settings.model_dump(
        exclude_none=True, exclude={"objective"} if settings.money else None
    )
    # The catalogue's prices take the place of these.
    for key in ("kva", "kwh", "mva", "mwh") if case.products else ():
        content["money" if settings.money else "objective"].pop(f"price_per_{key}", None)

    def shown(value: object) -> str:
        if isinstance(value, dict):
            return "; ".join(f"{key} = {shown(x)}" for key, x in value.items() if x != ())
        if isinstance(value, tuple):
            return "[" + ", ".join(map(shown, value)) + "]"
        return (
            f"{value:,g}"
            if isinstance(value, float)
            else str(value).lower()
            if isinstance(value, bool)
            else str(value)
        )

    outages: dict[int, float] = {}
    for scenario in case.scenarios.values():
        outages[scenario.outage_minutes] = (
            outages.get(scenario.outage_minutes, 0) + scenario.probability
        )
    text = (
        "The feeder has {buses:,} buses in {blocks} blocks, and {load_kw:,.0f} kW of load, of "
        "which {critical_kw:,.0f} kW are critical. It has {pv_kw:,.0f} kW of PV. There are "
        "{scenarios:,} scenarios. The run's folder case/ holds all of the data."
    ).format(**summarise(case))
    usual = settings.prices.non_critical_weight, settings.prices.critical_weight
    if own := sum(x.weight != usual[x.critical] for x in case.feeder.loads.values()):
        what = "value of lost load" if settings.money else "weight"
        text += f" For {counted(own, 'load')}, loads.csv overrides the {what} given below."
    if case.feeder.generators:
        text += " Fuel has no price, and no tank is refilled."
    tables = [
        Table(
            ["Outage", "Probability"],
            [[duration(x), share(p)] for x, p in sorted(outages.items())],
        ),
        Table(
            ["Section of case.toml", "Settings"],
            [[name, shown(keys)] for name, keys in content.items()],
        ),
    ]
    return Section("assumptions", "Assumptions", [text], tables)
