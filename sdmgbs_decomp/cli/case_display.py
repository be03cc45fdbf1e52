"""What `inspect` prints."""

import json
import sys
from collections.abc import Iterator
from typing import Any

from sdmgbs_decomp.case.changes import with_set
from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.folder import Case, load_case, summarise
from sdmgbs_decomp.case.horizon import duration, horizon_minutes, restoration_steps, shortfalls
from sdmgbs_decomp.case.io.text import format_clock
from sdmgbs_decomp.cli.display import print_table
from sdmgbs_decomp.cli.outcomes import titled
from sdmgbs_decomp.errors import listed, warn
from sdmgbs_decomp.reporting.customers import excused_scenarios, scenario_count
from sdmgbs_decomp.reporting.damage import (
    broken_elements,
    damage_summary,
    effects,
    kept_dark,
    stakes,
)
from sdmgbs_decomp.reporting.generators import GENERATOR_COLUMNS, generator_cells
from sdmgbs_decomp.reporting.left_dark import grid_limits
from sdmgbs_decomp.reporting.wording import counted, load_name, share

_MOST_NAMES, _MOST_PATTERNS, _MOST_ELEMENTS = 50, 10, 2


def print_case(name: str, settings: dict[str, Any] | None = None, *, as_json: bool = False) -> None:
    case = with_set(load_case(name), settings)
    if as_json:
        print(json.dumps(summarise(case), indent=2))
    else:
        _print_summary(name, case)
        for part in (_print_generators, _print_products, _print_damage, _print_loads):
            part(case)
    unserved, sags = grid_limits(case)
    if notes := "\n".join([*_notes(case), *(titled("Note", text) for text in sags)]):
        print(notes if as_json else f"\n{notes}", file=sys.stderr if as_json else sys.stdout)
    sys.stdout.flush()
    for message in [*(shortfall.message for shortfall in shortfalls(case)), *unserved]:
        warn(message)


def _notes(case: Case) -> Iterator[str]:
    feeder, out = case.feeder, case.feeder.out_of_service
    ideal = feeder.switches_without_line
    for title, names in (
        ("Lines out of service", out.lines),
        ("Switches out of service", out.switches),
        ("Buses cut off, and left out", out.buses),
        ("Switches with no line, and so with no impedance or limit", ideal),
    ):
        if names:
            yield f"{title}: {listed(names, _MOST_NAMES)}"
    if set(ideal) - {feeder.grid_tie}:
        yield "  They can close. To take one out, put no under in_service in switches.csv."
    if case.ignored:
        yield "Ignored:"
        yield from (f"  {line}" for line in case.ignored)


def _scenarios(case: Case, found: dict[str, float]) -> str:
    starts = sorted({format_clock(scenario.start) for scenario in case.scenarios.values()})
    start = " or ".join(starts) if len(starts) <= 3 else f"{len(starts)} times of day"
    steps = "{steps}" if found["fewest_steps"] == found["steps"] else "{fewest_steps} to {steps}"
    text = f"{{scenarios}}, each of {steps} steps of {{step_minutes}} minutes".format(**found)
    if found["longest_step_minutes"] > found["step_minutes"]:
        text += f" to {duration(found['longest_step_minutes'])},"
    return f"{text} from {start}"


def _outages(case: Case) -> str:
    lengths = sorted({scenario.outage_minutes for scenario in case.scenarios.values()})
    text = " to ".join(dict.fromkeys(map(duration, (lengths[0], lengths[-1]))))
    text += f", in a horizon of {duration(horizon_minutes(case))}"
    if case.settings.horizon.steps:
        return text
    return f"{text} that ends {restoration_steps(case)} steps after the longest"


def _shedding(case: Case) -> str:
    if not case.sheds:
        return "no: what is on stays on"
    most = case.settings.operation.max_interruptions
    source = "source" if case.feeder.generators else "battery"
    if not most:
        return f"yes, but with max_interruptions = 0 it only lets a {source} start late"
    return (
        f"yes: each load, switch and {source} may go off {f'{most} times' if most > 1 else 'once'}"
    )


def _foresight(case: Case) -> str:
    if case.settings.operation.knows_outage_length:
        return "yes: each schedule knows when the grid will return"
    sizes = sorted(len(bundle.members) for bundle in case.bundles.values())
    each = " to ".join(dict.fromkeys(map(str, (sizes[0], sizes[-1]))))
    alike = "day, start and damage" if case.damaged else "day and start"
    return (
        "no: a day's scenarios share one schedule until the grid returns\n"
        f"Bundles    {len(sizes)}, one for each {alike}; scenarios in each: {each}"
    )


