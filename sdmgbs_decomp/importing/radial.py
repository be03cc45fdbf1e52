"""From all branches to a network that a case can hold, in which only switches close loops."""

from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np

from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.spans import Span, longest_km
from sdmgbs_decomp.importing.tracing import Node


def merge_phase_paths(spans: list[Span], occupied: set[str], notes: Notes) -> list[Span]:
    """Phases or circuits that part and meet again, through buses of their own, become one."""
    at: dict[str, list[Span]] = {}
    for span in spans:
        for bus in (span.near, span.far):
            at.setdefault(bus, []).append(span)

    def onward(span: Span) -> Span | None:
        others = [x for x in at[span.far] if x is not span]
        plain = len(others) == 1 and span.far not in occupied and not (span.taps and others[0].taps)
        return (
            others[0]
            if plain and (others[0].near, others[0].phases) == (span.far, span.phases)
            else None
        )

    paths: dict[tuple[str, str], list[list[Span]]] = {}
    inner = {onward(span) for span in spans}
    for span in (x for x in spans if x not in inner):
        path = [span]
        while following := onward(path[-1]):
            path.append(following)
        if all(x.closed for x in path):
            paths.setdefault((span.near, path[-1].far), []).append(path)

    merged: dict[Span, Span | None] = {}
    for beside in paths.values():
        phases = [phase for path in beside for phase in path[0].phases]
        parts = [span for path in beside for span in path]
        if len(beside) > 1 and len(set(phases)) == len(phases):
            whole = _merged(beside, parts, tuple(sorted(phases)))
        elif len(beside) > 1 and all(_is_line(x, parts[0].phases) for x in parts):
            whole = _in_parallel(beside, parts)
        else:
            continue
        notes.add("parallel", " + ".join(span.name for span in parts))
        merged |= dict.fromkeys(parts) | {beside[0][-1]: whole}
    return [kept for span in spans if (kept := merged.get(span, span))]


def _is_line(span: Span, phases: tuple[int, ...]) -> bool:
    return span.phases == phases and not (span.is_switch or span.units)


def _in_parallel(paths: list[list[Span]], parts: list[Span]) -> Span:
    """Its limit is reached with that of the first path to be full."""
    whole = _merged(paths, parts, parts[0].phases)
    each = [np.linalg.pinv(np.sum([x.impedance_ohm for x in path], axis=0)) for path in paths]
    total = np.sum(each, axis=0)
    limits = (
        span.limit_mva * abs(total.trace() / own.trace())
        for path, own in zip(paths, each, strict=True)
        for span in path
    )
    flow = sum(path[0].nominal_mva for path in paths)
    return replace(
        whole, impedance_ohm=np.linalg.pinv(total), limit_mva=min(limits), nominal_mva=flow
    )


def _merged(paths: list[list[Span]], parts: list[Span], phases: tuple[int, ...]) -> Span:
    taps = [tap for span in parts for tap in span.taps]
    is_switch = not taps and all(any(span.is_switch for span in path) for path in paths)
    openers = [next((x for x in path if x.is_switch), path[0]) for path in paths]
    for tap in taps:
        tap.regulator = replace(tap.regulator, line=openers[0].name)
    return Span(
        *(openers[0].name, parts[0].near, parts[-1].far),
        elements=[element for span in parts for element in span.elements],
        phases=phases,
        impedance_ohm=np.sum([span.impedance_ohm for span in parts], axis=0),
        limit_mva=min(span.limit_mva for span in parts),
        charging_kva=np.sum([span.charging_kva for span in parts], axis=0),
        units=[unit for span in parts for unit in span.units],
        taps=taps,
        opened_by=[name for span in openers for name in span.opened_by],
        is_switch=is_switch,
        nominal_mva=max(span.nominal_mva for span in parts),
        length_km=longest_km([span.length_km for span in path] for path in paths),
        fuse=all(path[0].fuse for path in paths),
    )


def normal_tree(spans: list[Span], source: str, notes: Notes) -> tuple[nx.DiGraph, list[Span]]:
    """The feeder as it is normally run, outwards from the source, and the switches besides it.

    A loop of lines loses the one that carries least.
    """
    joined, lines = nx.utils.UnionFind(), nx.Graph()
    graph, spare = nx.Graph(), []
    graph.add_node(source)
    for span in sorted(
        spans, key=lambda x: (x.is_switch, not x.closed, -len(x.phases), -x.nominal_mva)
    ):
        if joined[span.near] != joined[span.far]:
            joined.union(span.near, span.far)
            for network in (graph,) if span.is_switch else (graph, lines):
                network.add_edge(span.near, span.far, span=span)
        elif not span.is_switch:
            loop = pairwise(nx.shortest_path(lines, span.near, span.far))
            notes.add("loop", ", ".join([span.name, *(lines.edges[x]["span"].name for x in loop)]))
        elif not (
            span.near in lines and span.far in lines and nx.has_path(lines, span.near, span.far)
        ):
            spare.append(span)
    tree = nx.DiGraph()
    tree.add_node(source)
    tree.add_edges_from((*pair, graph.edges[pair]) for pair in nx.dfs_edges(graph, source))
    return tree, [span for span in spare if span.near in tree and span.far in tree]


def keep_supplied_phases(tree: nx.DiGraph, ties: list[Span], nodes: dict[str, Node]) -> list[Span]:
    """Cut each bus and branch down to the phases that the tree brings it. Returns the ties left."""

    def cut(span: Span, *ends: str) -> None:
        span.phases = tuple(x for x in span.phases if all(x in nodes[bus].phases for bus in ends))
        present = np.isin(range(3), span.phases)
        span.impedance_ohm = span.impedance_ohm * np.outer(present, present)
        span.taps = [tap for tap in span.taps if set(tap.regulator.phases) <= set(span.phases)]

    for near, far, span in list(tree.edges(data="span")):
        cut(span, near)
        nodes[far].phase_of = {n: x for n, x in nodes[far].phase_of.items() if x in span.phases}
    tree.remove_nodes_from([bus for bus in tree if not nodes[bus].phases])
    for tie in ties:
        cut(tie, tie.near, tie.far)
    return [tie for tie in ties if tie.phases]
