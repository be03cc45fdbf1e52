"""The polygon that stands for an apparent-power rating, with corners where the loads lie."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

from sdmgbs_decomp.case.folder import Case

Side = tuple[float, float]

# Corners in degrees from the loads' power-factor angle. The polygon gives up 0.9 % of the rating
# within 15 degrees of that angle, 1.8 % within 37, and 9.4 % at worst.
_CORNER_DEGREES = (-15, 0, 15, 37, 80, 130, 180, 230, 280, 323, 345)
# Each further corner is a row for every battery, phase and step, so only large loads get one.
_MOST_FURTHER_CORNERS = 4
_LEAST_SHARE = 0.02
_NEAR_DEGREES = 15
_SAME_DEGREES = 1


def rating_sides(load_q_per_p: float, further_degrees: Iterable[float] = ()) -> list[Side]:
    """Pairs (a, b) for which all a*P + b*Q <= S keeps (P, Q) inside the circle of radius S.

    The first two sides meet at the loads' power factor, from which further corners are measured.
    """
    *around, last = sorted({degrees % 360 for degrees in (*_CORNER_DEGREES, *further_degrees)})
    corners = [math.atan(load_q_per_p) + math.radians(x) for x in (last - 360, *around, last)]
    sides = []
    for left, right in pairwise(corners):
        normal, distance = (left + right) / 2, math.cos((right - left) / 2)
        sides.append((math.cos(normal) / distance, math.sin(normal) / distance))
    return sides


@lru_cache(maxsize=4)
def drawn_q_per_p(case: Case) -> float:
    """Of all the loads together, with their loss allowances."""
    total = sum(complex(load.drawn_mva.sum()) for load in case.feeder.loads.values())
    return round(total.imag / total.real, 9) if total.real > 0 else 0.0


@lru_cache(maxsize=4)
def rating_polygon(case: Case) -> list[Side]:
    """It has corners at all the load, and at the critical load and large loads if unlike that."""
    feeder, q_per_p = case.feeder, drawn_q_per_p(case)
    parts: dict[tuple[bool, str, int], complex] = defaultdict(complex)
    for bus, load in feeder.loads.items():
        for phase, mva in enumerate(load.drawn_mva.tolist()):
            parts[load.with_block, feeder.block_of(bus), phase] += mva
    least = _LEAST_SHARE * sum(map(abs, parts.values()))
    large = sorted((x for x in parts.values() if abs(x) > least), key=abs, reverse=True)
    critical = sum(mva for key, mva in parts.items() if key[0])
    further: list[float] = []
    for mva in (critical, *large):
        degrees = math.degrees(cmath.phase(mva) - math.atan(q_per_p))
        apart = min(abs((degrees - x + 180) % 360 - 180) for x in (*_CORNER_DEGREES, *further))
        if mva and abs(degrees) > _NEAR_DEGREES and apart > _SAME_DEGREES:
            further.append(degrees)
    return rating_sides(q_per_p, further[:_MOST_FURTHER_CORNERS])
