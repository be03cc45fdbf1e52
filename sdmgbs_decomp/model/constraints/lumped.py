"""The power flow summed over the phases, without reactive power: a relaxation that solves fast.

Every row is a sum of rows of `power_flow.py` and the components, or is implied by such a sum.
"""

from functools import cache

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.components import COMPONENTS
from sdmgbs_decomp.model.constraints.power_flow import allowed_flow, flow_limits
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs


def add_lumped_flow(m: Block, data: Inputs) -> None:
    feeder, steps, limits = data.case.feeder, data.power_steps, flow_limits(data)
    phases = np.ones(3, dtype=complex)

    def most(switch: str, t: int) -> float:
        return len(feeder.switches[switch].phases) * limits[switch, 0, t]

    m.switch_mw = pyo.Var(list(data.ends), steps, bounds=lambda _, s, t: (-most(s, t), most(s, t)))

    @m.Constraint(data.links, steps, [1, -1])
    def flow_if_conducting(_: Block, s: str, t: int, sign: int) -> Expr:
        return sign * m.switch_mw[s, t] <= allowed_flow(m, data, s, t, sign, most(s, t), phases)

    @m.Constraint(list(feeder.blocks), steps)
    def power_balance(_: Block, block: str, t: int) -> Expr:
        supplied = sum(component.supplied_mw(m, data, block, t) for component in COMPONENTS)
        entering = (_inward(data, s, block) * m.switch_mw[s, t] for s in data.switches_at[block])
        return supplied + sum(entering) == 0

    _add_phase_ratings(m, data)


def _add_phase_ratings(m: Block, data: Inputs) -> None:
    """An island needs the rating for each phase of its load, so rating flows like power does."""
    feeder, settings, steps = data.case.feeder, data.case.settings, data.power_steps
    side, peak_pv = data.loaded_sides, data.peak_curves[1]
    weight = complex(side[0, 0])
    sources = data.phase_source_mva, data.grid_phase_mva
    peak_need, peak_relief = data.peak(weight), data.peak(-weight)

    def most(switch: str, t: int) -> float:
        inside = sum(sources) + data.pv_relief * data.phase_pv_mw * peak_pv[t] + peak_relief[t]
        return float(min(sources[1] if switch == feeder.grid_tie else inside, peak_need[t]))

    m.rating_flow_mva = pyo.Var(
        data.links, range(3), steps, bounds=lambda _, s, phase, t: (-most(s, t), most(s, t))
    )

    @m.Constraint(data.links, range(3), steps, [1, -1])
    def rating_if_conducting(_: Block, s: str, phase: int, t: int, sign: int) -> Expr:
        allowed = allowed_flow(m, data, s, t, sign, most(s, t), side[phase])
        return sign * m.rating_flow_mva[s, phase, t] <= allowed

    @cache
    def needed(block: str, phase: int, t: int) -> Expr:
        return sum(component.needed_mva(m, data, block, phase, t) for component in COMPONENTS)

    @m.Constraint([block for block in data.zones if block != GRID], range(3), steps)
    def phase_rating(_: Block, block: str, phase: int, t: int) -> Expr:
        available = 0
        for s in data.switches_at[block]:
            if s not in data.spurs:
                available += _inward(data, s, block) * m.rating_flow_mva[s, phase, t]
        return sum(needed(member, phase, t) for member in data.zones[block]) <= available

    merged = {k: x.least_per_mw(weight) * x.total_mw for k, x in data.non_critical.items()}

    # Where a battery's rating does not go by step, this needs no power to be tracked.
    @m.Constraint((steps if data.case.sheds else data.steps) if data.detail.coarse else [])
    def total_rating(_: Block, t: int) -> Expr:
        """Merged loads have no phases, and count only here."""
        others = sum(mva * m.non_critical_level[key, t] for key, mva in merged.items())
        critical = sum(needed(block, phase, t) for block in feeder.blocks for phase in range(3))
        grid = settings.grid.rating_mva * m.conducting[feeder.grid_tie, t]
        return critical + others <= grid


def _inward(data: Inputs, switch: str, block: str) -> int:
    return 1 if data.ends[switch][1] == block else -1
