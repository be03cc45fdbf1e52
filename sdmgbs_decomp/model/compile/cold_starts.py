"""With load shedding, valid inequalities on the sources that a block's cold load is too much for.

A source starts on a dark block, and takes its critical load in one step. The LP relaxation gets
round that by starting a little at a time. That weakens the bound, and the solver can stall on it.
Where a source may also start on a live block, the rows hold only for the starts that make one live.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Program, sparse_rows
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.constraints.frequency import largest_step
from sdmgbs_decomp.model.curves import Curves, at
from sdmgbs_decomp.model.inputs import Inputs

_ROUND_OFF_MW = 1e-6


def with_cold_starts(template: Template, scenario: Scenario, program: Program) -> Program:
    """Scenarios with the same steps get the same number of rows."""
    data, layout, steps = template.data, template.layout, np.arange(len(scenario.load_pu))
    curves, share = Curves(data.case, scenario), largest_step(data, data.case.settings.controller)
    rows: list[dict[int, float]] = []
    barred: list[int] = []
    for block, sources in data.sources_in.items():
        if not sources:
            continue
        wanted = _left_for_a_battery(data, curves, block).clip(min=0)
        ratings = [layout.column("power_mva", bus) for bus in data.sites_in[block]]
        built = [layout.column("built", bus) for bus in data.sites_in[block]]
        too_much = wanted > share * program.upper[ratings].max(initial=0)
        if data.starts_live:
            dark = layout.column("started_together", block) + steps
            barred += dark[too_much].tolist()
            online = [layout.column("online_mva", bus) for bus in data.sites_in[block]]
            for t in steps.tolist() if ratings else ():
                mva = [x + t for x in online if program.upper[x + t] > 0] or ratings
                rows += [{dark[t]: wanted[t], **dict.fromkeys(mva, -share)}]
                rows += [{dark[t]: float(wanted[t] > 0), **dict.fromkeys(built, -1.0)}]
            continue
        # Whatever runs has started at some step before.
        least = np.minimum.accumulate(wanted).tolist()
        for x in sources.values():
            on, rises = (layout.column(name, x.key) + steps for name in (x.on, f"{x.on}_rises"))
            barred += rises[too_much].tolist()
            if x.rating:
                running = layout.column(x.rating, x.key) + steps
                tracked = steps[program.upper[running] > 0]
                rows += [{on[t]: least[t], running[t]: -share} for t in tracked]
            elif ratings:
                battery = dict.fromkeys(ratings, -share)
                rows += [{on[t]: least[t], **battery} for t in steps]
                rows += [{rises[t]: wanted[t], **battery} for t in steps]
                # A sliver of a battery would otherwise make up for what the generator lacks.
                helped = dict.fromkeys(built, -1.0)
                rows += [{on[t]: float(least[t] > 0), **helped} for t in steps]
                rows += [{rises[t]: float(wanted[t] > 0), **helped} for t in steps]
    # These go first, as a creator's rows must stay last.
    return replace(
        program.bounded(np.array(barred, dtype=np.intp), 0, 0),
        matrix=sparse.vstack([sparse_rows(rows, len(program.cost)), program.matrix], "csc"),
        row_lower=np.append(np.full(len(rows), -np.inf), program.row_lower),
        row_upper=np.append(np.zeros(len(rows)), program.row_upper),
    )


def _left_for_a_battery(data: Inputs, curves: Curves, block: str) -> Floats:
    """By step, the least MW of a start that the block's generators cannot take."""
    settings, mw = data.case.settings, np.zeros(len(curves["load"]))
    terms = ["load", "surge 0"][: 1 + bool(settings.loads.cold_load_surge)]
    for section in data.draws[block].sections.values():
        level = sum(curves[at(term, section.head)] for term in terms)
        mw += (1 + settings.network.loss_allowance) * section.with_block.total_mw * level
        mw += min(float(section.steady_mva.real.sum()), 0)
    for x in data.generators_in[block]:
        mw -= x.rating_mva * (largest_step(data, x.controller) if x.grid_forming else 1)
    return mw - _ROUND_OFF_MW
