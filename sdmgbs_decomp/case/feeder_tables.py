"""Reading and checking of the tables that make the network: buses, lines and switches."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise
from pathlib import Path

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.equipment_tables import (
    KNOWN_BUS,
    read_capacitors,
    read_loads,
    read_phases,
    read_regulators,
    read_shunts,
)
from sdmgbs_decomp.case.feeder import GRID, PHASES, Branch, Bus, Feeder
from sdmgbs_decomp.case.names import Names
from sdmgbs_decomp.case.settings import Settings
from sdmgbs_decomp.case.tables import Row, by_name, read_table
from sdmgbs_decomp.errors import bad_input

PHASE_PAIRS = list(combinations_with_replacement(range(3), 2))
IMPEDANCE_COLUMNS = [f"{x}_{PHASES[i]}{PHASES[j]}_ohm" for x in "rx" for i, j in PHASE_PAIRS]
MOST_BUSES = 200_000
_MOST_SWITCHES = 5_000

_Rows = dict[str, Row]
_Tabled = dict[str, tuple[Branch, Row]]


def read_feeder(folder: Path, settings: Settings) -> Feeder:
    rows = read_table(
        folder / "buses.csv",
        ["bus", "phases"],
        ["x", "y"],
        recent=["base_kv"],
        most_rows=MOST_BUSES,
    )
    bus_rows, base_kv = by_name(rows, "bus"), settings.network.base_kv
    names = Names(bus_rows)
    if (grid_bus := names.find(settings.grid.bus)) is None:
        cause = f"'{settings.grid.bus}' is not {KNOWN_BUS}{names.hint(settings.grid.bus)}"
        raise bad_input(folder / "case.toml", "key grid.bus", cause)
    buses = {
        name: Bus(
            name, read_phases(row), "", _position(row), row.positive("base_kv", default=base_kv)
        )
        for name, row in bus_rows.items()
    }
    every_line = _read_lines(folder / "lines.csv", buses, base_kv)
    lines = dict(every_line)
    switches = _read_switches(folder / "switches.csv", buses, lines)
    block_of = _find_blocks(bus_rows, grid_bus, lines)
    buses = {name: replace(bus, block=block_of[name]) for name, bus in buses.items()}
    grid_tie = _grid_tie(folder / "switches.csv", grid_bus, buses, switches)
    _check_connections(buses, bus_rows, lines, switches)
    fixed = {name: line for name, (line, _) in lines.items()}
    loads, pv_mw = read_loads(folder / "loads.csv", buses, settings)
    return Feeder(
        buses=buses,
        lines=fixed,
        switches={name: switch for name, (switch, _) in switches.items()},
        loads=loads,
        pv_mw=pv_mw,
        grid_tie=grid_tie,
        grid_bus=grid_bus,
        regulators=read_regulators(folder / "regulators.csv", fixed, Names(every_line)),
        capacitors=read_capacitors(folder / "capacitors.csv", buses),
        shunt_mva=read_shunts(folder / "shunts.csv", buses),
    )


def _position(row: Row) -> tuple[float, float] | None:
    return (row.value("x"), row.value("y")) if row.cells.get("x") or row.cells.get("y") else None


def _ends(row: Row, names: Names) -> tuple[str, str]:
    ends = row.member("from_bus", names, KNOWN_BUS), row.member("to_bus", names, KNOWN_BUS)
    if ends[0] == ends[1]:
        raise row.error("to_bus", f"both ends are at bus '{ends[0]}'")
    return ends


def _read_lines(path: Path, buses: dict[str, Bus], base_kv: float) -> _Tabled:
    required = ["line", "from_bus", "to_bus", "phases", *IMPEDANCE_COLUMNS]
    rows = read_table(
        path, required, ["limit_mw", "limit_mvar"], may_be_empty=True, most_rows=2 * MOST_BUSES
    )
    lines, names = {}, Names(buses)
    for name, row in by_name(rows, "line").items():
        ends = _ends(row, names)
        phases = read_phases(row, *(buses[bus] for bus in ends))
        impedance = np.zeros((3, 3), dtype=complex)
        for i, j in PHASE_PAIRS:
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
        impedance *= (base_kv / buses[ends[0]].base_kv) ** 2
        limits = (row.positive(column, default=math.inf) for column in ("limit_mw", "limit_mvar"))
        lines[name] = Branch(name, *ends, phases, impedance, *limits), row
    return lines


def _read_switches(path: Path, buses: dict[str, Bus], lines: _Tabled) -> _Tabled:
    """A switch takes over the line between its buses, which leaves `lines`; else it is ideal."""
    table = read_table(path, ["switch", "from_bus", "to_bus"], most_rows=_MOST_SWITCHES)
    rows, bus_names, line_names = by_name(table, "switch"), Names(buses), Names(lines)
    joining: dict[frozenset[str], list[str]] = {}
    for name, (line, _) in lines.items():
        joining.setdefault(frozenset((line.from_bus, line.to_bus)), []).append(name)
    switches = {}
    # Switches named after a line choose first, which settles parallel lines.
    for name in sorted(rows, key=lambda name: line_names.find(name) is None):
        row = rows[name]
        start, end = _ends(row, bus_names)
        if between := joining.get(frozenset((start, end))):
            own = line_names.find(name)
            line, _ = lines.pop(between.pop(between.index(own) if own in between else 0))
            switches[name] = replace(line, name=name, from_bus=start, to_bus=end), row
        elif shared := tuple(sorted(set(buses[start].phases) & set(buses[end].phases))):
            ideal = np.zeros((3, 3), dtype=complex)
            switches[name] = Branch(name, start, end, shared, ideal, math.inf, math.inf), row
        else:
            raise row.error("", f"buses '{start}' and '{end}' have no phase in common")
    return {name: switches[name] for name in rows}


def _grid_tie(path: Path, grid_bus: str, buses: dict[str, Bus], switches: _Tabled) -> str:
    ties = [
        (switch, row)
        for switch, row in switches.values()
        if GRID in (buses[switch.from_bus].block, buses[switch.to_bus].block)
    ]
    if not ties:
        raise bad_input(path, "", f"no switch is at the grid bus '{grid_bus}'; add the grid tie")
    tie, tie_row = ties[0]
    for other, row in ties[1:]:
        cause = (
            f"only the grid tie may end at the grid bus '{grid_bus}' or at a bus that lines join "
            f"to it, but both '{tie.name}' and '{other.name}' do"
        )
        raise row.error("", cause)
    if len(tie.phases) < 3:
        raise tie_row.error("", "the grid tie must have three phases")
    return tie.name


def _find_blocks(bus_rows: _Rows, grid_bus: str, lines: _Tabled) -> dict[str, str]:
    """Each bus's block. Blocks are B1, B2, ... in the order of their first bus in the table."""
    graph = nx.Graph()
    joined = nx.utils.UnionFind(bus_rows)
    for line, row in lines.values():
        if joined[line.from_bus] == joined[line.to_bus]:
            loop = nx.shortest_path(graph, line.from_bus, line.to_bus)
            others = ", ".join(graph.edges[pair]["name"] for pair in pairwise(loop))
            cause = (
                f"line '{line.name}' closes a loop that no switch can open, with lines {others} "
                f"through buses {', '.join(loop)}"
            )
            raise row.error("", cause)
        joined.union(line.from_bus, line.to_bus)
        graph.add_edge(line.from_bus, line.to_bus, name=line.name)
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
