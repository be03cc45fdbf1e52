"""A bundle's pooled relaxation as a program, whose first columns are the plan."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.pooled.algebra import Builder, Linear
from sdmgbs_decomp.model.pooled.feeder import Blocks
from sdmgbs_decomp.model.pooled.power import add_power
from sdmgbs_decomp.model.pooled.switching import Live, add_switching
from sdmgbs_decomp.model.pooled.timeline import Timeline
from sdmgbs_decomp.model.scope import PlanSpace

_blocks = lru_cache(maxsize=4)(Blocks)


class Pooled(NamedTuple):
    program: Program
    blocks: Blocks
    live: dict[str, Live]  # By scenario.


def pooled(case: Case, space: PlanSpace, bundle: Bundle, shares: dict[str, float]) -> Pooled:
    """Its cost is the negative of the restored value, with scenarios weighed by their shares."""
    blocks = _blocks(case, space)
    builder, trunk, lives = Builder(blocks.first_stage), None, {}
    for scenario in bundle.members:
        line = Timeline(builder, blocks, scenario, trunk)
        trunk, live = trunk or line, add_switching(line)
        others, lives[scenario.name] = add_power(line, live), live
        worth = case.settings.prices.value_per_weighted_mwh * case.settings.horizon.step_hours
        free = live.on_grid + live.islanded * (line.step >= line.freed)
        value = _value(line, live.islanded + live.on_grid, _all_others(line, others, free))
        builder.add_cost(value * (-worth * shares[scenario.name]))
    return Pooled(builder.program(), blocks, lives)


def _all_others(line: Timeline, islanded: Linear, on_grid: Linear) -> Linear:
    mw = line.blocks.other_mw
    most: Linear = islanded + (on_grid[:, None] * mw).total()
    if not line.case.values_surge:
        return most
    # A load that waits may have a greater surge.
    since = (line.step > line.back) & (mw.sum(axis=1) > 0)
    later = line.variables("all others", since, 0, mw.sum(axis=1))
    line.require(later, most, since)
    on: Linear = later + islanded * ~since
    line.require(on.before(), on, since)
    return on


def _value(line: Timeline, live: Linear, others: Linear) -> Linear:
    """In weighted MW times short steps."""
    blocks, count = line.blocks, len(line.steps)
    on = (live * blocks.weighted_mw).total() + (others * blocks.other_weights).total()
    everything = blocks.weighted_mw.sum() + blocks.other_weights @ blocks.other_mw.sum(axis=1)
    from_step = _value_from(line)
    later = from_step[count:].max(initial=0)
    per_step = -np.diff(np.append(from_step[:count], later))
    returned = line.curves["grid_back"].sum() * line.case.settings.prices.lost_load
    value: Linear = (on * per_step).total()
    return value + float(later * everything + returned * line.case.weighted_mw)


def _value_from(line: Timeline) -> Floats:
    """By step, of a unit of load that comes on then and stays on."""
    value = line.curves["grid_out"][::-1].cumsum()[::-1]
    for age in range(len(line.case.settings.loads.cold_load_surge) * line.case.values_surge):
        value[: len(value) - age] += line.curves[f"surge {age}"][age:]
    return value
