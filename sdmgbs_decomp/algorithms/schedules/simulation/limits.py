"""The table of island limits: each row is a sum over an island's blocks, in MVA of source rating.

The rows only guide the search. What they miss, such as an impedance, is left to the repair.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.draws import block_draws, section_of
from sdmgbs_decomp.model.faults import needed_mva
from sdmgbs_decomp.physics.energising import negative_sequence, transformer_mva, unbalance_sides

# An amount goes by a section's load with its surge or without it, by its PV, or by its being live.
# The last two are for a block: at the step at which it is picked up, and at every later one.
COLD, WARM, PV, LIVE, NEW, OLD = range(6)
EXEMPT_MVA = -1e6  # What frees an island of a limit.
_LEAST_UNBALANCE = 1e-4

_Row = list[tuple[str, int, float]]  # Sections, each with a kind of amount and the amount.


class IslandLimits(NamedTuple):
    sections: dict[str, int]
    mva: Floats  # By section, kind of amount and limit.


@lru_cache(maxsize=4)
def island_limits(case: Case) -> IslandLimits:
    names = (name for draw in block_draws(case).values() for name in draw.sections)
    sections = {name: n for n, name in enumerate(names)}
    rows = [row for rule in (_inrush, _motors, _faults, _unbalance) for row in rule(case)]
    mva = np.zeros((len(sections), OLD + 1, len(rows)))
    for number, row in enumerate(rows):
        for section, kind, amount in row:
            if section != GRID:
                mva[sections[section], kind, number] += amount
    return IslandLimits(sections, mva)


def rating_for(case: Case, home: str, others: list[str], most_mva: float) -> float:
    """For one source to start its block, and to pick up in turn those others that it can."""
    (sections, mva), surges = island_limits(case), case.settings.loads.cold_load_surge
    if not mva.size:
        return 0.0
    peak = case.peak_curves[0].max() * (1 + max(surges, default=0))

    def of(block: str) -> Floats:
        return np.asarray(mva[[sections[x] for x in block_draws(case)[block].sections]].sum(axis=0))

    own = of(home)
    needed = float((peak * own[COLD] + own[LIVE]).max(initial=0))
    for other in map(of, others):
        both = own + other
        more = float((peak * both[COLD] + both[LIVE] + own[OLD] + other[NEW]).max())
        if more <= most_mva:
            own, needed = both, max(needed, more)
    return needed


def _inrush(case: Case) -> Iterator[_Row]:
    if ratio := case.settings.energising.max_transformer_ratio:
        yield [(block, NEW, mva / ratio) for block, mva in transformer_mva(case.feeder).items()]


def _motors(case: Case) -> Iterator[_Row]:
    """For each section's largest start, on each phase. A switched motor is the LP's concern."""
    feeder, share = case.feeder, 3 / case.settings.energising.overload_pu
    loads, starts = (defaultdict[str, Floats](lambda: np.zeros(3)) for _ in range(2))
    for bus, x in feeder.loads.items():
        if x.with_block or bus in feeder.deadlines:
            loads[section := section_of(feeder, bus)] += np.abs(x.drawn_mva)
            if x.motor_start_mva is not None:
                starts[section] = np.maximum(starts[section], x.motor_start_mva)
    for section, start in starts.items():
        for phase in range(3):
            running = ((x, COLD, share * mva[phase]) for x, mva in loads.items())
            yield [*running, (section, LIVE, share * start[phase])]


def _faults(case: Case) -> Iterator[_Row]:
    """A device on a switch counts when a block is picked up, unless another way leads there."""
    if not case.settings.protection.enforce:
        return
    feeder, per_unit = case.feeder, case.settings.battery.fault_current_pu
    # A generator gives more for its rating than the battery that the limit is measured in.
    generators = [
        (section_of(feeder, x.bus), LIVE, (1 - x.fault_current_pu / per_unit) * x.rating_mva)
        for x in feeder.forming.values()
        if x.fault_current_pu > per_unit
    ]
    inside: dict[str, float] = {}
    for name, mva in needed_mva(case).items():
        if name not in feeder.switches:
            block = feeder.block_of(feeder.lines[name].from_bus)
            inside[block] = max(mva, inside.get(block, 0))
        elif name != feeder.grid_tie:
            for block in feeder.blocks_joined_by(name):
                ways = (feeder.blocks_joined_by(x) for x in feeder.switches if x != name)
                beside = (x for ends in ways if block in ends for x in ends if x != block)
                exempt = ((x, OLD, EXEMPT_MVA) for x in beside)
                yield [(block, NEW, mva / per_unit), *exempt, *generators]
    yield from ([(block, LIVE, mva / per_unit), *generators] for block, mva in inside.items())


def _unbalance(case: Case) -> Iterator[_Row]:
    """At best, those loads are on and that PV is held back which lower it."""
    if (share := case.settings.energising.max_unbalance) is None:
        return
    feeder, pv = case.feeder, case.settings.pv
    # Each part is a bus, a kind of amount, what it draws, and whether it can be left off.
    parts = [
        (bus, WARM if free else COLD, x.drawn_mva, free)
        for bus, x in feeder.loads.items()
        for free in [not (x.with_block or bus in feeder.deadlines)]
    ]
    parts += [(b, PV, -x * complex(1, pv.q_per_p), pv.curtailment) for b, x in feeder.pv_mw.items()]
    parts += [(bus, LIVE, x, False) for bus, x in feeder.shunt_mva.items()]
    parts += [(x.bus, LIVE, -1j * x.mvar, x.switched) for x in feeder.capacitors.values()]
    for side in unbalance_sides(case):
        weight = side / max(share, _LEAST_UNBALANCE)
        yield [
            (section_of(feeder, bus), kind, min(amount, 0) if free else amount)
            for bus, kind, mva, free in parts
            for amount in [(weight * negative_sequence(mva)).real]
        ]
