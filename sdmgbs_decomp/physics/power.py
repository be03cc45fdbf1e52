"""Linear forms of the power flow and of an apparent-power rating."""

import math
from itertools import pairwise

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes
from sdmgbs_decomp.case.settings import NetworkSettings

# Corners of the rating polygon, in degrees from the loads' power-factor angle. It gives up 0.9 %
# of the rating within 15 degrees of that angle, 1.8 % within 37, and 9.4 % at worst.
_CORNER_DEGREES = (-15, 0, 15, 37, 80, 130, 180, 230, 280, 323, 345)
_PHASOR = np.exp(-2j * np.pi / 3 * np.arange(3))
_ROTATION: Complexes = np.outer(_PHASOR, _PHASOR.conj())


def rating_sides(load_q_per_p: float) -> list[tuple[float, float]]:
    """Pairs (a, b) for which all a*P + b*Q <= S keeps (P, Q) inside the circle of radius S.

    The first two sides meet at the loads' power factor.
    """
    corners = [math.atan(load_q_per_p) + math.radians(degrees) for degrees in _CORNER_DEGREES]
    sides = []
    for left, right in pairwise(corners):
        normal, distance = (left + right) / 2, math.cos((right - left) / 2)
        sides.append((math.cos(normal) / distance, math.sin(normal) / distance))
    return sides


def without_neutral() -> Complexes:
    """Turns powers by phase into those that are left when their currents must add up to zero."""
    projection: Complexes = np.eye(3) - _ROTATION / 3
    return projection


def drop_matrix(impedance_ohm: Complexes, network: NetworkSettings) -> Complexes:
    """LinDist3Flow: a flow s in MVA by phase lowers squared p.u. voltage by (matrix @ s).real.

    A flow carries the whole loss allowance, but losses are spent half way on average. So half of
    the allowance causes no drop.
    """
    lossless = 2 * _ROTATION * impedance_ohm.conj() / (network.base_kv**2 / 3)
    allowance = complex(network.loss_allowance, network.reactive_loss_allowance)
    matrix: Complexes = lossless - (lossless * allowance).real / (2 + 2 * allowance.real)
    return matrix
