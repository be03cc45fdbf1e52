"""Damage patterns: the table `damage.csv`, and what each broken element keeps dark."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import networkx as nx

from sdmgbs_decomp.case.feeder import GRID, Feeder
from sdmgbs_decomp.case.io.names import Names, folded
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Row, Unique
from sdmgbs_decomp.errors import warn

DAMAGE_COLUMNS = ["damage", "element", "repair_minutes"]
NEVER = math.inf
_MOST_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Damage:
    """Each value is the minutes from the blackout to a repair, and `NEVER` if there is none.

    `elements` are the broken lines and switches. The other fields are what waits for them.
    """

    name: str = ""
    elements: dict[str, float] = field(default_factory=dict)
    switches: dict[str, float] = field(default_factory=dict)  # They cannot close.
    blocks: dict[str, float] = field(default_factory=dict)  # They stay dark.
    fuses: dict[str, float] = field(default_factory=dict)  # By the line whose fuse has blown.
    buses: dict[str, float] = field(default_factory=dict)  # They are behind a blown fuse.

    @cached_property
    def trunk_repairs(self) -> tuple[float, ...]:
        """Those that switching waits for."""
        return tuple(sorted({*self.switches.values(), *self.blocks.values()}))

    @cached_property
    def lateral_repairs(self) -> tuple[float, ...]:
        return tuple(sorted({*self.fuses.values()}))


NO_DAMAGE = Damage()


class Fuses:
    """A block's trunk joins its switches. A lateral is what lies behind a fuse off the trunk."""

    def __init__(self, feeder: Feeder) -> None:
        graph = nx.Graph([(x.from_bus, x.to_bus, {"line": x}) for x in feeder.lines.values()])
        ends = [bus for x in feeder.switches.values() for bus in (x.from_bus, x.to_bus)]
        graph.add_nodes_from(ends)
        self.nearest: dict[str, str] = {}  # By line: the fused line that protects it.
        self._tree, self._head = nx.DiGraph(), dict[str, str]()
        for root in {feeder.block_of(bus): bus for bus in ends}.values():
            self._tree.add_node(root)
            self._tree.add_edges_from(nx.bfs_edges(graph, root))
        trunk = {x for bus in ends for x in (bus, *nx.ancestors(self._tree, bus))}
        behind: dict[str, str] = {}
        for far in (x for x in nx.topological_sort(self._tree) if x not in trunk):
            near = next(self._tree.predecessors(far))
            if (line := graph.edges[near, far]["line"]).fuse:
                self._head[line.name] = far
            if fuse := line.name if line.fuse else behind.get(near):
                behind[far] = self.nearest[line.name] = fuse

    def behind(self, fuse: str) -> list[str]:
        """The lateral's buses, from the fuse outwards."""
        return list(nx.dfs_preorder_nodes(self._tree, self._head[fuse]))


fuses_of = lru_cache(maxsize=4)(Fuses)


def damage_of(feeder: Feeder, name: str, elements: Mapping[str, float]) -> Damage:
    """`elements` are lines and switches of the feeder, with the minutes to their repair."""
    damage, fuses = Damage(name, dict(elements)), fuses_of(feeder)

    def wait(waiting: dict[str, float], keys: Iterable[str], minutes: float) -> None:
        waiting.update({key: max(waiting.get(key, 0), minutes) for key in keys})

    for element, minutes in elements.items():
        if element in feeder.switches:
            wait(damage.switches, [element], minutes)
        elif fuse := fuses.nearest.get(element):
            wait(damage.fuses, [fuse], minutes)
            wait(damage.buses, fuses.behind(fuse), minutes)
        elif (block := feeder.block_of(feeder.lines[element].from_bus)) == GRID:
            wait(damage.switches, [feeder.grid_tie], minutes)
        else:
            wait(damage.blocks, [block], minutes)
    return damage


def with_laterals(feeder: Feeder, patterns: Iterable[Damage]) -> Feeder:
    """The feeder with the laterals whose fuse blows in some of these patterns."""
    blown = dict.fromkeys(fuse for damage in patterns for fuse in damage.fuses)
    largest_first = sorted((fuses_of(feeder).behind(x) for x in blown), key=len, reverse=True)
    heads = {bus: buses[0] for buses in largest_first for bus in buses}
    on_feeder = {bus: head for bus, head in heads.items() if feeder.block_of(bus) != GRID}
    return replace(feeder, lateral_of=on_feeder) if on_feeder else feeder


def read_damage(sources: Sources, feeder: Feeder) -> dict[str, Damage]:
    if not sources.has("damage"):
        return {}
    rows = sources.read("damage", DAMAGE_COLUMNS, may_be_empty=True, most_rows=_MOST_ROWS)
    out = feeder.out_of_service
    names = Names([*feeder.lines, *feeder.switches, *feeder.switch_on, *out.lines, *out.switches])
    patterns, spelling, seen = dict[str, dict[str, float]](), dict[str, str](), Unique()
    for row in rows:
        name = spelling.setdefault(folded(row.text("damage")), row.text("damage"))
        element = _element(row, names, feeder)
        seen.add(row, (name, element), f"'{element}' of the pattern '{name}'")
        minutes, broken = row.or_endless("repair_minutes"), {}
        if element in feeder.lines or element in feeder.switches:
            broken[element] = minutes
        else:
            warn(f"{row.path.name}: '{element}' is out of service, so breaking it changes nothing")
        patterns.setdefault(name, {}).update(broken)
    return {name: damage_of(feeder, name, elements) for name, elements in patterns.items()}


def _element(row: Row, names: Names, feeder: Feeder) -> str:
    """A line that has a switch on it stands for the switch."""
    name = row.member("element", names, "a line in lines.csv or a switch in switches.csv")
    if name in feeder.switches and (
        name in feeder.lines or feeder.switch_on.get(name, name) != name
    ):
        raise row.error("element", f"'{name}' is both a line and another switch; rename one")
    return feeder.switch_on.get(name, name)
