"""How soon each block can be live in a scenario, if nothing but switching and damage limits it."""

import heapq
from collections.abc import Iterable

from sdmgbs_decomp.case.clock import Clock, start_step
from sdmgbs_decomp.case.damage import Damage
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import Case


def mended_step(case: Case, clock: Clock, damage: Damage, bus: str) -> int:
    """The first step at which no damage keeps the bus itself dark."""
    waits = damage.blocks.get(case.feeder.block_of(bus)), damage.buses.get(bus)
    return max(map(clock.step_after, waits))


def first_running_step(case: Case, clock: Clock, damage: Damage, bus: str, ready: int = 0) -> int:
    """Of a grid-forming source. Without load shedding it starts once it is ready, or never."""
    mended = mended_step(case, clock, damage, bus)
    return max(ready, mended) if case.sheds or mended <= ready else clock.steps


def earliest_steps(
    case: Case,
    clock: Clock,
    damage: Damage,
    pickups: Iterable[tuple[str, str, str]],
    sites: Iterable[str],
) -> dict[str, int]:
    """By block, with a battery at each site. One that cannot be reached has the number of steps.

    A pick-up is a switch, the block that it closes from, and the block that it makes live.
    """
    feeder, onward = case.feeder, dict[str, list[tuple[str, str]]]()
    for switch, source, target in pickups:
        onward.setdefault(source, []).append((switch, target))
    forming = (x for x in feeder.generators.values() if x.grid_forming)
    sources = [(bus, 0) for bus in sites] + [
        (x.bus, start_step(clock.step_minutes, x)) for x in forming
    ]
    waiting = [
        (first_running_step(case, clock, damage, *x), feeder.block_of(x[0])) for x in sources
    ]
    waiting, reached = sorted([*waiting, (clock.grid_step, GRID)]), dict[str, int]()
    while waiting:
        step, block = heapq.heappop(waiting)
        if block not in reached:
            reached[block] = step
            for switch, target in onward.get(block, ()):
                waits = damage.switches.get(switch), damage.blocks.get(target)
                heapq.heappush(waiting, (max(step + 1, *map(clock.step_after, waits)), target))
    return {x: min(reached.get(x, clock.steps), clock.steps) for x in (GRID, *feeder.blocks)}
