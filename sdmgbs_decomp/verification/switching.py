"""Replay of the switching: which blocks are live, and in which island, at every step."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Feeder
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Mask, as_mask, as_series
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.findings import Findings
from sdmgbs_decomp.verification.sources import Source, forming_sources, sources_of

Islands = dict[str, str]  # Each live block's island, named GRID or after one of its blocks.


@dataclass(frozen=True)
class Timeline:
    """Lists are by step. In `fed`, islands that synchronise at that step are still apart.

    `mended` has, for each bus behind a blown fuse, the first step at which it can be live.
    """

    island: list[Islands] = field(default_factory=list)
    fed: list[Islands] = field(default_factory=list)
    conducting: list[list[str]] = field(default_factory=list)  # The switches that carry power.
    synchronisations: list[tuple[str, int]] = field(default_factory=list)
    mended: dict[str, int] = field(default_factory=dict)

    def live(self, block: str) -> Mask:
        return np.array([block in islands for islands in self.island])

    def bus_live(self, feeder: Feeder, bus: str) -> Mask:
        """By step, whether its block is live and no blown fuse cuts it off."""
        live = self.live(feeder.block_of(bus))
        live[: self.mended.get(bus, 0)] = False
        return live


def step_when_done(case: Case, scenario: Scenario, minutes: float) -> int:
    """The first step that begins a whole short step after that time; or the number of steps."""
    begins = np.array(case.clock(scenario).edges[:-1])
    return int((begins < minutes + case.settings.horizon.step_minutes).sum())


def grid_back_step(case: Case, scenario: Scenario) -> int:
    return step_when_done(case, scenario, scenario.outage_minutes)


def replay_switching(
    case: Case, plan: Plan, scenario: Scenario, schedule: Schedule, findings: Findings
) -> Timeline:
    feeder, steps, timeline = case.feeder, len(scenario.load_pu), Timeline()
    grid_back, forming = grid_back_step(case, scenario), forming_sources(case, schedule)
    done = {x: step_when_done(case, scenario, x) for x in {*scenario.damage.buses.values()}}
    timeline.mended.update(
        (bus, done[x]) for bus, x in scenario.damage.buses.items() if feeder.block_of(bus) != GRID
    )
    _check_interruptions(case, schedule, findings)
    closed = {name: as_mask(series, steps) for name, series in schedule.closed.items()}
    joining: list[str] = []  # The closed switches, but for those that closed against a rule.
    for t in range(steps):
        before = timeline.island[-1] if t else {}
        sources = [GRID] * (t >= grid_back) + _running(case, forming, t, before, findings)
        joining = [name for name in joining if closed[name][t]]
        taken, merging, synchronising = {*before, *sources}, set[str](), []
        for name in (name for name, series in schedule.closed.items() if t in series[::2]):
            ends = feeder.blocks_joined_by(name)
            if fault := _closing_fault(case, plan, name, before, taken, merging):
                findings.add(fault[0], t, name, f"switch {name} {fault[1]}")
            elif all(block in before for block in ends):
                merging |= {before[block] for block in ends}
                synchronising.append(name)
            else:
                taken |= {*ends}
                joining.append(name)
        fed = _islands(feeder, sources, joining)
        for name in [*joining, *synchronising]:
            if not all(block in fed for block in feeder.blocks_joined_by(name)):
                message = f"switch {name} is closed with no source behind it; it must be opened"
                findings.add("dark-switch", t, name, message)
                (joining if name in joining else synchronising).remove(name)
        joining += synchronising
        timeline.fed.append(fed)
        timeline.island.append(_islands(feeder, sources, joining) if synchronising else fed)
        timeline.conducting.append([x for x in closed if closed[x][t] and x not in synchronising])
        timeline.synchronisations.extend((name, t) for name in synchronising)
    return timeline


def _islands(feeder: Feeder, sources: list[str], switches: Iterable[str]) -> Islands:
    beside: dict[str, list[str]] = {}
    for start, end in map(feeder.blocks_joined_by, switches):
        beside.setdefault(start, []).append(end)
        beside.setdefault(end, []).append(start)
    islands: Islands = {}
    for source in sources:
        waiting = [source]
        while waiting:
            if (block := waiting.pop()) not in islands:
                islands[block] = source
                waiting += beside.get(block, ())
    return islands


def _running(
    case: Case, sources: list[Source], t: int, before: Islands, findings: Findings
) -> list[str]:
    """The blocks in which one of these runs at this step."""
    blocks, may_join = [], case.sheds and case.settings.operation.secondary_control
    for source in sources:
        block, online = case.feeder.block_of(source.bus), source.trace.online
        rule, changes = f"{source.kind}-start", t and online[t] != online[t - 1]
        if changes and not case.sheds and not source.generator:
            message = f"{source.who} must run from step 0 on, or not at all"
            findings.add(rule, t, source.name, message)
        elif changes and online[t] and block in before and not may_join:
            findings.add(rule, t, source.name, f"{source.who} starts on a live block")
        blocks += [block] * bool(online[t])
    return blocks


def _check_interruptions(case: Case, schedule: Schedule, findings: Findings) -> None:
    allowed, kinds = case.settings.operation.interruptions, schedule.by_kind
    for source in sources_of(case, schedule):
        # Without load shedding, a grid-forming one that stops breaks the rule of its start.
        if case.sheds or not source.grid_forming:
            kinds.setdefault(source.kind, {})[source.name] = as_series(source.trace.online)
    for kind, named in kinds.items():
        for name, series in named.items():
            if len(offs := series[1::2]) > allowed:
                what = (
                    f"the {kind} at bus {name}" if kind in ("load", "battery") else f"{kind} {name}"
                )
                limit = f"operation.max_interruptions is {allowed}"
                reason = limit if case.sheds else "operation.load_shedding is off"
                message = f"{what} goes off {len(offs)} time{'s' * (len(offs) > 1)}, and {reason}"
                findings.add("interruptions", offs[allowed], name, message)


def _closing_fault(
    case: Case,
    plan: Plan,
    name: str,
    before: Islands,
    taken: set[str],
    merging: set[str],
) -> tuple[str, str] | None:
    """The rule and the reason that forbid closing a switch, given the islands one step before."""
    feeder = case.feeder
    ends, is_tie = feeder.blocks_joined_by(name), name == feeder.grid_tie
    upgraded = name in plan.sync_switches and not is_tie
    dark = [block for block in ends if block not in before]
    if GRID in dark:
        return "grid-return", "closes before the grid has been back for a step"
    if len(dark) == 2:
        return "dark-closing", "closes with both sides dark"
    if dark:
        if upgraded and not case.settings.switching.sync_switches_close_onto_dark:
            return "sync-onto-dark", "is a synchronising switch and closes onto a dark block"
        if dark[0] in taken:
            source = "a source" if feeder.forming else "a battery"
            return "single-feed", f"picks up a block that another switch or {source} energises"
        if not feeder.block_phases[dark[0]] <= set(feeder.switches[name].phases):
            return "pickup-phases", "lacks a phase of the block that it picks up"
        return None
    if not (upgraded or is_tie):
        return "ordinary-switch", "cannot synchronise, yet closes with both sides live"
    if before[ends[0]] == before[ends[1]]:
        return "radial", "closes a loop inside one island"
    if merging & {before[block] for block in ends}:
        return "one-synchronisation", "joins an island that is already synchronising at this step"
    return None
