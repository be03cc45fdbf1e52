"""An imported case's load curve against the engine's solution of one day."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.importing.demand import Demand
from sdmgbs_decomp.importing.profiles import days_of, typical_day
from sdmgbs_decomp.importing.shapes import Shape
from sdmgbs_decomp.importing.solutions import CHECKED_SEASON, Day
from sdmgbs_decomp.importing.survey import Survey

# Shares of the highest load, of the feeder and of one block.
FEEDER_KW = 0.01
BLOCK_KW = 0.1


def daily_differences(case: Case, found: Survey, live: set[str]) -> Iterator[str]:
    """Only loads at the `live` buses draw anything in the engine."""
    if (day := found.scripted.day) is None:
        return
    if not day.hours:
        yield "OpenDSS finds no solution at any hour of the day, so the curve was not compared."
        return
    curve = np.interp(day.hours, found.profiles.hours, found.profiles.curves[CHECKED_SEASON][0])
    theirs, ours = _mean_days(case, found, day, live), defaultdict[str, float](float)
    for bus, load in case.feeder.loads.items():
        ours[case.feeder.block_of(bus)] += 1000 * load.demand_mw.sum()

    def worst(case_kw: Floats, engine_kw: Floats) -> tuple[float, str]:
        at, highest = np.abs(case_kw - engine_kw).argmax(), max(case_kw.max(), engine_kw.max())
        sizes = f"{case_kw[at]:,.1f} kW at {day.hours[at]:02d}:00 in the case"
        share = abs(case_kw[at] - engine_kw[at]) / max(highest, 1e-3)
        return share, f"{sizes}, but {engine_kw[at]:,.1f} kW in OpenDSS"

    share, sizes = worst(curve * sum(ours.values()), np.sum([*theirs.values()], axis=0))
    if share > FEEDER_KW:
        yield f"over the day, the loads draw {sizes}."
        return
    # The largest block speaks for all that differ.
    blocks = {x: worst(curve * ours[x], theirs[x]) for x in sorted(ours, key=lambda x: -ours[x])}
    if differing := [block for block, (share, _) in blocks.items() if share > BLOCK_KW]:
        yield (
            f"the case has one curve for all loads, which {len(differing):,} of {len(ours):,} "
            f"blocks with load do not follow; block {differing[0]} at bus "
            f"{case.feeder.blocks[differing[0]][0]} draws {blocks[differing[0]][1]}."
        )


def _mean_days(case: Case, found: Survey, day: Day, live: set[str]) -> dict[str, Floats]:
    """Each block's kW in the engine, moved from the day that was solved to the season's mean."""
    hours, times = np.array(day.hours, dtype=float), found.profiles.hours

    @cache
    def levels(shape: Shape) -> tuple[Floats, Floats]:
        mean = shape.by_day(times)[days_of(CHECKED_SEASON, shape)].mean(axis=0)
        return np.interp(hours, times, mean), shape.at(24 * day.number + hours)

    def mean_kw(demand: Demand, solved_kw: Floats | None) -> Floats:
        if not (demand.shape or demand.constant):
            return demand.scale * typical_day(CHECKED_SEASON, hours)
        mean, that_day = levels(demand.shape) if demand.shape else (np.ones(len(hours)),) * 2
        return demand.scale * mean + (
            0 if solved_kw is None else solved_kw - demand.scale * that_day
        )

    blocks = defaultdict[str, Floats](lambda: np.zeros(len(hours)))
    for bus in case.feeder.loads:
        for x in (x for x in found.connected.members[bus] if x.kind == "load"):
            part, demand = found.connected.supplied[x], found.scripted.demands.by_load[x.name]
            # The engine's figure holds only for a load that is whole and near its voltage.
            sound = part == x.share == 1 and bus in live
            blocks[case.feeder.block_of(bus)] += part * mean_kw(
                demand, day.kw.get(x.name) if sound else None
            )
    return blocks
