"""What is switched in one scenario, in words."""

from collections.abc import Iterator

import networkx as nx

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.series import Series, as_series
from sdmgbs_decomp.reporting.damage import block_buses
from sdmgbs_decomp.reporting.repairs import fuse_replacements, repairs, waits
from sdmgbs_decomp.reporting.wording import (
    Action,
    buses,
    critical_part,
    kilowatts,
    listed,
    load_buses,
)
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.sources import Source, sources_of
from sdmgbs_decomp.verification.switching import Timeline

# A set-point is given again once it has moved by this share of the source's rating.
_SET_POINT_SHARE = 0.01


def switching_order(run: Run, scenario: str, timeline: Timeline) -> list[Action]:
    """By step. Within one, repairs and what goes off come first; switches in the dark open last.

    With secondary control, a source joins a live block before anything that it relieves goes off.
    """
    case, feeder, schedule = run.case, run.case.feeder, run.schedules[scenario]
    sources, own = sources_of(case, schedule), case.scenarios[scenario]
    stops = [(x, t) for x in sources for t in as_series(x.trace.online)[1::2]]
    handovers = [(x, t) for x, t in stops if _hands_over(case, timeline, x, t)]
    actions = [*waits(case, own), *repairs(case, own)]
    actions += _joinings(case, timeline, sources, behind_fuse=False)
    actions += _loads(run, "shed", "switch off", _offs(schedule.restored))
    actions += [
        Action(t, "generator_stop", x.name, f"stop {x.who}") for x, t in stops if not x.grid_forming
    ]
    actions += [
        Action(t, "capacitor_off", name, f"switch out capacitor {name}")
        for name, t in _offs(schedule.capacitor_on)
    ]
    openings = [
        (any(x in timeline.island[t] for x in feeder.blocks_joined_by(name)), name, t)
        for name, t in _offs(schedule.closed)
    ]
    actions += [_opening(run, timeline, name, t) for live, name, t in openings if live]
    actions += [
        _stop(run, timeline, x, t) for x, t in stops if x.grid_forming and (x, t) not in handovers
    ]
    actions += [
        Action(t, "open", name, f"open {name}, which is now dark")
        for live, name, t in openings
        if not live
    ]
    actions += fuse_replacements(case, own, timeline)
    actions += _starts(run, timeline, sources)
    actions += _joinings(case, timeline, sources, behind_fuse=True)
    actions += [_stop(run, timeline, x, t) for x, t in handovers]
    actions += [
        Action(t, "grid", feeder.grid_bus, "the grid is back")
        for t in as_series(timeline.live(GRID))
    ]
    actions += [_closing(run, sources, timeline, name, t) for name, t in _ons(schedule.closed)]
    actions += [
        Action(t, "capacitor", name, f"switch in capacitor {name}")
        for name, t in _ons(schedule.capacitor_on)
    ]
    actions += _loads(run, "load", "switch on", _ons(schedule.restored))
    for source in sources:
        actions += _set_points(run, timeline, source, sources)
    return sorted(actions, key=lambda action: action.step)


def _ons(named: dict[str, Series]) -> list[tuple[str, int]]:
    return [(name, t) for name, series in named.items() for t in series[::2]]


def _offs(named: dict[str, Series]) -> list[tuple[str, int]]:
    return [(name, t) for name, series in named.items() for t in series[1::2]]


def _loads(run: Run, kind: str, verb: str, changes: list[tuple[str, int]]) -> Iterator[Action]:
    """A load that comes on with its block has no action of its own."""
    loads, waves = run.case.feeder.loads, dict[int, list[str]]()
    for bus, t in changes:
        if not loads[bus].with_block:
            waves.setdefault(t, []).append(bus)
    for t, names in waves.items():
        kw = f"{kilowatts(run.case.feeder, names):,.0f} kW"
        size = f": {kw}" if any(loads[bus].name for bus in names) else f" ({kw})"
        where = (load_buses(run.case.feeder, names, every=x) for x in (False, True))
        yield Action(t, kind, "; ".join(names), *(f"{verb} the load at {x}{size}" for x in where))


def _blocks(run: Run, timeline: Timeline, blocks: list[str], t: int) -> str:
    """With the load that comes on with them, and that no blown fuse cuts off at this step."""
    feeder = run.case.feeder
    lit = [bus for bus in block_buses(feeder, blocks) if timeline.mended.get(bus, 0) <= t]
    names = f"block{'s' * (len(blocks) > 1)} {listed(blocks, every=True)}"
    unswitched = [bus for bus in lit if bus in feeder.loads and feeder.loads[bus].with_block]
    critical, kw = critical_part(feeder, lit), kilowatts(feeder, unswitched)
    if all(feeder.loads[bus].critical for bus in unswitched) or not kw:
        return names + critical
    rest = f", of which {critical.removeprefix(' (')}" if critical else ", none of it critical)"
    return f"{names} ({kw:,.0f} kW{rest}"


def _kind(source: Source, action: str) -> str:
    return "generator_" * bool(source.generator) + action


def _placed(source: Source) -> str:
    return source.who + f" at bus {source.bus}" * bool(source.generator)


def _joins(case: Case, timeline: Timeline, source: Source, t: int) -> bool:
    """Whether a start at this step is one on a live block, which takes secondary control."""
    was_live = t > 0 and case.feeder.block_of(source.bus) in timeline.island[t - 1]
    return was_live and source.grid_forming and case.settings.operation.secondary_control


