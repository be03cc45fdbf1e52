"""A user's own record of outages."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

from sdmgbs_decomp.case.io.headings import Heading, plain_name
from sdmgbs_decomp.case.io.sheets import Sheet
from sdmgbs_decomp.case.io.tables import Row, rows_of
from sdmgbs_decomp.case.io.units import UNITS, squashed
from sdmgbs_decomp.case.io.workbooks import NO_RESULT
from sdmgbs_decomp.errors import InputError, bad_input, listed, warn
from sdmgbs_decomp.sampling.exports import read_export
from sdmgbs_decomp.sampling.outage_columns import length_column, minutes_in, score, weight_column
from sdmgbs_decomp.sampling.roles import Roles, advice, heading_of, option, refusal
from sdmgbs_decomp.sampling.stamp_columns import Stamps, holds_times, stamp_texts
from sdmgbs_decomp.sampling.stamps import Calendar, aware_times
from sdmgbs_decomp.sampling.time_columns import (
    END,
    START,
    TimeColumn,
    named_time_columns,
    time_columns,
    words_of,
)
from sdmgbs_decomp.sampling.zones import feeder_zone, may_meet_a_change

_NUMBER = re.compile(r"[\d.,' ]*\d ?%?")
_LABELS = {"id", "event", "obs", "row", "index", "ticket", "fips", "zip", "code", "no", "nr"}
# Some logs give an outage that is still open an end in the far future.
_LONGEST_MINUTES = 366 * 1440

# The length of each row that has one, by its number.
_Minutes = dict[int, float]


def open_log(path: Path, roles: Roles) -> Sheet:
    return read_export(path, score, roles)


def read_past_outages(
    sheet: Sheet, step_minutes: int, calendar: Calendar, roles: Roles
) -> dict[int, float]:
    """Each row is one outage. Lengths are rounded up to whole steps, as the model does."""
    name, length, weight = sheet.path.name, length_column(sheet, roles), weight_column(sheet, roles)
    columns = {_key(sheet, x): x for x in (length, weight) if x}
    rows = {row.number: row for row in rows_of(sheet, columns)}
    minutes = _minutes(sheet, rows, length, calendar, roles)
    weights = dict.fromkeys(minutes, 1.0)
    if weight:
        weights = {n: _weight(rows[n], _key(sheet, weight)) for n in minutes}
    else:
        _warn_of_numbers(sheet, {x.position for x in columns.values()}, roles)
    if not any(weights.values()):
        raise bad_input(sheet.path, "", "has no outage with a length, and a weight above 0")
    if unknown := [str(number) for number in rows if number not in minutes]:
        warn(
            f"{name}: {len(unknown):,} of {len(rows):,} rows give no length, and are left out: "
            f"row{'s' * (len(unknown) > 1)} {listed(unknown)}"
        )
    *others, last = minutes.values()
    if len(others) > 3 and last and math.isclose(last, sum(others)):
        warn(f"{name}, row {max(minutes)}: it equals all others together; is it a total?")
    if 0 < (longest := max(minutes.values())) <= 12:
        warn(f"{name}: the longest outage is {longest:g} minutes; is it in hours?")
    sums: dict[int, float] = {}
    for number in filter(weights.get, minutes):
        rounded = step_minutes * math.ceil(minutes[number] / step_minutes - 1e-9)
        sums[rounded] = sums.get(rounded, 0) + weights[number]
    return {rounded: x / sum(sums.values()) for rounded, x in sorted(sums.items())}


def _key(sheet: Sheet, column: Heading) -> str:
    return plain_name(heading_of(sheet, column.position))


def _is_known(text: str) -> bool:
    return text == NO_RESULT or any(map(str.isdigit, text))


def _weight(row: Row, column: str) -> float:
    value, unit = row.quantity(column)
    if value < 0 or (unit and unit.kind != "share"):
        raise row.error(column, f"must be a number of at least 0, not {row.cells[column]}")
    return value * unit.size if unit else value


def _minutes(
    sheet: Sheet, rows: dict[int, Row], length: Heading | None, calendar: Calendar, roles: Roles
) -> _Minutes:
    """From a column of lengths with a unit, or else from the starts and the ends."""
    named = named_time_columns(sheet, roles, (START, END))
    if named and "length" in roles:
        raise refusal(sheet, "give either the length, or the start and the end", "length=HEADING")
    stated = {} if length is None or named else _stated(sheet, rows, length, roles)
    if stated and None not in stated.values():
        return {number: x for number, x in stated.items() if x is not None}
    taken, edges = {x.position for x in named}, {x.edge for x in named}
    guessed = [x for x in time_columns(sheet.headings) if x.position not in taken]
    columns = named + [
        x for x in guessed if x.edge not in edges or "date" in x.name.split("_")[-1:]
    ]
    if stated and length:
        columns = _pair_that_agrees(sheet, rows, _key(sheet, length), columns, calendar) or columns
    stamps = {} if "length" in roles else stamp_texts(sheet, columns, series=False)
    if "" in stamps and END in stamps:
        stamps.setdefault(START, stamps[""])
    if not {START, END} <= stamps.keys():
        for number in [n for n, x in stated.items() if x is None][:1] if length else ():
            assert length
            example = f"length={heading_of(sheet, length.position)} (minutes)"
            raise rows[number].error(
                _key(sheet, length), f"has no unit of time. {advice(sheet, example)}"
            )
        cause = "needs a column outage_minutes or outage_hours, or the columns start and end"
        either = refusal(sheet, cause, "length=HEADING")
        raise InputError(f"{either}, or {option('start=HEADING', 'end=HEADING')}")
    spans = _spans(sheet, rows, stamps[START], stamps[END], calendar)
    if not (stated and length and _agree(rows, _key(sheet, length), spans)):
        rivals = [x for x in guessed if x.edge and x.edge not in edges]
        _warn_of_rivals(sheet, stamps, rivals, length if stated else None)
    return spans


def _stated(
    sheet: Sheet, rows: dict[int, Row], length: Heading, roles: Roles
) -> dict[int, float | None]:
    """A column of units overrules the heading."""
    column, found = _key(sheet, length), {}
    remark = "".join(x.remark for x in roles.columns(sheet, "length"))
    units_at = [
        n
        for n, x in enumerate(sheet.headings)
        if re.fullmatch("(duration|length)?units?", squashed(x))
    ]
    for number, row in rows.items():
        units = (UNITS.get(squashed(sheet.body[number][n])) for n in units_at if not remark)
        unit = next((x for x in units if x and x.kind == "time"), length.unit)
        if _is_known(row.cells[column]):
            own = replace(row, units={column: unit})
            found[number] = minutes_in(own, column, remark or sheet.headings[length.position])
    return found


def _pair_that_agrees(
    sheet: Sheet, rows: dict[int, Row], length: str, columns: list[TimeColumn], calendar: Calendar
) -> list[TimeColumn]:
    """Of several starts and ends, the two that a column of lengths without a unit bears out."""
    starts, ends = ([x for x in columns if x.edge == edge] for edge in (START, END))
    for pair in product(starts, ends) if len(starts) * len(ends) > 1 else ():
        stamps = stamp_texts(sheet, [*pair], series=False)
        with suppress(InputError):
            if {START, END} <= stamps.keys():
                times = _times(sheet, rows, stamps[START], stamps[END], calendar)
                spans = {n: _lengths(*x, calendar.zone)[0] for n, x in times.items()}
                if spans and _agree(rows, length, spans):
                    return [*pair]
    return []


def _agree(rows: dict[int, Row], column: str, spans: _Minutes) -> bool:
    """Whether plain numbers are these spans in some unit, but for rounding."""
    known = [number for number in spans if _is_known(rows[number].cells[column])]
    try:
        pairs = [(rows[number].quantity(column)[0], spans[number]) for number in known]
    except InputError:
        return False
    return any(
        all(math.isclose(x * size, span, rel_tol=0.02, abs_tol=3) for x, span in pairs)
        for size in (1 / 60, 1, 60, 1440)
        if pairs
    )


def _warn_of_rivals(
    sheet: Sheet, stamps: dict[str, Stamps], columns: list[TimeColumn], length: Heading | None
) -> None:
    start, end = (stamps[edge].positions for edge in (START, END))
    unread = [
        x.position
        for x in columns
        if x.position not in start + end and not x.utc and holds_times(sheet.column(x.position))
    ]
    if unread := unread + ([length.position] if length else []):
        names = listed([f"'{heading_of(sheet, position)}'" for position in unread])
        warn(
            f"{sheet.path.name}: outages are taken to last from '{heading_of(sheet, start[0])}' to "
            f"'{heading_of(sheet, end[0])}', and not by {names}; {option('ROLE=HEADING')} names "
            "another start, end or length"
        )


def _warn_of_numbers(sheet: Sheet, taken: set[int], roles: Roles) -> None:
    """A count of events, or of customers, may have been meant as the weight."""
    times = time_columns(sheet.headings) + named_time_columns(sheet, roles, (START, END))
    taken, unread = taken | {x.position for x in times}, []
    for position in (n for n in range(len(sheet.headings)) if n not in taken):
        heading = heading_of(sheet, position)
        cells = list(filter(_is_known, sheet.column(position)))
        words = words_of(heading)
        is_label = not words or (words[-1] in _LABELS and "per" not in words)
        if len(set(cells)) > 1 and all(map(_NUMBER.fullmatch, cells)) and not is_label:
            unread.append(heading)
    if unread:
        warn(
            f"{sheet.path.name}: every row counts as one outage, whatever its "
            f"{listed([repr(x) for x in unread])}; to weigh the rows, pass "
            f"{option('weight=' + (unread[0] if len(unread) == 1 else 'HEADING'))}"
        )


def _times(
    sheet: Sheet, rows: dict[int, Row], starts: Stamps, ends: Stamps, calendar: Calendar
) -> dict[int, tuple[datetime, datetime]]:
    """The start and the end of each row that has both."""
    known = [
        (rows[number], start, end)
        for (number, cells), start, end in zip(
            sheet.body.items(), starts.texts, ends.texts, strict=True
        )
        if all(_is_known(cells[x]) for x in starts.positions + ends.positions)
    ]
    if not known:
        return {}
    own, first, last = map(list, zip(*known, strict=True))
    # Read together, so that either column can show whether the day comes first.
    times = aware_times(own * 2, first + last, f"{starts.column} or {ends.column}", calendar)
    return {x.number: (times[n], times[len(own) + n]) for n, x in enumerate(own)}


def _spans(
    sheet: Sheet, rows: dict[int, Row], starts: Stamps, ends: Stamps, calendar: Calendar
) -> _Minutes:
    name, times = sheet.path.name, _times(sheet, rows, starts, ends, calendar)
    has_clock = any(":" in text for text in starts.texts + ends.texts)
    if times and not has_clock and not any(x.hour for pair in times.values() for x in pair):
        warn(f"{name}: its starts and ends have no time of day, so outages last whole days")
    spans, doubtful = _Minutes(), []
    for number, (start, end) in times.items():
        row = rows[number]
        readings = _lengths(start, end, calendar.zone)
        if not (possible := [x for x in readings if x >= 0]):
            raise row.error(ends.column, "is before the start; give the end its own date")
        if possible[0] > _LONGEST_MINUTES:
            raise row.error(ends.column, "is over a year after the start; if unknown, empty it")
        spans[row.number] = possible[0]
        on_the_clock = not calendar.zone and not (start.tzinfo and end.tzinfo)
        naive = start.replace(tzinfo=None), end.replace(tzinfo=None)
        if len(set(possible)) > 1 or (on_the_clock and may_meet_a_change(*naive)):
            doubtful.append(str(row.number))
    if doubtful:
        cause = "the clock may have changed during the outage; pass --timezone to count that hour"
        if calendar.zone:
            cause = (
                "a time is in the hour that the clock skips or repeats, so it may be an hour off"
            )
        warn(f"{name}, row{'s' * (len(doubtful) > 1)} {listed(doubtful)}: {cause}")
    return spans


def _lengths(start: datetime, end: datetime, zone: str | None) -> list[float]:
    """The minutes that the two may be apart, the likeliest first."""
    if zone is None and not (start.tzinfo and end.tzinfo):
        start, end = start.replace(tzinfo=UTC), end.replace(tzinfo=UTC)

    def instants(time: datetime) -> list[datetime]:
        if time.tzinfo or zone is None:
            return [time]
        return [time.replace(tzinfo=feeder_zone(zone), fold=x).astimezone(UTC) for x in (0, 1)]

    return [(y - x) / timedelta(minutes=1) for x in instants(start) for y in instants(end)]
