"""Everything that an import learns from the engine about one circuit."""

import math
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np

from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.importing.devices import Connected, gather
from sdmgbs_decomp.importing.elements import (
    Element,
    each,
    read_admittances,
    read_flows,
    read_states,
)
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.profiles import Curves, read_profiles
from sdmgbs_decomp.importing.radial import keep_supplied_phases, merge_phase_paths, normal_tree
from sdmgbs_decomp.importing.spans import Span, spans_between
from sdmgbs_decomp.importing.supply import Supply, find_supply, reconnection
from sdmgbs_decomp.importing.tracing import Node, Trace, join_dummy_ties, trace
from sdmgbs_decomp.opendss.commands import CONSTANT_POWER, terminal_at
from sdmgbs_decomp.opendss.engine import Engine, complexes, engine, solves
from sdmgbs_decomp.opendss.script import run_script

_SOURCES = ("generator", "storage", "isource", "vsource", "indmach012", "vccs")
_UNKNOWN = ("fault", "upfc", "vsconverter", "gicline", "gictransformer", "gicsource")
_SOURCE = "vsource.source"


@dataclass
class Nominal:
    """The circuit at nominal load, with its controls acting and no generation."""

    voltage_kv: dict[tuple[str, int], complex]
    taps: dict[tuple[str, int], float]
    capacitors_on: set[str]


@dataclass
class Survey:
    """`tree` runs outwards from the grid bus. `commands` build the circuit for the AC check."""

    nodes: dict[str, Node]
    tree: nx.DiGraph
    spans: list[Span]
    supply: Supply
    connected: Connected
    positions: dict[str, tuple[float, float]]
    source_pu: float
    frequency_hz: float
    losses_kva: complex
    curves: Curves
    shaped_share: float
    nominal: Nominal
    commands: list[str]


def survey(path: Path, notes: Notes) -> Survey:
    with engine() as (dss, scratch):
        script = run_script(dss, scratch, path)
        for topic, item in script.remarks:
            notes.add(topic, item)
        commands = _without_sources(dss, notes)
        elements = read_states(dss)
        if _SOURCE not in elements or elements[_SOURCE].phases != 3:
            raise bad_input(path, _SOURCE, "the circuit's source must be on and have three phases")
        if not any(x.kind == "load" and x.kva.real > 0 for x in elements.values()):
            raise bad_input(path, "", "has no load to restore")
        dss.Vsources.Name(elements[_SOURCE].label)
        source_kv, source_pu = dss.Vsources.BasekV(), dss.Vsources.PU()
        nominal = _solve_nominal(dss, path, elements, notes)
        read_admittances(dss, elements)
        declared_kv, positions = _read_buses(dss)

        moved = join_dummy_ties(elements, notes)
        head, conductors = elements[_SOURCE].buses[0], elements[_SOURCE].nodes[0]
        base_kv = declared_kv[head] if abs(declared_kv[head] / source_kv - 1) < 0.1 else source_kv
        source = Node(
            head, float(f"{base_kv:.5g}"), False, dict(zip(conductors, range(3), strict=True))
        )
        traced = trace(elements, source, declared_kv, notes)
        tree, spans, supply = _network(traced, elements, notes)
        behind = [supply.tie.far, *nx.descendants(tree, supply.tie.far)]
        feeder = {bus: traced.nodes[bus] for bus in behind}
        connected = gather(elements, feeder, traced.secondaries, spans, notes)
        members = [x for at_bus in connected.members.values() for x in at_bus]
        if not (loads := [x for x in members if x.kind == "load"]):
            raise bad_input(path, "", "no line or switch joins any load to the source")
        curves, shaped_share = read_profiles(dss, loads)
        commands += _preparation(dss, elements, spans, members, notes)
        commands += [reconnection(x, end, bus) for x in moved for end, bus in enumerate(x.buses)]
        frequency_hz = dss.Solution.Frequency()

    inside = {*behind, *(bus for bus, x in traced.secondaries.items() if x.bus in feeder)}
    losses = sum(
        complex(x.drawn_kva.sum()) - x.kva * bool(x.windings)
        for x in elements.values()
        if x.in_series and x.drawn_kva is not None and not x.is_open and inside >= set(x.buses)
    ) - sum(2 * x.charging_kva.sum() for x in spans if x.near in feeder and not x.units)
    drawn_kw = sum(x.drawn_kva.real.sum() for x in loads if x.drawn_kva is not None)
    if abs(drawn_kw / (load_kw := sum(x.kva.real for x in loads)) - 1) > 0.1:
        notes.add("drawn", f"{drawn_kw:,.0f} kW against {load_kw:,.0f} kW")
    return Survey(
        nodes={
            bus: traced.nodes[bus] for bus in nx.dfs_preorder_nodes(tree, supply.upstream[0].near)
        },
        tree=tree,
        spans=spans,
        supply=supply,
        connected=connected,
        positions=positions,
        source_pu=source_pu * source_kv / source.base_kv,
        frequency_hz=frequency_hz,
        losses_kva=losses,
        curves=curves,
        shaped_share=shaped_share,
        nominal=nominal,
        commands=[*script.commands, "! Added for the AC check", *commands, *supply.commands],
    )


def _without_sources(dss: Engine, notes: Notes) -> list[str]:
    """Disable what a case has no place for, and return the commands that did."""
    commands = []
    for kind in (*_SOURCES, *_UNKNOWN, "energymeter", "monitor"):
        for name in each(dss, kind):
            if name != _SOURCE and dss.CktElement.Enabled():
                commands.append(f"disable {name}")
                if kind in (*_SOURCES, *_UNKNOWN):
                    notes.add("sources" if kind in _SOURCES else "unknown", name)
    for command in commands:
        dss.Text.Command(command)
    return commands


