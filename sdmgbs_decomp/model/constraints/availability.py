"""What cannot happen yet: the only place where the outage and the damage limit a variable."""

from collections.abc import Iterator
from typing import NamedTuple

from sdmgbs_decomp.case.clock import FEED_DELAY, TIE_DELAY, start_step
from sdmgbs_decomp.case.feeder import GRID, Generator
from sdmgbs_decomp.case.reach import first_running_step, mended_step
from sdmgbs_decomp.model.components.generator import on_variable
from sdmgbs_decomp.model.inputs import Block, Inputs

_ROUND_OFF = 1e-9


class Wait(NamedTuple):
    """Before the step `until`, a variable lies between zero and `most`. The model may lack it."""

    variable: str
    key: tuple[object, ...]
    until: int
    most: float = 0.0


def add_clock(m: Block, data: Inputs) -> None:
    for name, key, until, most in waits(data):
        if (variable := m.find_component(name)) is None or not until:
            continue
        timed = variable.dim() != 1
        for index in [(*key, t) for t in range(until)] if timed else key:
            if index in variable:
                variable[index].bounds = 0, min(variable[index].ub, most)


def waits(data: Inputs) -> Iterator[Wait]:
    """For the grid, for a repair, or until a source can have come so far."""
    earliest, on_grid = data.earliest_live, data.grid_step + FEED_DELAY
    for block, step in earliest.items():
        yield Wait("block_live", (block,), step)
        yield Wait("tied", (block,), data.grid_step + TIE_DELAY)
    for name in data.sources:
        yield Wait("on_grid", (name,), on_grid)
    yield from _switches(data)
    yield from _loads(data)
    yield from _equipment(data)


def _switches(data: Inputs) -> Iterator[Wait]:
    earliest, damage, after = data.earliest_live, data.scenario.damage, data.clock.step_after
    for switch, ends in data.ends.items():
        mended = max(map(after, (damage.switches.get(switch), *map(damage.blocks.get, ends))))
        for source in ends:
            yield Wait("picked_up", (switch, source), max(earliest[source] + 1, mended))
        yield Wait("synchronised", (switch,), max(1 + max(earliest[x] for x in ends), mended))
        yield Wait("grid_signal.flow", (switch,), data.grid_step + FEED_DELAY)
        if first := max(mended, (earliest[GRID] + TIE_DELAY) * (GRID in ends)):
            yield Wait("switch_mw", (switch,), first)
            for flow in (
                ("rating_flow_mva",) if data.detail.lumped else ("switch_mw", "switch_mvar")
            ):
                yield from (Wait(flow, (switch, phase), first) for phase in range(3))


def _loads(data: Inputs) -> Iterator[Wait]:
    """A merged load can be on for the share of it that is behind no blown fuse."""
    feeder, cut_off = data.case.feeder, data.scenario.damage.buses
    for key, buses in data.load_groups.items():
        yield Wait("load_on", (key,), data.earliest_live[feeder.block_of(key)])
        mended = {bus: data.clock.step_after(cut_off[bus]) for bus in buses if bus in cut_off}
        for step in {*mended.values()}:
            mw = sum(feeder.loads[bus].demand_mw.sum() for bus in mended if mended[bus] >= step)
            share = float(1 - mw / data.non_critical[key].total_mw)
            yield Wait("load_on", (key,), step, (share + _ROUND_OFF) * (share > _ROUND_OFF))


def generator_step(data: Inputs, generator: Generator) -> int:
    """The first at which it can run."""
    case, clock, damage, bus = data.case, data.clock, data.scenario.damage, generator.bus
    ready = start_step(clock.step_minutes, generator)
    if generator.grid_forming:
        return first_running_step(case, clock, damage, bus, ready)
    live = data.earliest_live[case.feeder.block_of(bus)]
    return max(ready, live, mended_step(case, clock, damage, bus))


def _equipment(data: Inputs) -> Iterator[Wait]:
    case, clock, damage = data.case, data.clock, data.scenario.damage
    for bus in data.sites:
        first = first_running_step(case, clock, damage, bus)
        yield Wait("online" if case.sheds else "started", (bus,), first)
        yield Wait("output_mw", (bus,), first)
    for name, x in case.feeder.generators.items():
        first = generator_step(data, x)
        yield from (Wait(what, (name,), first) for what in (on_variable(x), "generator_output_mw"))
    for name, bank in case.feeder.switched_capacitors.items():
        yield Wait("capacitor_on", (name,), clock.step_after(damage.buses.get(bank.bus)))
