"""Follows the conductors from the source: the phase of each node, and where secondaries begin."""

from collections import Counter, deque
from dataclasses import dataclass, field

import networkx as nx

from sdmgbs_decomp.importing import transformers
from sdmgbs_decomp.importing.elements import Element
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.transformers import LOW_VOLTAGE_KV, Unit, node_pairs, units_between


@dataclass
class Node:
    """A bus of the primary. `phase_of` maps its node numbers to phases 0, 1 and 2.

    Behind coils from phase to earth that feed unearthed wires, a phase is the voltage of one coil:
    that from its node to the `common` one, times its `polarity`.
    """

    name: str
    base_kv: float
    ungrounded: bool
    phase_of: dict[int, int] = field(default_factory=dict)
    polarity: dict[int, int] = field(default_factory=dict)
    common: int = 0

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
            notes.add("meshed", *(x.label for x in between if x.is_closed))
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
        first, *others = _hub_first(element)
        levels = [winding.kv for winding in element.windings] or [1]
        weight = 1e12 if not element.is_closed else 1e6 if max(levels) > 2 * min(levels) else 1
        for other in others:
            if not graph.has_edge(first, other):
                graph.add_edge(first, other, weight=weight, elements=[])
            edge = graph.edges[first, other]
            edge["weight"] = min(edge["weight"], weight)
            edge["elements"].append(element)
    return graph


def _hub_first(element: Element) -> list[str]:
    """Three loaded windings meet at a star point, which is taken to be at the nearest of them."""
    if len(ends := element.ends) < 3:
        return ends

    def distance(bus: str) -> tuple[bool, float]:
        winding = element.windings[end := element.buses.index(bus)]
        unfit = end > 0 and (winding.delta or winding.kv < LOW_VOLTAGE_KV)
        legs = sum(x for pair, x in element.reactance_pu.items() if end in pair)
        return unfit or end == element.tapped_winding, round(legs, 9)

    return sorted(ends, key=distance)


def _secondaries(
    graph: nx.Graph, tree: nx.DiGraph, source: str, elements: dict[str, Element]
) -> dict[str, Secondary]:
    """A three-phase low-voltage part stays a network if it has switches or most of the load.

    So does any part that steps up to medium voltage again.
    """
    load_kw, switched, stepping_up = Counter[str](), set(), set()
    for element in elements.values():
        if element.kind == "load":
            load_kw[element.buses[0]] += element.kva.real  # type: ignore[assignment]
    edges = list(nx.bfs_edges(tree, source))
    for near, far in reversed(edges):
        load_kw[near] += load_kw[far]
        between = graph.edges[near, far]["elements"]
        is_switch = all(x.switchable for x in between)
        rated_kv = (x.windings[x.buses.index(far)].kv for x in between if x.windings)
        if far in stepping_up or (load_kw[far] and max(rated_kv, default=0) >= LOW_VOLTAGE_KV):
            stepping_up.add(near)
        if far in switched or (is_switch and load_kw[far]):
            switched.add(near)

    secondaries: dict[str, Secondary] = {}
    for near, far in edges:
        between = graph.edges[near, far]["elements"]
        if near in secondaries:
            secondaries[far] = secondaries[near]
        elif far not in stepping_up and (units := units_between(between, near, far)):
            service = units[0].far.line_kv < LOW_VOLTAGE_KV <= units[0].near.line_kv
            network = far in switched or load_kw[far] > load_kw[source] / 2
            if not transformers.carries_phases(units, far):
                lumped = units[0].far.data.kv < LOW_VOLTAGE_KV
            else:
                lumped = service and not (network and len(set(node_pairs(units, far))) == 3)
            if lumped:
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
            conducting = [x for x in between if x.is_closed == closed]
            units = units_between(conducting, near, far)
            node = nodes.get(far) or _beyond(nodes[near], far, units, declared_kv.get(far, 0))
            count = len(node.phase_of)
            for start, end in conductor_pairs(conducting, near, far):
                phase = nodes[near].phase_of.get(start)
                if start and start == nodes[near].common and node.polarity:
                    node.common = node.common or end
                if phase is not None and end and phase not in node.phase_of.values():
                    node.phase_of.setdefault(end, phase)
            if len(node.phase_of) > count:
                nodes[far] = node
                waiting.appendleft((far, True))
        if closed:
            waiting.append((near, False))
    return nodes


def conductor_pairs(elements: list[Element], near: str, far: str) -> list[tuple[int, int]]:
    pairs = node_pairs(units, far) if (units := units_between(elements, near, far)) else []
    for x in (x for x in elements if not x.windings):
        starts, ends = x.nodes[x.buses.index(near)], x.nodes[x.buses.index(far)]
        conductors = x.closed_conductors if x.opened and not x.is_open else range(len(starts))
        pairs += [(starts[k], ends[k]) for k in conductors]
    return pairs


def _beyond(near: Node, name: str, units: list[Unit], declared_kv: float) -> Node:
    if not units or not (units[0].steps_voltage or units[0].shifts_phase):
        unearthed = near.ungrounded or (len(units) > 2 and transformers.is_unearthed(units, name))
        return Node(name, near.base_kv, unearthed, polarity=near.polarity)
    # The script's own base counts if it fits, as windings are often rated a little off it.
    rated_kv = units[0].far.line_kv
    base_kv = declared_kv if abs(declared_kv / rated_kv - 1) < 0.1 else rated_kv
    inherited = near.ungrounded and not units[0].shifts_phase
    node = Node(name, float(f"{base_kv:.5g}"), inherited or transformers.is_unearthed(units, name))
    if common := transformers.common_node(units):
        node.common = common
        for unit in (unit for unit in units if unit.near.node in near.phase_of):
            node.polarity[near.phase_of[unit.near.node]] = -1 if unit.far.node == common else 1
    elif inherited:
        node.polarity = near.polarity
    return node
