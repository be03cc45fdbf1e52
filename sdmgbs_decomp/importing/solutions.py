"""The engine's solutions: of the circuit as the script defines it, and of what the case keeps."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import Complexes, Floats
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.importing.demand import Demands
from sdmgbs_decomp.importing.elements import Elements
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.profiles import middle_day
from sdmgbs_decomp.importing.reading import disable, each, read_flows
from sdmgbs_decomp.importing.shapes import read_shape
from sdmgbs_decomp.opendss.engine import Engine, EngineError, complexes, solves
from sdmgbs_decomp.opendss.meters import Positions, node_positions, node_volts

CHECKED_SEASON = "summer"

_PATIENT = "set maxiterations=200 maxcontroliter=200"
_PROTECTION = ("fuse", "relay", "recloser")
_DISPATCHING = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol")


@dataclass
class Solution:
    """`drawn_kva` is by element, summed over its terminals: for a line, that is its loss."""

    positions: Positions
    volts: Complexes
    drawn_kva: dict[str, complex]
    taps: dict[tuple[str, int], float]

    def volts_at(self, bus: str, node: int) -> complex:
        return complex(self.volts[self.positions.get(f"{bus}.{node}", -1)])


@dataclass
class Day:
    """What each load draws at its rated voltage, at the hours of one day that have a solution."""

    number: int
    hours: list[int] = field(default_factory=list)
    kw: dict[str, Floats] = field(default_factory=dict)


def solves_as_scripted(dss: Engine) -> bool:
    """With all its generation, controls and protection."""
    disable(dss, "energymeter", "monitor")
    for settings in (_PATIENT, "set controlmode=off"):
        dss.Text.Command(settings)
        if solves(dss):
            return True
    return False


def solve_day(dss: Engine, demands: Demands) -> Day | None:
    """None if no load has a shape. This spoils the circuit."""
    if not any(x.shape for x in demands.by_load.values()):
        return None
    day, rows = Day(middle_day(CHECKED_SEASON) if demands.mode == "yearly" else 0), []
    disable(dss, "generator", "storage", "pvsystem", "isource", "indmach012")
    # The engine crashes on a shape with no values, even that of a disabled element.
    dss.Text.Command("batchedit tshape..* npts=1 interval=1 temp=[25]")
    for name in dss.LoadShape.AllNames():
        if read_shape(dss, name) is None:
            dss.Text.Command(f'edit "loadshape.{name}" npts=1 interval=1 mult=[1]')
    dss.Text.Command("batchedit load..* model=1 vlowpu=0.3 vminpu=0.5 vmaxpu=1000")
    dss.Text.Command(f"set mode={demands.mode} controlmode=off")
    for hour in range(1, 24):
        dss.Solution.DblHour(24 * day.number + hour)
        try:
            dss.Solution.SolveSnap()
        except EngineError:
            continue
        if dss.Solution.Converged():
            day.hours.append(hour)
            rows.append(complexes(dss.Circuit.AllElementLosses()).real)
    names = map(str.lower, dss.Circuit.AllElementNames())
    wanted = demands.by_load.keys() - demands.lacking_data
    day.kw = {x: kw for x, kw in zip(names, np.transpose(rows), strict=False) if x in wanted}
    return day


def solve_nominal(dss: Engine, path: Path, elements: Elements, notes: Notes) -> Solution:
    """With no generation, and no protection that would trip and hide part of the feeder."""
    disable(dss, "pvsystem", "generator", "swtcontrol", *_DISPATCHING, *_PROTECTION)
    for settings, means in (
        (_PATIENT, ""),
        ("set controlmode=off", "its controls off"),
        ("set loadmodel=admittance", "its loads as impedances"),
    ):
        dss.Text.Command(settings)
        if solves(dss):
            notes.add("unsolved", *filter(None, [means]))
            read_flows(dss, elements)
            return read_solution(dss, elements)
    raise bad_input(path, "", "OpenDSS finds no solution, even with its loads as impedances")


def tripped(dss: Engine, elements: Elements) -> list[str]:
    """The protective devices that have opened in the last solution."""
    names = []
    for name in (name for kind in _PROTECTION for name in each(dss, kind)):
        if (x := elements.get(dss.Properties.Value("switchedobj").lower())) and not x.opened:
            dss.Circuit.SetActiveElement(x.name)
            names += [name] * any(dss.CktElement.IsOpen(i + 1, 0) for i in range(len(x.buses)))
    return names


def read_solution(dss: Engine, elements: Elements) -> Solution:
    names, taps = map(str.lower, dss.Circuit.AllElementNames()), {}
    drawn = dict(zip(names, complexes(dss.Circuit.AllElementLosses()).tolist(), strict=True))
    for x in elements.values():
        if x.tapped_winding is not None:
            dss.Circuit.SetActiveElement(x.name)
            dss.Properties.Value("wdg", str(x.tapped_winding + 1))
            taps[x.name, x.tapped_winding + 1] = float(dss.Properties.Value("tap"))
    return Solution(node_positions(dss), node_volts(dss), drawn, taps)
