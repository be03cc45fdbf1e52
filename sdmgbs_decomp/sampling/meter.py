"""A meter's export of load and PV, as multiples of a case's nominal values."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case, summarise
from sdmgbs_decomp.case.io.headings import Heading, plain_name
from sdmgbs_decomp.case.io.sheets import Sheet, read_sheet, without_totals
from sdmgbs_decomp.case.io.tables import Row, rows_of
from sdmgbs_decomp.case.io.units import UNITS, Unit, squashed
from sdmgbs_decomp.errors import bad_input, listed, warn
from sdmgbs_decomp.sampling.intervals import read_intervals, without_odd_days
from sdmgbs_decomp.sampling.meter_columns import Quantity, find_quantity, score, time_columns
from sdmgbs_decomp.sampling.stamps import Calendar

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_MOST_ROWS = 2_000_000
_MOST_PU = 10
# A peak this many times off the case's is doubtful. A quarter hour's kWh taken for kW is 4 times.
_DOUBTFUL = {"load": 2.5, "pv": 20}


@dataclass(frozen=True)
class Readings:
    """`values` has the load, and the PV if it was measured, with NaN for an empty cell."""

    starts: list[datetime]
    values: dict[str, Floats]


def read_meter(path: Path, case: Case, calendar: Calendar) -> Readings:
    sheet, totals = read_sheet(path, score, most_rows=_MOST_ROWS), summarise(case)
    if not time_columns(sheet.headings):
        cause = "the header lacks the column timestamp, or date and time"
        raise bad_input(path, sheet.header_place, cause)
    nominal_kw = {name: kw for name in ("load", "pv") if (kw := totals[f"{name}_kw"])}
    found = {name: x for name in nominal_kw if (x := find_quantity(sheet, name))}
    if "load" not in found:
        cause = "the header lacks a column of load, such as load_kw, load_kwh or usage"
        cause += "; give each reading a row of its own" * (len(sheet.headings) > 24)
        raise bad_input(path, sheet.header_place, cause)
    sheet = without_odd_days(_readings_only(sheet, found["load"]))
    headings = {plain_name(x.name): _heading(sheet, x) for x in found.values()}
    most = _MOST_PU * max(nominal_kw.values())
    rows = rows_of(sheet, headings, most={"power": most, "energy": 2 * most, "share": _MOST_PU})
    cells = {name: _cells(sheet, rows, quantity) for name, quantity in found.items()}
    energy = any(unit and unit.kind == "energy" for x in cells.values() for _, unit in x)
    starts, minutes = read_intervals(sheet, rows, calendar, energy=energy)
    values = {}
    for name, quantity in found.items():
        column, kw = plain_name(quantity.name), nominal_kw[name]
        values[name] = _per_unit(cells[name], minutes, kw)
        _check(rows, name, column, values[name], kw, case)
        if not quantity.surely and name == "load":
            warn(f"{path.name}: '{quantity.name}' is taken as the feeder's whole load, before PV")
    return Readings(starts, values)


def _readings_only(sheet: Sheet, load: Quantity) -> Sheet:
    """Without the totals and notes at the end, and without other channels, such as kvarh."""
    sheet, times = without_totals(sheet), time_columns(sheet.headings)
    body = dict(sheet.body)
    for number in reversed(sheet.body):
        if any(re.match(r"(\w{3,9}[.,]? ){0,2}\d", body[number][x.position]) for x in times):
            break
        del body[number]
    body = body or sheet.body
    if (at := load.units_at) is not None:
        units = {text: UNITS.get(squashed(text)) for text in sheet.column(at)}
        other = [x for x, unit in units.items() if unit and unit.kind not in ("power", "energy")]
        if kept := {number: cells for number, cells in body.items() if cells[at] not in other}:
            if len(kept) < len(body):
                warn(f"{sheet.path.name}: the rows in {listed(other)} are left out")
            body = kept
    return replace(sheet, body=body)


def _heading(sheet: Sheet, quantity: Quantity) -> Heading:
    """A column of units overrules the heading, which users rename to get an export read."""
    position, unit = quantity.heading
    if quantity.units_at is None:
        return quantity.heading
    stated = (x for x in sheet.column(quantity.units_at) if squashed(x) in UNITS)
    if (text := next(stated, None)) is None:
        return quantity.heading
    if unit and unit != UNITS[squashed(text)]:
        says = f"the column '{sheet.headings[quantity.units_at]}' says"
        warn(f"{sheet.path.name}: '{quantity.name}' is read in {text}, as {says}")
    return Heading(position, UNITS[squashed(text)])


def _cells(sheet: Sheet, rows: list[Row], quantity: Quantity) -> list[tuple[float, Unit | None]]:
    column, cells = plain_name(quantity.name), list[tuple[float, Unit | None]]()
    for row in rows:
        if row.cells[column].lower() in _MISSING:
            cells.append((np.nan, None))
            continue
        stated = "" if quantity.units_at is None else sheet.body[row.number][quantity.units_at]
        own = replace(row, units={column: UNITS.get(squashed(stated))}) if stated else row
        value, unit = own.quantity(column)
        if unit is None or unit.kind not in ("power", "energy", "share"):
            cause = f"is in '{stated}', not" if stated else "has no unit; head the column"
            raise row.error(column, f"'{row.cells[column]}' {cause} with kW or kWh")
        cells.append((value, unit))
    return cells


def _per_unit(cells: list[tuple[float, Unit | None]], minutes: Floats, nominal_kw: float) -> Floats:
    values = np.array([value * (unit.size if unit else 1) for value, unit in cells])
    kinds = np.array([unit.kind if unit else "" for _, unit in cells])
    values = np.where(kinds == "energy", values * 60 / minutes, values)
    return np.where(kinds == "share", values, values / nominal_kw)


def _check(rows: list[Row], name: str, column: str, pu: Floats, kw: float, case: Case) -> None:
    path = rows[0].path
    if np.isnan(pu).all():
        raise bad_input(path, f"column {column}", "has no readings")
    # An inverter draws a little at night.
    for number in np.flatnonzero((pu < (-0.02 if name == "pv" else 0)) | (pu > _MOST_PU))[:1]:
        hint = "check its unit, and give load and PV apart and positive"
        raise rows[number].error(
            column, f"is {pu[number]:.3g} times the case's {kw:,.0f} kW; {hint}"
        )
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
