"""Power, rating and stored energy, summed over the islands that the grid has not reached.

Each row is a sum of the model's own rows over those islands' batteries.
"""

import numpy as np

from sdmgbs_decomp.case.clock import FEED_DELAY, TIE_DELAY
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.constraints.frequency import largest_step, sustained_share
from sdmgbs_decomp.model.pooled.algebra import Linear
from sdmgbs_decomp.model.pooled.switching import Live
from sdmgbs_decomp.model.pooled.timeline import Timeline

_ROUND_OFF_MVA = 1e-6


def add_power(line: Timeline, live: Live) -> Linear:
    """Returns the nominal MW of non-critical load that the islands have on, by step and class."""
    blocks, steps, settings = line.blocks, line.steps, line.case.settings
    tracked, load, pv = steps < line.freed, line.curve("load"), line.curve("pv")
    # Until then nothing leaves the islands, so their surges are known exactly.
    whole = (steps <= line.back + TIE_DELAY) & (not line.case.sheds)
    most = blocks.other_mw.sum(axis=1)
    others = line.variables("others", tracked[:, None] & (most > 0), 0, most)
    line.require(others, (live.islanded[:, None] * blocks.other_mw).total(), tracked[:, None])
    line.require(others.before(), others, whole[:, None])

    loaded = (line.step >= blocks.from_site) & (blocks.critical_mw > 0)
    risen, other = live.islanded - live.stays, others.total()[:, None]
    critical = _level(line, "critical", live.islanded, risen, whole, tracked[:, None] & loaded, 1)
    other = _level(
        line, "other", other, other - other.before(), whole, tracked[:, None], most.sum()
    )
    other, producing = other[:, 0], live.stays * pv[:, None]

    drawn = critical * blocks.critical_mw + live.islanded * blocks.steady_mw
    drawn = drawn.total() + other * blocks.per_mw
    net, most_mva = drawn - (producing * blocks.pv_mw).total(), blocks.data.battery_mva
    output = line.variables("output", tracked, -most_mva, most_mva)
    line.require(net, output, tracked, equal=not settings.pv.curtailment)
    _add_energy(line, output, tracked)

    # Later, an island could hold a block that the grid has dropped, and gain by its capacitors.
    rated = tracked & ((steps <= line.back + FEED_DELAY) | (not line.case.sheds))
    steady = blocks.steady_mva[None] - load[:, None, None] * blocks.relief_mva
    needed = critical[:, None] * blocks.critical_mva - producing[:, None] * blocks.pv_mva
    needed = (needed + live.islanded[:, None] * steady).total()
    line.require(needed, blocks.total_mva * (1 / 3), rated[:, None])
    line.require(needed.total() + other * blocks.other_mva_per_mw, blocks.total_mva, rated)
    _add_frequency(line, live, output, rated, whole)
    _add_starts(line, live, tracked)
    return others


def _surges(line: Timeline) -> Floats:
    """By age and step."""
    ages = range(len(line.case.settings.loads.cold_load_surge))
    return np.array([line.curve(f"surge {age}") for age in ages] or [0.0 * line.steps])


def _level(
    line: Timeline, name: str, on: Linear, risen: Linear, whole: Mask, where: Mask, most: float
) -> Linear:
    """What is on, times its load with the surge. Where load may go off, the surge is bounded."""
    surges, change = _surges(line)[..., None], on - on.before()

    def surge(by_age: Floats) -> Linear:
        return sum((change.before(age) * x for age, x in enumerate(by_age)), Linear.of(0))

    where = where & ~whole[:, None] & (surges.max(axis=0) > 0)
    cold = line.variables(name, where, 0, most * surges.max(axis=0))
    line.require(risen * surges[0], cold, where)
    if len(surges) > 1:
        # What is on and was off some steps ago is no older than that.
        line.require(surge(np.minimum.accumulate(surges)), cold, where)
    return on * line.curve("load")[:, None] + cold + surge(surges) * whole[:, None]


