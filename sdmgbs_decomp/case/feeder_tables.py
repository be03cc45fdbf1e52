"""Reading and checking of the feeder's tables: buses, lines, switches and loads."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement
from pathlib import Path

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.feeder import GRID, PHASES, Branch, Bus, Feeder, Floats, Load
from sdmgbs_decomp.case.tables import Row, Unique, read_table
from sdmgbs_decomp.errors import bad_input

_PHASE_PAIRS = list(combinations_with_replacement(range(3), 2))
_IMPEDANCE_COLUMNS = [f"{x}_{PHASES[i]}{PHASES[j]}_ohm" for x in "rx" for i, j in _PHASE_PAIRS]
_KNOWN_BUS = "a bus in buses.csv"

_Rows = dict[str, Row]
_Tabled = dict[str, tuple[Branch, Row]]


def read_feeder(folder: Path, grid_bus: str) -> Feeder:
    bus_rows = _by_name(read_table(folder / "buses.csv", ["bus", "phases"], ["x", "y"]), "bus")
    if grid_bus not in bus_rows:
        raise bad_input(folder / "case.toml", "key grid.bus", f"'{grid_bus}' is not {_KNOWN_BUS}")
    phases = {name: _phases(row) for name, row in bus_rows.items()}
    lines = _read_lines(folder / "lines.csv", phases)
    switches = _read_switches(folder / "switches.csv", phases, lines)
    grid_tie = _grid_tie(folder / "switches.csv", grid_bus, lines, switches)
    block_of = _find_blocks(bus_rows, grid_bus, lines)
    buses = {
        name: Bus(name, phases[name], block_of[name], _position(row))
        for name, row in bus_rows.items()
    }
    _check_connections(buses, bus_rows, lines, switches)
    loads, pv_mw = _read_loads(folder / "loads.csv", buses)
    return Feeder(
        buses=buses,
        lines={name: line for name, (line, _) in lines.items()},
        switches={name: switch for name, (switch, _) in switches.items()},
        loads=loads,
        pv_mw=pv_mw,
        grid_tie=grid_tie,
    )


def _by_name(rows: list[Row], column: str) -> _Rows:
    names = Unique()
    for row in rows:
        names.add(row, row.text(column), f"{column} '{row.text(column)}'")
    return {row.text(column): row for row in rows}


def _phases(row: Row) -> tuple[int, ...]:
    letters = row.text("phases").lower()
    if not set(letters) <= set(PHASES) or len(set(letters)) < len(letters):
        raise row.error("phases", f"'{letters}' is not a set of phases such as abc, ac or b")
    return tuple(sorted(PHASES.index(letter) for letter in letters))


def _position(row: Row) -> tuple[float, float] | None:
    return (row.value("x"), row.value("y")) if row.cells.get("x") or row.cells.get("y") else None


def _ends(row: Row, phases: dict[str, tuple[int, ...]]) -> tuple[str, str]:
    ends = row.member("from_bus", phases, _KNOWN_BUS), row.member("to_bus", phases, _KNOWN_BUS)
    if ends[0] == ends[1]:
        raise row.error("to_bus", f"both ends are at bus '{ends[0]}'")
    return ends


def _read_lines(path: Path, bus_phases: dict[str, tuple[int, ...]]) -> _Tabled:
    required = ["line", "from_bus", "to_bus", "phases", *_IMPEDANCE_COLUMNS]
    rows = read_table(path, required, ["limit_mw", "limit_mvar"], may_be_empty=True)
    lines = {}
    for name, row in _by_name(rows, "line").items():
        ends, phases = _ends(row, bus_phases), _phases(row)
        for bus in ends:
            if absent := set(phases) - set(bus_phases[bus]):
                raise row.error("phases", f"bus '{bus}' has no phase {PHASES[min(absent)]}")
        impedance = np.zeros((3, 3), dtype=complex)
        for i, j in _PHASE_PAIRS:
            r, x = (f"{part}_{PHASES[i]}{PHASES[j]}_ohm" for part in "rx")
            # A phase's own impedance must be given; an empty mutual one is zero.
            own = i == j and i in phases
            impedance[i, j] = impedance[j, i] = complex(
                row.value(r, minimum=0) if own else row.value(r, default=0),
                row.value(x, default=None if own else 0),
            )
            if impedance[i, j] and not {i, j} <= set(phases):
                column = r if impedance[i, j].real else x
                raise row.error(column, "is given for a phase that the line does not have")
        limits = (row.positive(column, default=math.inf) for column in ("limit_mw", "limit_mvar"))
        lines[name] = Branch(name, *ends, phases, impedance, *limits), row
    return lines


def _read_switches(path: Path, bus_phases: dict[str, tuple[int, ...]], lines: _Tabled) -> _Tabled:
    """A switch takes over the line between its buses, which leaves `lines`; else it is ideal."""
    rows = _by_name(read_table(path, ["switch", "from_bus", "to_bus"]), "switch")
    switches = {}
    # Switches named after a line choose first, which settles parallel lines.
    for name in sorted(rows, key=lambda name: name not in lines):
        row = rows[name]
        start, end = _ends(row, bus_phases)
        between = [n for n, (b, _) in lines.items() if {b.from_bus, b.to_bus} == {start, end}]
        if between:
            line, _ = lines.pop(name if name in between else between[0])
            switches[name] = replace(line, name=name, from_bus=start, to_bus=end), row
        elif shared := tuple(sorted(set(bus_phases[start]) & set(bus_phases[end]))):
            ideal = np.zeros((3, 3), dtype=complex)
            switches[name] = Branch(name, start, end, shared, ideal, math.inf, math.inf), row
        else:
            raise row.error("", f"buses '{start}' and '{end}' have no phase in common")
    return {name: switches[name] for name in rows}


def _grid_tie(path: Path, grid_bus: str, lines: _Tabled, switches: _Tabled) -> str:
    def at_grid(branches: _Tabled) -> list[tuple[Branch, Row]]:
        return [(b, row) for b, row in branches.values() if grid_bus in (b.from_bus, b.to_bus)]

    ties = at_grid(switches)
    if not ties:
        raise bad_input(path, "", f"no switch is at the grid bus '{grid_bus}'; add the grid tie")
    tie, tie_row = ties[0]
    if others := ties[1:] + at_grid(lines):
        cause = f"only the grid tie '{tie.name}' may end at the grid bus '{grid_bus}'"
        raise others[0][1].error("", cause)
    if len(tie.phases) < 3:
        raise tie_row.error("", "the grid tie must have three phases")
    return tie.name


def _find_blocks(bus_rows: _Rows, grid_bus: str, lines: _Tabled) -> dict[str, str]:
    """Each bus's block. Blocks are B1, B2, ... in the order of their first bus in the table."""
    graph = nx.Graph()
    joined = nx.utils.UnionFind(bus_rows)
    for line, row in lines.values():
        if joined[line.from_bus] == joined[line.to_bus]:
            loop = ", ".join(nx.shortest_path(graph, line.from_bus, line.to_bus))
            cause = (
                f"line '{line.name}' closes a loop that no switch can open, through buses {loop}"
            )
            raise row.error("", cause)
        joined.union(line.from_bus, line.to_bus)
        graph.add_edge(line.from_bus, line.to_bus)
    names = {joined[grid_bus]: GRID}
    return {bus: names.setdefault(joined[bus], f"B{len(names)}") for bus in bus_rows}


