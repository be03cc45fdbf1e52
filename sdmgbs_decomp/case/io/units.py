"""The units that headings and cells may carry, and the one that each column is read in."""

import re
from functools import cache
from typing import NamedTuple


class Unit(NamedTuple):
    """`size` is in kW, kvar, kVA, kWh, kV, ohms or minutes, or 1 for the whole."""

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
    **_named("position", 1, "m km ft mi deg"),  # Coordinates are only drawn.
}
_WITHOUT_SUFFIX = {
    **dict.fromkeys(("load", "pv", "probability", "min_ratio", "max_ratio", "tap_step"), "pu"),
    **dict.fromkeys("xy", "m"),
}


def squashed(text: str) -> str:
    """Only the letters and digits, so that `Load (kW)` is `load_kw`, and `%` is `pct`."""
    text = text.lower().replace("%", "pct").replace("\N{GREEK SMALL LETTER OMEGA}", "ohm")
    return re.sub(r"[\W_]+", "", text)


@cache
def stem_and_unit(column: str) -> tuple[str, Unit | None]:
    """A column without a unit holds text."""
    if column in _WITHOUT_SUFFIX:
        return column, UNITS[_WITHOUT_SUFFIX[column]]
    stem, _, suffix = column.rpartition("_")
    return (stem, UNITS[suffix]) if suffix in UNITS else (column, None)
