"""Power, rating and stored energy, summed over the islands that the grid has not reached.

Each row is a sum of the model's own rows over the sources of those islands: for energy in one
area, and otherwise in one pool. Without damage, both are the whole feeder.
"""

from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.constraints.frequency import largest_step, sustained_share
from sdmgbs_decomp.model.pooled.algebra import Linear, Numbers, grouped
from sdmgbs_decomp.model.pooled.coverage import is_seen_in_part
from sdmgbs_decomp.model.pooled.sources import add_sources
from sdmgbs_decomp.model.pooled.starts import add_starts
from sdmgbs_decomp.model.pooled.switching import Live
from sdmgbs_decomp.model.pooled.timeline import Pool, Timeline


class Power(NamedTuple):
    """In the islands, in MW and by step."""

    others: Linear  # The nominal non-critical load that is on, by area and class.
    output: Linear  # Of the batteries, by area.
    generated: Linear  # By each other source.


def add_power(line: Timeline, live: Live) -> Power:
    blocks, network, loads = line.blocks, line.network, line.network.loads
    tracked, areas = line.tracked[:, network.leaders], np.arange(len(network.leaders))[:, None]
    on, stays = line.by_part(live.islanded), line.by_part(live.stays, since=1)
    other_mw = loads.other_mw * (network.area[network.part_block] == areas)[:, None]
    most = other_mw.sum(axis=2)
    others = line.variables("others", tracked[..., None] & (most > 0), 0, most)
    line.require(others, (on[:, None, None] * other_mw).total(), tracked[..., None])
    line.require(others.before(), others, _none_has_left(line)[:, None, None])

    reach = (line.tracked & (line.step >= network.from_source))[:, network.part_block]
    critical = _level(line, "critical", on, on - stays, reach & (loads.critical_mw > 0), 1)
    other = others.total()
    other = _level(line, "other", other, other - other.before(), tracked, most.sum(axis=1))
    producing = stays * line.curve("pv")[:, None]

    most_mva, sited = blocks.data.battery_mva, (network.area[blocks.site_block] == areas).any(1)
    output = line.variables("output", tracked & sited, -most_mva, most_mva)
    generated = add_sources(line, live)
    drawn = critical * loads.critical_mw + on * loads.steady_mw
    for pool in line.pools:
        net = (drawn * pool.parts).total() + (other * pool.areas).total() * blocks.per_mw
        net -= (producing * (loads.pv_mw * pool.parts)).total()
        _add_balance(line, pool, net - (generated * pool.sources).total(), output)
    _add_energy(line, output, tracked & sited)

    steady = loads.steady_mva[None] - line.curve("load")[:, None, None] * loads.relief_mva
    needed = critical[:, None] * loads.critical_mva - producing[:, None] * loads.pv_mva
    needed += on[:, None] * steady
    for pool in line.pools:
        lent = live.running[:, None] * (blocks.sources.phase_mva * pool.sources)
        by_phase = (needed * pool.parts).total() - lent.total()
        mva = (line.mva * pool.blocks).total()
        line.require(by_phase, mva[:, None] * (1 / 3), pool.sealed[:, None])
        merged = (other * pool.areas).total() * blocks.other_mva_per_mw
        line.require(by_phase.total() + merged, mva, pool.sealed)
        if blocks.data.secondary_control:
            _add_load_step(line, live, pool, (output * pool.areas).total(), generated, mva)
        else:
            _add_frequency(line, live, pool, (output * pool.areas).total(), mva)
    add_starts(line, live)
    return Power(others, output, generated)


def _none_has_left(line: Timeline) -> Mask:
    """By step. Until something can leave the islands, their surges are known exactly."""
    return (line.steps <= line.back + TIE_DELAY) & (not line.case.sheds)


def _level(
    line: Timeline, name: str, on: Linear, risen: Linear, where: Mask, most: Numbers
) -> Linear:
    """What is on, times its load with the surge. Where load may go off, the surge is bounded."""
    surges, change, whole = line.surges[..., None], on - on.before(), _none_has_left(line)

    def surge(by_age: Floats) -> Linear:
        return sum((change.before(age) * x for age, x in enumerate(by_age)), Linear.of(0))

    where = where & ~whole[:, None] & (surges.max(axis=0) > 0)
    cold = line.variables(name, where, 0, most * surges.max(axis=0))
    line.require(risen * surges[0], cold, where)
    if len(surges) > 1:
        # What is on and was off some steps ago is no older than that.
        line.require(surge(np.minimum.accumulate(surges)), cold, where)
    return on * line.curve("load")[:, None] + cold + surge(surges) * whole[:, None]


