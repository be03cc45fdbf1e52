"""The grid's side of the feeder: the source, the substation, and the grid tie."""

from collections.abc import Container
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import numpy as np

from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.importing.elements import Element, Elements
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.spans import Span, without_zero_sequence
from sdmgbs_decomp.importing.tracing import Node
from sdmgbs_decomp.opendss.commands import jumper, terminal_at


@dataclass
class Supply:
    """`upstream` leads from the grid bus to the tie. `commands` add the tie to the circuit."""

    upstream: list[Span]
    tie: Span
    commands: list[str]


def unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def choose_source(elements: Elements, path: Path) -> Element:
    """The circuit's own, unless it is off or leads to no load and another one does."""
    sources = [x for x in elements.values() if x.kind == "vsource" and x.phases == 3]
    if not (sources := [x for x in sources if not x.opened]):
        cause = "the circuit's source must be on and have three phases"
        raise bad_input(path, "vsource.source", cause)
    if len(sources) == 1:
        return sources[0]
    joined = nx.utils.UnionFind()
    for x in (x for x in elements.values() if x.in_service or x.switchable):
        joined.union(*x.buses)
    loaded = {joined[x.buses[0]] for x in elements.values() if x.kind == "load"}
    return next((x for x in sources if joined[x.buses[0]] in loaded), sources[0])


def find_supply(
    tree: nx.DiGraph,
    nodes: dict[str, Node],
    source: Element,
    needed: set[str],
    lumped: Container[str],
    real_bus: dict[str, str],
    notes: Notes,
) -> Supply:
    """The tie is the first switch after the substation's transformer, before any load or fork.

    Without one, it is added after that transformer and its regulators. `tree` is changed to start
    at a new grid bus, and loses the spurs before the tie.
    """
    head, grid = source.buses[0], unused("grid", nodes)
    nodes[grid] = replace(nodes[head], name=grid)
    impedance = np.linalg.inv(source.admittance[:3, :3])
    feed = Span(source.name, grid, head, [source], (0, 1, 2), impedance, opened_by=[source.name])
    tree.add_edge(grid, head, span=feed)
    useful = set(needed)
    for near, far in reversed(list(nx.bfs_edges(tree, grid))):
        useful |= {near} if far in useful else set()

    chain = [(head, feed)]
    while (bus := chain[-1][0]) not in needed:
        onward = [(far, tree.edges[bus, far]["span"]) for far in tree[bus] if far in useful]
        if len(onward) != 1 or len(onward[0][1].phases) < 3:
            break
        # A tie after a transformer would leave the load on its third winding with the grid.
        thirds = {end for x in onward[0][1].elements for end in x.ends} - {bus, onward[0][0]}
        if any(x in useful or x in lumped for x in thirds):
            break
        chain += onward
    steps = (i for i, (_, span) in enumerate(chain) if any(u.steps_voltage for u in span.units))
    last = max(steps, default=0)
    switches = [i for i, (_, span) in enumerate(chain) if span.is_switch and i > last]
    while not switches and last + 1 < len(chain) and chain[last + 1][1].taps:
        last += 1
    upstream = chain[: switches[0] if switches else last + 1]

    for number, (bus, span) in enumerate(upstream):
        if span.is_switch:
            notes.add("supply", span.name)
            span.is_switch = False
        if any(unit.near.other for _, x in upstream[number + 1 :] for unit in x.units):
            span.impedance_ohm = without_zero_sequence(span.impedance_ohm)
        if switches or number < last:
            for spur in [far for far in tree[bus] if far not in useful]:
                notes.add("supply", tree.edges[bus, spur]["span"].name)
                tree.remove_nodes_from([spur, *nx.descendants(tree, spur)])
    spans = [span for _, span in upstream]
    if switches:
        return Supply(spans, chain[switches[0]][1], [])
    notes.add("tie", f"grid_tie at bus {upstream[-1][0]}")
    return Supply(spans, *_add_tie(tree, nodes, real_bus, *upstream[-1]))


def _add_tie(
    tree: nx.DiGraph, nodes: dict[str, Node], real_bus: dict[str, str], bus: str, feed: Span
) -> tuple[Span, list[str]]:
    """What feeds the bus moves to a new one, and the tie joins the two."""
    new = unused(f"{bus}_supply", nodes)
    nodes[new] = replace(nodes[bus], name=new)
    (before,) = tree.predecessors(bus)
    feed.near, feed.far = (new if end == bus else end for end in (feed.near, feed.far))
    name = unused("grid_tie", {span.name for *_, span in tree.edges(data="span")})
    tie = Span(name, new, bus, [], (0, 1, 2), np.zeros((3, 3), dtype=complex), is_switch=True)
    tie.opened_by = ["line.sdmgbs_grid_tie"]
    tree.remove_edge(before, bus)
    tree.add_edges_from([(before, new, {"span": feed}), (new, bus, {"span": tie})])

    commands, used = [], set()
    for element in feed.elements:
        for end in (
            end
            for end, at in enumerate(element.buses[: 1 if element.kind == "vsource" else None])
            if at == bus
        ):
            commands.append(reconnection(element, end, new))
            used.update(element.nodes[end])
    phases, bus = sorted(nodes[bus].phase_of), real_bus.get(bus, bus)
    commands.append(jumper("sdmgbs_grid_tie", new, bus, phases))
    if neutrals := sorted(used - {0, *phases}):
        commands.append(jumper("sdmgbs_neutral", new, bus, neutrals))
    return tie, commands


def reconnection(element: Element, end: int, bus: str) -> str:
    terminal = terminal_at(bus, element.nodes[end])
    key = f"wdg={end + 1} bus" if element.windings else f"bus{end + 1}"
    return f"edit {element.name} {key}={terminal}"
