"""A bundle's pooled relaxation as a program, whose first columns are the plan."""

from functools import lru_cache
from typing import NamedTuple

from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.pooled.algebra import Builder
from sdmgbs_decomp.model.pooled.creator import added_cost
from sdmgbs_decomp.model.pooled.feeder import Blocks
from sdmgbs_decomp.model.pooled.power import add_power
from sdmgbs_decomp.model.pooled.switching import Live, add_switching
from sdmgbs_decomp.model.pooled.timeline import Timeline
from sdmgbs_decomp.model.pooled.value import lateness, restored
from sdmgbs_decomp.model.scope import PlanSpace

_blocks = lru_cache(maxsize=4)(Blocks)


class Pooled(NamedTuple):
    program: Program
    blocks: Blocks
    live: dict[str, Live]  # By scenario.


def pooled(case: Case, space: PlanSpace, bundle: Bundle, shares: dict[str, float]) -> Pooled:
    """Its cost leaves out the investment, and weighs the scenarios by their shares."""
    blocks = _blocks(case, space)
    builder, trunk, lives = Builder(blocks.first_stage), None, {}
    worth = case.settings.prices.value_per_weighted_mwh * case.settings.horizon.step_hours
    for scenario in bundle.members:
        line = Timeline(builder, blocks, scenario, trunk)
        trunk, live = trunk or line, add_switching(line)
        power, lives[scenario.name] = add_power(line, live), live
        share = shares[scenario.name]
        builder.add_cost(restored(line, live, power.others) * (-worth * share))
        builder.add_cost(lateness(line, live, power.others) * share)
        if case.additions:
            added = case.additions.by_scenario[scenario.name]
            builder.add_cost(added_cost(line, live, power, added) * share)
    return Pooled(builder.program(), blocks, lives)
