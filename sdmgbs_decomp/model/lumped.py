"""The power flow summed over the phases, without reactive power: a relaxation that solves fast.

Every row is a sum of rows of `power_flow.py` and `storage.py`, or is implied by such a sum.
"""

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.power_flow import allowed_flow, flow_limits


def add_lumped_flow(m: Block, data: Inputs) -> None:
    feeder, steps, limits = data.case.feeder, data.power_steps, flow_limits(data)
    curtailable = feeder.pv_mw if data.case.settings.pv.curtailment else {}

    def most(switch: str, t: int) -> float:
        return len(feeder.switches[switch].phases) * limits[switch, 0, t]

    m.switch_mw = pyo.Var(list(data.ends), steps, bounds=lambda _, s, t: (-most(s, t), most(s, t)))

    @m.Constraint(data.links, steps, [1, -1])
    def flow_if_conducting(_: Block, s: str, t: int, sign: int) -> Expr:
        return sign * m.switch_mw[s, t] <= allowed_flow(m, data, s, t, sign, most(s, t), np.ones(3))

    @m.Constraint(list(feeder.blocks), steps)
    def power_balance(_: Block, block: str, t: int) -> Expr:
        supplied = sum(m.output_mw[bus, t] for bus in data.sites_in[block])
        supplied += sum(
            _inward(data, s, block) * m.switch_mw[s, t] for s in data.switches_at[block]
        )
        supplied += float(data.block_pv[block].sum()) * m.pv_level[block, t]
        for bus in filter(curtailable.__contains__, feeder.blocks[block]):
            supplied -= float(curtailable[bus].sum()) * m.pv_curtailed[bus, t]
        drawn = float(data.critical[block].sum()) * m.critical_level[block, t]
        for bus in data.non_critical_in[block]:
            drawn += data.non_critical[bus] * m.non_critical_level[bus, t]
        return supplied == drawn

    _add_phase_ratings(m, data)


def _add_phase_ratings(m: Block, data: Inputs) -> None:
    """An island needs the rating for each phase of its load, so rating flows like power does."""
    feeder, settings, steps = data.case.feeder, data.case.settings, data.power_steps
    # The side of the rating polygon that the loads, less some PV, lie on.
    a, b = data.rating_sides[settings.pv.q_per_p < settings.loads.q_per_p]
    load_mva, pv_mva = a + b * settings.loads.q_per_p, max(a + b * settings.pv.q_per_p, 0)
    _, peak_pv = data.case.peak_curves
    sources = data.battery_mva / 3, settings.grid.rating_mva / 3

    def most(switch: str, t: int) -> float:
        inside = float(sum(sources) + pv_mva * data.phase_pv_mw * peak_pv[t])
        return min(sources[1] if switch == feeder.grid_tie else inside, load_mva * data.peak_mw[t])

    m.rating_flow_mva = pyo.Var(
        data.links, range(3), steps, bounds=lambda _, s, phase, t: (-most(s, t), most(s, t))
    )

    @m.Constraint(data.links, range(3), steps, [1, -1])
    def rating_if_conducting(_: Block, s: str, phase: int, t: int, sign: int) -> Expr:
        allowed = allowed_flow(m, data, s, t, sign, most(s, t), load_mva * np.eye(3)[phase])
        return sign * m.rating_flow_mva[s, phase, t] <= allowed

    def needed(block: str, phase: int, t: int) -> Expr:
        load = float(data.critical[block][phase]) * m.critical_level[block, t]
        for bus in () if data.detail.coarse else data.non_critical_in[block]:
            load += float(feeder.loads[bus].demand_mw[phase]) * m.non_critical_level[bus, t]
        return load_mva * load - pv_mva * float(data.block_pv[block][phase]) * m.pv_level[block, t]

    @m.Constraint([block for block in data.zones if block != GRID], range(3), steps)
    def phase_rating(_: Block, block: str, phase: int, t: int) -> Expr:
        available = sum(m.running_mva[bus] for bus in data.sites_in[block]) / 3
        for s in data.switches_at[block]:
            if s not in data.spurs:
                available += _inward(data, s, block) * m.rating_flow_mva[s, phase, t]
        return sum(needed(member, phase, t) for member in data.zones[block]) <= available

    @m.Constraint(steps if data.detail.coarse else [])
    def total_rating(_: Block, t: int) -> Expr:
        """Merged loads have no phases, and count only here."""
        others = sum(mw * m.non_critical_level[bus, t] for bus, mw in data.non_critical.items())
        critical = sum(needed(block, phase, t) for block in feeder.blocks for phase in range(3))
        grid = settings.grid.rating_mva * m.conducting[feeder.grid_tie, t]
        return critical + load_mva * others <= pyo.quicksum(m.running_mva.values()) + grid


def _inward(data: Inputs, switch: str, block: str) -> int:
    return 1 if data.ends[switch][1] == block else -1
