"""A private OpenDSS engine that opens no window, runs no program and stays out of our folder."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import opendssdirect

from sdmgbs_decomp.case.feeder import Complexes

# OpenDSSDirect.py's context, which has no type information.
Engine = Any
EngineError: type[Exception] = opendssdirect.DSSException

# These are shared by all engines of the process, so each is put back afterwards.
_PERMISSIONS = ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms")
# The first takes half a watt at 7.2 kV. Rounding loses it beside a line of less than a microhm.
_LEAKS_SIEMENS = (1e-8, 1e-7, 1e-6)
# Nothing can make such a core live, so it may leak more.
_SPARE_CORE_SIEMENS = 1e-4
_WIRES = ("line.", "reactor.")
# The classes that carry current.
WIRED = (
    *("line", "reactor", "capacitor", "transformer", "autotrans", "vsource", "isource"),
    *("load", "pvsystem", "generator", "storage", "indmach012"),
)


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


def is_stated(dss: Engine, key: str) -> bool:
    """Whether the script sets this property of the active element. Letter case counts."""
    return f'"{key}":' in dss.Element.ToJSON(0)


def complexes(pairs: Any) -> Complexes:
    return np.asarray(pairs, dtype=float).view(complex)


def solves(dss: Engine) -> bool:
    """Solve the circuit. A node that is dark or floats is no reason to fail."""
    try:
        for siemens in (*_LEAKS_SIEMENS, 0):
            dss.Solution.Solve()
            finite = np.isfinite(dss.Circuit.AllBusVMag()).all()
            if finite and dss.Solution.Converged():
                return True
            if not siemens:
                break
            if finite and not (_give_bases(dss) or _earth_spare_cores(dss)):
                break
            if not finite and not _earth_floating(dss, siemens):
                break
            dss.Solution.BuildYMatrix(2, True)
            dss.Solution.SolveDirect()
    except EngineError:
        pass
    return False


def _give_bases(dss: Engine) -> bool:
    """Without a base voltage, the rounding errors on a neutral never count as converged."""
    commands = []
    for number, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(number)
        if not dss.Bus.kVBase():
            kv = np.abs(complexes(dss.Bus.Voltages())).max(initial=1000) / 1000
            commands.append(f'setkvbase bus="{bus}" kvln={kv}')
    for command in commands:
        dss.Text.Command(command)
    return bool(commands)


def _earth_floating(dss: Engine, siemens: float) -> bool:
    """Give a leak to each node with no path to earth.

    These have no voltage in the linear solution either, unlike those of one that diverges.
    """
    dss.Solution.SolveDirect()
    floating = np.array(dss.Circuit.AllNodeNames())[~np.isfinite(dss.Circuit.AllBusVMag())]
    _leak(dss, floating, siemens)
    return bool(floating.size)


def _earth_spare_cores(dss: Engine) -> bool:
    """Give a leak to each wire that is joined to nothing but other wires.

    Only its capacitance holds its voltage, which is then rounding noise that never converges.
    """
    joined, held, active = nx.utils.UnionFind(), set[str](), dss.CktElement
    for name in dss.Circuit.AllElementNames():
        dss.Circuit.SetActiveElement(name)
        if not active.Enabled() or name.lower().partition(".")[0] not in WIRED:
            continue
        buses = np.repeat([x.partition(".")[0] for x in active.BusNames()], active.NumConductors())
        nodes = [f"{bus}.{n}".lower() for bus, n in zip(buses, active.NodeOrder(), strict=True)]
        if name.lower().startswith(_WIRES):
            for pair in np.reshape(nodes, (2, -1)).T.tolist():
                joined.union(*pair)
            held.update(x for x in nodes if x.endswith(".0"))
        else:
            held.update(nodes)
    spare = [min(wire) for wire in joined.to_sets() if not wire & held]
    _leak(dss, spare, _SPARE_CORE_SIEMENS)
    return bool(spare)


def _leak(dss: Engine, nodes: Iterable[str], siemens: float) -> None:
    for node in nodes:
        dss.Text.Command(
            f'new load.sdmgbs_leak{dss.Circuit.NumCktElements()} phases=1 bus1="{node}" model=2 '
            f"status=fixed kv=1 kw={1000 * siemens} kvar=0"
        )
