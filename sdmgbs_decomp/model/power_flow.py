"""Power balance, switch flows, line limits and the grid's rating. (8), (26), (31) and (34)."""

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.network import BlockNetwork

_ROUND_OFF = 1e-12


def injected(m: Block, network: BlockNetwork, weights: Floats, t: int) -> Expr:
    """A linear function of a block's injections at one step."""
    return pyo.quicksum(
        weight * getattr(m, injection.kind.value)[*injection.key, t]
        for injection, weight in zip(network.injections, weights.tolist(), strict=True)
        if abs(weight) > _ROUND_OFF
    )


def add_power_flow(m: Block, data: Inputs) -> None:
    feeder, settings, steps = data.case.feeder, data.case.settings, data.power_steps
    poles = [(name, phase) for name, switch in feeder.switches.items() for phase in switch.phases]
    most = [_largest_flow(data, t) for t in steps]

    load_pu, first_surge = data.scenario.load_pu.tolist(), sum(settings.loads.cold_load_surge[:1])
    first_draw = {block: np.zeros(3) for block in feeder.blocks}
    for bus, load in feeder.loads.items():
        first_draw[feeder.block_of(bus)] += (1 + first_surge) * load.demand_mw

    def limit(switch: str, reactive: bool, t: int) -> float:
        if GRID in data.ends[switch] and t <= data.grid_step:
            return 0.0
        branch = feeder.switches[switch]
        return min(branch.limit_mvar if reactive else branch.limit_mw, most[t][reactive])

    def bounds(reactive: bool) -> Expr:
        return lambda _, s, phase, t: (-limit(s, reactive, t), limit(s, reactive, t))

    m.switch_mw = pyo.Var(poles, steps, bounds=bounds(False))
    m.switch_mvar = pyo.Var(poles, steps, bounds=bounds(True))

    @m.Constraint([pole for pole in poles if pole[0] not in data.spurs], steps, [0, 1], [1, -1])
    def flow_if_conducting(_: Block, s: str, phase: int, t: int, reactive: bool, sign: int) -> Expr:
        if not limit(s, reactive, t):
            return pyo.Constraint.Skip
        flow = (m.switch_mvar if reactive else m.switch_mw)[s, phase, t]
        allowed = limit(s, reactive, t) * m.closed[s, t - 1] if t else 0
        # A block that has just been picked up cannot pass power on yet. Saying so stops the LP
        # relaxation from feeding the whole feeder through a barely closed switch.
        for pickup in data.pickups_through[s] if t else ():
            drawn = float(first_draw[pickup.target][phase]) * load_pu[t]
            drawn *= settings.loads.q_per_p if reactive else 1
            along = sign if pickup.source == data.ends[s][0] else -sign
            closing = m.picked_up[s, pickup.source, t] - m.picked_up[s, pickup.source, t - 1]
            allowed += min(max(along * drawn, 0), limit(s, reactive, t)) * closing
        return sign * flow <= allowed

    @m.Constraint(list(feeder.blocks), range(3), steps, [0, 1])
    def power_balance(_: Block, block: str, phase: int, t: int, reactive: bool) -> Expr:
        network = data.networks[block]
        weights = network.net_mva[phase].imag if reactive else network.net_mva[phase].real
        return injected(m, network, weights, t) == 0 if weights.any() else pyo.Constraint.Skip

    sides, tie = data.rating_sides, feeder.grid_tie
    inward = 1 if data.ends[tie][0] == GRID else -1

    @m.Constraint(range(3), steps[data.grid_step + 1 :], range(len(sides)))
    def grid_rating(_: Block, phase: int, t: int, side: int) -> Expr:
        a, b = sides[side]
        apparent = a * m.switch_mw[tie, phase, t] + b * m.switch_mvar[tie, phase, t]
        return inward * apparent <= settings.grid.rating_mva / 3

    watched = sorted(data.detail.watched.lines) if data.detail.watched else []

    @m.Constraint([(n, ph) for n in watched for ph in feeder.lines[n].phases], steps, [0, 1])
    def line_limit(_: Block, name: str, phase: int, t: int, reactive: bool) -> Expr:
        line = feeder.lines[name]
        network = data.networks[feeder.block_of(line.from_bus)]
        flow = network.flow_mva[name][phase]
        weights, rating = (flow.imag, line.limit_mvar) if reactive else (flow.real, line.limit_mw)
        if not weights.any() or rating >= most[t][reactive]:
            return pyo.Constraint.Skip
        return -rating, injected(m, network, weights, t), rating


def _largest_flow(data: Inputs, t: int) -> tuple[float, float]:
    """The most active and reactive power that one phase of any branch can carry at a step."""
    feeder, settings, scenario = data.case.feeder, data.case.settings, data.scenario
    surge = 1 + max(settings.loads.cold_load_surge, default=0)
    load = surge * scenario.load_pu[t] * sum(x.demand_mw.max() for x in feeder.loads.values())
    pv = scenario.pv_pu[t] * sum(mw.max() for mw in feeder.pv_mw.values())
    batteries = data.battery_mva / 3
    sources = batteries + (settings.grid.rating_mva / 3 if t > data.grid_step else 0)
    # A branch carries no more than all that can be produced, nor than one side can take.
    active = min(sources + pv, batteries + max(load, pv))
    reactive = batteries + abs(settings.loads.q_per_p) * load + abs(settings.pv.q_per_p) * pv
    return float(active), float(reactive)
