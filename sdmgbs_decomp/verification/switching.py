"""Replay of the switching: which blocks are live, and in which island, at every step."""

from dataclasses import dataclass

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.findings import Findings


@dataclass(frozen=True)
class Timeline:
    """`island[t]` maps each live block to its island, named GRID or after one of its blocks."""

    island: list[dict[str, str]]
    live_from: dict[str, int]
    synchronised_at: dict[str, int]


def grid_back_step(case: Case, scenario: Scenario) -> int:
    """It may lie beyond the horizon."""
    return 1 - scenario.outage_minutes // -case.settings.horizon.step_minutes


def replay_switching(
    case: Case, plan: Plan, scenario: Scenario, schedule: Schedule, findings: Findings
) -> Timeline:
    feeder, horizon = case.feeder, case.settings.horizon
    grid_back = grid_back_step(case, scenario)
    timeline = Timeline([], {}, {})
    before: dict[str, str] = {}
    for t in range(horizon.steps):
        now = dict(before)
        if t == 0:
            now = {block: block for block in _started_blocks(case, schedule, findings)}
        if t == grid_back:
            now[GRID] = GRID
        merging: set[str] = set()
        for name in (name for name, step in schedule.closed_step.items() if step == t):
            ends = feeder.blocks_joined_by(name)
            live = [block for block in ends if block in before]
            if fault := _closing_fault(case, plan, name, before, now, merging):
                findings.add(fault[0], t, name, f"switch {name} {fault[1]}")
            elif len(live) == 1:
                now |= dict.fromkeys(ends, now[live[0]])
            else:
                merging |= {before[block] for block in ends}
                kept, joined = sorted((now[block] for block in ends), key=lambda i: i != GRID)
                now = {block: kept if island == joined else island for block, island in now.items()}
                timeline.synchronised_at[name] = t
        for block in now:
            timeline.live_from.setdefault(block, t)
        timeline.island.append(now)
        before = now
    return timeline


def _started_blocks(case: Case, schedule: Schedule, findings: Findings) -> list[str]:
    for bus, trace in schedule.batteries.items():
        if trace.online.any() and not trace.online.all():
            step = int((trace.online != trace.online[0]).argmax())
            message = f"the battery at bus {bus} must run from step 0 on, or not at all"
            findings.add("battery-start", step, bus, message)
    return [case.feeder.block_of(bus) for bus, x in schedule.batteries.items() if x.online[0]]


def _closing_fault(
    case: Case,
    plan: Plan,
    name: str,
    before: dict[str, str],
    now: dict[str, str],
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
        if dark[0] in now:
            return "single-feed", "picks up a block that another switch picks up"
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
