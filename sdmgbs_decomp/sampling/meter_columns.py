"""Which columns of an export hold load, PV and units, by the words of their headings."""

import re
from typing import NamedTuple

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.headings import plain_name
from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.units import UNITS, Unit, squashed
from sdmgbs_decomp.errors import bad_input, listed, warn
from sdmgbs_decomp.sampling.roles import Column, Roles, heading_of, option, refusal
from sdmgbs_decomp.sampling.time_columns import time_columns, words_of

# The names of each quantity; the first is the surest.
_QUANTITIES = {
    "pv": ("pv", "solar", "generation", "production", "produced", "generated"),
    "load": (
        "load",
        "demand",
        "usage",
        "consumption",
        "consumed",
        "import",
        "delivered",
        "value",
        "",
    ),
}
_ABOUT_QUANTITY = {"total", "feeder", "site", "gross", "average", "avg", "mean", "interval", "in"}
_ABOUT_QUANTITY |= {"active", "real", "metered", "electric", "electricity", "power", "energy"}
_ABOUT_QUANTITY |= {"output", "quantity", "reading", "used", "hourly", "per", "ac"}
# Beside a name of the user's own, these words say what a column is, and the next ones rule it out.
_TELLING = {name: set(words[:4]) - {"generation"} for name, words in _QUANTITIES.items()}
_OTHER_THING = {"net", "forecast", "predicted", "export", "exported", "received", "reactive", "dc"}
_OTHER_THING |= {"max", "maximum", "min", "minimum", "peak", "capacity", "size", "rating", "limit"}
_OTHER_THING |= {"cumulative", "register", "shed", "curtailed", "battery", "wind", "self", "loss"}
_UNIT_HEADING = re.compile(r"(.*?)(units?|uom|unitofmeasure(ment)?)")
_ARRAY_SIZE = re.compile(r"(?:system|array|pv) (?:size|capacity)[^\d]*?\b([km]?w)(?:p|dc)?\b", re.I)
KINDS = ("power", "share", "energy")


class Quantity(NamedTuple):
    """A column of load or PV. `units_at` is the position of the column with each row's unit.

    `bus` is that of the case's load whose name it has.
    """

    name: str
    position: int
    unit: Unit | None
    units_at: int | None
    guessed: bool
    bus: str = ""


def _quantity_of(heading: str) -> tuple[str, int, list[Unit]] | None:
    """The quantity, the rank of the name that it goes by, and the units in the heading."""
    words = words_of(re.sub(r"(?i)\d+[ -]?min(ute)?s?", "", heading))
    if words[:3] == ["ac", "system", "output"]:  # As PVWatts calls it.
        words[1] = "solar"
    units = [UNITS[word] for word in words if word in UNITS]
    named = [word for word in words if word not in UNITS and word not in _ABOUT_QUANTITY]
    if not named and not {"power", "energy", "quantity"} & set(words) and not units:
        return None
    if not named and any(unit.kind not in ("power", "energy") for unit in units):
        return None
    for quantity, names in _QUANTITIES.items():
        if set(named or [""]) <= set(names):
            return quantity, min(map(names.index, named or [""])), list(dict.fromkeys(units))
    return None


def score(record: list[str]) -> int:
    """Rows of a preamble may name a date or a total too, but beside its value."""
    has_time, has_value = bool(time_columns(record)), any(map(_quantity_of, record))
    words_only = not any(re.match(r"[$\d]", cell) for cell in record)
    return (has_time + has_value) * (2 + words_only) + (has_time and len(record) > 1)


def find_quantities(sheet: Sheet, quantity: str, case: Case, roles: Roles) -> list[Quantity]:
    """The columns that add up to the load or the PV. A role that is named is never guessed."""
    if quantity in roles:
        columns, guessed = roles.columns(sheet, quantity), False
    else:
        taken = {x.position for role in ("load", "pv", "time") for x in roles.columns(sheet, role)}
        free = [n for n in range(len(sheet.headings)) if n not in taken]
        columns, guessed = _guess(sheet, quantity, case, free)
    buses, units_at = _buses(case) if quantity == "load" else {}, _units_column(sheet, quantity)
    found = []
    for position, remark in columns:
        heading = sheet.headings[position]
        unit = _stated_unit(sheet, position, remark, quantity)
        unit = unit or (None if units_at is not None else _unit_above(sheet))
        if unit is None and units_at is None and _quantity_of(heading) == (quantity, 0, []):
            unit = UNITS["pu"]
        name, bus = heading_of(sheet, position), _bus(heading, buses)
        found.append(Quantity(name, position, unit, None if remark else units_at, guessed, bus))
    return found


def _guess(sheet: Sheet, quantity: str, case: Case, free: list[int]) -> tuple[list[Column], bool]:
    """With whether the heading leaves room for doubt."""
    if not any(sheet.headings):
        return [Column(0)] if quantity == "load" and free == [0] else [], False
    telling = [n for n in free if _tells(sheet.headings[n], quantity) and any(sheet.column(n))]
    buses = _buses(case) if quantity == "load" else {}
    if best := _by_known_words(sheet, quantity, free):
        columns, guessed = [best[0]], best[1] > 0
    elif columns := [n for n in free if _bus(sheet.headings[n], buses)]:
        times = {x.position for x in time_columns(sheet.headings)}
        telling, guessed = [n for n in free if n not in times and any(sheet.column(n))], False
        telling = [n for n in telling if not _is_pv(sheet.headings[n])]
    else:
        columns, guessed = telling if len(telling) == 1 else [], True
    unread = [sheet.headings[n] for n in telling if n not in columns]
    if unread and (columns or quantity == "pv"):
        names = listed([f"'{x}'" for x in unread])
        warn(
            f"{sheet.path.name}: not read as {quantity}: {names}. To add up columns, name each, "
            f"as in {option(f'{quantity}={unread[0]}')}"
        )
    return [Column(n) for n in columns], guessed


