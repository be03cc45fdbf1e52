"""How large each load is and what it follows, by what OpenDSS would draw."""

from dataclasses import dataclass

import numpy as np

from sdmgbs_decomp.importing.elements import Element
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.shapes import Shape, read_shape
from sdmgbs_decomp.opendss.engine import Engine, complexes

_UNSCALED = "set year=0 loadmult=1"
_FIXED = 1
# Loads keep their kW if their shapes peak alike, and no higher than a per-unit shape can.
_ALIKE = 1.1
_HIGHEST_PER_UNIT = 1.5


@dataclass(frozen=True)
class Demand:
    """`snapshot_kva` is what a load draws at its rated voltage when no shape applies.

    With no shape it is either `constant`, or the circuit does not say how it varies.
    """

    written_kva: complex
    snapshot_kva: complex
    shape: Shape | None
    constant: bool
    share: float

    @property
    def scale(self) -> float:
        """What turns the shape into kW."""
        return self.share if self.shape and self.shape.in_kw else self.snapshot_kva.real

    @property
    def peak_kw(self) -> float:
        return self.scale * (self.shape.peak if self.shape else 1)


@dataclass(frozen=True)
class Demands:
    """`mode` is the engine's solution mode in which the loads follow these shapes.

    In that mode, the loads of `lacking_data` would follow a shape that has no values.
    """

    by_load: dict[str, Demand]
    mode: str
    lacking_data: set[str]


def read_demands(dss: Engine, loads: list[Element], notes: Notes) -> Demands:
    factors, shapes = _factors(dss, loads, notes), dict[str, Shape | None]()
    named: dict[Element, list[str]] = {}
    fixed = set()
    for load in loads:
        dss.Loads.Name(load.label)
        named[load] = [dss.Loads.Yearly(), dss.Loads.Daily()]
        if dss.Loads.Status() == _FIXED:
            fixed.add(load)
            named[load] = ["", ""]
    for name in {name for names in named.values() for name in names}:
        shapes[name] = read_shape(dss, name) if name else None
    pairs = {load: [shapes[name] for name in names] for load, names in named.items()}
    yearly = any(year and (not day or year.days > day.days) for year, day in pairs.values())
    by_load, shaped = {}, any(shapes.values())
    for load, (year, day) in pairs.items():
        constant = load in fixed or (shaped and not any(named[load]))
        shape = (year or day) if yearly else day
        snapshot = load.kva * factors.get(load, 1)
        by_load[load.name] = Demand(load.kva, snapshot, shape, constant, load.share)
    used = 0 if yearly else 1
    lacking = {x.name for x in loads if named[x][used] and not pairs[x][used]}
    return Demands(by_load, ("yearly", "daily")[used], lacking)


def _factors(dss: Engine, loads: list[Element], notes: Notes) -> dict[Element, float]:
    """What growth and LoadMult make of each load, from the admittances that the engine builds."""
    year, multiplier = dss.Solution.Year(), dss.Solution.LoadMult()
    if (year, multiplier) == (0, 1):
        return {}
    notes.add("scaled", *[f"year {year}"] * bool(year))
    notes.add("scaled", *[f"LoadMult {multiplier:g}"] * (multiplier != 1))
    sizes = []
    for setting in (_UNSCALED, f"set year={year} loadmult={multiplier!r}"):
        # Any edit makes the engine build a load's admittance anew.
        dss.Text.Commands([setting, "batchedit load..* relweight=1"])
        dss.Solution.BuildYMatrix(2, True)
        sizes.append([_size(dss, load) for load in loads])
    return {x: after / before for x, before, after in zip(loads, *sizes, strict=True) if before}


def _size(dss: Engine, load: Element) -> float:
    dss.Circuit.SetActiveElement(load.name)
    return float(np.abs(complexes(dss.CktElement.YPrim())).sum())


def size_loads(loads: list[Element], demands: Demands, notes: Notes) -> list[str]:
    """Set each load's kVA in the case, and return commands that do so in the circuit.

    A case has one curve for all loads. Where their shapes peak at different heights, each load
    takes its own peak as its size, so that the curve does not move power from one to another.
    """
    drawing = [x for x in (demands.by_load[load.name] for load in loads) if x.peak_kw > 0]
    peaks = [x.shape.peak if x.shape and not x.shape.in_kw else 1 for x in drawing] or [1]
    idle = any(x.peak_kw <= 0 < x.scale for x in demands.by_load.values())
    unlike = idle or max(peaks) > min(_ALIKE * min(peaks), _HIGHEST_PER_UNIT)
    commands = [_UNSCALED] * any(x.snapshot_kva != x.written_kva for x in demands.by_load.values())
    for load in loads:
        demand = demands.by_load[load.name]
        load.kva = kva = demand.snapshot_kva
        if (shape := demand.shape) and demand.scale > 0:
            kw = max(demand.peak_kw, 0) if unlike or shape.in_kw else kva.real
            kvar = kw * kva.imag / kva.real if kva.real else 0
            if shape.reactive is not None and shape.peak > 0:
                at_peak = shape.reactive[shape.values.argmax()]
                kvar = (kw if shape.in_kw else kvar) * at_peak / shape.peak
            load.kva = complex(kw, kvar)
            if abs(kw - kva.real) > 1e-6 * kw:
                notes.add("sized", f"{load.label} ({kva.real:.6g} to {kw:.6g} kW)")
        if abs(load.kva - demand.written_kva) > 1e-9 * abs(load.kva):
            commands.append(f"edit {load.name} kw={load.kva.real:.12g} kvar={load.kva.imag:.12g}")
    return commands
