"""The power flow summed over the phases, without reactive power: a relaxation that solves fast.

Every row is a sum of rows of `power_flow.py` and `storage.py`, or is implied by such a sum.
"""

from functools import cache

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.constraints.power_flow import allowed_flow, flow_limits
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.physics.rating import drawn_q_per_p


def add_lumped_flow(m: Block, data: Inputs) -> None:
    feeder, steps, limits = data.case.feeder, data.power_steps, flow_limits(data)
    curtailable = {feeder.block_of(key): key for key in data.curtailable}
    phases, supply_per_mw = np.ones(3, dtype=complex), 1 + data.case.settings.network.loss_allowance

    def most(switch: str, t: int) -> float:
        return len(feeder.switches[switch].phases) * limits[switch, 0, t]

    m.switch_mw = pyo.Var(list(data.ends), steps, bounds=lambda _, s, t: (-most(s, t), most(s, t)))

    @m.Constraint(data.links, steps, [1, -1])
    def flow_if_conducting(_: Block, s: str, t: int, sign: int) -> Expr:
        return sign * m.switch_mw[s, t] <= allowed_flow(m, data, s, t, sign, most(s, t), phases)

    @m.Constraint(list(feeder.blocks), steps)
    def power_balance(_: Block, block: str, t: int) -> Expr:
        supplied = sum(m.output_mw[bus, t] for bus in data.sites_in[block])
        supplied += sum(
            _inward(data, s, block) * m.switch_mw[s, t] for s in data.switches_at[block]
        )
        supplied += float(data.block_pv[block].sum()) * m.pv_level[block, t]
        if key := curtailable.get(block):
            supplied -= data.curtailable_mw[key] * m.pv_curtailed[key, t]
        draw = data.draws[block]
        drawn = supply_per_mw * float(draw.critical.mw.sum()) * m.critical_level[block, t]
        for key in data.non_critical_in[block]:
            drawn += supply_per_mw * data.non_critical[key].total_mw * m.non_critical_level[key, t]
        if steady := float(draw.steady_mva.real.sum()):
            drawn += steady * m.block_live[block, t]
        return supplied == drawn

    _add_phase_ratings(m, data)


def _add_phase_ratings(m: Block, data: Inputs) -> None:
    """An island needs the rating for each phase of its load, so rating flows like power does."""
    feeder, settings, steps = data.case.feeder, data.case.settings, data.power_steps
    # The side of the rating polygon that the loads, less some PV, lie on.
    a, b = data.rating_sides[settings.pv.q_per_p < drawn_q_per_p(data.case)]
    side, pv_mva = complex(a, b) * np.eye(3), max(a + b * settings.pv.q_per_p, 0)
    peak_load, peak_pv = data.case.peak_curves
    sources = data.battery_mva / 3, data.grid_phase_mva
    peak_need, peak_relief = data.peak(complex(a, b)), data.peak(-complex(a, b))

    def most(switch: str, t: int) -> float:
        inside = sum(sources) + pv_mva * data.phase_pv_mw * peak_pv[t] + peak_relief[t]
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
        draw = data.draws[block]
        need = draw.critical.whole(side[phase]) * m.critical_level[block, t]
        for key in () if data.detail.coarse else data.non_critical_in[block]:
            need += data.non_critical[key].whole(side[phase]) * m.non_critical_level[key, t]
        # At best, the capacitors are on, and so are any merged loads that lower the need.
        relief = draw.most_steady(-side[phase])
        relief += data.detail.coarse * data.surge * peak_load[t] * draw.loads.most(-side[phase])
        if relief:
            need -= float(relief) * m.block_live[block, t]
        return need - pv_mva * float(data.block_pv[block][phase]) * m.pv_level[block, t]

    @m.Constraint([block for block in data.zones if block != GRID], range(3), steps)
    def phase_rating(_: Block, block: str, phase: int, t: int) -> Expr:
        available = sum(m.running_mva[bus] for bus in data.sites_in[block]) / 3
        for s in data.switches_at[block]:
            if s not in data.spurs:
                available += _inward(data, s, block) * m.rating_flow_mva[s, phase, t]
        return sum(needed(member, phase, t) for member in data.zones[block]) <= available

    merged = {k: x.least_per_mw(complex(a, b)) * x.total_mw for k, x in data.non_critical.items()}

    @m.Constraint(steps if data.detail.coarse else [])
    def total_rating(_: Block, t: int) -> Expr:
        """Merged loads have no phases, and count only here."""
        others = sum(mva * m.non_critical_level[key, t] for key, mva in merged.items())
        critical = sum(needed(block, phase, t) for block in feeder.blocks for phase in range(3))
        grid = settings.grid.rating_mva * m.conducting[feeder.grid_tie, t]
        return critical + others <= pyo.quicksum(m.running_mva.values()) + grid


def _inward(data: Inputs, switch: str, block: str) -> int:
    return 1 if data.ends[switch][1] == block else -1
