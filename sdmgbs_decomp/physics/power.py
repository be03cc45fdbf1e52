"""Linear forms of the power flow."""

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes
from sdmgbs_decomp.case.settings import NetworkSettings

_PHASOR = np.exp(-2j * np.pi / 3 * np.arange(3))
_ROTATION: Complexes = np.outer(_PHASOR, _PHASOR.conj())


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
