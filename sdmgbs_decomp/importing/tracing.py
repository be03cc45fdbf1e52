"""Follows the conductors from the source: the phase of each node, and where secondaries begin."""

import re
from collections import Counter, deque
from dataclasses import dataclass, field

import networkx as nx

from sdmgbs_decomp.importing.elements import Element
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.transformers import Unit, node_pairs, units_between

_LOW_VOLTAGE_KV = 1.0
_DUMMY = re.compile(r"(?:open|dummy)[_-]?(.+)|(.+?)(?:[_-]?(?:open|dummy)|[_-]n/?o)")


@dataclass
class Node:
    """A bus of the primary. `phase_of` maps its node numbers to phases 0, 1 and 2."""

    name: str
    base_kv: float
    ungrounded: bool
    phase_of: dict[int, int] = field(default_factory=dict)

    @property
    def phases(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.phase_of.values())))


@dataclass(eq=False)
class Secondary:
    """All that lies behind the transformers at one primary bus."""

    bus: str
    feeds: list[Element]


@dataclass
class Trace:
    """`joints` holds the elements between two primary buses, the one nearer the source first."""

    nodes: dict[str, Node]
    joints: dict[tuple[str, str], list[Element]]
    secondaries: dict[str, Secondary]  # By each bus in one.


def is_closed(element: Element) -> bool:
    return element.in_service and not element.is_open


def join_dummy_ties(elements: dict[str, Element], notes: Notes) -> list[Element]:
    """Move the loose end of each line to a bus such as 300_OPEN to bus 300, as an open switch."""
    uses = Counter(bus for element in elements.values() for bus in set(element.buses))
    moved = []
    for line in (x for x in elements.values() if x.kind == "line"):
        for end, bus in enumerate(line.buses):
            named = _DUMMY.fullmatch(bus) if uses[bus] == 1 else None
            if named and (real := named[1] or named[2]) in uses and real not in line.buses:
                notes.add("dummy", f"{line.label} to {real}")
                line.buses[end], line.switchable, line.is_open = real, True, True
                moved.append(line)
    return moved


def trace(
    elements: dict[str, Element], source: Node, declared_kv: dict[str, float], notes: Notes
) -> Trace:
    graph = _graph(elements, source.name, notes)
    before, distance = nx.dijkstra_predecessor_and_distance(graph, source.name)
    tree = nx.DiGraph([(before[bus][0], bus) for bus in distance if before[bus]])
    tree.add_node(source.name)
    secondaries = _secondaries(graph, tree, source.name, elements)
    notes.add("secondary", *(x.label for part in secondaries.values() for x in part.feeds))

    rank, joints = {bus: number for number, bus in enumerate(distance)}, {}
    for start, end, between in graph.subgraph(distance).edges(data="elements"):
        near, far = sorted((start, end), key=rank.__getitem__)
        if near not in secondaries and far not in secondaries:
            joints[near, far] = between
        elif secondaries.get(near) is not secondaries.get(far) and not tree.has_edge(near, far):
            notes.add("meshed", *(x.label for x in between if is_closed(x)))
    joints = dict(sorted(joints.items(), key=lambda item: (rank[item[0][1]], rank[item[0][0]])))
    nodes = _nodes(joints, source, declared_kv)
    reached = {pair: x for pair, x in joints.items() if all(bus in nodes for bus in pair)}
    return Trace(nodes, reached, {b: x for b, x in secondaries.items() if x.bus in nodes})


def _graph(elements: dict[str, Element], source: str, notes: Notes) -> nx.Graph:
    """The weights make paths avoid open switches, and then transformers."""
    graph = nx.Graph()
    graph.add_node(source)
    for element in elements.values():
        if not element.in_series or element.kind == "vsource":
            continue
        if not (element.in_service or element.switchable):
            notes.add("disabled", element.label)
            continue
        first, *others = dict.fromkeys(element.buses)
        if len(others) > 1:
            notes.add("tertiary", element.label)
        levels = [winding.kv for winding in element.windings] or [1]
        weight = 1e12 if not is_closed(element) else 1e6 if max(levels) > 2 * min(levels) else 1
        for other in others:
            if not graph.has_edge(first, other):
                graph.add_edge(first, other, weight=weight, elements=[])
            edge = graph.edges[first, other]
            edge["weight"] = min(edge["weight"], weight)
            edge["elements"].append(element)
    return graph


