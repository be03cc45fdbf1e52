"""Where a solution leaves the taps and the capacitors, for a script that then holds them there."""

import re
from contextlib import suppress

from sdmgbs_decomp.opendss.engine import Engine, EngineError

_FREEZING = re.compile(
    r"set controlmode=\W?of|disable\W+(reg|cap)control"
    r"|.*\b(reg|cap)control\..*\b(en\w*\s*=\s*\W?[nf]|maxtapc\w*\s*=\s*0)",
    re.IGNORECASE,
)


def freezes_controls(command: str) -> bool:
    return bool(_FREEZING.match(command)) and not command.startswith("new")


def settled_positions(dss: Engine) -> list[str]:
    """Solve, and return commands that set what the controls have set."""
    with suppress(EngineError):
        dss.Text.Command("solve")
    commands = []
    for control in dss.RegControls:
        label, winding = control.Transformer(), control.TapWinding()
        kind = "transformer" if label.lower() in dss.Transformers.AllNames() else "autotrans"
        dss.Circuit.SetActiveElement(name := f"{kind}.{label}")
        dss.Properties.Value("wdg", str(winding))
        commands.append(f"edit {name} wdg={winding} tap={dss.Properties.Value('tap')}")
    for control in dss.CapControls:
        dss.Capacitors.Name(label := control.Capacitor())
        states = " ".join(map(str, dss.Capacitors.States()))
        commands.append(f"edit capacitor.{label} states=[{states}]")
    return commands
