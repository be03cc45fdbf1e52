"""Replay of what an island off the grid asks of its sources: inrush, motors, faults, unbalance."""

import math
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, PHASORS
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import as_mask
from sdmgbs_decomp.results.island_checks import CHECKS, IslandCheck, enforced_checks, lacking_data
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.demand import load_level
from sdmgbs_decomp.verification.faults import Infeed, least_fault_amperes
from sdmgbs_decomp.verification.findings import ISLAND_TOLERANCE_MVA, Findings
from sdmgbs_decomp.verification.sources import Source, forming_sources
from sdmgbs_decomp.verification.switching import Timeline, replay_switching

_MESSAGES = {
    "inrush": "closing switch {0} picks up transformers of {1:.6g} times the sources' rating "
    "(allowed: {2:g})",
    "motor": "starting the motor at bus {0} takes {1:.6g} kVA with the island's load, and the "
    "sources give {2:.6g}",
    "fault_current": "the device on {0} needs {1:.6g} A, and a fault in its zone draws {2:.6g}",
    "unbalance": "source {0} carries {1:.6g} of its rated current in negative sequence "
    "(allowed: {2:g})",
}


class _Island(NamedTuple):
    step: int
    blocks: frozenset[str]
    sources: list[Source]
    mva: float


class _Reading(NamedTuple):
    """`tolerance` is in the unit of the two before it."""

    step: int
    element: str
    needed: float
    available: float | None
    tolerance: float


def island_checks(
    case: Case, plan: Plan, scenario: Scenario, schedule: Schedule
) -> list[IslandCheck]:
    """Every check that the case has the data for, whether or not it is enforced."""
    if not forming_sources(case, schedule):
        return []
    timeline = replay_switching(case, plan, scenario, schedule, Findings(scenario.name))
    lacking = lacking_data(case)
    checks = [x for x in CHECKS if x not in lacking]
    return _Screening(case, plan, scenario, schedule, timeline).worst(checks)


def check_islands(
    case: Case,
    plan: Plan,
    scenario: Scenario,
    schedule: Schedule,
    timeline: Timeline,
    findings: Findings,
) -> None:
    for x in _Screening(case, plan, scenario, schedule, timeline).worst(enforced_checks(case)):
        if not x.passes:
            message = _MESSAGES[x.check].format(x.element, x.needed, x.available)
            findings.add(x.check.replace("_", "-"), x.step, x.element, message)


