"""Lines and reactors without impedance, for which the engine can build no admittance."""

import numpy as np

from sdmgbs_decomp.opendss.commands import IDEAL, JUMPER_OHM, matrix
from sdmgbs_decomp.opendss.engine import Engine, is_stated


def mend_shorts(dss: Engine) -> dict[str, str]:
    """For each, disabled ones too, the command that gives it next to no impedance."""
    commands = {}
    for label in dss.Lines.AllNames() if dss.Lines.Count() else ():
        dss.Lines.Name(label)
        if edit := _for_line(dss):
            commands[f"line.{label}"] = f'edit "line.{label}" {edit}'
    for label in dss.Reactors.AllNames() if dss.Reactors.Count() else ():
        dss.Reactors.Name(label)
        if dss.Reactors.R() == dss.Reactors.X() == 0:
            commands[f"reactor.{label}"] = f'edit "reactor.{label}" r={JUMPER_OHM} x=0'
    return commands


def _for_line(dss: Engine) -> str:
    line = dss.Lines
    if not (length := line.Length()):
        return IDEAL
    # The engine works these out from the wires, when it first needs them.
    if line.Geometry() or line.Spacing():
        return ""
    size = line.Phases()
    # The engine's matrices lag behind these values, until it builds the admittances.
    if is_stated(dss, "R1"):
        r1, x1, r0, x0 = line.R1(), line.X1(), line.R0(), line.X0()
        if (r1 or x1) and (r0 or x0 or size == 1):
            return ""
        return f"r1={r1 + JUMPER_OHM / length} x1={x1} r0={r0 + JUMPER_OHM / length} x0={x0}"
    r, x, c = (np.reshape(m(), (size, size)) for m in (line.RMatrix, line.XMatrix, line.CMatrix))
    # One sequence without impedance is enough to stop the engine.
    if not np.isfinite(r + x).all() or np.linalg.matrix_rank(r + 1j * x, rtol=1e-12) == size:
        return ""
    r = r + np.eye(size) * JUMPER_OHM / length
    return f"rmatrix={matrix(r)} xmatrix={matrix(x)} cmatrix={matrix(c)}"
