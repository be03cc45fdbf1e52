"""A schedule as an operator would read it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.switching import Timeline

_MOST_NAMES = 12


class Action(NamedTuple):
    step: int
    kind: str
    element: str
    text: str


def listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES + 1:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def buses(names: Sequence[str]) -> str:
    return f"bus{'es' * (len(names) > 1)} {listed(names)}"


def switching_order(run: Run, scenario: str, timeline: Timeline) -> list[Action]:
    """By step, and within a step the switches before the capacitors and the loads."""
    feeder, schedule = run.case.feeder, run.schedules[scenario]
    actions = [*_starts(run, scenario)]
    actions += [
        Action(t, "grid", feeder.grid_bus, "the grid is back")
        for t in [next(iter(timeline.live(GRID).nonzero()[0].tolist()), None)]
        if t is not None
    ]
    actions += [_closing(run, scenario, timeline, x, t) for x, t in schedule.closed_step.items()]
    actions += [
        Action(t, "capacitor", name, f"switch in capacitor {name}")
        for name, t in schedule.capacitor_step.items()
    ]
    waves: dict[int, list[str]] = {}
    for bus, t in schedule.restored_step.items():
        if not feeder.loads[bus].critical:
            waves.setdefault(t, []).append(bus)
    for t, names in waves.items():
        kw = 1000 * sum(feeder.loads[bus].demand_mw.sum() for bus in names)
        text = f"switch on the load at {buses(names)} ({kw:,.0f} kW)"
        actions.append(Action(t, "load", "; ".join(names), text))
    return sorted(actions, key=lambda action: action.step)


def _block(run: Run, block: str) -> str:
    loads = (run.case.feeder.loads.get(bus) for bus in run.case.feeder.blocks[block])
    kw = 1000 * sum(load.demand_mw.sum() for load in loads if load and load.critical)
    return f"block {block}" + (f" ({kw:,.0f} kW critical)" if kw else "")


def _starts(run: Run, scenario: str) -> Iterator[Action]:
    for bus, trace in run.schedules[scenario].batteries.items():
        if trace.online[0]:
            block = _block(run, run.case.feeder.block_of(bus))
            yield Action(0, "start", bus, f"start the battery at bus {bus}, energising {block}")
        else:
            yield Action(0, "stay_off", bus, f"leave the battery at bus {bus} off")


def _closing(run: Run, scenario: str, timeline: Timeline, switch: str, t: int) -> Action:
    feeder, traces = run.case.feeder, run.schedules[scenario].batteries
    before = timeline.island[t - 1] if t else {}

    def batteries(block: str) -> list[str]:
        running = (bus for bus, trace in traces.items() if trace.online[0])
        return [bus for bus in running if before.get(feeder.block_of(bus)) == before[block]]

    def island(block: str) -> str:
        return "the grid" if before[block] == GRID else f"the island of {buses(batteries(block))}"

    # A live end first, and the grid's last.
    near, far = sorted(
        feeder.blocks_joined_by(switch), key=lambda x: (x not in before, before.get(x) == GRID)
    )
    if far not in before:
        if near not in before or far == GRID:
            return Action(t, "close", switch, f"close {switch}")  # Verification says what is wrong.
        return Action(
            t, "close", switch, f"close {switch}, picking up {_block(run, far)} from {island(near)}"
        )
    own, other = batteries(near), batteries(far)
    joined = f"{island(near)} with {island(far)}"
    if len(own) == len(other) == 1 and before[far] != GRID:
        joined = f"the islands of buses {own[0]} and {other[0]}"
    at = f" at {traces[own[0]].frequency_hz[t]:.2f} Hz" if own else ""
    return Action(t, "synchronise", switch, f"close {switch}, synchronising {joined}{at}")
