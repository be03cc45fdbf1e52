"""Power balance, switch flows, line limits and the grid's rating. (8), (26), (31) and (34)."""

from functools import lru_cache

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import GRID, Complexes, Floats
from sdmgbs_decomp.model.constraints.switching import stays_closed
from sdmgbs_decomp.model.draws import Draw
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.network import BlockNetwork, networks
from sdmgbs_decomp.model.on_off import OnOff
from sdmgbs_decomp.physics.power import without_neutral

_ROUND_OFF = 1e-12
_PHASES = np.eye(3, dtype=complex)


def injected(m: Block, network: BlockNetwork, weights: Floats, t: int) -> Expr:
    """A linear function of a block's injections at one step."""
    return pyo.quicksum(
        weight * getattr(m, injection.variable)[*injection.key, t]
        for injection, weight in zip(network.injections, weights.tolist(), strict=True)
        if abs(weight) > _ROUND_OFF
    )


def add_power_flow(m: Block, data: Inputs) -> None:
    feeder, settings, steps = data.case.feeder, data.case.settings, data.power_steps
    poles = [(name, phase) for name, switch in feeder.switches.items() for phase in switch.phases]
    most, limits, by_block = _largest_flows(data), flow_limits(data), networks(data)

    def bounds(reactive: int) -> Expr:
        return lambda _, s, phase, t: (-limits[s, reactive, t], limits[s, reactive, t])

    m.switch_mw = pyo.Var(poles, steps, bounds=bounds(0))
    m.switch_mvar = pyo.Var(poles, steps, bounds=bounds(1))

    @m.Constraint([pole for pole in poles if pole[0] not in data.spurs], steps, [0, 1], [1, -1])
    def flow_if_conducting(_: Block, s: str, phase: int, t: int, reactive: int, sign: int) -> Expr:
        flow = (m.switch_mvar if reactive else m.switch_mw)[s, phase, t]
        share = _PHASES[phase] * (1j if reactive else 1)
        return sign * flow <= allowed_flow(m, data, s, t, sign, limits[s, reactive, t], share)

    @m.Constraint(list(feeder.blocks), range(3), steps, [0, 1])
    def power_balance(_: Block, block: str, phase: int, t: int, reactive: bool) -> Expr:
        network = by_block[block]
        weights = network.net_mva[phase].imag if reactive else network.net_mva[phase].real
        return injected(m, network, weights, t) == 0 if weights.any() else pyo.Constraint.Skip

    sides, tie = data.rating_sides, feeder.grid_tie
    inward = 1 if data.ends[tie][0] == GRID else -1
    supplied = without_neutral() if settings.grid.three_wire else _PHASES

    @m.Constraint(range(3), steps[data.grid_step + TIE_DELAY :], range(len(sides)))
    def grid_rating(_: Block, phase: int, t: int, side: int) -> Expr:
        weights = (complex(*sides[side]) * supplied[phase].conj()).tolist()
        apparent = sum(
            weight.real * m.switch_mw[tie, other, t] + weight.imag * m.switch_mvar[tie, other, t]
            for other, weight in enumerate(weights)
            if weight
        )
        return inward * apparent <= settings.grid.rating_mva / 3

    lazy_limits = sorted(data.detail.lazy_limits.lines) if data.detail.lazy_limits else []

    @m.Constraint([(n, ph) for n in lazy_limits for ph in feeder.lines[n].phases], steps, [0, 1])
    def line_limit(_: Block, name: str, phase: int, t: int, reactive: bool) -> Expr:
        line = feeder.lines[name]
        network = by_block[feeder.block_of(line.from_bus)]
        flow = network.flow_mva[name][phase]
        weights, rating = (flow.imag, line.limit_mvar) if reactive else (flow.real, line.limit_mw)
        if not weights.any() or rating >= most[t][reactive]:
            return pyo.Constraint.Skip
        return -rating, injected(m, network, weights, t), rating


def allowed_flow(
    m: Block, data: Inputs, switch: str, t: int, sign: int, limit: float, share: Complexes
) -> Expr:
    """The most that crosses a switch in one direction. `share` weighs P and Q by phase."""
    if not t:
        return 0
    allowed, picked = limit * stays_closed(m, data, switch, t), OnOff(m, "picked_up")
    # A block that has just been picked up cannot pass power on yet. Saying so stops the LP
    # relaxation from feeding the whole feeder through a barely closed switch.
    for _, source, target in data.pickups_through[switch]:
        along = sign if source == data.ends[switch][0] else -sign
        drawn, steady = _most_drawn(data.draws[target], along, share.tobytes())
        if drawn > 0:
            allowed += drawn * m.pickup_level[switch, source, t]
        if steady > 0:
            allowed += steady * picked.rises(switch, source, t)
    return allowed


@lru_cache(maxsize=4096)
def _most_drawn(draw: Draw, sign: int, share: bytes) -> tuple[float, float]:
    """By its loads, and by its other equipment. Every step asks the same."""
    weights = sign * np.frombuffer(share, dtype=complex)
    return draw.loads.most(weights), draw.most_steady(weights) + draw.most_by_followers(weights)


def flow_limits(data: Inputs) -> dict[tuple[str, int, int], float]:
    """The most on one phase, by switch, by active (0) or reactive (1) power, and by step."""
    most = _largest_flows(data)
    return {
        (name, reactive, t): min(limit, most[t][reactive])
        for name, switch in data.case.feeder.switches.items()
        for reactive, limit in enumerate((switch.limit_mw, switch.limit_mvar))
        for t in data.power_steps
    }


def _largest_flows(data: Inputs) -> list[tuple[float, float]]:
    """By step, the most active and reactive power on one phase of any branch, in any scenario."""
    settings, pv = data.case.settings, data.peak_curves[1] * data.phase_pv_mw
    sources = data.phase_source_mva
    # A branch carries no more than all that can be produced, nor than one side can take.
    active = sources + np.minimum(data.grid_phase_mva + pv, np.maximum(data.peak(1), pv))
    reactive = sources + np.maximum(data.peak(1j), data.peak(-1j)) + abs(settings.pv.q_per_p) * pv
    return list(zip(active.tolist(), reactive.tolist(), strict=True))