def _solve_nominal(dss: Engine, path: Path, elements: dict[str, Element], notes: Notes) -> Nominal:
    # A protective device that trips in this solution would hide part of the feeder.
    for kind in (
        "pvsystem",
        "invcontrol",
        "expcontrol",
        "storagecontroller",
        "gendispatcher",
        "fuse",
        "relay",
        "recloser",
    ):
        for _ in each(dss, kind):
            dss.CktElement.Enabled(False)
    dss.Text.Command("set maxiterations=200 maxcontroliter=200")
    for settings, means in (
        ("loadmult=1", ""),
        ("controlmode=off", "its controls off"),
        ("loadmodel=admittance", "its loads as impedances"),
    ):
        dss.Text.Command(f"set {settings}")
        if solves(dss):
            notes.add("unsolved", *filter(None, [means]))
            break
    else:
        raise bad_input(path, "", "OpenDSS finds no solution, even with its loads as impedances")
    read_flows(dss, elements)
    nodes = (name.lower().rpartition(".") for name in dss.Circuit.AllNodeNames())
    volts = zip(nodes, complexes(dss.Circuit.AllBusVolts()) / 1000, strict=True)
    taps, capacitors_on = {}, set()
    for x in elements.values():
        if x.tapped_winding is not None:
            dss.Circuit.SetActiveElement(x.name)
            dss.Properties.Value("wdg", str(x.tapped_winding + 1))
            taps[x.name, x.tapped_winding + 1] = float(dss.Properties.Value("tap"))
        elif x.kind == "capacitor" and x.drawn_kva is not None and x.drawn_kva.imag.sum() < -1e-3:
            capacitors_on.add(x.label)
    return Nominal({(bus, int(node)): kv for (bus, _, node), kv in volts}, taps, capacitors_on)


def _read_buses(dss: Engine) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    declared_kv, positions = {}, {}
    for number, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(number)
        declared_kv[bus.lower()] = dss.Bus.kVBase() * math.sqrt(3)
        if dss.Bus.Coorddefined() and np.isfinite(position := (dss.Bus.X(), dss.Bus.Y())).all():
            positions[bus.lower()] = position
    return declared_kv, positions


def _network(
    traced: Trace, elements: dict[str, Element], notes: Notes
) -> tuple[nx.DiGraph, list[Span], Supply]:
    nodes = traced.nodes
    spans = [
        span
        for (near, far), between in traced.joints.items()
        for span in spans_between(nodes[near], nodes[far], between, notes)
    ]

    def buses_of(*kinds: str) -> set[str]:
        buses = (x.buses[0] for x in elements.values() if x.kind in kinds and not x.in_series)
        return {traced.secondaries[bus].bus if bus in traced.secondaries else bus for bus in buses}

    occupied = buses_of("load", "pvsystem", "capacitor", "reactor", "vsource")
    spans = merge_phase_paths(spans, occupied | {x.bus for x in traced.secondaries.values()}, notes)
    tree, ties = normal_tree(spans, elements[_SOURCE].buses[0], notes)
    ties = keep_supplied_phases(tree, ties, nodes)
    needed = buses_of("load", "pvsystem") | {bus for tie in ties for bus in (tie.near, tie.far)}
    # An open switch with nothing behind it leads to some other feeder.
    for _, far, span in list(tree.edges(data="span")):
        if not span.closed and far in tree:
            behind = {far, *nx.descendants(tree, far)}
            tree.remove_nodes_from(behind if not behind & needed else ())
    supply = find_supply(tree, nodes, elements[_SOURCE], needed, notes)
    edges = nx.dfs_edges(tree, supply.upstream[0].near)
    spans = [*(tree.edges[pair]["span"] for pair in edges), *ties]
    for span in (span for span in spans if span not in supply.upstream):
        notes.add("shift", *(x.element.label for x in span.units if x.shifts_phase))
    notes.add(
        "three-wire",
        *(f"from bus {x.far}" for x in spans if nodes[x.far].ungrounded > nodes[x.near].ungrounded),
    )
    return tree, spans, supply


def _preparation(
    dss: Engine,
    elements: dict[str, Element],
    spans: list[Span],
    members: list[Element],
    notes: Notes,
) -> list[str]:
    """Commands that make every switch and capacitor ready to operate, and PV a negative load."""
    used, commands = {x for span in spans for x in span.elements}.union(members), []
    primary = {bus for span in spans for bus in (span.near, span.far)}
    for x in elements.values():
        if x.kind == "capacitor" and x.switchable:
            dss.Capacitors.Name(x.label)
            commands.append(f"edit {x.name} states=[{'1 ' * dss.Capacitors.NumSteps()}]")
        if x.switchable and (x in used or x.kind == "capacitor"):
            commands += [
                f"enable {x.name}",
                *(f"close {x.name} {i + 1}" for i in range(len(x.buses))),
            ]
        elif x.switchable and primary & set(x.buses):
            notes.add("useless", x.label)
            commands.append(f"disable {x.name}")
        elif x.kind == "pvsystem" or (x.kind == "load" and x not in used and x.kva.real):
            commands.append(f"disable {x.name}")
        if x.kind == "pvsystem" and x in used:
            dss.Circuit.SetActiveElement(x.name)
            commands.append(
                f"new {stand_in(x)} phases={x.phases} bus1={terminal_at(x.buses[0], x.nodes[0])} "
                f"conn={'delta' if x.delta else 'wye'} kv={dss.Properties.Value('kv')} "
                + CONSTANT_POWER
            )
    return commands


def stand_in(element: Element) -> str:
    """The load that the AC check sets for a load or a PV system."""
    return element.name if element.kind == "load" else f"load.sdmgbs_pv_{element.label}"
