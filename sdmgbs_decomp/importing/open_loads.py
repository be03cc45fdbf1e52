"""Loads and PV systems with open conductors, which the engine does not solve reliably.

It keeps injecting the current of an earlier solution, and reports their full power.
"""

import math

from sdmgbs_decomp.importing.elements import Element, Elements
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.wiring import is_cut_off
from sdmgbs_decomp.opendss.commands import terminal_at
from sdmgbs_decomp.opendss.engine import Engine


def redefine_open_loads(dss: Engine, elements: Elements, notes: Notes) -> list[str]:
    """Each is disabled, or keeps the phases that are closed. Returns the commands that do so."""
    commands = []
    for x in [x for x in elements.values() if x.kind in ("load", "pvsystem") and x.opened]:
        if is_cut_off(x):
            notes.add("opened", x.name)
            commands.append(f"disable {elements.pop(x.name).name}")
        else:
            notes.add("conductors", x.name)
            commands += [f"close {x.name} 1 {k + 1}" for _, k in sorted(x.opened)]
            commands.append(_on_closed_phases(dss, x))
    return commands


def _on_closed_phases(dss: Engine, x: Element) -> str:
    dss.Circuit.SetActiveElement(x.name)
    nodes = dss.CktElement.NodeOrder()
    closed = [node for k, node in enumerate(nodes) if (0, k) not in x.opened]
    if x.delta:
        # The two parts at the open corner are in series, beside the third.
        x.phases, x.share = 1, 1 / 2
    else:
        closed = [node for k, node in enumerate(nodes[:-1]) if (0, k) not in x.opened]
        x.phases, x.share = len(closed), len(closed) / x.phases
        x.kv /= math.sqrt(3) if x.phases == 1 else 1
        closed.append(nodes[-1])
    x.kva, x.opened = x.share * x.kva, set()
    if x.kind == "load":
        sizes = f"kw={x.kva.real} kvar={x.kva.imag}"
    else:
        sizes = " ".join(f"{k}={x.share * float(dss.Properties.Value(k))}" for k in ("pmpp", "kva"))
    return (
        f"edit {x.name} phases={x.phases} bus1={terminal_at(x.buses[0], closed)} kv={x.kv} {sizes}"
    )
