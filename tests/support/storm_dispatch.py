"""Whether batteries and generators can carry a sequence of layouts and loads."""

import math
from contextlib import contextmanager
from typing import NamedTuple

import highspy
import numpy as np
from support.operating_dispatch import added_rows
from support.operating_states import GRID, around

_KINDS = MW, HZ, USED = range(3)


class Source(NamedTuple):
    """It has `store`, in MWh or litres, of which a MWh takes `rate` and an hour on `idle`."""

    bus: str
    block: str
    mva: float
    least_mw: float
    controller: object  # None if it follows the grid.
    store: float
    room: float = 0.0
    rate: float = 1.0
    idle: float = 0.0
    start_minutes: float = 0.0

    @property
    def mwh(self):
        return self.store / self.rate if self.rate else math.inf


class Dispatch:
    """Rows come and go with the steps. Frequencies are counted from the nominal one."""

    def __init__(self, settings, sources, steps):
        self._settings, self._sources, limits = settings, sources, settings.frequency
        hz = limits.min_hz - limits.nominal_hz, limits.max_hz - limits.nominal_hz
        bounds = [b for x in sources for b in [(-x.mva, x.mva), hz, (-x.room, x.store)] * steps]
        # A spare column stands in if there is no source.
        self._highs, size = highspy.Highs(), len(bounds) + 1
        self._highs.silent()
        self._highs.addVars(size, *np.array([*bounds, (0, 0)], dtype=float).T.copy())
        self._columns = np.eye(size)[:-1].reshape(len(sources), steps, len(_KINDS), size)

    @contextmanager
    def with_step(self, step, state, net_mw):
        """Gives whether the steps so far can be carried."""
        with added_rows(self._highs, list(self._rows(step, state, net_mw))):
            self._highs.run()
            status = self._highs.getModelStatus().name
            assert status in ("kOptimal", "kInfeasible"), status
            yield status == "kOptimal"

    def _rows(self, step, state, net_mw):
        limits, now, layout = self._settings.frequency, self._columns[:, step.number], state.layout
        nominal, sources = limits.nominal_hz, self._sources
        for part in (x for x in layout.parts if GRID not in x):
            supply = sum(now[n][MW] for n in state.on if sources[n].block in part)
            yield net_mw[part], supply, net_mw[part]
        for n, (source, x) in enumerate(zip(sources, now, strict=True)):
            was = 0 * x if step.previous is None else self._columns[n][step.previous]
            idle = step.hours * source.idle * (n in state.on)
            yield idle, x[USED] - was[USED] - step.hours * source.rate * x[MW], idle
            if n not in state.on:
                yield from ((0, x[kind], 0) for kind in (MW, HZ))
                continue
            yield source.least_mw, x[MW], source.mva
            if (own := source.controller) is None:
                continue
            change = nominal * (x[MW] - was[MW]) / source.mva
            yield (
                -limits.rocof_max_hz_per_s,
                change / (2 * own.inertia_s),
                limits.rocof_max_hz_per_s,
            )
            qss = was[HZ] - change / (own.damping_pu + own.droop_gain_pu)
            part, island = around(source.block, layout.parts), around(source.block, layout.islands)
            if GRID not in part:
                yield limits.qss_min_hz - nominal, qss, limits.qss_max_hz - nominal
            if GRID in island:
                yield 0, x[HZ], 0
            elif island == part:
                yield 0, x[HZ] - qss, 0
            tolerance = self._settings.switching.sync_frequency_tolerance_hz
            for other in state.on - {n}:
                if sources[other].controller and sources[other].block in island:
                    yield -tolerance, x[HZ] - now[other][HZ], tolerance
