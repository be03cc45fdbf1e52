"""What a damage pattern breaks, keeps dark and cuts off from the grid, in words."""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from sdmgbs_decomp.case.clock import possible_pickups
from sdmgbs_decomp.case.damage import NEVER, Damage
from sdmgbs_decomp.case.feeder import GRID, Feeder
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.reporting.wording import counted, elapsed, kilowatts, listed, share

_MOST_PATTERNS, _MOST_ELEMENTS = 20, 4


class Effect(NamedTuple):
    """Before any repair. Only a source of their own can feed the blocks that are `cut_off`."""

    damage: Damage
    probability: float
    dark: list[str]  # Buses.
    cut_off: list[str]


def element_name(feeder: Feeder, name: str) -> str:
    return f"{'switch' if name in feeder.switches else 'line'} {name}"


def broken_elements(feeder: Feeder, damage: Damage, most: int | None = None) -> str:
    """Each with the time to its repair."""
    texts = [
        f"{element_name(feeder, name)} ({'no repair' if x == NEVER else elapsed(round(x))})"
        for name, x in damage.elements.items()
    ]
    return listed(texts, most=most or len(texts)) or "nothing"


def kept_dark(feeder: Feeder, damage: Damage) -> str:
    blocks, fuses = list(damage.blocks), list(damage.fuses)
    parts = [f"block{'s' * (len(blocks) > 1)} {listed(blocks, most=_MOST_ELEMENTS)}"] * bool(blocks)
    if fuses:
        laterals = "laterals behind fuses" if len(fuses) > 1 else "lateral behind fuse"
        parts.append(f"the {laterals} {listed(fuses, most=_MOST_ELEMENTS)}")
    return "; ".join(parts)


def block_buses(feeder: Feeder, blocks: Iterable[str]) -> list[str]:
    return [bus for block in blocks for bus in feeder.blocks[block]]


def effects(case: Case) -> list[Effect]:
    """Of the patterns that some scenario has. Most critical load at stake, by its chance, first."""
    feeder, chances = case.feeder, dict[Damage, float]()
    for scenario in case.scenarios.values():
        if scenario.damage.elements:
            chances[scenario.damage] = chances.get(scenario.damage, 0) + scenario.probability
    pickups = possible_pickups(feeder)

    def reached(damage: Damage) -> set[str]:
        graph = nx.DiGraph(
            [x[1:] for x in pickups if x[0] not in damage.switches and x[2] not in damage.blocks]
        )
        graph.add_node(GRID)
        return set(nx.descendants(graph, GRID))

    whole, found = reached(Damage()), []
    for damage, chance in chances.items():
        lost = whole - reached(damage) - set(damage.blocks)
        dark = list(dict.fromkeys([*block_buses(feeder, damage.blocks), *damage.buses]))
        found.append(Effect(damage, chance, dark, [x for x in feeder.blocks if x in lost]))

    def at_stake(effect: Effect) -> tuple[float, float]:
        buses = {*effect.dark, *block_buses(feeder, effect.cut_off)}
        critical, every = kilowatts(feeder, buses, critical=True), kilowatts(feeder, buses)
        return effect.probability * critical, effect.probability * every

    return sorted(found, key=at_stake, reverse=True)


def stakes(feeder: Feeder, effect: Effect) -> list[str]:
    """The kW that are kept dark, and the further kW cut off, each with its critical part."""
    behind = set(block_buses(feeder, effect.cut_off)).difference(effect.dark)
    return [
        f"{kw:,.0f} ({kilowatts(feeder, buses, critical=True):,.0f})" if kw else "-"
        for buses in (effect.dark, behind)
        for kw in [kilowatts(feeder, buses)]
    ]


def damage_summary(case: Case) -> str:
    hit = [s for s in case.scenarios.values() if s.damage.elements]
    return (
        f"{counted(len({s.damage.name for s in hit}), 'pattern')}, in {len(hit):,} of "
        f"{counted(len(case.scenarios), 'scenario')} "
        f"({share(sum(s.probability for s in hit))} of the probability)"
    )


def damage_sections(case: Case) -> list[Section]:
    if not case.damaged:
        return []
    feeder, found = case.feeder, effects(case)
    text = (
        f"The case has {damage_summary(case)}. What is kept dark waits for its repair, "
        "whatever the plan. What is cut off has no way to the grid until a repair, but a battery "
        "or a generator can feed it."
    )
    if len(found) > _MOST_PATTERNS:
        text += (
            f" These {_MOST_PATTERNS} put the most critical load at stake, weighted by their "
            "probability. The map shows any of them, and case/damage.csv lists all."
        )
    rows = [
        [
            x.damage.name,
            share(x.probability),
            broken_elements(feeder, x.damage, _MOST_ELEMENTS),
            kept_dark(feeder, x.damage) or "-",
            dark,
            listed(x.cut_off, most=_MOST_ELEMENTS) or "-",
            behind,
        ]
        for x in found[:_MOST_PATTERNS]
        for dark, behind in [stakes(feeder, x)]
    ]
    header = ["Pattern", "Probability", "Broken (repaired after)", "Kept dark", "kW (critical)"]
    table = Table([*header, "Blocks cut off", "kW (critical)"], rows)
    return [Section("damage", "Damage", [text], [table])]
