"""The units that headings and cells may carry, and the one that each column is read in."""

import math
import re
from functools import cache
from typing import NamedTuple

from sdmgbs_decomp.case.io.currencies import label_of


class Unit(NamedTuple):
    """`size` is in kW, kvar, kVA, kWh, kV, ohms, minutes, km or litres, or 1 for the whole.

    It is NaN for a gallon that could be either.
    """

    kind: str
    size: float
    currency: str = ""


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
    **_named("position", 1, "deg"),
}
# Coordinates are only drawn, so a length is as good as any other unit for them.
COORDINATE = UNITS["deg"]
WHICH_GALLON = "gallons could be US or imperial ones; write 'US gal' or 'imp gal'"
_VOLUMES = {
    **_named("volume", 1, "l litre litres liter liters"),
    **_named("volume", 1000, "m3 m³"),
    **_named("volume", 3.785411784, "usgal usgallon usgallons galus gallonsus"),
    **_named("volume", 4.54609, "impgal ukgal imperialgallons"),
    **_named("volume", math.nan, "gal gals gallon gallons"),
}


def _rates(kind: str, **divisors: float) -> dict[str, Unit]:
    return {
        volume + per + name: Unit(kind, unit.size / size)
        for volume, unit in _VOLUMES.items()
        for per in ("", "per")
        for name, size in divisors.items()
    }


# Names that only a column of that kind takes. Beside an inertia, H is its symbol and not an hour,
# and a droop in per cent is the inverse of its gain.
_OWN_UNITS = {
    "volume": _VOLUMES,
    "fuel per energy": _rates("fuel per energy", kwh=1, mwh=1000),
    "fuel per hour": _rates("fuel per hour", h=1, hr=1, hour=1)
    | {"lph": Unit("fuel per hour", 1), "gph": Unit("fuel per hour", math.nan)},
    "inertia": _named("inertia", 1, "s sec secs second seconds h"),
    "gain": _named("gain", 1, "pu perunit"),
}
MONEY_KINDS = ("money", "money per energy")
# The stem and the kind of unit of the columns whose last word does not give them.
_KINDS = {
    "fuel_litres": ("fuel", "volume"),
    "litres_per_kwh": ("", "fuel per energy"),
    "idle_litres_per_hour": ("idle", "fuel per hour"),
    "inertia_s": ("inertia", "inertia"),
    "droop_gain_pu": ("droop_gain", "gain"),
    "customers": ("customers", "count"),
    "price": ("price", "money"),
    "weight": ("weight", "money per energy"),
}
_WITHOUT_SUFFIX = {
    **dict.fromkeys(("load", "pv", "probability", "min_ratio", "max_ratio", "tap_step"), "pu"),
    **dict.fromkeys(("min_load_share", "failure_probability"), "pu"),
    **dict.fromkeys("xy", "deg"),
}
_HOURS_AND_MINUTES = re.compile(r"(\d{1,6})[:h]([0-5]\d)(?::([0-5]\d))?(?: ?h)?")
_PARTS = re.compile(r"(\d{1,6} ?[a-z]+,? ?){2,4}", re.IGNORECASE)


def squashed(text: str) -> str:
    """Only the letters and digits, so that `Load (kW)` is `load_kw`, and `%` is `pct`."""
    text = text.lower().replace("%", "pct").replace("\N{GREEK SMALL LETTER OMEGA}", "ohm")
    return re.sub(r"[\W_]+", "", text)


@cache
def stem_and_unit(column: str) -> tuple[str, Unit | None]:
    """A column without a unit holds text, or a number that no unit converts."""
    if column in _WITHOUT_SUFFIX:
        return column, UNITS[_WITHOUT_SUFFIX[column]]
    if column in _KINDS:
        return _KINDS[column][0], Unit(_KINDS[column][1], 1)
    stem, _, suffix = column.rpartition("_")
    # A rate is read in its own unit alone: litres per MWh would convert the wrong way round.
    return (stem, UNITS[suffix]) if suffix in UNITS and "_per_" not in column else (column, None)


def units_for(own: Unit | None) -> dict[str, Unit]:
    """By their squashed names, for a column that is in `own`. Not all of them fit it."""
    return UNITS | _OWN_UNITS[own.kind] if own and own.kind in _OWN_UNITS else UNITS


def unit_named(text: str, own: Unit | None) -> Unit | None:
    """A currency alone, beside a price for each kWh, stands for that price."""
    if own and own.kind in MONEY_KINDS:
        label = label_of(text)
        kind = MONEY_KINDS[1] if label and label.per_energy else own.kind
        return label and Unit(kind, label.size, label.currency)
    return units_for(own).get(squashed(text))


def is_unit(text: str) -> bool:
    return any(squashed(text) in x for x in (UNITS, *_OWN_UNITS.values())) or bool(
        (label := label_of(text)) and label.currency
    )


def holds_units(record: list[str]) -> bool:
    """Whether this is a second row of the header, where a dash says that there is no unit."""
    if not all(cell in ("", "-") or is_unit(cell) for cell in record):
        return False
    # A row of data may have names such as h or kw, but it starts with one.
    return not squashed(record[0]) or record[0][0] in "([" or len(record) < 3


def minutes_in(text: str) -> float | None:
    """Of a length of time in several parts, such as 2:30, 2:30:00 or 1 d 2 h 30 min."""
    if found := _HOURS_AND_MINUTES.fullmatch(text):
        return 60 * int(found[1]) + int(found[2]) + int(found[3] or 0) / 60
    if not _PARTS.fullmatch(text):
        return None
    parts = re.findall(r"(\d+) ?([a-z]+)", text.lower())
    units = [UNITS.get("min" if name == "m" else name) for _, name in parts]
    sizes = [unit.size for unit in units if unit and unit.kind == "time"]
    if len(sizes) < len(parts) or sizes != sorted(set(sizes), reverse=True):
        return None
    return sum(int(count) * size for (count, _), size in zip(parts, sizes, strict=True))


def fitting(unit: Unit, own: Unit) -> Unit | None:
    """The unit as a column that is in `own` takes it, if it does."""
    if own == COORDINATE and unit.kind == "length":
        return own
    return unit if unit.kind == own.kind else None
