"""A source is on its own block when it starts, and no two blocks share any load before step 2."""

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.constraints.frequency import largest_step, sustained_share
from sdmgbs_decomp.model.pooled.switching import Live
from sdmgbs_decomp.model.pooled.timeline import Timeline

_ROUND_OFF_MVA = 1e-6


def add_starts(line: Timeline, live: Live) -> None:
    sources, load = line.blocks.sources, line.curve("load")
    cold = _needed(line, (load + line.surges[0])[:, None], np.zeros((len(load), 1)))
    home, rooted, running, least = sources.block, live.rooted, live.running, cold.max(axis=1)
    if line.blocks.data.starts_live:
        # Only a source whose block was dark the step before has to take the cold load.
        rooted, running = rooted - live.stays, running - live.stays.at(home)
    else:
        # Whatever runs has started at some step before.
        least = np.minimum.accumulate(least)
    starts = line.tracked if line.case.sheds else line.step == 0
    line.require(rooted * least, line.mva, starts & (least > 0))
    helped = (line.tracked & (least > 0))[:, home] & sources.forms
    line.require(running * least[:, home], line.mva.at(home), helped)
    # A sliver of a battery would otherwise make up for what the other source lacks.
    line.require(running, line.built.at(home), helped)
    if not line.trunk and len(line.steps) > 1:
        _add_first_pickups(line, live, cold)


def _add_first_pickups(line: Timeline, live: Live, cold: Floats) -> None:
    blocks, network, surges = line.blocks, line.network, line.surges
    step = largest_step(blocks.data, line.case.settings.controller)
    warm = network.part_mended == 0
    surge = np.where(warm, surges[1, :, None] if len(surges) > 1 else 0, surges[0, :, None])
    own = _needed(line, line.curve("load")[:, None] + surge, line.curve("pv")[:, None] * warm)[1]
    other_mw = blocks.added_up(network.loads.other_mw.sum(axis=0), network.part_block)
    own[0] -= cold[0, 0] + other_mw * _most_relief(line) / step
    # The difference has cancelled what the other sources can take of the step.
    own[0] -= blocks.added_up(blocks.sources.step_mw, blocks.sources.block) / step
    picked = (live.feeds[1][None] * cold[1][:, blocks.target]).at(blocks.out_of).total()
    line.builder.require(live.stays[1][None] * own + picked, line.mva[1], network.root_ready == 0)


def _needed(line: Timeline, level: Floats, pv: Floats) -> Floats:
    """By step and block: a battery's MVA for a step to this load, to sustain it, and by phase.

    The load and PV go by step and part. The block's other sources take all that they can.
    """
    blocks, network, loads = line.blocks, line.network, line.network.loads
    controller, sources = line.case.settings.controller, blocks.sources
    mended = (line.step >= network.part_mended)[:, None]
    level, pv = level[:, None], pv[:, None]
    mw = level * loads.critical_mw + loads.steady_mw - pv * loads.pv_mw
    by_phase = level * loads.critical_mva + loads.steady_mva - pv * loads.pv_mva
    by_phase -= line.curve("load")[:, None, None] * loads.relief_mva

    def left(by_part: Floats, by_source: Floats) -> Floats:
        taken = blocks.added_up(by_source, sources.block)
        return blocks.added_up(by_part * mended, network.part_block) - taken

    kinds = [
        left(mw, sources.step_mw) / largest_step(blocks.data, controller),
        left(mw, sources.sustained_mw) / sustained_share(blocks.data, controller),
        3 * left(by_phase, sources.phase_mva),
    ]
    return np.asarray(np.concatenate(kinds, axis=1) - _ROUND_OFF_MVA)


def _most_relief(line: Timeline) -> float:
    """What a MW of non-critical load that is on at step 0 can draw less at step 1."""
    load, surges = line.curve("load"), line.surges
    later = 0 if line.case.sheds else load[1] + (surges[1, 1] if len(surges) > 1 else 0)
    return float(line.blocks.per_mw * max(load[0] + surges[0, 0] - later, 0))
