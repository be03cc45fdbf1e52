"""Reading and checking of what is connected to the network for its voltage's sake."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdmgbs_decomp.case.feeder import (
    GRID,
    PHASES,
    Branch,
    Bus,
    Capacitor,
    Complexes,
    Regulator,
)
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Row, Unique, by_name

KNOWN_BUS = "a bus in buses.csv"
_RATIO_RANGE = (0.7, 1.3)


def read_phases(row: Row, *within: Bus | Branch) -> tuple[int, ...]:
    letters = row.text("phases").lower()
    if not set(letters) <= set(PHASES) or len(set(letters)) < len(letters):
        raise row.error("phases", f"'{letters}' is not a set of phases such as abc, ac or b")
    phases = tuple(sorted(PHASES.index(letter) for letter in letters))
    for other in within:
        if absent := set(phases) - set(other.phases):
            kind = "bus" if isinstance(other, Bus) else "line"
            raise row.error("phases", f"{kind} '{other.name}' has no phase {PHASES[min(absent)]}")
    return phases


def feeder_bus(row: Row, buses: dict[str, Bus], names: Names) -> Bus:
    bus = buses[row.member("bus", names, KNOWN_BUS)]
    if bus.block == GRID:
        raise row.error(
            "bus", f"'{bus.name}' is on the grid's side of the tie, which takes no load"
        )
    return bus


def by_phase(rows: list[Row], buses: dict[str, Bus]) -> Iterator[tuple[Row, str, int]]:
    seen, names = Unique(), Names(buses)
    for row in rows:
        bus, letter = feeder_bus(row, buses, names), row.text("phase").lower()
        if letter not in list(PHASES):
            raise row.error("phase", f"'{letter}' is not a, b or c")
        if (phase := PHASES.index(letter)) not in bus.phases:
            raise row.error("phase", f"bus '{bus.name}' has no phase {letter}")
        seen.add(row, (bus.name, phase), f"phase {letter} of bus '{bus.name}'")
        yield row, bus.name, phase


def optional_rows(
    sources: Sources,
    table: str,
    required: list[str],
    *optional: str,
    of_format_2: Sequence[str] = (),
) -> list[Row]:
    if not sources.has(table):
        return []
    return sources.read(table, required, optional, of_format_2=of_format_2, may_be_empty=True)


def read_regulators(
    sources: Sources, lines: dict[str, Branch], names: Names, out: set[str]
) -> dict[str, Regulator]:
    """`names` also holds the lines that switches have taken over, and those that are `out`."""
    required = ["regulator", "line", "phases", "min_ratio", "max_ratio"]
    regulators, seen = {}, Unique()
    rows = optional_rows(sources, "regulators", required, "tap_step")
    for name, row in by_name(rows, "regulator").items():
        if (line := row.member("line", names, "a line in lines.csv")) in out:
            continue
        if line not in lines:
            raise row.error("line", f"'{line}' is a switch; put the switch on a line beside it")
        phases = read_phases(row, lines[line])
        for phase in phases:
            seen.add(row, (line, phase), f"a regulator on phase {PHASES[phase]} of line '{line}'")
        for column in ("min_ratio", "max_ratio"):
            if not _RATIO_RANGE[0] <= row.value(column) <= _RATIO_RANGE[1]:
                raise row.error(column, "must be per unit, from {} to {}".format(*_RATIO_RANGE))
        low, high = row.value("min_ratio"), row.value("max_ratio")
        if low > high:
            raise row.error("min_ratio", f"{low:g} is above max_ratio ({high:g})")
        step = row.value("tap_step", minimum=0, default=0)
        regulators[name] = Regulator(name, line, phases, low, high, step)
    return regulators


def read_capacitors(sources: Sources, buses: dict[str, Bus]) -> dict[str, Capacitor]:
    rows = optional_rows(sources, "capacitors", ["capacitor", "bus", "phases", "kvar"], "switched")
    capacitors, names = {}, Names(buses)
    for name, row in by_name(rows, "capacitor").items():
        bus = feeder_bus(row, buses, names)
        phases, mvar = list(read_phases(row, bus)), np.zeros(3)
        mvar[phases] = row.positive("kvar") / 1000 / len(phases)
        capacitors[name] = Capacitor(name, bus.name, mvar, row.flag("switched"))
    return capacitors


def read_shunts(sources: Sources, buses: dict[str, Bus]) -> dict[str, Complexes]:
    shunts: dict[str, Complexes] = {}
    rows = optional_rows(sources, "shunts", ["bus", "phase", "kw", "kvar"])
    for row, bus, phase in by_phase(rows, buses):
        kva = complex(row.value("kw", minimum=0), row.value("kvar"))
        shunts.setdefault(bus, np.zeros(3, dtype=complex))[phase] = kva / 1000
    return shunts
