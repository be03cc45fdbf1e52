"""Reading and checking of the tables that make the network: buses, lines and switches."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise
from typing import Any

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.equipment_tables import (
    KNOWN_BUS,
    read_capacitors,
    read_phases,
    read_regulators,
    read_shunts,
)
from sdmgbs_decomp.case.feeder import GRID, PHASES, Branch, Bus, Feeder
from sdmgbs_decomp.case.generator_table import read_generators
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Row, by_name
from sdmgbs_decomp.case.load_table import read_loads
from sdmgbs_decomp.case.protection_table import read_protection
from sdmgbs_decomp.case.service import (
    Tabled,
    cut_off,
    find_out_of_service,
    in_service,
    without,
    without_cut_off_buses,
)
from sdmgbs_decomp.case.settings import Settings
from sdmgbs_decomp.errors import bad_input

PHASE_PAIRS = list(combinations_with_replacement(range(3), 2))
IMPEDANCE_COLUMNS = [f"{x}_{PHASES[i]}{PHASES[j]}_ohm" for x in "rx" for i, j in PHASE_PAIRS]
MOST_BUSES = 200_000
_MOST_SWITCHES = 5_000
_FAILURE = ("failure_probability", "repair_minutes")

_Rows = dict[str, Row]


def read_feeder(sources: Sources, settings: Settings) -> Feeder:
    rows = sources.read("buses", ["bus", "phases"], ["x", "y"], ["base_kv"], most_rows=MOST_BUSES)
    bus_rows, base_kv = by_name(rows, "bus"), settings.network.base_kv
    names = Names(bus_rows)
    if (grid_bus := names.find(settings.grid.bus)) is None:
        cause = f"'{settings.grid.bus}' is not {KNOWN_BUS}{names.hint(settings.grid.bus)}"
        raise bad_input(sources.folder / "case.toml", "key grid.bus", cause)
    buses = {
        name: Bus(
            name, read_phases(row), "", _position(row), row.positive("base_kv", default=base_kv)
        )
        for name, row in bus_rows.items()
    }
    every_line = _read_lines(sources, buses, base_kv)
    lines = dict(every_line)
    switches, line_of = _read_switches(sources, buses, lines)
    for name in cut_off(buses, grid_bus, lines, switches):
        # A missing tie would be the better explanation.
        _grid_tie(sources, grid_bus, _find_blocks(buses, grid_bus, lines), switches)
        raise bus_rows[name].error("", f"no lines or switches join bus '{name}' to the grid")
    out = find_out_of_service(buses, grid_bus, every_line, switches, line_of)
    lines, switches = without(lines, out.lines), without(switches, out.switches)
    block_of = _find_blocks(without(buses, out.buses), grid_bus, lines)
    buses = {name: replace(bus, block=block_of.get(name, "")) for name, bus in buses.items()}
    grid_tie = _grid_tie(sources, grid_bus, block_of, switches)
    _check_connections(without(buses, out.buses), bus_rows, lines, switches)
    fixed = {name: line for name, (line, _) in lines.items()}
    loads, pv_mw, transformer_mva = read_loads(sources, buses, settings)
    feeder = Feeder(
        buses=buses,
        lines=fixed,
        switches={name: switch for name, (switch, _) in switches.items()},
        loads=loads,
        pv_mw=pv_mw,
        grid_tie=grid_tie,
        grid_bus=grid_bus,
        regulators=read_regulators(sources, fixed, Names(every_line), set(out.lines)),
        capacitors=read_capacitors(sources, buses),
        shunt_mva=read_shunts(sources, buses),
        switches_without_line=tuple(name for name in switches if name not in line_of),
        out_of_service=out,
        generators=read_generators(sources, buses, settings.controller),
        switch_on={line: switch for switch, line in line_of.items()},
        transformer_mva=transformer_mva,
    )
    feeder = replace(feeder, pickup_a=read_protection(sources, feeder))
    marked = "switches" if all(map(in_service, sources.rows["lines"])) else "lines"
    return without_cut_off_buses(feeder, sources.path(marked).name)


def _position(row: Row) -> tuple[float, float] | None:
    """Coordinates are only drawn, so they stay in the unit that they are written in."""
    given = row.cells.get("x") or row.cells.get("y")
    return (row.value("x"), row.value("y")) if given else None


def _ends(row: Row, names: Names) -> tuple[str, str]:
    ends = row.member("from_bus", names, KNOWN_BUS), row.member("to_bus", names, KNOWN_BUS)
    if ends[0] == ends[1]:
        raise row.error("to_bus", f"both ends are at bus '{ends[0]}'")
    return ends


def _read_lines(sources: Sources, buses: dict[str, Bus], base_kv: float) -> Tabled:
    required = ["line", "from_bus", "to_bus", "phases", *IMPEDANCE_COLUMNS]
    optional, recent = ["limit_mw", "limit_mvar"], ["in_service", "length_km", "fuse", *_FAILURE]
    rows = sources.read(
        "lines", required, optional, recent, may_be_empty=True, most_rows=2 * MOST_BUSES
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
        mw, mvar = (row.positive(column, default=math.inf) for column in optional)
        km = row.value("length_km", minimum=0) if row.cells.get("length_km") else None
        line = Branch(name, *ends, phases, impedance, mw, mvar, km, row.flag("fuse"))
        lines[name] = _with_failure(line, row), row
    return lines


def _with_failure(branch: Branch, row: Row) -> Branch:
    """What a switch's row leaves empty stays as on its line."""
    own: dict[str, Any] = {x: row.value(x, minimum=0) for x in _FAILURE if row.cells.get(x)}
    if (chance := own.get("failure_probability", 0)) > 1:
        raise row.error("failure_probability", f"must be from 0 to 1, not {chance:g}")
    return replace(branch, **own) if own else branch


