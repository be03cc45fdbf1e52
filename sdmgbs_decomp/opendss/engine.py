"""A private OpenDSS engine that opens no window, runs no program and stays out of our folder."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect

from sdmgbs_decomp.case.feeder import Complexes

# OpenDSSDirect.py's context, which has no type information.
Engine = Any
EngineError: type[Exception] = opendssdirect.DSSException

# These are shared by all engines of the process, so each is put back afterwards.
_PERMISSIONS = ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms")


@contextmanager
def engine() -> Iterator[tuple[Engine, Path]]:
    """The engine, and the temporary folder into which anything that it writes goes."""
    basic = opendssdirect.dss.Basic
    before = {name: getattr(basic, name)() for name in _PERMISSIONS}
    with tempfile.TemporaryDirectory(prefix="sdmgbs-") as scratch:
        try:
            for name in _PERMISSIONS:
                getattr(basic, name)(False)
            dss = opendssdirect.NewContext()
            dss.Basic.DataPath(scratch)
            yield dss, Path(scratch)
            dss.Basic.ClearAll()
        finally:
            for name, allowed in before.items():
                getattr(basic, name)(allowed)


def message_of(error: Exception) -> str:
    """The engine's message on one line."""
    return " ".join(str(error.args[-1]).split())


def complexes(pairs: Any) -> Complexes:
    return np.asarray(pairs, dtype=float).view(complex)


def solves(dss: Engine) -> bool:
    try:
        dss.Solution.Solve()
    except EngineError:
        return False
    return bool(dss.Solution.Converged() and np.isfinite(dss.Circuit.AllBusVMag()).all())
