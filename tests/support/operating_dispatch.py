"""Whether batteries can carry a given sequence of layouts and loads, as rows that come and go."""

from contextlib import contextmanager

import highspy
import numpy as np
from scipy import sparse
from support.operating_states import GRID, around

_KINDS = DISCHARGE, CHARGE, MODE, HZ, USED = range(5)


@contextmanager
def added_rows(highs, rows):
    """Each row is (lower limit, coefficients, upper limit)."""
    start = highs.getNumRow()
    if rows:
        low, matrix, high = (np.array(x, dtype=float) for x in zip(*rows, strict=True))
        a = sparse.csr_array(matrix)
        highs.addRows(len(rows), low, high, a.nnz, a.indptr[:-1], a.indices, a.data)
    yield
    highs.deleteRows(len(rows), np.arange(start, start + len(rows)))


class Dispatch:
    """`batteries` maps a block to (MVA, MWh). Frequencies are counted from the nominal one."""

    def __init__(self, settings, batteries, steps):
        self._settings, self._batteries = settings, batteries
        soc, limits, bounds = settings.battery, settings.frequency, []
        for mva, mwh in batteries.values():
            hz = limits.min_hz - limits.nominal_hz, limits.max_hz - limits.nominal_hz
            used = (soc.soc_start - soc.soc_max) * mwh, (soc.soc_start - soc.soc_min) * mwh
            bounds += [(0, mva), (0, mva), (0, 1), hz, used] * steps
        # A spare column stands in if there is no battery.
        self._highs, size = highspy.Highs(), len(bounds) + 1
        self._highs.silent()
        self._highs.addVars(size, *np.array([*bounds, (0, 0)], dtype=float).T.copy())
        columns = np.eye(size)[:-1].reshape(len(batteries), steps, len(_KINDS), size)
        self._columns, self._size = dict(zip(batteries, columns, strict=True)), size
        self._lossy = soc.charge_efficiency * soc.discharge_efficiency < 1

    @contextmanager
    def with_step(self, step, layout, net_mw):
        """Gives whether the steps so far can be carried, if a battery could burn energy."""
        with added_rows(self._highs, list(self._rows(step, layout, net_mw))):
            yield self._feasible()

    def holds_without_burning(self):
        if not self._lossy:
            return True
        modes = np.arange(MODE, self._size - 1, len(_KINDS))
        self._highs.changeColsIntegrality(len(modes), modes, np.ones(len(modes), dtype=np.uint8))
        feasible = self._feasible()
        self._highs.changeColsIntegrality(len(modes), modes, np.zeros(len(modes), dtype=np.uint8))
        return feasible

    def _feasible(self):
        self._highs.run()
        status = self._highs.getModelStatus().name
        assert status in ("kOptimal", "kInfeasible"), status
        return status == "kOptimal"

    def _rows(self, step, layout, net_mw):
        limits, controller = self._settings.frequency, self._settings.controller
        soc, nominal = self._settings.battery, limits.nominal_hz
        now = {block: columns[step.number] for block, columns in self._columns.items()}
        output = {block: x[DISCHARGE] - x[CHARGE] for block, x in now.items()}
        for part in layout.parts:
            if GRID not in part:
                yield net_mw[part], sum(output[b] for b in part & layout.running), net_mw[part]
        for block, (mva, _) in self._batteries.items():
            x = now[block]
            was = 0 * x if step.previous is None else self._columns[block][step.previous]
            drawn = x[DISCHARGE] / soc.discharge_efficiency - x[CHARGE] * soc.charge_efficiency
            yield 0, x[USED] - was[USED] - step.hours * drawn, 0
            if block not in layout.running:
                yield from ((0, x[kind], 0) for kind in (DISCHARGE, CHARGE, HZ))
                continue
            yield -np.inf, x[DISCHARGE] - mva * x[MODE], 0
            yield -np.inf, x[CHARGE] + mva * x[MODE], mva
            change = (output[block] - was[DISCHARGE] + was[CHARGE]) / mva
            rocof = nominal * change / (2 * controller.inertia_s)
            yield -limits.rocof_max_hz_per_s, rocof, limits.rocof_max_hz_per_s
            qss = was[HZ] - nominal * change / (controller.damping_pu + controller.droop_gain_pu)
            part, island = around(block, layout.parts), around(block, layout.islands)
            if GRID not in part:
                yield limits.qss_min_hz - nominal, qss, limits.qss_max_hz - nominal
            if GRID in island:
                yield 0, x[HZ], 0
            elif island == part:
                yield 0, x[HZ] - qss, 0
            tolerance = self._settings.switching.sync_frequency_tolerance_hz
            for other in island & layout.running - {block}:
                yield -tolerance, x[HZ] - now[other][HZ], tolerance
