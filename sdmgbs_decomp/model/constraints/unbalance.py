"""The negative-sequence current that a source may carry off the grid."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import PHASORS
from sdmgbs_decomp.model.constraints.island_flow import (
    add_island_flow,
    island_zones,
    loads_in,
    most_level,
)
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.physics.energising import negative_sequence, unbalance_sides

_PARTS = {"real": 1 + 0j, "imaginary": -1j}  # (weight * z).real is that part of z.
_ROUND_OFF = 1e-12


def add_unbalance(m: Block, data: Inputs) -> None:
    share, names = data.case.settings.energising.max_unbalance, list(data.sources)
    if share is None or not names:
        return
    sides, steps = unbalance_sides(data.case), data.power_steps
    most = {name: x.power_mva[1] for name, x in data.sources.items()}
    m.negative_sequence_mva = pyo.Var(
        names, list(_PARTS), steps, bounds=lambda _, x, *__: (-most[x], most[x])
    )

    @m.Constraint(names, steps, range(len(sides)))
    def unbalance_limit(_: Block, name: str, t: int, side: int) -> Expr:
        real, imaginary = (m.negative_sequence_mva[name, part, t] for part in _PARTS)
        allowed = share * data.sources[name].running_mva(m, t)
        if not data.detail.lumped:
            allowed += 2 * most[name] * m.on_grid[name, t]
        return _rounded(sides[side].real) * real - _rounded(sides[side].imag) * imaginary <= allowed

    (_add_balance if data.detail.lumped else _add_definition)(m, data)


def _add_definition(m: Block, data: Inputs) -> None:
    @m.Constraint(list(data.sources), list(_PARTS), data.power_steps)
    def negative_sequence_output(_: Block, name: str, part: str, t: int) -> Expr:
        key, kind = data.sources[name].key, "battery" if name in data.space.sites else "generator"
        mw, mvar = getattr(m, f"{kind}_mw"), getattr(m, f"{kind}_mvar")
        return m.negative_sequence_mva[name, part, t] == sum(
            _rounded(weight.real) * mw[key, phase, t] - _rounded(weight.imag) * mvar[key, phase, t]
            for phase, weight in enumerate((_PARTS[part] * PHASORS).tolist())
        )


def _add_balance(m: Block, data: Inputs) -> None:
    """Without phases: an island's sources carry its loads' unbalance, less what all else can."""
    zones = island_zones(data)
    loads = {
        head: [(x, negative_sequence(np.sum(x.mva, axis=0))) for x in loads_in(data, blocks)]
        for head, blocks in zones.items()
    }
    others = {block: list(_others(data, block)) for blocks in zones.values() for block in blocks}
    total = most_level(data) * sum(abs(z) for own in loads.values() for _, z in own)
    total += sum(abs(z) for own in others.values() for z in own)
    entering = add_island_flow(m, data, "unbalance", list(_PARTS), 2 * total)
    relief = {
        (block, part, sign): _rounded(sum(min((sign * weight * z).real, 0) for z in own))
        for block, own in others.items()
        for part, weight in _PARTS.items()
        for sign in (1, -1)
    }

    @m.Constraint(list(zones), list(_PARTS), data.power_steps, [1, -1])
    def unbalance_carried(_: Block, head: str, part: str, t: int, sign: int) -> Expr:
        drawn = sum(_rounded((_PARTS[part] * z).real) * x.level(m, t) for x, z in loads[head])
        helped = sum(relief[x, part, sign] * m.block_live[x, t] for x in zones[head])
        carried = sum(m.negative_sequence_mva[x, part, t] for x in data.sources_in[head])
        return sign * drawn + helped <= sign * (carried + entering(head, part, t))


def _others(data: Inputs, block: str) -> Iterator[complex]:
    """Each of these may add any share of its negative sequence to a live block's."""
    feeder, buses = data.case.feeder, {*data.case.feeder.blocks[block]}
    sun = float(data.case.peak_curves[1].max()) * complex(1, data.case.settings.pv.q_per_p)
    for bus in feeder.blocks[block]:
        if data.detail.coarse and (load := feeder.loads.get(bus)) and not load.with_block:
            yield most_level(data) * negative_sequence(load.drawn_mva)
        if bus in feeder.pv_mw:
            yield negative_sequence(-sun * feeder.pv_mw[bus])
        if bus in feeder.shunt_mva:
            yield negative_sequence(feeder.shunt_mva[bus])
    yield from (
        negative_sequence(-1j * x.mvar) for x in feeder.capacitors.values() if x.bus in buses
    )
    for unit in data.generators_in[block]:
        if not unit.grid_forming and len(feeder.buses[unit.bus].phases) < 3:
            yield from (unit.rating_mva * 1j**turn for turn in range(4))


def _rounded(weight: float) -> float:
    return weight if abs(weight) > _ROUND_OFF else 0.0
