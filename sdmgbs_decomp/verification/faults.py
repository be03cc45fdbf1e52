"""The least current that a bolted fault draws through each protective device of an island."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import Branch, Complexes, Feeder
from sdmgbs_decomp.case.folder import Case

# A fault's current leaves on one phase, and comes back through the ground or on another.
_LOOPS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1], [-1, 0, 1]])
_DRIVING_PU = np.sqrt(2 * np.abs(_LOOPS).sum(axis=1) - 1)  # Of the voltage to neutral.


class Infeed(NamedTuple):
    """A running source, and the most that it gives a fault as a three-phase MVA."""

    bus: str
    mva: float


class _Wires:
    def __init__(self, feeder: Feeder) -> None:
        self.devices = {(feeder.switches.get(x) or feeder.lines[x]): x for x in feeder.pickup_a}
        self.beside: dict[str, list[tuple[str, Branch, bool, Complexes]]] = {}
        for switched, branches in ((False, feeder.lines), (True, feeder.switches)):
            for x in branches.values():
                ohm = np.einsum("ki,ij,kj->k", _LOOPS, x.impedance_ohm, _LOOPS).astype(complex)
                ohm[np.delete(_LOOPS, x.phases, axis=1).any(axis=1)] = np.nan
                self.beside.setdefault(x.from_bus, []).append((x.to_bus, x, switched, ohm))
                self.beside.setdefault(x.to_bus, []).append((x.from_bus, x, switched, ohm))

    def zones(
        self, start: str, conducting: frozenset[str]
    ) -> Iterator[tuple[tuple[Branch, str], str, Complexes]]:
        """For each bus behind a device: the last one and its far end, the bus, and its loops."""
        waiting: list[tuple[tuple[Branch, str] | None, str, Complexes]]
        waiting, seen = [(None, start, np.zeros(len(_LOOPS), dtype=complex))], {start}
        while waiting:
            zone, bus, ohm = waiting.pop()
            if zone:
                yield zone, bus, ohm
            for far, branch, switched, more in self.beside.get(bus, ()):
                if far not in seen and (not switched or branch.name in conducting):
                    seen.add(far)
                    own = (branch, far) if branch in self.devices else zone
                    waiting.append((own, far, ohm + more))


_wires = lru_cache(maxsize=4)(_Wires)


@lru_cache(maxsize=1024)
def least_fault_amperes(
    case: Case, infeeds: tuple[Infeed, ...], conducting: frozenset[str]
) -> dict[str, float]:
    """By device, at its own voltage. One with sources on both sides has a zone on each."""
    wires, base_kv = _wires(case.feeder), case.settings.network.base_kv
    zones: dict[tuple[Branch, str], dict[int, dict[str, Complexes]]] = {}
    for number, infeed in enumerate(infeeds):
        for zone, bus, ohm in wires.zones(infeed.bus, conducting):
            zones.setdefault(zone, {}).setdefault(number, {})[bus] = ohm
    least: dict[str, float] = {}
    for (branch, _), fed in zones.items():
        buses = dict.fromkeys(bus for own in fed.values() for bus in own)
        absent = np.full(len(_LOOPS), np.nan)
        ohms = np.abs([[own.get(bus, absent) for bus in buses] for own in fed.values()])
        with np.errstate(divide="ignore"):
            stiff = (_DRIVING_PU * base_kv**2 / ohms).reshape(len(fed), -1)
        stiff = np.nan_to_num(stiff[:, ~np.isnan(stiff).all(axis=0)], nan=0, posinf=np.inf)
        # Some sources give all that they can, or else one of them holds its voltage. So the fault
        # draws at least their sum, or what the farthest of them would drive alone.
        limits = np.array([infeeds[number].mva for number in fed])
        together = np.einsum("i,ijf->jf", limits, stiff[:, None] >= stiff[None])
        mva = np.minimum(together, stiff).max(axis=0).min(initial=np.inf)
        amperes = 1000 * mva / (math.sqrt(3) * case.feeder.buses[branch.from_bus].base_kv)
        name = wires.devices[branch]
        least[name] = min(float(amperes), least.get(name, math.inf))
    return {name: amperes for name, amperes in least.items() if amperes < math.inf}