def _add_energy(line: Timeline, output: Linear, tracked: Mask) -> None:
    limits, mwh = line.case.settings.battery, line.blocks.total_mwh
    most, hours = line.blocks.most_mwh, line.clock.hours[line.steps]
    used = line.variables("used", tracked, -most, most)
    for factor in {1 / limits.discharge_efficiency, limits.charge_efficiency}:
        after = used.before() + output * (hours * factor)
        line.require(after, used, tracked, equal=limits.lossless)
    line.require(used, mwh * (limits.soc_start - limits.soc_min), tracked)
    line.require(mwh * (limits.soc_start - limits.soc_max), used, tracked)


def _add_frequency(line: Timeline, live: Live, output: Linear, rated: Mask, whole: Mask) -> None:
    blocks, data, steps = line.blocks, line.blocks.data, line.steps
    step, mva = largest_step(data, line.case.settings.controller), blocks.total_mva
    # A battery that leaves while it charges raises the sum without a step of the others. Before
    # step 3 it cannot have come to charge by more than the step that it would have been allowed.
    net = (
        line.curve("pv")[:, None] * blocks.pv_mw - line.curve("load")[:, None] * blocks.critical_mw
    )
    surplus = np.roll(net - blocks.steady_mw, 1, axis=0).clip(min=0)
    left = ((live.islanded.before() - live.stays) * surplus).total()
    left += blocks.upgrades * (max(1 - step, 0) * data.battery_mva * line.case.sheds)
    line.require(output - output.before(), mva * step + left * (~whole & (steps > 2)), rated)
    share = min(sustained_share(data, line.case.settings.controller), 1)
    waived = blocks.upgrades * ((1 - share) * data.battery_mva * (steps > 1))
    line.require(output, mva * share + waived, rated)


def _add_starts(line: Timeline, live: Live, tracked: Mask) -> None:
    """A battery is on its own when it starts, and no two share any load before step 2."""
    blocks, data = line.blocks, line.blocks.data
    controller = line.case.settings.controller
    step, sustained = largest_step(data, controller), sustained_share(data, controller)
    load, pv, surges = line.curve("load"), line.curve("pv"), _surges(line)

    def needed(level: Floats, pv: Floats) -> Floats:
        """By step and block: the MVA for a step to this load, to sustain it, and for each phase."""
        level, pv = level[:, None, None], pv[:, None, None]
        mw = level * blocks.critical_mw + blocks.steady_mw - pv * blocks.pv_mw
        by_phase = level * blocks.critical_mva + blocks.steady_mva - pv * blocks.pv_mva
        by_phase -= load[:, None, None] * blocks.relief_mva
        kinds = [mw / step, mw / sustained, 3 * by_phase]
        return np.asarray(np.concatenate(kinds, axis=1) - _ROUND_OFF_MVA)

    cold = needed(load + surges[0], 0 * pv)
    # Whatever runs has started at some step before.
    least = np.minimum.accumulate(cold.max(axis=1))
    starts = tracked if line.case.sheds else line.steps == 0
    line.require(live.rooted * least, blocks.mva, starts[:, None] & (least > 0))
    if line.trunk or len(line.steps) < 2:
        return
    own = needed(load + (surges[1] if len(surges) > 1 else 0), pv)[1]
    own[0] -= cold[0, 0] + blocks.other_mw.sum(axis=0) * _most_relief(line) / step
    picked = (live.feeds[1][None] * cold[1][:, blocks.target]).at(blocks.out_of).total()
    line.builder.require(live.stays[1][None] * own + picked, blocks.mva, blocks.from_site == 0)


def _most_relief(line: Timeline) -> float:
    """What a MW of non-critical load that is on at step 0 can draw less at step 1."""
    load, surges = line.curve("load"), _surges(line)
    later = 0 if line.case.sheds else load[1] + (surges[1, 1] if len(surges) > 1 else 0)
    return float(line.blocks.per_mw * max(load[0] + surges[0, 0] - later, 0))