def _print_summary(name: str, case: Case) -> None:
    feeder, found = case.feeder, summarise(case)
    totals = (
        "Feeder     buses: {buses}, lines: {lines}, switches: {switches}, loops: {loops}\n"
        "Load       {load_kw:,.1f} kW, with {critical_kw:,.1f} kW critical; PV {pv_kw:,.1f} kW"
    )
    print(
        f"{name} is a valid case.",
        totals.format(**found),
        f"Scenarios  {_scenarios(case, found)}",
        f"Outages    {_outages(case)}",
        f"Shedding   {_shedding(case)}",
        f"Foresight  {_foresight(case)}",
        f"Blocks     {found['blocks']}, with the grid behind switch {feeder.grid_tie}",
        sep="\n",
    )
    rows, unswitched = [], any(x.with_block and not x.critical for x in feeder.loads.values())
    for block, buses in feeder.blocks.items():
        loads = [feeder.loads[bus] for bus in buses if bus in feeder.loads]
        load_kw = 1000 * sum(load.demand_mw.sum() for load in loads)
        critical_kw = 1000 * sum(load.demand_mw.sum() for load in loads if load.critical)
        sites = len(set(buses).intersection(case.candidate_buses))
        rows.append(
            [block, buses[0], str(len(buses)), str(sites), f"{load_kw:,.1f}", f"{critical_kw:,.1f}"]
        )
        if unswitched:
            rows[-1].append(f"{1000 * sum(x.demand_mw.sum() for x in loads if x.with_block):,.1f}")
    header = ["Block", "First bus", "Buses", "Candidates", "Load kW", "Critical kW"]
    print_table([*header, "On with it, kW"] if unswitched else header, rows)


def _print_generators(case: Case) -> None:
    if not (units := case.feeder.generators.values()):
        return
    rows = []
    for unit in units:
        hourly = unit.idle_litres_per_hour + 1000 * unit.rating_mva * unit.litres_per_kwh
        lasts = duration(60 * unit.fuel_litres / hourly) if unit.can_run_dry and hourly else "-"
        least = f"{1000 * unit.min_load_share * unit.rating_mva:,.0f}"
        rows.append([*generator_cells(unit), lasts, least, duration(unit.start_minutes)])
    print(f"Generators {len(rows)}")
    print_table([*GENERATOR_COLUMNS, "At full load", "Least kW", "Ready after"], rows)


def _print_products(case: Case) -> None:
    money = case.settings.money
    if rows := [
        [
            x.name,
            f"{x.power_mva:g}",
            f"{x.energy_mwh:g}",
            f"{x.price:,.2f}".removesuffix(".00"),
            " to ".join(map(str, dict.fromkeys((x.units[0], x.units[-1])))) if x.units else "none",
        ]
        for x in case.products.values()
    ]:
        print(f"Products   {len(rows)}")
        price = f"Price ({money.currency})" if money else "Price"
        print_table(["Product", "MVA", "MWh", price, "Units at a site"], rows)
    if money and money.capital_budget is not None:
        print(f"Budget     {money.capital_budget:,.0f} {money.currency} of capital")


def _print_damage(case: Case) -> None:
    if not case.damaged:
        return
    feeder, found = case.feeder, effects(case)
    print(f"Damage     {damage_summary(case)}")
    rows = [
        [
            x.damage.name,
            share(x.probability),
            *stakes(feeder, x),
            f"{broken_elements(feeder, x.damage, _MOST_ELEMENTS)}: "
            + (kept_dark(feeder, x.damage) or "nothing"),
        ]
        for x in found[:_MOST_PATTERNS]
    ]
    broken = "Broken (repaired after): what that keeps dark"
    print_table(["Pattern", "Probability", "Dark kW", "Cut off kW", broken], rows, left=(0, 4))
    if len(found) > _MOST_PATTERNS:
        print(f"  ... and {len(found) - _MOST_PATTERNS:,} more, with less critical load at stake")
    print(
        "  In brackets: the critical kW. What is cut off from the grid needs a source of its own."
    )


def _print_loads(case: Case) -> None:
    feeder, scenarios = case.feeder, case.scenarios.values()
    if given := [x.customers for x in feeder.loads.values() if x.customers is not None]:
        loads = counted(len(feeder.loads), "load")
        print(f"Customers  {sum(given):,.0f}, at {len(given):,} of {loads}")
    if rows := [
        [
            load_name(feeder, bus),
            duration(minutes),
            scenario_count([s for s in scenarios if bus in due_steps(case, s)]),
            scenario_count(excused_scenarios(case, bus)),
        ]
        for bus, minutes in feeder.deadlines.items()
    ]:
        print(f"Deadlines  {len(rows)}")
        print_table(["Load", "Back within", "Due in scenarios", "Excused by damage"], rows)
