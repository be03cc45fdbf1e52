"""What an island's sources must withstand: the inrush of transformers, and the start of a motor."""

import numpy as np
import pyomo.environ as pyo

from sdmgbs_decomp.case.feeder import GRID, PHASES, Floats
from sdmgbs_decomp.model.constraints.island_flow import (
    add_island_flow,
    island_zones,
    loads_in,
    most_level,
    running_mva,
    zones_joined,
)
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.levels import add_level
from sdmgbs_decomp.model.on_off import OnOff
from sdmgbs_decomp.physics.energising import transformer_mva


def add_inrush(m: Block, data: Inputs) -> None:
    """A block that its own source starts is not picked up, and so is exempt."""
    ratio, zones = data.case.settings.energising.max_transformer_ratio, island_zones(data)
    if ratio is None or not (zones and (mva := transformer_mva(data.case.feeder))):
        return
    picked = OnOff(m, "picked_up")
    entering = add_island_flow(m, data, "inrush", ["rating"], sum(mva.values()) / ratio)

    @m.Constraint(list(zones), data.power_steps[1:])
    def inrush_limit(_: Block, head: str, t: int) -> Expr:
        pickups = (x for block in zones[head] if block in mva for x in data.pickups_of[block])
        needed = sum(mva[x.target] / ratio * picked.rises(x.switch, x.source, t) for x in pickups)
        return needed <= running_mva(m, data, head, t) + entering(head, "rating", t)


def add_motor_starts(m: Block, data: Inputs) -> None:
    """An island is a tree. So a value for each zone, less the lesser of the two at each conducting
    switch, adds up to at least the largest value, and to just that if all are alike.
    """
    feeder, zones, steps = data.case.feeder, island_zones(data), data.power_steps
    starts = _starts(data, zones)
    if not starts:
        return
    head_of = {block: head for head, blocks in zones.items() for block in blocks}
    ends = {switch: x for switch, x in zones_joined(data).items() if GRID not in x}
    links = list(ends)
    largest, phases = float(np.max([*starts.values()])), list(PHASES)
    loads = {
        head: [(x, np.abs(x.mva).sum(axis=0)) for x in loads_in(data, blocks)]
        for head, blocks in zones.items()
    }
    peak = {x: most_level(data) * sum((mva for _, mva in loads[x]), np.zeros(3)) for x in zones}
    most = largest + float(np.sum([*peak.values()], axis=0).max())
    entering = add_island_flow(m, data, "motor", phases, most)
    m.motor_in_island = pyo.Var(list(zones), steps, bounds=(0, 1))
    m.largest_start_mva = pyo.Var(list(zones), phases, steps, bounds=(0, largest))
    m.shared_start_mva = pyo.Var(links, phases, steps, bounds=(0, largest))
    fused = {x: feeder.lateral_of[x] for x in starts if x in feeder.lateral_of}
    fused = {bus: head for bus, head in fused.items() if feeder.loads[bus].with_block}
    group = {bus: key for key, buses in data.load_groups.items() for bus in buses}
    if fused:
        terms = {"mended": lambda bus, t: m.block_live[feeder.block_of(bus), t]}
        add_level(m, data, ("motor_level", "motor_live"), list(fused), terms, (0, 1), places=fused)

    def on(bus: str, t: int) -> Expr:
        if bus in group:
            return m.load_on[group[bus], t]
        return m.motor_level[bus, t] if bus in fused else m.block_live[feeder.block_of(bus), t]

    @m.Constraint(list(starts), ["any", *phases], steps)
    def motor_on(_: Block, bus: str, phase: str, t: int) -> Expr:
        head = head_of[feeder.block_of(bus)]
        if phase == "any":
            return on(bus, t) <= m.motor_in_island[head, t]
        mva = float(starts[bus][PHASES.index(phase)])
        return mva * on(bus, t) <= m.largest_start_mva[head, phase, t]

    @m.Constraint(links, steps, [1, -1])
    def motor_in_whole_island(_: Block, switch: str, t: int, sign: int) -> Expr:
        start, end = (m.motor_in_island[head, t] for head in ends[switch])
        return sign * (start - end) <= 1 - m.conducting[switch, t]

    @m.Constraint(links, phases, steps, range(3))
    def start_counted_once(_: Block, switch: str, phase: str, t: int, side: int) -> Expr:
        both = [m.largest_start_mva[head, phase, t] for head in ends[switch]]
        limits = [*both, largest * m.conducting[switch, t]]
        return m.shared_start_mva[switch, phase, t] <= limits[side]

    overload = data.case.settings.energising.overload_pu

    @m.Constraint(list(zones), phases, steps)
    def motor_limit(_: Block, head: str, phase: str, t: int) -> Expr:
        number = PHASES.index(phase)
        load = sum(float(mva[number]) * x.level(m, t) for x, mva in loads[head])
        waived = float(peak[head][number]) * (1 - m.motor_in_island[head, t])
        shared = (m.shared_start_mva[x, phase, t] for x in links if ends[x][1] == head)
        start = m.largest_start_mva[head, phase, t] - sum(shared)
        available = overload / 3 * running_mva(m, data, head, t) + entering(head, phase, t)
        return load + start <= available + waived


def _starts(data: Inputs, zones: dict[str, list[str]]) -> dict[str, Floats]:
    """By bus. The coarse model's merged loads cannot say which of them is on."""
    feeder, reached = data.case.feeder, {x for blocks in zones.values() for x in blocks}
    return {
        bus: x.motor_start_mva
        for bus, x in feeder.loads.items()
        if x.motor_start_mva is not None
        and feeder.block_of(bus) in reached
        and (x.with_block or not data.detail.coarse)
    }
