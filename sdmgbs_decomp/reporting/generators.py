"""What the generators do over all scenarios."""

import numpy as np

from sdmgbs_decomp.case.feeder import Generator
from sdmgbs_decomp.reporting.page import Table
from sdmgbs_decomp.reporting.wording import share
from sdmgbs_decomp.results.run_folder import Run

GENERATOR_COLUMNS = ["Generator", "Bus", "MVA", "Forms a grid", "Tank (L)"]


def generator_cells(unit: Generator) -> list[str]:
    tank = f"{unit.fuel_litres:,.0f}" if unit.can_run_dry else "no limit"
    return [unit.name, unit.bus, f"{unit.rating_mva:.3f}", ("no", "yes")[unit.grid_forming], tank]


def generator_table(run: Run) -> Table:
    scenarios, rows = run.case.scenarios, []
    chances = np.array([s.probability for s in scenarios.values()])
    for name, unit in run.case.feeder.generators.items():
        traces = [run.schedules[x].generators[name] for x in scenarios]
        litres = np.array([x.fuel_used_litres[-1] for x in traces])
        runs = share(chances @ [x.online.any() for x in traces])
        rows.append(
            [*generator_cells(unit), runs, f"{chances @ litres:,.0f}", f"{litres.max():,.0f}"]
        )
    return Table([*GENERATOR_COLUMNS, "Chance of running", "Mean fuel (L)", "Most (L)"], rows)
