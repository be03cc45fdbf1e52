"""A meter's export of load and PV, as multiples of a case's nominal values."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case, summarise
from sdmgbs_decomp.case.io.headings import Heading, plain_name
from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.tables import Row, rows_of
from sdmgbs_decomp.case.io.units import UNITS, Unit, squashed
from sdmgbs_decomp.errors import InputError, bad_input, listed, warn
from sdmgbs_decomp.sampling.exports import read_export
from sdmgbs_decomp.sampling.intervals import Intervals, read_intervals, without_odd_days
from sdmgbs_decomp.sampling.meter_columns import KINDS, Quantity, array_kw, find_quantities, score
from sdmgbs_decomp.sampling.roles import Roles, advice, option, refusal
from sdmgbs_decomp.sampling.stamp_columns import holds_times
from sdmgbs_decomp.sampling.stamps import Calendar
from sdmgbs_decomp.sampling.time_columns import (
    END,
    START,
    TimeColumn,
    named_time_columns,
    time_columns,
)

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "no data", "missing")
_STAMP_LIKE = re.compile(r"(\w{3,9}[.,]? ){0,2}\d")
_MOST_PU = 10
# A peak this many times off the case's is doubtful. A quarter hour's kWh taken for kW is 4 times.
_DOUBTFUL = {"load": 2.5, "pv": 20}
# Values without a unit that stay below this share of the case's kW may be MW, or multiples.
_LEAST_IF_KW = 0.05
_NOUNS = {"load": "the feeder's whole load, before PV", "pv": "the feeder's PV"}

_Cells = list[tuple[float, Unit | None]]


@dataclass(frozen=True)
class Readings:
    """`values` has the load, the PV or both, with NaN for an empty cell."""

    path: Path
    starts: list[datetime]
    values: dict[str, Floats]
    has_year: bool


def open_meter(path: Path, roles: Roles) -> Sheet:
    return read_export(path, score, roles)


def read_meter(sheet: Sheet, case: Case, calendar: Calendar, roles: Roles) -> Readings:
    found = _quantities(sheet, case, roles)
    every = [x for quantities in found.values() for x in quantities]
    times = _time_columns(sheet, roles, {x.position for x in every})
    sheet = without_odd_days(_readings_only(sheet, times, every), times)
    keys = _keys(every)
    headings = {keys[x]: Heading(x.position, _unit(sheet, x)) for x in every}
    totals = summarise(case)
    most = _MOST_PU * max(totals["load_kw"], totals["pv_kw"])
    rows = rows_of(sheet, headings, most={"power": most, "energy": 2 * most, "share": _MOST_PU})
    cells = {x: _cells(sheet, rows, x, keys[x], name) for name in found for x in found[name]}
    energy = any(unit and unit.kind == "energy" for x in cells.values() for _, unit in x)
    intervals, values = read_intervals(sheet, times, rows, calendar, energy=energy), {}
    for name, quantities in found.items():
        each = _nominal_kw(sheet, name, quantities, case)
        kw = sum(each)
        parts = zip(quantities, each, strict=True)
        values[name] = (
            np.sum([_in_kw(cells[x], intervals.minutes, y) for x, y in parts], axis=0) / kw
        )
        if any(
            unit is None and not np.isnan(value) for x in quantities for value, unit in cells[x]
        ):
            _assume_kw(sheet, name, quantities, float(np.nanmax(values[name])))
        column = listed([keys[x] for x in quantities], 3)
        _check(sheet, rows, name, column, values[name], kw, case)
        if quantities[0].guessed and (name == "load" or len(sheet.headings) > 3):
            warn(f"{sheet.path.name}: '{quantities[0].name}' is taken as {_NOUNS[name]}")
    if not (has_year := intervals.stamps.has_year):
        first, last = min(intervals.starts), max(intervals.starts)
        warn(
            f"{sheet.path.name} gives no year, so one is assumed: its readings are taken to run "
            f"from {first:%-d %B %H:%M} to {last:%-d %B %H:%M}"
        )
    kept = _without_repeats(sheet, rows, intervals, np.array([*values.values()]).T)
    starts = [intervals.starts[number] for number in kept]
    return Readings(sheet.path, starts, {x: y[kept] for x, y in values.items()}, has_year)


def _quantities(sheet: Sheet, case: Case, roles: Roles) -> dict[str, list[Quantity]]:
    """A file of PV alone has no other column of power, which might be the load."""
    found = {name: x for name in _NOUNS if (x := find_quantities(sheet, name, case, roles))}
    others = [x for x in sheet.headings if re.search(r"(?i)load|demand|usage|consum", x)]
    if "load" not in found and (not found or (others and not roles.namings)):
        if not found and not _time_columns(sheet, roles, set()) and len(sheet.headings) > 1:
            cause = "the header lacks the column timestamp, and a column of load"
            raise refusal(sheet, cause, "time=HEADING", "load=HEADING (kW)")
        cause = "the header lacks a column of load, such as load_kw, load_kwh or usage"
        if "load" in roles:
            cause = "it has no column that --column names as the load, and none of PV"
        cause += "; give each reading a row of its own" * (len(sheet.headings) > 24)
        raise refusal(sheet, cause, "load=HEADING")
    for name in (x for x in _NOUNS if x in roles and x not in found):
        for unread in find_quantities(sheet, name, case, Roles()):
            if all(unread.position != x.position for own in found.values() for x in own):
                warn(
                    f"{sheet.path.name}: '{unread.name}' is not read, as --column names the {name}"
                )
    if "pv" in found and not case.feeder.pv_mw:
        if "load" not in found and not array_kw(sheet):
            raise bad_input(sheet.path, "", "has only PV, but the case has no pv_kw in loads.csv")
        warn(f"{sheet.path.name}: its PV supplies nothing, as the case has no pv_kw in loads.csv")
        if not array_kw(sheet):
            del found["pv"]
    return found


def _time_columns(sheet: Sheet, roles: Roles, taken: set[int]) -> list[TimeColumn]:
    """Times that are named still take their date from a column that is not."""
    named = named_time_columns(sheet, roles, ("time", START, END))
    taken = taken | {x.position for x in named}
    guessed = [x for x in time_columns(sheet.headings) if x.position not in taken]
    if named:
        return named + [x for x in guessed if x.name in ("date", "year", "month", "day")]
    # A data frame's index has no heading.
    if not guessed and not sheet.headings[0] and holds_times(sheet.column(0)):
        return [TimeColumn(0, "1", "")]
    return guessed


def _keys(quantities: list[Quantity]) -> dict[Quantity, str]:
    """The name of each column in messages."""
    names = Counter(plain_name(x.name) for x in quantities)
    return {
        x: name if names[name := plain_name(x.name)] == 1 else str(x.position + 1)
        for x in quantities
    }


def _readings_only(sheet: Sheet, times: list[TimeColumn], quantities: list[Quantity]) -> Sheet:
    """Without notes between and after the rows, and without other channels, such as kvarh."""

    def has_stamp(cells: list[str]) -> bool:
        return not times or any(_STAMP_LIKE.match(cells[x.position]) for x in times)

    def is_note(cells: list[str]) -> bool:
        text, *others = filter(None, cells)
        has_value = any(cells[x.position] for x in quantities)
        if not times:
            return (
                not others
                and " " in text
                and not text[0].isdigit()
                and text.lower() not in _MISSING
            )
        return not has_value and (
            not has_stamp(cells) or (not others and not holds_times([text]) and " " in text)
        )

    body = {number: cells for number, cells in sheet.body.items() if not is_note(cells)}
    for number in reversed(list(body)):
        if has_stamp(body[number]):
            break
        del body[number]
    body = body or sheet.body
    if (at := quantities[0].units_at) is not None:
        units = {text: UNITS.get(squashed(text)) for text in sheet.column(at)}
        other = [x for x, unit in units.items() if unit and unit.kind not in ("power", "energy")]
        if kept := {number: cells for number, cells in body.items() if cells[at] not in other}:
            if len(kept) < len(body):
                warn(f"{sheet.path.name}: the rows in {listed(other)} are left out")
            body = kept
    return replace(sheet, body=body)


def _unit(sheet: Sheet, quantity: Quantity) -> Unit | None:
    """A column of units overrules the heading, which users rename to get an export read."""
    if quantity.units_at is None:
        return quantity.unit
    stated = (x for x in sheet.column(quantity.units_at) if squashed(x) in UNITS)
    if (text := next(stated, None)) is None:
        return quantity.unit
    if quantity.unit and quantity.unit != UNITS[squashed(text)]:
        says = f"the column '{sheet.headings[quantity.units_at]}' says"
        warn(f"{sheet.path.name}: '{quantity.name}' is read in {text}, as {says}")
    return UNITS[squashed(text)]


def _cells(sheet: Sheet, rows: list[Row], quantity: Quantity, column: str, name: str) -> _Cells:
    """A number may lack a unit only in a column that is surely the load or the PV."""
    cells = _Cells()
    for row in rows:
        if row.cells[column].lower() in _MISSING:
            cells.append((np.nan, None))
            continue
        stated = "" if quantity.units_at is None else sheet.body[row.number][quantity.units_at]
        own = replace(row, units={column: UNITS.get(squashed(stated))}) if stated else row
        value, unit = own.quantity(column)
        if unit.kind not in KINDS if unit else stated or quantity.guessed:
            cause = f"is in '{stated}', not in" if stated else "has no unit such as"
            help_ = advice(sheet, f"{name}={quantity.name} (kW)")
            raise row.error(column, f"'{row.cells[column]}' {cause} kW or kWh. {help_}")
        cells.append((value, unit))
    return cells


def _nominal_kw(sheet: Sheet, name: str, quantities: list[Quantity], case: Case) -> list[float]:
    """What each column is measured against. Some loads of the case may stand for all."""
    file, kw = sheet.path.name, summarise(case)[f"{name}_kw"]
    if name == "pv" and (size := array_kw(sheet)):
        warn(f"{file}: its PV is taken as a share of the {size:,g} kW that its preamble gives")
        kw = size
    if not all(x.bus for x in quantities):
        return [kw / len(quantities)] * len(quantities)
    loads, columns = case.feeder.loads, Counter(x.bus for x in quantities)
    each = [1000 * float(loads[x.bus].demand_mw.sum()) / columns[x.bus] for x in quantities]
    names = listed([f"'{x.name}'" for x in quantities])
    warn(
        f"{file}: the columns of {len(columns):,} of the case's {len(loads):,} loads ({names}) are "
        f"added up, and every load follows that sum as a share of their {sum(each):,.0f} kW"
    )
    return each


def _in_kw(cells: _Cells, minutes: Floats, nominal_kw: float) -> Floats:
    values = np.array([value * (unit.size if unit else 1) for value, unit in cells])
    kinds = np.array([unit.kind if unit else "" for _, unit in cells])
    values = np.where(kinds == "energy", values * 60 / minutes, values)
    return np.where(kinds == "share", values * nominal_kw, values)


def _assume_kw(sheet: Sheet, name: str, quantities: list[Quantity], peak_pu: float) -> None:
    if not _LEAST_IF_KW <= peak_pu <= _MOST_PU:
        cause = (
            f"its {name} has no unit, and in kW its peak would be {peak_pu:.2g} times the case's"
        )
        unit = "W" if peak_pu > 1 else "MW"
        raise refusal(sheet, cause, f"{name}={quantities[0].name} ({unit})")
    example = option(f"{name}={quantities[0].name} (kWh)")
    warn(
        f"{sheet.path.name}: its {name} has no unit, and is taken to be in kW; else pass {example}"
    )


def _check(
    sheet: Sheet, rows: list[Row], name: str, column: str, pu: Floats, kw: float, case: Case
) -> None:
    path = sheet.path
    if np.isnan(pu).all():
        raise bad_input(path, f"column {column}", "has no readings")
    # An inverter draws a little at night.
    for number in np.flatnonzero((pu < (-0.02 if name == "pv" else 0)) | (pu > _MOST_PU))[:1]:
        hint = "check its unit, and give load and PV apart and positive"
        cause = f"is {pu[number]:.3g} times the case's {kw:,.0f} kW; {hint}"
        raise rows[number].error(column, f"{cause}. {advice(sheet, f'{name}=HEADING (kW)')}")
    curves = [day.points[:, 1 + (name == "pv")].max() for day in case.seasons.values()]
    peak, factor = float(np.nanmax(pu)), _DOUBTFUL[name]
    if (peak or name == "load") and not min(curves) / factor <= peak <= max(*curves, 1) * factor:
        warn(
            f"{path.name}, column {column}: its peak of {peak * kw:,.4g} kW is {peak:.2g} times "
            f"the case's {kw:,.0f} kW; check its unit, and that it is of the whole feeder"
        )
    steps = np.diff(pu[~np.isnan(pu)])
    if len(steps) > 48 and (steps >= 0).all() and (steps > 0).mean() > 0.3:
        warn(f"{path.name}, column {column}: it only ever rises; is it a register's running total?")


def _without_repeats(
    sheet: Sheet, rows: list[Row], intervals: Intervals, values: Floats
) -> list[int]:
    """The readings to keep. Two downloads may overlap, but two meters differ."""
    seen, kept, repeats = dict[datetime, list[int]](), [], 0
    for number, time in enumerate(intervals.starts):
        earlier, own = seen.setdefault(time, []), values[number]
        # The night on which daylight saving ends has one hour twice.
        is_night = time.hour in (23, 0, 1, 2, 3)
        if earlier and np.isnan(own).all():
            continue
        if any(np.allclose(values[x], own, equal_nan=True) for x in earlier):
            repeats += not is_night
            continue
        if len(earlier) > is_night:
            raise _repeated(rows[number], rows[earlier[0]], intervals, number)
        if not np.isnan(own).all():
            earlier.append(number)
        kept.append(number)
    if repeats:
        count = len(rows) - len(kept)
        warn(f"{sheet.path.name}: {count:,} rows repeat earlier readings, and are left out")
    return kept


def _repeated(row: Row, first: Row, intervals: Intervals, number: int) -> InputError:
    cause = f"'{intervals.stamps.texts[number]}' is there already; give one meter's readings"
    return row.error(intervals.stamps.column, f"{cause}, as row {first.number} has another value")
