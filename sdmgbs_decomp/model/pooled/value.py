"""A scenario's cost in the pooled relaxation: the load that it restores, and missed deadlines."""

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.curves import at
from sdmgbs_decomp.model.pooled.algebra import Linear
from sdmgbs_decomp.model.pooled.switching import Live
from sdmgbs_decomp.model.pooled.timeline import Timeline


def restored(line: Timeline, live: Live, islanded_others: Linear) -> Linear:
    """In weighted MW times short steps."""
    blocks, loads, count = line.blocks, line.network.loads, len(line.steps)
    others = _all_others(line, islanded_others.total(1), _unlimited(line, live))
    on = (line.by_part(live.islanded + live.on_grid) * loads.weighted_mw).total()
    on += (others * blocks.other_weights).total()
    everything = loads.weighted_mw.sum() + blocks.other_weights @ loads.other_mw.sum(axis=1)
    from_step = _value_from(line)
    later = from_step[count:].max(initial=0)
    per_step = -np.diff(np.append(from_step[:count], later))
    # A lateral may have to wait beyond the last step.
    mended = [from_step[max(count, t) :].max(initial=0) for t in line.network.part_mended]
    waiting = (later - np.array(mended)) @ (
        loads.weighted_mw + blocks.other_weights @ loads.other_mw
    )
    returned = line.curves["grid_back"].sum() * line.case.settings.prices.lost_load
    value: Linear = (on * per_step).total()
    return value + float(later * everything - waiting + returned * line.case.weighted_mw)


def lateness(line: Timeline, live: Live, islanded_others: Linear) -> Linear:
    """The model's price on each step for which a load is dark after its deadline."""
    blocks, network, feeder = line.blocks, line.network, line.case.feeder
    by_part, unlimited = line.by_part(live.islanded + live.on_grid), _unlimited(line, live)
    cost = Linear.of(0)
    for bus in feeder.deadlines:
        price, block = line.curve(at("due", bus)), blocks.number[feeder.block_of(bus)]
        on = by_part[:, block]
        if bus in blocks.others:
            kind, section, mw = blocks.others[bus]
            on, part = line.variables(at("on", bus), line.steps >= 0), network.part_of[section]
            line.require(on, by_part[:, part], line.steps >= 0)
            others = islanded_others[:, network.area[block], kind]
            line.require((on - unlimited[:, part]) * mw, others, line.tracked[:, block])
        cost += ((1 - on) * price).total()
    return cost


def _unlimited(line: Timeline, live: Live) -> Linear:
    """By step and part: it is live, and its power is not tracked."""
    return line.by_part(live.on_grid + live.islanded * ~line.tracked)


def _all_others(line: Timeline, islanded: Linear, on_grid: Linear) -> Linear:
    mw = line.network.loads.other_mw
    most: Linear = islanded + (on_grid[:, None] * mw).total()
    if not line.case.values_surge:
        return most
    # A load that waits may have a greater surge.
    since = (line.step > line.back) & (mw.sum(axis=1) > 0)
    later = line.variables("all others", since, 0, mw.sum(axis=1))
    line.require(later, most, since)
    on: Linear = later + islanded * ~since
    line.require(on.before(), on, since)
    return on


def _value_from(line: Timeline) -> Floats:
    """By step, of a unit of load that comes on then and stays on."""
    value = line.curves["grid_out"][::-1].cumsum()[::-1]
    for age in range(len(line.case.settings.loads.cold_load_surge) * line.case.values_surge):
        value[: len(value) - age] += line.curves[f"surge {age}"][age:]
    return value
