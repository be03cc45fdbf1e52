"""Lines and switches that are out of service, and the buses that this cuts off from the grid.

They are left out of the feeder, so the model, the replay and the AC check never meet them.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import networkx as nx

from sdmgbs_decomp.case.feeder import Branch, Feeder, OutOfService
from sdmgbs_decomp.case.io.tables import Row
from sdmgbs_decomp.errors import listed, warn

Tabled = dict[str, tuple[Branch, Row]]
Item = TypeVar("Item")


def in_service(row: Row) -> bool:
    return row.flag("in_service", default=True)


def cut_off(buses: Iterable[str], grid_bus: str, *tables: Tabled) -> tuple[str, ...]:
    joined = nx.utils.UnionFind()
    for branch, _ in (tabled for table in tables for tabled in table.values()):
        joined.union(branch.from_bus, branch.to_bus)
    return tuple(bus for bus in buses if joined[bus] != joined[grid_bus])


def find_out_of_service(
    buses: Iterable[str], grid_bus: str, lines: Tabled, switches: Tabled, line_of: dict[str, str]
) -> OutOfService:
    """A switch and its line, which `line_of` names, are out together."""
    out_lines = {name for name, (_, row) in lines.items() if not in_service(row)}
    out_switches = {
        name
        for name, (_, row) in switches.items()
        if not in_service(row) or line_of.get(name) in out_lines
    }
    out_lines |= {line_of[name] for name in out_switches if name in line_of}
    lost = cut_off(buses, grid_bus, without(lines, out_lines), without(switches, out_switches))
    dark = set(lost)
    return OutOfService(
        lines=tuple(n for n, (x, _) in lines.items() if n in out_lines or x.from_bus in dark),
        switches=tuple(
            n for n, (x, _) in switches.items() if n in out_switches or x.from_bus in dark
        ),
        buses=lost,
    )


def without(items: dict[str, Item], names: Iterable[str]) -> dict[str, Item]:
    left_out = set(names)
    return {name: item for name, item in items.items() if name not in left_out}


def without_cut_off_buses(feeder: Feeder, file: str) -> Feeder:
    if not (lost := feeder.out_of_service.buses):
        return feeder
    loads = [feeder.loads[bus] for bus in lost if bus in feeder.loads]
    load_kw = 1000 * sum(load.demand_mw.sum() for load in loads)
    critical_kw = 1000 * sum(load.demand_mw.sum() for load in loads if load.critical)
    warn(
        f"{file}: what is out of service cuts {listed(lost)} off from the grid. The study leaves "
        f"that part out, with its {load_kw:,.1f} kW of load, of which {critical_kw:,.1f} kW is "
        "critical, and uses no battery or generator there"
    )
    buses = without(feeder.buses, lost)
    return replace(
        feeder,
        buses=buses,
        loads=without(feeder.loads, lost),
        pv_mw=without(feeder.pv_mw, lost),
        transformer_mva=without(feeder.transformer_mva, lost),
        shunt_mva=without(feeder.shunt_mva, lost),
        capacitors={name: bank for name, bank in feeder.capacitors.items() if bank.bus in buses},
        generators={name: x for name, x in feeder.generators.items() if x.bus in buses},
    )
