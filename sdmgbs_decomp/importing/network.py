"""The primary network that a case gets: its buses, its branches and its grid tie."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from sdmgbs_decomp.importing.elements import Element, Elements
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.radial import keep_supplied_phases, merge_phase_paths, normal_tree
from sdmgbs_decomp.importing.spans import Span, spans_between
from sdmgbs_decomp.importing.supply import Supply, find_supply
from sdmgbs_decomp.importing.tracing import Node, Secondary, trace


@dataclass
class Network:
    """`tree` runs outwards from the grid bus. `spans` are its branches, and then the ties."""

    nodes: dict[str, Node]
    secondaries: dict[str, Secondary]
    tree: nx.DiGraph
    spans: list[Span]
    supply: Supply

    @cached_property
    def feeder(self) -> dict[str, Node]:
        """The buses behind the grid tie."""
        first = self.supply.tie.far
        return {bus: self.nodes[bus] for bus in (first, *nx.descendants(self.tree, first))}


def lay_out(
    elements: Elements,
    source: Element,
    base_kv: float,
    declared_kv: dict[str, float],
    real_bus: dict[str, str],
    with_plant: set[str],
    notes: Notes,
) -> Network:
    """`with_plant` are the buses of Storage and Generators."""
    head = Node(source.buses[0], base_kv, False, dict(zip(source.nodes[0], range(3), strict=True)))
    traced = trace(elements, head, declared_kv, notes)
    nodes = traced.nodes
    spans = [
        span
        for (near, far), between in traced.joints.items()
        for span in spans_between(nodes[near], nodes[far], between, notes)
    ]

    def with_primaries(buses: set[str]) -> set[str]:
        return buses | {traced.secondaries[bus].bus for bus in buses & traced.secondaries.keys()}

    def buses_of(*kinds: str) -> set[str]:
        shunts = (x for x in elements.values() if x.kind in kinds and not x.in_series)
        return with_primaries({bus for x in shunts for bus in x.ends})

    with_plant = with_primaries(with_plant)
    occupied = buses_of("load", "pvsystem", "capacitor", "reactor", "vsource") | with_plant
    spans = merge_phase_paths(spans, occupied | {x.bus for x in traced.secondaries.values()}, notes)
    tree, ties = normal_tree(spans, head.name, notes)
    ties = keep_supplied_phases(tree, ties, nodes)
    needed = buses_of("load", "pvsystem") | {bus for tie in ties for bus in (tie.near, tie.far)}
    # An open switch with nothing behind it leads to some other feeder.
    for _, far, span in list(tree.edges(data="span")):
        if not span.closed and far in tree:
            behind = {far, *nx.descendants(tree, far)}
            tree.remove_nodes_from(() if behind & needed or behind & with_plant else behind)
    supply = find_supply(tree, nodes, source, needed, traced.secondaries, real_bus, notes)
    edges = nx.dfs_edges(tree, supply.upstream[0].near)
    spans = [*(tree.edges[pair]["span"] for pair in edges), *ties]
    for span in (span for span in spans if span not in supply.upstream):
        shifting = (x.element.label for x in span.units if x.shifts_phase)
        notes.add("shift" if len(span.phases) == 3 else "partial bank", *shifting)
        if nodes[span.far].ungrounded > nodes[span.near].ungrounded and len(span.phases) == 3:
            notes.add("three-wire", f"from bus {span.far}")
    for span in (x for x in supply.upstream if nodes[x.far].ungrounded > nodes[x.near].ungrounded):
        notes.add("three-wire", f"from bus {span.far}")
    return Network(nodes, traced.secondaries, tree, spans, supply)
