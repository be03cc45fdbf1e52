"""What `inspect` prints."""

import json
import sys
from collections.abc import Iterator

from sdmgbs_decomp.case.folder import Case, load_case, summarise
from sdmgbs_decomp.case.horizon import duration, horizon_minutes, restoration_steps, shortfalls
from sdmgbs_decomp.case.io.text import format_clock
from sdmgbs_decomp.cli.display import print_table
from sdmgbs_decomp.errors import listed, warn

_MOST_NAMES = 50


def print_case(name: str, *, as_json: bool = False) -> None:
    case = load_case(name)
    if as_json:
        print(json.dumps(summarise(case), indent=2))
    else:
        _print_summary(name, case)
    if notes := "\n".join(_notes(case)):
        print(notes if as_json else f"\n{notes}", file=sys.stderr if as_json else sys.stdout)
    sys.stdout.flush()
    for shortfall in shortfalls(case):
        warn(shortfall.message)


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
    if not most:
        return "yes, but with max_interruptions = 0 it only lets a battery start late"
    return (
        f"yes: each load, switch and battery may go off {f'{most} times' if most > 1 else 'once'}"
    )


def _foresight(case: Case) -> str:
    if case.settings.operation.knows_outage_length:
        return "yes: each schedule knows when the grid will return"
    sizes = sorted(len(bundle.members) for bundle in case.bundles.values())
    each = " to ".join(dict.fromkeys(map(str, (sizes[0], sizes[-1]))))
    return (
        "no: a day's scenarios share one schedule until the grid returns\n"
        f"Bundles    {len(sizes)}, one for each day and start; scenarios in each: {each}"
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
    rows = []
    for block, buses in feeder.blocks.items():
        loads = [feeder.loads[bus] for bus in buses if bus in feeder.loads]
        load_kw = 1000 * sum(load.demand_mw.sum() for load in loads)
        critical_kw = 1000 * sum(load.demand_mw.sum() for load in loads if load.critical)
        sites = len(set(buses).intersection(case.candidate_buses))
        rows.append(
            [block, buses[0], str(len(buses)), str(sites), f"{load_kw:,.1f}", f"{critical_kw:,.1f}"]
        )
    print_table(["Block", "First bus", "Buses", "Candidates", "Load kW", "Critical kW"], rows)
