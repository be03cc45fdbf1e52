"""Where the names go on the map, so that they cover neither each other nor a switch."""

from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import Feeder
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.reporting.geometry import Positions

# All in pixels.
_WIDTH, _HEIGHT, _MARGIN, _SCHEMATIC_ROW = 1000, 740, 80, 60
_MARKER, _REACHES = 8, (11, 26, 44)
_FONT, _SMALL_FONT, _MOST_IN_FULL_SIZE = 13, 9, 60
_MOST_LOADS = 8
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))


class Label(NamedTuple):
    """It names the point midway between two buses, and has its middle `right` and `down` of it."""

    kind: str
    text: str
    ends: tuple[str, str]
    size: int
    right: int
    down: int
    leader: bool


def on_paper(placed: Positions, to_scale: bool) -> tuple[Positions, tuple[int, int]]:
    """The pixels of each bus, from the top left, and the size of the picture."""
    points = np.array([*placed.values()]) * (1, -1)
    points -= points.min(axis=0)
    extent = np.where(points.max(axis=0) > 0, points.max(axis=0), 1e-9)
    scale = (np.array([_WIDTH, _HEIGHT]) - 2 * _MARGIN) / extent
    if to_scale:
        scale[:] = scale.min()
    else:
        scale[1] = min(scale[1], _SCHEMATIC_ROW * len(set(points[:, 1])) / extent[1])
    points *= scale
    points += ((_WIDTH - points[:, 0].max()) / 2, _MARGIN)
    pixels = {bus: (x, y) for bus, (x, y) in zip(placed, points.round(1).tolist(), strict=True)}
    return pixels, (_WIDTH, round(points[:, 1].max()) + _MARGIN)


def _named_loads(feeder: Feeder) -> dict[str, str]:
    """The critical ones and those with a deadline; if they are too many, only the latter."""
    due = {bus: x.name for bus in feeder.deadlines if (x := feeder.loads[bus]).name}
    critical = {bus: x.name for bus, x in feeder.loads.items() if x.critical and x.name}
    return next((x for x in (critical | due, due) if len(x) <= _MOST_LOADS), {})


def map_labels(feeder: Feeder, plan: Plan, pixels: Positions) -> list[Label]:
    """Each in turn takes the nearest free place, or else the one that is covered least."""
    named = [("switch", name, (x.from_bus, x.to_bus)) for name, x in feeder.switches.items()]
    named += [("source", f"Battery {b.bus}", (b.bus, b.bus)) for b in plan.batteries]
    named += [("source", f"Generator {n}", (x.bus, x.bus)) for n, x in feeder.generators.items()]
    named += [("load", name, (bus, bus)) for bus, name in _named_loads(feeder).items()]
    named += [("source", "Grid", (feeder.grid_bus, feeder.grid_bus))]
    marked = {bus for _, _, ends in named for bus in ends}
    # A box is its middle, and half its width and height.
    taken = [(*np.mean([pixels[x] for x in ends], axis=0), _MARKER, _MARKER) for *_, ends in named]
    for block, buses in feeder.blocks.items():
        free = [bus for bus in buses if bus not in marked] or buses
        apart = np.array([pixels[x] for x in free]) - np.mean([pixels[x] for x in buses], axis=0)
        bus = free[np.hypot(*apart.T).argmin()]
        named.append(("block", block, (bus, bus)))

    font, labels = _FONT if len(named) <= _MOST_IN_FULL_SIZE else _SMALL_FONT, []
    for kind, text, ends in named:
        size = font + 3 * (kind == "block")
        half = np.array([0.33 * size * len(text) + 2, 0.65 * size])
        shifts = np.concatenate([np.array(_SIDES) * (half + reach) for reach in _REACHES])
        # On the lines of another block, a block's name would mislead.
        others = (x for x in pixels if kind == "block" and feeder.block_of(x) != text)
        boxes = np.array([*taken, *((*pixels[x], _MARKER, _MARKER) for x in others)])
        middles = np.mean([pixels[x] for x in ends], axis=0) + shifts
        overlaps = boxes[:, 2:] + half - np.abs(middles[:, None] - boxes[:, :2])
        best = int(overlaps.clip(min=0).prod(axis=2).sum(axis=1).argmin())
        taken.append((*middles[best], *half))
        right, down = map(round, shifts[best])
        # Straight beside its point, a name needs no line to it.
        labels.append(Label(kind, text, ends, size, right, down, leader=best >= len(_SIDES) // 2))
    return labels
