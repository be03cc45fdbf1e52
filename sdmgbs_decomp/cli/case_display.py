"""What `inspect` prints."""

import json
import sys
from collections.abc import Iterator

from sdmgbs_decomp.case.folder import Case, load_case, summarise
from sdmgbs_decomp.case.horizon import shortfalls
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


def _print_summary(name: str, case: Case) -> None:
    feeder, horizon = case.feeder, case.settings.horizon
    starts = sorted({format_clock(scenario.start) for scenario in case.scenarios.values()})
    print(
        "{name} is a valid case.\n"
        "Feeder     buses: {buses}, lines: {lines}, switches: {switches}, loops: {loops}\n"
        "Load       {load_kw:,.1f} kW, with {critical_kw:,.1f} kW critical; PV {pv_kw:,.1f} kW\n"
        "Scenarios  {scenarios}, each of {steps} steps of {minutes} minutes from {start}\n"
        "Blocks     {blocks}, with the grid behind switch {tie}".format(
            name=name,
            minutes=horizon.step_minutes,
            start=" or ".join(starts) if len(starts) <= 3 else f"{len(starts)} times of day",
            tie=feeder.grid_tie,
            **summarise(case),
        )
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