def _check_connections(
    buses: dict[str, Bus], bus_rows: _Rows, lines: _Tabled, switches: _Tabled
) -> None:
    reach = nx.utils.UnionFind()
    for switch, row in switches.values():
        start, end = buses[switch.from_bus].block, buses[switch.to_bus].block
        if start == end:
            raise row.error("", f"lines join both ends of switch '{switch.name}': it cannot close")
        reach.union(start, end)
    conductors = nx.utils.UnionFind()
    for line, _ in lines.values():
        for phase in line.phases:
            conductors.union((line.from_bus, phase), (line.to_bus, phase))
    first: dict[tuple[str, int], str] = {}
    for name, bus in buses.items():
        if reach[bus.block] != reach[GRID]:
            raise bus_rows[name].error("", f"no lines or switches join bus '{name}' to the grid")
        for phase in bus.phases:
            other = first.setdefault((bus.block, phase), name)
            if conductors[name, phase] != conductors[other, phase]:
                cause = (
                    f"no lines carry phase {PHASES[phase]} between bus '{name}' "
                    f"and bus '{other}' of the same block"
                )
                raise bus_rows[name].error("phases", cause)


def _read_loads(path: Path, buses: dict[str, Bus]) -> tuple[dict[str, Load], dict[str, Floats]]:
    loads: dict[str, Load] = {}
    pv_mw: dict[str, Floats] = {}
    seen = Unique()
    for row in read_table(path, ["bus", "phase", "load_kw", "priority", "pv_kw"]):
        bus, letter = row.member("bus", buses, _KNOWN_BUS), row.text("phase").lower()
        if buses[bus].block == GRID:
            raise row.error("bus", f"'{bus}' is the grid bus, which takes no load")
        if letter not in list(PHASES):
            raise row.error("phase", f"'{letter}' is not a, b or c")
        if (phase := PHASES.index(letter)) not in buses[bus].phases:
            raise row.error("phase", f"bus '{bus}' has no phase {letter}")
        seen.add(row, (bus, phase), f"phase {letter} of bus '{bus}'")
        priority = "".join(filter(str.isalpha, row.text("priority").lower()))
        if priority not in ("critical", "noncritical"):
            raise row.error("priority", f"'{row.text('priority')}' is not critical or non-critical")
        if load_kw := row.value("load_kw", minimum=0):
            load = loads.setdefault(bus, Load(bus, np.zeros(3), priority == "critical"))
            if load.critical != (priority == "critical"):
                cause = f"differs between the phases of bus '{bus}', which are switched together"
                raise row.error("priority", cause)
            load.demand_mw[phase] = load_kw / 1000
        if pv_kw := row.value("pv_kw", minimum=0, default=0):
            pv_mw.setdefault(bus, np.zeros(3))[phase] = pv_kw / 1000
    return loads, pv_mw
