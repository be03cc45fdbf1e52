"""Linear forms of what energising and unbalanced load ask of an island's sources."""

import cmath
import math

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, PHASORS, Complexes, Feeder
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.physics.rating import drawn_q_per_p

_UNBALANCE_SIDES = 12


def transformer_mva(feeder: Feeder) -> dict[str, float]:
    """By block, the service transformers that come on with it."""
    total: dict[str, float] = {}
    for bus, mva in feeder.transformer_mva.items():
        if (block := feeder.block_of(bus)) != GRID:
            total[block] = total.get(block, 0) + float(mva.sum())
    return total


def negative_sequence(mva: Complexes) -> complex:
    """Of powers by phase. Over a rating, its size is that current as a share of the rated one."""
    return complex(mva @ PHASORS)


def unbalance_sides(case: Case) -> list[complex]:
    """Weights w for which all (w * z).real <= r keep z inside the circle of radius r.

    The polygon has a corner where a typical load on any one phase lies, and gives up 3.4 % at most.
    """
    half = math.pi / _UNBALANCE_SIDES
    normals = math.atan(drawn_q_per_p(case)) + half * np.arange(1, 2 * _UNBALANCE_SIDES, 2)
    return [cmath.rect(1 / math.cos(half), -x) for x in normals.tolist()]