def _read_switches(
    sources: Sources, buses: dict[str, Bus], lines: Tabled
) -> tuple[Tabled, dict[str, str]]:
    """The switches, and the line that each takes out of `lines`. One without a line is ideal."""
    required, recent = ["switch", "from_bus", "to_bus"], ["in_service", *_FAILURE]
    table = sources.read("switches", required, recent=recent, most_rows=_MOST_SWITCHES)
    rows, bus_names, line_names = by_name(table, "switch"), Names(buses), Names(lines)
    joining: dict[frozenset[str], list[str]] = {}
    for line, _ in sorted(lines.values(), key=lambda tabled: not in_service(tabled[1])):
        joining.setdefault(frozenset((line.from_bus, line.to_bus)), []).append(line.name)
    switches, line_of = {}, {}
    # Switches named after a line choose first, which settles parallel lines.
    for name in sorted(rows, key=lambda name: line_names.find(name) is None):
        row = rows[name]
        start, end = _ends(row, bus_names)
        if between := joining.get(frozenset((start, end))):
            own = line_names.find(name)
            line, _ = lines.pop(between.pop(between.index(own) if own in between else 0))
            switches[name] = replace(line, name=name, from_bus=start, to_bus=end), row
            line_of[name] = line.name
        elif shared := tuple(sorted(set(buses[start].phases) & set(buses[end].phases))):
            ideal = np.zeros((3, 3), dtype=complex)
            switches[name] = Branch(name, start, end, shared, ideal, math.inf, math.inf), row
        else:
            raise row.error("", f"buses '{start}' and '{end}' have no phase in common")
    return {name: (_with_failure(*switches[name]), row) for name, row in rows.items()}, line_of


def _grid_tie(sources: Sources, grid_bus: str, block_of: dict[str, str], switches: Tabled) -> str:
    ties = [
        (switch, row)
        for switch, row in switches.values()
        if GRID in (block_of[switch.from_bus], block_of[switch.to_bus])
    ]
    if not ties:
        cause = (
            f"no switch is at the grid bus '{grid_bus}'; add the grid tie, and keep it in service"
        )
        raise bad_input(sources.path("switches"), "", cause)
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


def _find_blocks(buses: dict[str, Bus], grid_bus: str, lines: Tabled) -> dict[str, str]:
    """Each bus's block. Blocks are B1, B2, ... in the order of their first bus in the table."""
    graph = nx.Graph()
    joined = nx.utils.UnionFind(buses)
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
    return {bus: names.setdefault(joined[bus], f"B{len(names)}") for bus in buses}


def _check_connections(
    buses: dict[str, Bus], bus_rows: _Rows, lines: Tabled, switches: Tabled
) -> None:
    for switch, row in switches.values():
        if buses[switch.from_bus].block == buses[switch.to_bus].block:
            raise row.error("", f"lines join both ends of switch '{switch.name}': it cannot close")
    conductors = nx.utils.UnionFind()
    for line, _ in lines.values():
        for phase in line.phases:
            conductors.union((line.from_bus, phase), (line.to_bus, phase))
    first: dict[tuple[str, int], str] = {}
    for name, bus in buses.items():
        for phase in bus.phases:
            other = first.setdefault((bus.block, phase), name)
            if conductors[name, phase] != conductors[other, phase]:
                cause = (
                    f"no lines carry phase {PHASES[phase]} between bus '{name}' "
                    f"and bus '{other}' of the same block"
                )
                raise bus_rows[name].error("phases", cause)
