"""A user's own record of outages."""

import math
import re
from datetime import timedelta
from pathlib import Path

from sdmgbs_decomp.case.io.headings import Columns, Heading, plain_name
from sdmgbs_decomp.case.io.sheets import Sheet, read_sheet, without_totals
from sdmgbs_decomp.case.io.tables import Row, rows_of
from sdmgbs_decomp.case.io.units import UNITS, squashed
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.sampling.meter_columns import END, START, time_columns
from sdmgbs_decomp.sampling.stamp_columns import stamp_texts
from sdmgbs_decomp.sampling.stamps import aware_times

_LENGTH = re.compile(r"(?:outageduration|outagelength|outage|duration|length)?(?:in)?(.*)")
_AS_CLOCK = ("hhmm", "hmm", "hhmmss", "hmmss")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_WEIGHTS = Columns([], ["probability"])


def read_past_outages(path: Path, step_minutes: int, day_first: bool | None) -> dict[int, float]:
    """Each row is one outage. Lengths are rounded up to whole steps, as the model does."""
    sheet = read_sheet(path, lambda x: 2 * bool(_length_columns(x)) + len(time_columns(x)[:2]))
    sheet, lengths = without_totals(sheet), _length_columns(sheet.headings)
    if len(lengths) > 1:
        cause = f"{' and '.join(lengths)} could each be the length; keep one of them"
        raise bad_input(path, sheet.header_place, cause)
    rows = rows_of(sheet, lengths | _WEIGHTS.find(sheet))
    weights: dict[int, float] = {}
    minutes = (
        [_length(row, *lengths) for row in rows] if lengths else _spans(sheet, rows, day_first)
    )
    for row, length in zip(rows, minutes, strict=True):
        rounded = step_minutes * math.ceil(length / step_minutes - 1e-9)
        weight = row.positive("probability") if "probability" in row.cells else 1
        weights[rounded] = weights.get(rounded, 0) + weight
    if len(minutes) > 4 and minutes[-1] and math.isclose(minutes[-1], sum(minutes[:-1])):
        warn(f"{path.name}, row {rows[-1].number}: it equals all others together; is it a total?")
    if 0 < max(minutes) <= 12:
        warn(f"{path.name}: the longest outage is {max(minutes):g} minutes; is it in hours?")
    return {length: weight / sum(weights.values()) for length, weight in sorted(weights.items())}


def _length_columns(headings: list[str]) -> dict[str, Heading]:
    """Those that name a length with its unit; else those that name only one of the two."""
    found: dict[bool, dict[str, Heading]] = {}
    for position, heading in enumerate(headings):
        name = squashed(heading)
        rest = _LENGTH.sub(r"\1", name, count=1)
        unit, named = UNITS.get(rest), rest != name
        timed = unit is not None and unit.kind == "time"
        if (timed and (named or name in ("hours", "minutes"))) or (
            named and rest in ("", *_AS_CLOCK) and name != "outage"
        ):
            found.setdefault(named and timed, {})[plain_name(heading)] = Heading(position, unit)
    return found[max(found)] if found else {}


def _length(row: Row, column: str) -> float:
    clock = _CLOCK.fullmatch(row.text(column))
    if clock and (clock[3] or row.units[column] in (None, UNITS["hours"])):
        return 60 * int(clock[1]) + int(clock[2]) + int(clock[3] or 0) / 60
    value, unit = row.quantity(column)
    if unit is None or unit.kind != "time":
        raise row.error(column, "has no unit of time; head it duration_minutes or duration_hours")
    if value < 0:
        raise row.error(column, f"must be at least 0, not {row.cells[column]}")
    return value * unit.size


def _spans(sheet: Sheet, rows: list[Row], day_first: bool | None) -> list[float]:
    stamps = stamp_texts(sheet)
    if not {START, END} <= stamps.keys():
        cause = "needs a column outage_minutes or outage_hours, or the columns start and end"
        raise bad_input(sheet.path, sheet.header_place, cause)
    # Read together, so that either column can show whether the day comes first.
    texts = stamps[START].texts + stamps[END].texts
    times = aware_times(rows * 2, texts, "start or end", day_first)
    if not all(time.tzinfo for time in times):
        times = [time.replace(tzinfo=None) for time in times]
    spans = [
        (end - start) / timedelta(minutes=1)
        for start, end in zip(times, times[len(rows) :], strict=False)
    ]
    for row, span in zip(rows, spans, strict=True):
        if span < 0:
            raise row.error(stamps[END].column, "is before the start; give the end its own date")
    return spans
