"""What is switched in one scenario, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.series import Series, as_series
from sdmgbs_decomp.reporting.wording import buses
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.switching import Timeline


class Action(NamedTuple):
    """Where `text` cuts a list of loads short, `in_full` names them all."""

    step: int
    kind: str
    element: str
    text: str
    in_full: str = ""


def switching_order(run: Run, scenario: str, timeline: Timeline) -> list[Action]:
    """By step. Within one, what goes off comes first, and switches in the dark open last."""
    feeder, schedule = run.case.feeder, run.schedules[scenario]
    online = {bus: as_series(trace.online) for bus, trace in schedule.batteries.items()}
    actions = [*_loads(run, "shed", "switch off", _offs(schedule.restored))]
    actions += [
        Action(t, "capacitor_off", name, f"switch out capacitor {name}")
        for name, t in _offs(schedule.capacitor_on)
    ]
    openings = [
        (any(x in timeline.island[t] for x in feeder.blocks_joined_by(name)), name, t)
        for name, t in _offs(schedule.closed)
    ]
    actions += [_opening(run, timeline, name, t) for live, name, t in openings if live]
    actions += [_stop(run, timeline, bus, t) for bus, t in _offs(online)]
    actions += [
        Action(t, "open", name, f"open {name}, which is now dark")
        for live, name, t in openings
        if not live
    ]
    actions += _starts(run, online)
    actions += [
        Action(t, "grid", feeder.grid_bus, "the grid is back")
        for t in as_series(timeline.live(GRID))
    ]
    actions += [_closing(run, scenario, timeline, name, t) for name, t in _ons(schedule.closed)]
    actions += [
        Action(t, "capacitor", name, f"switch in capacitor {name}")
        for name, t in _ons(schedule.capacitor_on)
    ]
    actions += _loads(run, "load", "switch on", _ons(schedule.restored))
    return sorted(actions, key=lambda action: action.step)


def _ons(named: dict[str, Series]) -> list[tuple[str, int]]:
    return [(name, t) for name, series in named.items() for t in series[::2]]


def _offs(named: dict[str, Series]) -> list[tuple[str, int]]:
    return [(name, t) for name, series in named.items() for t in series[1::2]]


def _loads(run: Run, kind: str, verb: str, changes: list[tuple[str, int]]) -> Iterator[Action]:
    """Critical loads have no action of their own: they follow their block."""
    loads, waves = run.case.feeder.loads, dict[int, list[str]]()
    for bus, t in changes:
        if not loads[bus].critical:
            waves.setdefault(t, []).append(bus)
    for t, names in waves.items():
        kw = 1000 * sum(loads[bus].demand_mw.sum() for bus in names)
        texts = (
            f"{verb} the load at {buses(names, every=x)} ({kw:,.0f} kW)" for x in (False, True)
        )
        yield Action(t, kind, "; ".join(names), *texts)


def _block(run: Run, block: str) -> str:
    loads = (run.case.feeder.loads.get(bus) for bus in run.case.feeder.blocks[block])
    kw = 1000 * sum(load.demand_mw.sum() for load in loads if load and load.critical)
    return f"block {block}" + (f" ({kw:,.0f} kW critical)" if kw else "")


def _starts(run: Run, online: dict[str, Series]) -> Iterator[Action]:
    for bus, series in online.items():
        block = _block(run, run.case.feeder.block_of(bus))
        for t in series[::2]:
            yield Action(t, "start", bus, f"start the battery at bus {bus}, energising {block}")
        if not series:
            yield Action(0, "stay_off", bus, f"leave the battery at bus {bus} off")


def _stop(run: Run, timeline: Timeline, bus: str, t: int) -> Action:
    block = run.case.feeder.block_of(bus)
    live = f"{_block(run, block)} stays live"
    outcome = live if block in timeline.island[t] else _going_dark(run, timeline, block, t)
    return Action(t, "stop", bus, f"stop the battery at bus {bus}; {outcome}")


def _opening(run: Run, timeline: Timeline, switch: str, t: int) -> Action:
    dark = [x for x in run.case.feeder.blocks_joined_by(switch) if x not in timeline.island[t]]
    outcome = _going_dark(run, timeline, dark[0], t) if dark else "both sides stay live"
    return Action(t, "open", switch, f"open {switch}; {outcome}")


def _going_dark(run: Run, timeline: Timeline, block: str, t: int) -> str:
    """The block, and all that go dark with it."""
    feeder, before = run.case.feeder, timeline.island[t - 1]
    closed = [
        *timeline.conducting[t - 1],
        *(x for x, at in timeline.synchronisations if at == t - 1),
    ]
    graph = nx.Graph(list(map(feeder.blocks_joined_by, closed)))
    graph.add_node(block)
    graph.remove_nodes_from(
        [x for x in graph if x != block and (x in timeline.island[t] or x not in before)]
    )
    blocks = [x for x in feeder.blocks if x in nx.node_connected_component(graph, block)]
    if len(blocks) < 2:
        return f"{_block(run, block)} goes dark"
    loads = (x for bus, x in feeder.loads.items() if x.critical and feeder.block_of(bus) in blocks)
    kw = 1000 * sum(load.demand_mw.sum() for load in loads)
    return f"blocks {', '.join(blocks[:-1])} and {blocks[-1]} ({kw:,.0f} kW critical) go dark"


def _closing(run: Run, scenario: str, timeline: Timeline, switch: str, t: int) -> Action:
    feeder, traces = run.case.feeder, run.schedules[scenario].batteries
    before = timeline.island[t - 1] if t else {}

    def batteries(block: str) -> list[str]:
        running = (bus for bus, trace in traces.items() if trace.online[t - 1])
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
    hz = [traces[bus].frequency_hz[t] for bus in own if traces[bus].online[t]]
    at = f" at {hz[0]:.2f} Hz" if hz else ""
    return Action(t, "synchronise", switch, f"close {switch}, synchronising {joined}{at}")
