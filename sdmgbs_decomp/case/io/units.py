"""The units that headings and cells may carry, and the one that each column is read in."""

import re
from functools import cache
from typing import NamedTuple


class Unit(NamedTuple):
    """`size` is in kW, kvar, kVA, kWh, kV, ohms, minutes, km or litres, or 1 for the whole."""

    kind: str
    size: float


def _prefixed(kind: str, *names: str) -> dict[str, Unit]:
    sizes = {"": 1e-3, "k": 1, "kilo": 1, "m": 1e3, "mega": 1e3}
    return {prefix + name: Unit(kind, size) for name in names for prefix, size in sizes.items()}


def _named(kind: str, size: float, names: str) -> dict[str, Unit]:
    return dict.fromkeys(names.split(), Unit(kind, size))


UNITS = {
    **_prefixed("power", "w", "wp", "watt", "watts"),
    **_prefixed("reactive power", "var", "vars"),
    **_prefixed("apparent power", "va"),
    **_prefixed("energy", "wh", "watthour", "watthours"),
    **_prefixed("reactive energy", "varh"),
    **_prefixed("apparent energy", "vah"),
    **_named("voltage", 1, "kv kilovolts"),
    **_named("voltage", 1e-3, "v volt volts"),
    **_named("current", 1, "a amp amps"),
    **_named("resistance", 1, "ohm ohms"),
    **_named("resistance", 1e-3, "mohm milliohm milliohms"),
    **_named("time", 1 / 60, "s sec secs second seconds"),
    **_named("time", 1, "min mins minute minutes"),
    **_named("time", 60, "h hr hrs hour hours"),
    **_named("time", 1440, "d day days"),
    **_named("share", 1, "pu perunit fraction"),
    **_named("share", 0.01, "pct percent percentage"),
    **_named("length", 1e-3, "m metre metres meter meters"),
    **_named("length", 1, "km kilometres kilometers"),
    **_named("length", 0.3048e-3, "ft feet"),
    **_named("length", 0.3048, "kft"),
    **_named("length", 1.609344, "mi mile miles"),
    **_named("volume", 1, "l litre litres liter liters"),
    **_named("volume", 3.785411784, "usgal usgallons"),
    **_named("position", 1, "deg"),
}
# Coordinates are only drawn, so a length is as good as any other unit for them.
COORDINATE = UNITS["deg"]
_WITHOUT_SUFFIX = {
    **dict.fromkeys(("load", "pv", "probability", "min_ratio", "max_ratio", "tap_step"), "pu"),
    "min_load_share": "pu",
    **dict.fromkeys("xy", "deg"),
}


def squashed(text: str) -> str:
    """Only the letters and digits, so that `Load (kW)` is `load_kw`, and `%` is `pct`."""
    text = text.lower().replace("%", "pct").replace("\N{GREEK SMALL LETTER OMEGA}", "ohm")
    return re.sub(r"[\W_]+", "", text)


@cache
def stem_and_unit(column: str) -> tuple[str, Unit | None]:
    """A column without a unit holds text, or a number that no unit converts."""
    if column in _WITHOUT_SUFFIX:
        return column, UNITS[_WITHOUT_SUFFIX[column]]
    stem, _, suffix = column.rpartition("_")
    # A rate is read in its own unit alone: litres per MWh would convert the wrong way round.
    return (stem, UNITS[suffix]) if suffix in UNITS and "_per_" not in column else (column, None)


def fitting(unit: Unit, own: Unit) -> Unit | None:
    """The unit as a column that is in `own` takes it, if it does."""
    if own == COORDINATE and unit.kind == "length":
        return own
    return unit if unit.kind == own.kind else None
