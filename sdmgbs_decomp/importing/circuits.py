"""A bus that has a phase more than once, as on a double-circuit line, becomes one per circuit."""

from collections import defaultdict, deque

from sdmgbs_decomp.importing.elements import Element, Elements
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.supply import unused
from sdmgbs_decomp.importing.tracing import conductor_pairs
from sdmgbs_decomp.importing.transformers import LOW_VOLTAGE_KV
from sdmgbs_decomp.importing.wiring import part_of


def split_circuits(elements: Elements, source: Element, notes: Notes) -> dict[str, str]:
    """Returns the engine's bus for each new one."""
    at = defaultdict[str, list[Element]](list)
    for x in elements.values():
        for bus in x.ends:
            at[bus].append(x)
    names: dict[tuple[str, int], str] = {}
    for bus, phase_of in (phases := _phases(at, source)).items():
        for nodes in _circuits(bus, phase_of, at[bus])[1:]:
            name = unused(f"{bus}_{min(nodes)}", at)
            names |= {(bus, node): name for node in nodes}
            notes.add("circuits", f"{name} (nodes {'.'.join(map(str, sorted(nodes)))} of {bus})")
    split = {bus for bus, _ in names}
    for key, x in list(elements.items()):
        if split & set(x.buses):
            del elements[key]
            elements |= {key + part.suffix: part for part in _parts(x, names, phases)}
    return {name: bus for (bus, _), name in names.items()}


def _phases(at: dict[str, list[Element]], source: Element) -> dict[str, dict[int, int]]:
    """By bus and node. What is closed counts before an open switch."""
    phases = {source.buses[0]: dict(zip(source.nodes[0], range(3), strict=False))}
    waiting = deque([(source.buses[0], True)])
    while waiting:
        near, closed = waiting.popleft()
        for x in at[near]:
            if x.is_closed != closed or (
                x.phases < 3 and any(w.kv < LOW_VOLTAGE_KV for w in x.windings)
            ):
                continue
            for far in (far for far in x.ends if far != near):
                known = phases.setdefault(far, {})
                pairs = conductor_pairs([x], near, far)
                new = {b: phases[near][a] for a, b in pairs if a in phases[near] and b not in known}
                new.pop(0, None)
                if new:
                    known |= new
                    waiting.appendleft((far, True))
        if closed:
            waiting.append((near, False))
    return phases


def _circuits(bus: str, phase_of: dict[int, int], elements: list[Element]) -> list[set[int]]:
    """Nodes that one element uses together stay together, as far as their phases differ."""

    def fits(nodes: set[int]) -> bool:
        return len({phase_of[node] for node in nodes}) == len(nodes)

    if fits(set(phase_of)):
        return []
    group_of = {node: {node} for node in phase_of}
    for x in elements:
        used = (node for node in x.nodes[x.buses.index(bus)] if node in phase_of)
        if fits(joined := set().union(*(group_of[node] for node in used))):
            group_of |= dict.fromkeys(joined, joined)
    circuits: list[set[int]] = []
    for group in (group_of[node] for node in sorted(group_of) if node == min(group_of[node])):
        if (circuit := next((x for x in circuits if fits(x | group)), None)) is None:
            circuits.append(circuit := set())
        circuit |= group
    return circuits


def _parts(
    element: Element, names: dict[tuple[str, int], str], phases: dict[str, dict[int, int]]
) -> list[Element]:
    """The element on its new buses: one part for each pair of them that its conductors join."""
    groups, neutrals = defaultdict[tuple[str, ...], list[int]](list), []
    for k, nodes in enumerate(zip(*element.nodes, strict=True)):
        places = list(zip(element.buses, nodes, strict=True))
        if any(node in phases.get(bus, ()) for bus, node in places):
            groups[tuple(names.get(place, place[0]) for place in places)].append(k)
        else:
            neutrals.append(k)
    if len(groups) < 2 or element.windings or not element.in_series:
        # An earthed terminal stays on the bus of the first one.
        moved = dict(zip(element.buses[::-1], next(iter(groups), element.buses)[::-1], strict=True))
        element.buses = [moved[bus] for bus in element.buses]
        return [element]
    parts = []
    for number, (buses, conductors) in enumerate(groups.items()):
        parts.append(part := part_of(element, conductors + neutrals * (not number)))
        part.buses, part.suffix = list(buses), f".{number + 1}" * bool(number)
    return parts
