"""Machines that draw power become loads of the circuit, so that a schedule can set them."""

import math
from dataclasses import dataclass

from sdmgbs_decomp.importing.elements import Elements
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.reading import each
from sdmgbs_decomp.importing.solutions import solves_as_scripted
from sdmgbs_decomp.importing.supply import unused
from sdmgbs_decomp.opendss.engine import Engine, complexes
from sdmgbs_decomp.opendss.script import Script, run_again

# A machine that is further from its kW than this is dark or has stalled.
_RUNNING = 0.05
# At OpenDSS's default power factor for a load.
_KVAR_PER_KW = math.tan(math.acos(0.88))
# Unlike a load, a machine takes no part in the yearly growth.
_NO_GROWTH = "new growthshape.sdmgbs_none npts=1 year=[1] mult=[1]"


@dataclass
class _Motor:
    name: str
    connection: str
    kw: float
    fixed_slip: bool


def redraw_motors(dss: Engine, script: Script, elements: Elements, notes: Notes) -> bool:
    """Each gets the power that it draws in the script's solution. Returns whether there is any."""
    motors = [
        _read(dss, name)
        for kind, sign in (("indmach012", 1), ("generator", -1))
        for name in each(dss, kind)
        if dss.CktElement.Enabled() and sign * float(dss.Properties.Value("kw")) > 0
    ]
    if not motors:
        return False
    solved, commands, taken = solves_as_scripted(dss), [_NO_GROWTH], set(elements)
    for x in motors:
        dss.Circuit.SetActiveElement(x.name)
        commands.append(f"disable {x.name}")
        if dss.CktElement.IsOpen(1, 0):
            notes.add("opened", x.name)
            continue
        kva = complex(complexes(dss.CktElement.Powers()).sum()) if solved else 0j
        if kva.real > _RUNNING * x.kw and x.fixed_slip:
            x.kw = kva.real
        if abs(kva.real / x.kw - 1) < _RUNNING:
            kvar, doubt = kva.imag, ""
        else:
            kvar, doubt = _KVAR_PER_KW * x.kw, f", assumed as OpenDSS has {kva.real:,.0f} kW"
        notes.add("motors", f"{x.name} ({x.kw:,.6g} kW and {kvar:,.0f} kvar{doubt})")
        taken.add(load := unused(f"load.{x.name.partition('.')[2]}", taken))
        commands.append(
            f"new {load} {x.connection} kw={x.kw:.6g} kvar={kvar:.6g} model=1 vminpu=0.7 "
            "vmaxpu=1.3 status=exempt growth=sdmgbs_none"
        )
    run_again(dss, script)
    script.amend(dss, commands)
    return True


def _read(dss: Engine, name: str) -> _Motor:
    value, induction = dss.Properties.Value, name.startswith("indmach012.")
    keys = ("phases", "bus1", "kv", "conn", "daily", "yearly")
    connection = " ".join(f'{key}="{value(key)}"' for key in keys if value(key))
    fixed_slip = induction and value("slipoption").lower().startswith("f")
    return _Motor(name, connection, abs(float(value("kw"))), fixed_slip)
