"""The sources besides the batteries, for as long as they run in islands without the grid."""

import numpy as np

from sdmgbs_decomp.model.pooled.algebra import Linear
from sdmgbs_decomp.model.pooled.switching import Live
from sdmgbs_decomp.model.pooled.timeline import Timeline


def add_sources(line: Timeline, live: Live) -> Linear:
    """Returns their MW, by step and source."""
    sources, ready, on = line.blocks.sources, line.network.source_ready, live.running
    tracked, sealed = (
        x[:, sources.block] & (line.step >= ready) for x in (line.tracked, line.sealed)
    )
    mw = line.variables("generated", tracked, 0, sources.mva)
    line.require(on * sources.least_mw, mw, tracked)
    line.require(mw, on * sources.mva, tracked)
    if not line.blocks.data.secondary_control:
        ramps = tracked & (sources.step_mw < sources.mva)
        line.require(mw - mw.before(), on * sources.step_mw, ramps)
        beyond = (sources.mva - sources.sustained_mw) * (line.step > 1)
        droops = sealed & (sources.sustained_mw < sources.mva)
        line.require(mw, on * sources.sustained_mw + line.blocks.upgrades * beyond, droops)
    _add_running(line, live)
    _add_fuel(line, on, mw)
    return mw


def _add_running(line: Timeline, live: Live) -> None:
    sources, ready, on = line.blocks.sources, line.network.source_ready, live.running
    home, forms = sources.block, sources.forms
    followed, islanded = line.followed[:, home] & (line.step >= ready), live.islanded.at(home)
    # An island can take on a block that the grid has dropped, and with it a source that follows.
    dropped = live.on_grid.at(home) * (~line.sealed[:, home] & ~forms)
    line.require(on, islanded + dropped, followed)
    if not line.blocks.data.starts_live:  # One that forms starts only on a dark block.
        tracked = followed & line.tracked[:, home]
        line.require(on - on.before() + islanded.before(), 1, tracked & forms)
    if not line.case.sheds:
        line.require(on, live.rooted.at(home), followed & forms)
        line.require(on, on.before(), followed & forms & (line.step > ready))
        line.require(on.before() - on, islanded.before() - live.stays.at(home), followed)


def _add_fuel(line: Timeline, on: Linear, mw: Linear) -> None:
    """In tankfuls. Without load shedding, one that forms runs to the horizon if it starts."""
    sources, hours = line.blocks.sources, line.clock.hours
    tracked = hours[line.step] * line.tracked[:, sources.block]
    to_the_end = hours[::-1].cumsum()[::-1][line.step] * (line.step == line.network.source_ready)
    running = np.where(sources.forms & (not line.case.sheds), to_the_end, tracked)
    least = sources.idle_litres_per_hour + sources.litres_per_mwh * sources.least_mw
    burnt = on * (running * least)
    burnt += (mw - on * sources.least_mw) * (tracked * sources.litres_per_mwh)
    limited = np.isfinite(sources.litres)
    litres = np.where(limited, sources.litres, 0)
    line.builder.require((burnt.total(0) - litres) * (1 / litres.clip(min=1)), 0, limited)
