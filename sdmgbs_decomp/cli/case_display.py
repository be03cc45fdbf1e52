"""What `inspect` prints."""

from sdmgbs_decomp.case.folder import load_case, summarise
from sdmgbs_decomp.case.text import format_clock
from sdmgbs_decomp.cli.display import print_table


def print_case(name: str) -> None:
    case = load_case(name)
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