def _hands_over(case: Case, timeline: Timeline, source: Source, t: int) -> bool:
    """Whether a stop at this step leaves its load to other sources, by secondary control."""
    stays_live = case.feeder.block_of(source.bus) in timeline.island[t]
    return stays_live and source.grid_forming and case.settings.operation.secondary_control


def _joinings(
    case: Case, timeline: Timeline, sources: list[Source], *, behind_fuse: bool
) -> Iterator[Action]:
    """Those `behind_fuse` have to wait for one that is replaced at the same step."""
    for x in sources:
        for t in as_series(x.trace.online)[::2]:
            if _joins(case, timeline, x, t) and (timeline.mended.get(x.bus) == t) == behind_fuse:
                block = case.feeder.block_of(x.bus)
                text = f"start {_placed(x)}, and synchronise it with the live block {block}"
                yield Action(t, _kind(x, "start"), x.name, text)


def _starts(run: Run, timeline: Timeline, sources: list[Source]) -> Iterator[Action]:
    """Those in one block start at the same moment. `_set_points` starts the grid-following."""
    first: dict[tuple[str, int], Source] = {}
    for source in sources:
        block, series = run.case.feeder.block_of(source.bus), as_series(source.trace.online)
        for t in series[::2] if source.grid_forming else ():
            if _joins(run.case, timeline, source, t):
                continue
            outcome = f", energising {_blocks(run, timeline, [block], t)}"
            if (other := first.setdefault((block, t), source)) is not source:
                outcome = f" at the same moment as {other.who}"
            yield Action(
                t, _kind(source, "start"), source.name, f"start {_placed(source)}{outcome}"
            )
        if not series:
            yield Action(0, _kind(source, "stay_off"), source.name, f"leave {source.who} off")


def _set_points(
    run: Run, timeline: Timeline, source: Source, sources: list[Source]
) -> Iterator[Action]:
    """A source that forms an island alone has no set-point: the load decides.

    A battery has one only with secondary control.
    """
    if not (source.generator or run.case.settings.operation.secondary_control):
        return
    block_of, trace, given = run.case.feeder.block_of, source.trace, None
    others = [x for x in sources if x is not source and x.grid_forming]
    least_kva = 1000 * _SET_POINT_SHARE * source.rating_mva(run.plan)
    for t, islands in enumerate(timeline.fed):
        island = islands.get(block_of(source.bus))
        shared = any(x.trace.online[t] and islands.get(block_of(x.bus)) == island for x in others)
        if not trace.online[t] or (source.grid_forming and island != GRID and not shared):
            if trace.online[t] and given is not None:
                yield Action(t, "set_point", source.name, f"let {source.who} follow the load")
            given = None
            continue
        kva = 1000 * complex(trace.p_mw[t].sum(), trace.q_mvar[t].sum())
        if given is not None and abs(kva - given) < least_kva:
            continue
        kw, kvar = round(kva.real), round(kva.imag)
        output = f"charge at {-kw:,} kW" if kw < 0 and not source.generator else f"{kw:,} kW"
        if kvar:
            charging = f", {'giving' if kvar > 0 else 'absorbing'} {abs(kvar):,} kvar"
            output += charging if output.startswith("charge") else f" and {kvar:,} kvar"
        if given is None and not source.grid_forming:
            text = f"start {_placed(source)}, once the bus is live, and set it to {output}"
            yield Action(t, "generator_start", source.name, text)
        else:
            yield Action(t, "set_point", source.name, f"set {source.who} to {output}")
        given = kva


def _stop(run: Run, timeline: Timeline, source: Source, t: int) -> Action:
    block = run.case.feeder.block_of(source.bus)
    live = f"{_blocks(run, timeline, [block], t)} stays live"
    outcome = live if block in timeline.island[t] else _going_dark(run, timeline, block, t)
    verb = "unload and stop" if _hands_over(run.case, timeline, source, t) else "stop"
    return Action(t, _kind(source, "stop"), source.name, f"{verb} {source.who}; {outcome}")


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
    return f"{_blocks(run, timeline, blocks, t - 1)} {'go' if len(blocks) > 1 else 'goes'} dark"


def _closing(run: Run, sources: list[Source], timeline: Timeline, switch: str, t: int) -> Action:
    feeder, before = run.case.feeder, timeline.island[t - 1] if t else {}

    def forming(block: str) -> list[Source]:
        running = (x for x in sources if x.grid_forming and x.trace.online[t - 1])
        return [x for x in running if before.get(feeder.block_of(x.bus)) == before[block]]

    def sites(block: str) -> list[str]:
        return list(dict.fromkeys(x.bus for x in forming(block)))

    def island(block: str) -> str:
        return "the grid" if before[block] == GRID else f"the island of {buses(sites(block))}"

    # A live end first, and the grid's last.
    near, far = sorted(
        feeder.blocks_joined_by(switch), key=lambda x: (x not in before, before.get(x) == GRID)
    )
    if far not in before:
        if near not in before or far == GRID:
            return Action(t, "close", switch, f"close {switch}")  # Verification says what is wrong.
        picked = _blocks(run, timeline, [far], t)
        return Action(
            t, "close", switch, f"close {switch}, picking up {picked} from {island(near)}"
        )
    own, other = sites(near), sites(far)
    joined = f"{island(near)} with {island(far)}"
    if len(own) == len(other) == 1 and before[far] != GRID:
        joined = f"the islands of buses {own[0]} and {other[0]}"
    hz = [x.trace.frequency_hz[t] for x in forming(near) if x.trace.online[t]]
    at = f" at {hz[0]:.2f} Hz" if hz else ""
    return Action(t, "synchronise", switch, f"close {switch}, synchronising {joined}{at}")
