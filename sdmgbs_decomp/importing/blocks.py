"""Which loads come on together, as no switch lies between them."""

from collections import Counter

import networkx as nx

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.importing.survey import Survey
from sdmgbs_decomp.verification.unservable import unservable


def block_heads(found: Survey) -> dict[str, str]:
    """By bus, the first bus of its block."""
    heads = {(root := found.supply.upstream[0].near): root}
    for near, far in nx.bfs_edges(found.tree, root):
        heads[far] = far if found.tree.edges[near, far]["span"].is_switch else heads[near]
    return heads


def switched_loads(found: Survey) -> set[str]:
    """The buses whose load has a switch of its own: in its secondary, or at the head of a spur."""
    heads, loaded = block_heads(found), found.connected.load_kva
    ends = Counter(heads[bus] for x in found.spans if x.is_switch for bus in (x.near, x.far))
    loads = Counter(heads[bus] for bus in loaded)
    alone = {bus for bus in loaded if ends[heads[bus]] == loads[heads[bus]] == 1}
    wired = nx.utils.UnionFind()
    for x in found.elements.values():
        if x.in_series and not x.switchable:
            wired.union(*x.ends)

    def is_behind_switches(bus: str) -> bool:
        own = (x for x in found.connected.members[bus] if x.kind == "load")
        return all(wired[x.buses[0]] != wired[bus] for x in own)

    # The grid tie is the whole feeder's switch.
    alone -= {bus for bus in alone if heads[bus] == found.supply.tie.far}
    return alone | {*filter(is_behind_switches, loaded)}


def blocks_too_large(case: Case) -> dict[str, list[str]]:
    """Those that not even the grid can pick up whole, with the loads that could be held back.

    Crews restore such a block in parts, by switches that the circuit does not have.
    """
    feeder = case.feeder
    tied = [bus for bus, x in feeder.loads.items() if x.with_block and not x.critical]
    blocks = (x.block for x in unservable(case, all_at_once=False)) if tied else ()
    loads = {block: [bus for bus in tied if feeder.block_of(bus) == block] for block in blocks}
    return {block: buses for block, buses in loads.items() if buses}