def _by_known_words(sheet: Sheet, quantity: str, free: list[int]) -> tuple[int, int] | None:
    """A position and the rank of its name. Power goes before energy, which needs an interval."""
    ranked: dict[tuple[bool, int, bool, bool], list[int]] = {}
    for position in free:
        heading = sheet.headings[position]
        if (found := _quantity_of(heading)) and found[0] == quantity:
            _, rank, units = found
            wrong = len(units) > 1 or any(unit.kind not in KINDS for unit in units)
            energy = any(unit.kind == "energy" for unit in units)
            other = not re.fullmatch(rf"{quantity}(_[km]w)?", plain_name(heading))
            if any(sheet.column(position)) or not rank or not sheet.body:
                ranked.setdefault((wrong, rank, energy, other), []).append(position)
    if not ranked:
        return None
    best = min(ranked)
    names = [sheet.headings[position] for position in ranked[best]]
    quoted = " and ".join(f"'{name}'" for name in names)
    if best[0]:
        cause = f"the unit of {quoted} is not one of power or energy, such as kW or kWh"
        raise refusal(sheet, cause, f"{quantity}=HEADING (kW)")
    if len(names) > 1:
        raise refusal(sheet, f"{quoted} could each be the {quantity}", f"{quantity}={names[0]}")
    return ranked[best][0], best[1]


def _tells(heading: str, quantity: str) -> bool:
    """Whether it is such as `Rooftop PV (kW)`."""
    words = set(words_of(heading))
    own = [name for name, telling in _TELLING.items() if words & telling]
    has_unit = any(unit.kind in ("power", "energy") for unit in _units_in(heading))
    return own == [quantity] and has_unit and not words & _OTHER_THING


def _is_pv(heading: str) -> bool:
    return _tells(heading, "pv") or (_quantity_of(heading) or ("",))[0] == "pv"


def _units_in(heading: str) -> list[Unit]:
    """A letter of a name, as in `Feeder A`, is no unit."""
    words = [x for x in words_of(heading) if x in UNITS and (len(x) > 1 or x == "w")]
    electric = (UNITS[x] for x in words if UNITS[x].kind not in ("time", "length", "position"))
    return list(dict.fromkeys(electric))


def _stated_unit(sheet: Sheet, position: int, remark: str, quantity: str) -> Unit | None:
    heading = heading_of(sheet, position)
    units = _units_in(remark or heading)
    if not remark and re.search(r"[(\[][AV][)\]]", heading):
        units.append(UNITS["a"])
    if len(units) > 1 or any(x.kind not in KINDS for x in units) or (remark and not units):
        cause = (
            f"the unit of '{remark or heading}' is not one of power or energy, such as kW or kWh"
        )
        raise refusal(sheet, cause, f"{quantity}={heading} (kW)")
    return units[0] if units else None


def _buses(case: Case) -> dict[str, str]:
    """By the names of the loads, and by their own."""
    loads = case.feeder.loads
    names = {squashed(x): bus for bus, load in loads.items() for x in load.name.split(", ") if x}
    return names | {squashed(bus): bus for bus in loads}


def _bus(heading: str, buses: dict[str, str]) -> str:
    words = words_of(heading)
    bare = [x for x in words if not (x in UNITS and UNITS[x].kind in KINDS)]
    names = (words, bare, [x for x in bare if x not in ("load", "demand", "bus")])
    return next((buses[x] for x in map("".join, names) if x in buses), "")


def array_kw(sheet: Sheet) -> float | None:
    """The size of the PV array that an estimate is for, if the preamble gives it."""
    for number, record in enumerate(sheet.preamble, start=1):
        text = " ".join(filter(None, record))
        if re.search(r"(?i)(system|array|pv) (size|capacity)", text):
            size, unit = (
                re.search(r"\d+(?:[.,]\d+)*", text),
                _ARRAY_SIZE.search(re.sub(r"[\d.,]+", " ", text)),
            )
            plain = size and re.fullmatch(r"\d+(\.\d+|,\d\d?)?", size[0])
            if not (plain and unit and (value := float(plain[0].replace(",", ".")))):
                cause = f"'{text}' is not a size such as 'System size (kW), 4'"
                raise bad_input(sheet.path, f"row {number}", cause)
            return value * UNITS[unit[1].lower()].size
    return None


def _units_column(sheet: Sheet, quantity: str) -> int | None:
    """One for this quantity goes before one for all. A `unit` may also be a piece of plant."""
    found = {}
    for position, heading in enumerate(sheet.headings):
        named = _UNIT_HEADING.fullmatch(squashed(heading))
        if named and any(squashed(cell) in UNITS for cell in set(sheet.column(position))):
            found[named[1]] = position
    return next((found[name] for name in (*_QUANTITIES[quantity], "") if name in found), None)


def _unit_above(sheet: Sheet) -> Unit | None:
    """The one unit of power or energy that the preamble names."""
    notes = (x for x in map(" ".join, sheet.preamble) if not re.search("(?i)size|capacity", x))
    words = {word for note in notes for word in words_of(note)}
    units = {UNITS[x] for x in words if x in UNITS and len(x) > 1}
    units = {unit for unit in units if unit.kind in ("power", "energy")}
    return units.pop() if len(units) == 1 else None
