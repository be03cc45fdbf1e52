"""Daily load and PV curves: the tables `profiles.csv` and `days.csv`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.io.names import folded
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Row, Unique
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.errors import bad_input, listed, warn

DAY_COLUMNS = ["season", "time", "load", "pv"]
# A longer hole in a profile is more likely a mistake than a coarse table.
_LONGEST_INTERPOLATION_MINUTES = 180
_MOST_ROWS = 5_000_000

Minutes = NDArray[np.int_]


@dataclass(frozen=True, eq=False)
class Day:
    path: Path
    name: str
    points: Floats  # A row of minute, load and PV for each time.

    def at(self, wanted: Minutes) -> tuple[Floats, Floats]:
        """The load and the PV at these times of day."""
        if (uncovered := wanted[~self._covers(wanted)]).size:
            cause = f"has no row for {format_clock(int(uncovered[0]))}, which the horizon needs"
            raise bad_input(self.path, f"season {self.name}", cause)
        minutes, load, pv = self.points.T
        return (
            np.interp(wanted, minutes, load, period=MINUTES_PER_DAY),
            np.interp(wanted, minutes, pv, period=MINUTES_PER_DAY),
        )

    def pv_where_given(self, wanted: Minutes) -> Floats:
        """NaN in a hole."""
        clock, pv = np.arange(MINUTES_PER_DAY), np.full(MINUTES_PER_DAY, np.nan)
        covered = self._covers(clock)
        pv[covered] = self.at(clock[covered])[1]
        return pv[wanted]

    @property
    def has_holes(self) -> bool:
        return not self._covers(np.arange(MINUTES_PER_DAY)).all()

    def _covers(self, wanted: Minutes) -> NDArray[np.bool_]:
        minutes = self.points[:, 0]
        since = ((wanted[:, None] - minutes) % MINUTES_PER_DAY).min(axis=1)
        until = ((minutes - wanted[:, None]) % MINUTES_PER_DAY).min(axis=1)
        return np.asarray(since + until <= _LONGEST_INTERPOLATION_MINUTES)


def times_of_day(start: int, step_minutes: int, steps: int) -> Minutes:
    return (start + step_minutes * np.arange(steps)) % MINUTES_PER_DAY


def read_days(sources: Sources, table: str) -> dict[str, Day]:
    curves: dict[str, list[tuple[int, float, float]]] = {}
    seen, rows = Unique(), sources.read(table, DAY_COLUMNS, most_rows=_MOST_ROWS)
    path, spelling = rows[0].path, _season_names(rows)
    for row in rows:
        season, minute = spelling[row.text("season")], row.clock("time")
        seen.add(row, (season, minute), f"{season} at {format_clock(minute)}")
        point = minute, row.value("load", minimum=0), row.value("pv", minimum=0)
        curves.setdefault(season, []).append(point)
    # A misspelt name takes its row out of a season, where interpolation would hide the gap.
    lone = [f"'{name}'" for name, points in curves.items() if len(points) == 1]
    if 0 < len(lone) < len(curves):
        warn(f"{path.name}: only one row has the season {listed(lone)}; is the name misspelt?")
    return {name: Day(path, name, np.array(points, dtype=float)) for name, points in curves.items()}


def _season_names(rows: list[Row]) -> dict[str, str]:
    """Names that differ only in case or spacing are one season, unless they share a time."""
    times: dict[str, set[int]] = {}
    for row in rows:
        times.setdefault(row.text("season"), set()).add(row.clock("time"))
    first: dict[str, str] = {}
    spelling = {}
    for name in times:
        other = first.setdefault(folded(name), name)
        spelling[name] = name if times[name] & times[other] else other
        times[spelling[name]] |= times[name]
    return spelling
