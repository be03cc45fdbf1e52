"""Replay of the damage: nothing is closed, live or running before its repair."""

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import as_series
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.findings import Findings
from sdmgbs_decomp.verification.sources import sources_of
from sdmgbs_decomp.verification.switching import Timeline, step_when_done


def check_repairs(
    case: Case, scenario: Scenario, schedule: Schedule, timeline: Timeline, findings: Findings
) -> None:
    damage, feeder, steps = scenario.damage, case.feeder, len(timeline.island)

    def wait(rule: str, element: str, on: tuple[int, ...], done: int, what: str) -> None:
        if on and on[0] < done:
            until = f"until step {done}" if done < steps else "to the end of the horizon"
            findings.add(rule, on[0], element, f"{what} {until}")

    for name, minutes in damage.switches.items():
        on, done = schedule.closed.get(name, ()), step_when_done(case, scenario, minutes)
        wait("broken-switch", name, on, done, f"switch {name} is closed, and damage keeps it open")
    for block, minutes in damage.blocks.items():
        on, done = as_series(timeline.live(block)), step_when_done(case, scenario, minutes)
        wait("broken-block", block, on, done, f"block {block} is live, and has a broken line")
    if not timeline.mended:
        return
    users = [(bus, bus, f"the load at bus {bus}", on) for bus, on in schedule.restored.items()]
    for name, on in schedule.capacitor_on.items():
        users.append((name, feeder.capacitors[name].bus, f"capacitor {name}", on))
    users += [(x.name, x.bus, x.who, as_series(x.trace.online)) for x in sources_of(case, schedule)]
    for name, bus, who, on in users:
        done = timeline.mended.get(bus, 0)
        wait("blown-fuse", name, on, done, f"{who} is on, and is behind a blown fuse")