def _add_balance(line: Timeline, pool: Pool, net: Linear, by_area: Linear) -> None:
    # Once a pool is not sealed, a block that the grid has dropped can take up a surplus. Other
    # cases do without that step, since stored checkpoints hold digests of their programs.
    has_that_step = is_seen_in_part(line.case) or line.blocks.data.secondary_control
    spills = pool.tracked & ~pool.sealed & has_that_step
    output, curtails = (by_area * pool.areas).total(), line.case.settings.pv.curtailment
    line.require(net, output, pool.tracked & ~spills, equal=not curtails)
    line.require(net, output, spills)


def _add_energy(line: Timeline, output: Linear, tracked: Mask) -> None:
    blocks, network, limits = line.blocks, line.network, line.case.settings.battery
    sites = grouped(network.area[blocks.site_block], len(network.leaders))
    mwh = line.when_ready(blocks.mwh).at(sites).total()
    most, hours = blocks.most_mwh, line.clock.hours[line.step]
    used = line.variables("used", tracked, -most, most)
    for factor in {1 / limits.discharge_efficiency, limits.charge_efficiency}:
        after = used.before() + output * (hours * factor)
        line.require(after, used, tracked, equal=limits.lossless)
    line.require(used, mwh * (limits.soc_start - limits.soc_min), tracked)
    line.require(mwh * (limits.soc_start - limits.soc_max), used, tracked)


def _add_frequency(line: Timeline, live: Live, pool: Pool, output: Linear, mva: Linear) -> None:
    blocks, data, steps, sources = line.blocks, line.blocks.data, line.steps, line.blocks.sources
    step = largest_step(data, line.case.settings.controller)
    # A battery that leaves while it charges raises the sum without a step of the others.
    left = ((live.islanded.before() - live.stays) * (_surplus(line) * pool.blocks)).total()
    # It may also stop while its blocks stay, if it has synchronised or started with another source.
    stopping = max(1 - step, 0) * line.case.sheds
    left += blocks.upgrades * (stopping * data.battery_mva)
    shared = pool.blocks & (blocks.added_up(1.0 * sources.forms, sources.block) > 0)
    left += (line.mva * shared).total() * stopping
    # At first it cannot have come to charge by more than the step that it would have been allowed.
    # PV gives nothing at step 0, but another source can.
    charging = ~_none_has_left(line) & (steps > (1 if pool.sources.any() else 2))
    line.require(output - output.before(), mva * step + left * charging, pool.sealed)
    share = min(sustained_share(data, line.case.settings.controller), 1)
    waived = blocks.upgrades * ((1 - share) * data.battery_mva * (steps > 1))
    line.require(output, mva * share + waived, pool.sealed)


def _add_load_step(
    line: Timeline, live: Live, pool: Pool, output: Linear, generated: Linear, mva: Linear
) -> None:
    """With secondary control, the frequency limits hold only the sum of the forming sources."""
    blocks, forming = line.blocks, line.blocks.sources.forms & pool.sources
    step = largest_step(blocks.data, line.case.settings.controller)
    total = output + (generated * forming).total()
    allowed = mva * step + (live.running * (blocks.sources.step_mw * forming)).total()
    # A battery that leaves while it charges raises the sum without any change in load.
    leaving = (live.islanded.before() - live.stays) * (blocks.most_mva * pool.blocks)
    line.require(total - total.before(), allowed + leaving.total() * max(1 - step, 0), pool.sealed)
    line.require(output, mva, pool.sealed)


def _surplus(line: Timeline) -> Floats:
    """By step and block, the most MW that it can have given to batteries at the step before."""
    blocks, network, loads = line.blocks, line.network, line.network.loads
    net = line.curve("pv")[:, None] * loads.pv_mw - line.curve("load")[:, None] * loads.critical_mw
    net = (net - loads.steady_mw) * (line.step >= network.part_mended)
    by_block = blocks.added_up(net, network.part_block)
    by_block += blocks.added_up(blocks.sources.mva, blocks.sources.block)
    return np.asarray(np.roll(by_block, 1, axis=0).clip(min=0))