def _secondaries(
    graph: nx.Graph, tree: nx.DiGraph, source: str, elements: dict[str, Element]
) -> dict[str, Secondary]:
    """A three-phase low-voltage part stays a network if it has switches or most of the load."""
    load_kw, switched = Counter[str](), set()
    for element in elements.values():
        if element.kind == "load":
            load_kw[element.buses[0]] += element.kva.real  # type: ignore[assignment]
    edges = list(nx.bfs_edges(tree, source))
    for near, far in reversed(edges):
        load_kw[near] += load_kw[far]
        is_switch = all(x.switchable for x in graph.edges[near, far]["elements"])
        if far in switched or (is_switch and load_kw[far]):
            switched.add(near)

    secondaries: dict[str, Secondary] = {}
    for near, far in edges:
        between = graph.edges[near, far]["elements"]
        if near in secondaries:
            secondaries[far] = secondaries[near]
        elif units := units_between(between, near, far):
            pairs = node_pairs(units, far)
            service = units[0].far.line_kv < _LOW_VOLTAGE_KV <= units[0].near.line_kv
            network = far in switched or load_kw[far] > load_kw[source] / 2
            if pairs is None or (service and not (network and len(set(pairs)) == 3)):
                secondaries[far] = Secondary(near, between)
    return secondaries


def _nodes(
    joints: dict[tuple[str, str], list[Element]], source: Node, declared_kv: dict[str, float]
) -> dict[str, Node]:
    """Phases spread through what is closed, and through open switches only to dead sections."""
    neighbours: dict[str, list[tuple[str, list[Element]]]] = {}
    for (near, far), between in joints.items():
        neighbours.setdefault(near, []).append((far, between))
        neighbours.setdefault(far, []).append((near, between))
    nodes = {source.name: source}
    waiting = deque([(source.name, True)])
    while waiting:
        near, closed = waiting.popleft()
        for far, between in neighbours.get(near, ()):
            if not closed and far in nodes:
                continue
            conducting = [x for x in between if is_closed(x) == closed]
            units = units_between(conducting, near, far)
            node = nodes.get(far) or _beyond(nodes[near], far, units, declared_kv.get(far, 0))
            count = len(node.phase_of)
            for start, end in conductor_pairs(conducting, near, far):
                phase = nodes[near].phase_of.get(start)
                if phase is not None and end and phase not in node.phase_of.values():
                    node.phase_of.setdefault(end, phase)
            if len(node.phase_of) > count:
                nodes[far] = node
                waiting.appendleft((far, True))
        if closed:
            waiting.append((near, False))
    return nodes


def conductor_pairs(elements: list[Element], near: str, far: str) -> list[tuple[int, int]]:
    pairs = node_pairs(units_between(elements, near, far), far) or []
    for x in (x for x in elements if not x.windings):
        pairs += zip(x.nodes[x.buses.index(near)], x.nodes[x.buses.index(far)], strict=True)
    return pairs


def _beyond(near: Node, name: str, units: list[Unit], declared_kv: float) -> Node:
    if not units or not (units[0].steps_voltage or units[0].shifts_phase):
        return Node(name, near.base_kv, near.ungrounded)
    # The script's own base counts if it fits, as windings are often rated a little off it.
    rated_kv, delta = units[0].far.line_kv, units[0].far.other is not None
    base_kv = declared_kv if abs(declared_kv / rated_kv - 1) < 0.1 else rated_kv
    return Node(
        name, float(f"{base_kv:.5g}"), delta or (near.ungrounded and not units[0].shifts_phase)
    )
