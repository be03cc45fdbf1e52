"""What a Generator is. Scripts use the class for engines, PV, wind and voltage support alike."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from sdmgbs_decomp.errors import bad_input, listed, suggestion
from sdmgbs_decomp.importing.shapes import Shape, read_shape
from sdmgbs_decomp.opendss.engine import Engine, is_stated

KINDS = DIESEL, FOLLOWING, PV, WIND, OFF = "diesel", "grid-following", "pv", "wind", "off"

# Values of a Generator's Model.
HOLDS_VOLTAGE, _INVERTER = "3", "7"
# With less kW than this share of its kVA, a machine is there for its reactive power.
_LEAST_ACTIVE = 0.02
# The first that matches counts, as the rest of a name is often a place: diesel_windmill_road.
_NAMED = (
    (DIESEL, re.compile(r"diesel|genset")),
    (PV, re.compile(r"solar|photovolt|(?<![a-z])(gen|dg|der)?pv|pv(?![a-z])")),
    (WIND, re.compile(r"wind(?!ing|ow|on|sor)|wtg|dfig|(?<![a-z])wt(?![a-z])")),
    (OFF, re.compile(r"bess|batter|storage")),
    (DIESEL, re.compile(r"standby|backup")),
)
_SHAPES = "yearly", "daily", "duty"
# Output below this share of the peak is none, as meters show a little at night.
_DARK = 0.02


@dataclass(frozen=True)
class Verdict:
    """`guess` has the grounds for it, if the script does not settle the kind."""

    kind: str
    guess: str = ""


def kinds_given(labels: list[str], given: Mapping[str, str]) -> dict[str, str]:
    """By label. A name may have wildcards; one without counts before them, and else the last."""
    matched, named = dict[str, str](), {}
    for name, text in given.items():
        pattern, kind = name.strip().lower().removeprefix("generator."), text.strip().lower()
        if kind not in KINDS:
            cause = f"'{text}' is not one of {', '.join(KINDS)}{suggestion(kind, KINDS)}"
            raise bad_input("--generator", name, cause)
        if pattern in labels:
            named[pattern] = kind
        elif own := [x for x in labels if fnmatchcase(x, pattern)]:
            matched |= dict.fromkeys(own, kind)
        else:
            cause = f"the circuit has no such Generator; it has {listed(labels) or 'none'}"
            raise bad_input("--generator", name, cause)
    return matched | named


def burns_fuel(dss: Engine) -> bool:
    return dss.Properties.Value("usefuel").lower() in ("yes", "true")


def shape_of(dss: Engine, name: str) -> Shape | None:
    """The first shape with data. The generator is the active element afterwards."""
    names = [dss.Properties.Value(key) for key in _SHAPES]
    shape = next(filter(None, (read_shape(dss, x) for x in names if x)), None)
    dss.Circuit.SetActiveElement(name)
    return shape


def judge(dss: Engine, label: str, kw: float, shape: Shape | None) -> Verdict:
    """Of the active Generator: by what it does, and failing that by its name."""
    value = dss.Properties.Value
    machine, shaped = is_stated(dss, "H"), any(map(value, _SHAPES))
    fuelled = DIESEL if machine or value("model") == HOLDS_VOLTAGE else FOLLOWING
    named = next((kind for kind, words in _NAMED if words.search(label)), None)
    sunny, scheduled = (_is_sunny(shape), _is_schedule(shape)) if shape else (False, False)
    if kw <= _LEAST_ACTIVE * max(abs(float(value(key))) for key in ("kva", "kvar")):
        return Verdict(OFF, f"OpenDSS gives it {kw:g} kW")
    if burns_fuel(dss):
        return Verdict(fuelled)
    if sunny and not machine and named in (PV, None):
        return Verdict(PV)
    if named == OFF:
        return Verdict(OFF, "a battery by its name")
    if named in (PV, WIND):
        return Verdict(named, "by its name")
    if value("model") == _INVERTER and not named:
        return Verdict(OFF, "an inverter with Model=7")
    if machine:
        # Wind and water turbines have inertia too.
        return Verdict(DIESEL, "" if named or scheduled else "by its inertia H")
    if named or scheduled or not shaped:
        return Verdict(fuelled, "by its name" if named else "nothing says what drives it")
    return Verdict(OFF, "its shape may be that of wind or water")


def _is_schedule(shape: Shape) -> bool:
    """Off, or on at one or two levels."""
    return len(np.unique(shape.values[shape.values > 0].round(6))) <= 2


def _is_sunny(shape: Shape) -> bool:
    """Dark around every midnight, and highest near noon."""
    hours = np.arange(24.0)
    days = shape.by_day(hours)
    night = days[:, (hours >= 23) | (hours <= 3)]
    dark = night.max() <= _DARK * shape.peak
    return bool(dark and 9 <= days.mean(axis=0).argmax() <= 16 and not _is_schedule(shape))