class _Screening:
    """Each check is the method of its name."""

    def __init__(
        self, case: Case, plan: Plan, scenario: Scenario, schedule: Schedule, timeline: Timeline
    ) -> None:
        self._case, self._plan, self._scenario = case, plan, scenario
        self._schedule, self._timeline = schedule, timeline

    def worst(self, checks: Collection[str]) -> list[IslandCheck]:
        """For each check and element, the first of its worst steps."""
        worst: dict[tuple[str, str], IslandCheck] = {}
        for check in checks:
            for step, element, needed, available, tolerance in getattr(self, check)():
                passes = None if available is None else bool(needed <= available + tolerance)
                new = IslandCheck(
                    self._scenario.name, step, check, element, needed, available, passes
                )
                old = worst.setdefault((check, element), new)
                if (passes is False, new.strain) > (old.passes is False, old.strain + 1e-7):
                    worst[check, element] = new
        return list(worst.values())

    @cached_property
    def _islands(self) -> list[_Island]:
        """At the step at which it synchronises, an island still stands alone."""
        block_of, islands = self._case.feeder.block_of, []
        forming = forming_sources(self._case, self._schedule)
        for t, fed in enumerate(self._timeline.fed):
            running: dict[str, list[Source]] = {}
            for source in forming:
                if source.trace.online[t] and (name := fed[block_of(source.bus)]) != GRID:
                    running.setdefault(name, []).append(source)
            for name, sources in running.items():
                blocks = frozenset(block for block, own in fed.items() if own == name)
                mva = sum(x.rating_mva(self._plan) for x in sources)
                islands.append(_Island(t, blocks, sources, mva))
        return islands

    def inrush(self) -> Iterator[_Reading]:
        feeder, timeline = self._case.feeder, self._timeline
        allowed = self._case.settings.energising.max_transformer_ratio
        for t, blocks, _, mva in self._islands:
            new = blocks.difference(timeline.island[t - 1]) if t else frozenset()
            closings = {
                switch: sum(float(feeder.transformer_mva[bus].sum()) for bus in buses)
                for switch in (timeline.conducting[t] if new else ())
                for block in new.intersection(feeder.blocks_joined_by(switch))
                if (buses := [x for x in feeder.blocks[block] if x in feeder.transformer_mva])
            }
            ratio = sum(closings.values()) / mva
            yield from (
                _Reading(t, x, ratio, allowed, ISLAND_TOLERANCE_MVA / mva) for x in closings
            )

    def motor(self) -> Iterator[_Reading]:
        """In kVA, as three times the worst phase. Apparent powers add up as if in phase."""
        case, feeder, steps = self._case, self._case.feeder, len(self._timeline.fed)
        drawn = {block: np.zeros((steps, 3)) for block in feeder.blocks}
        motors = []
        for bus, series in self._schedule.restored.items():
            load, level = feeder.loads[bus], load_level(case, self._scenario, series)
            drawn[feeder.block_of(bus)] += np.outer(level, np.abs(load.drawn_mva))
            if load.motor_start_mva is not None:
                motors.append((bus, load.motor_start_mva, as_mask(series, steps)))
        for t, blocks, _, mva in self._islands:
            load_mva = np.sum([x[t] for block, x in drawn.items() if block in blocks], axis=0)
            available = 1000 * case.settings.energising.overload_pu * mva
            for bus, start, on in motors:
                if on[t] and feeder.block_of(bus) in blocks:
                    needed = 3000 * float((load_mva + start).max())
                    yield _Reading(t, bus, needed, available, 1000 * ISLAND_TOLERANCE_MVA)

    def fault_current(self) -> Iterator[_Reading]:
        case, feeder = self._case, self._case.feeder

        def infeed(x: Source) -> Infeed:
            per_unit = (x.generator or case.settings.battery).fault_current_pu
            return Infeed(x.bus, per_unit * x.rating_mva(self._plan))

        for t, blocks, sources, _ in self._islands:
            closed = self._timeline.conducting[t]
            inside = frozenset(x for x in closed if blocks.issuperset(feeder.blocks_joined_by(x)))
            least = least_fault_amperes(case, tuple(map(infeed, sources)), inside)
            for name, amperes in least.items():
                kv = feeder.buses[
                    (feeder.switches.get(name) or feeder.lines[name]).from_bus
                ].base_kv
                needed = case.settings.protection.margin * feeder.pickup_a[name]
                tolerance = 1000 * ISLAND_TOLERANCE_MVA / (math.sqrt(3) * kv)
                yield _Reading(t, name, needed, amperes, tolerance)

    def unbalance(self) -> Iterator[_Reading]:
        """With currents at the nominal voltage, as in the power flow."""
        allowed = self._case.settings.energising.max_unbalance
        for source in forming_sources(self._case, self._schedule):
            trace, mva = source.trace, source.rating_mva(self._plan)
            block = self._case.feeder.block_of(source.bus)
            alone = trace.online & [fed.get(block) != GRID for fed in self._timeline.fed]
            currents_pu = ((trace.p_mw + 1j * trace.q_mvar) / PHASORS).conj() / (mva / 3)
            shares = np.abs((currents_pu * PHASORS).mean(axis=1)).round(9)
            if alone.any():
                t = int(np.where(alone, shares, -1).argmax())
                name = f"generator {source.name}" if source.generator else source.name
                yield _Reading(t, name, float(shares[t]), allowed, ISLAND_TOLERANCE_MVA / mva)
