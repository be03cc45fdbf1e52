"""Everything that an import learns from the engine about one circuit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import networkx as nx

from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.importing import preparation, reading, solutions, wiring
from sdmgbs_decomp.importing.autotransformers import redraw_autotransformers
from sdmgbs_decomp.importing.circuits import split_circuits
from sdmgbs_decomp.importing.demand import Demands, read_demands, size_loads
from sdmgbs_decomp.importing.devices import Connected, gather
from sdmgbs_decomp.importing.elements import Element, Elements
from sdmgbs_decomp.importing.frequency import settle_frequency
from sdmgbs_decomp.importing.motors import redraw_motors
from sdmgbs_decomp.importing.network import Network, lay_out
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.open_loads import redefine_open_loads
from sdmgbs_decomp.importing.plant import Plant, place, read_plant
from sdmgbs_decomp.importing.profiles import Profiles, make_profiles
from sdmgbs_decomp.importing.solutions import Day, Solution
from sdmgbs_decomp.importing.spans import Span
from sdmgbs_decomp.importing.supply import Supply, choose_source, reconnection
from sdmgbs_decomp.importing.tracing import Node
from sdmgbs_decomp.opendss.engine import Engine, engine
from sdmgbs_decomp.opendss.script import Script, run_again, run_script

_LIVE_PU = 0.1


@dataclass
class Scripted:
    """What the engine makes of the script as it stands, before the import changes anything."""

    demands: Demands
    snapshot: Solution | None
    tripped: list[str]
    day: Day | None


@dataclass
class Survey:
    """`tree` runs outwards from the grid bus. `commands` build the circuit for the AC check.

    In `nominal`, the tree supplies all the case's loads, with controls acting and no generation.
    `real_bus` has the engine's name of each bus that is one circuit of several.
    """

    elements: Elements
    nodes: dict[str, Node]
    real_bus: dict[str, str]
    tree: nx.DiGraph
    spans: list[Span]
    supply: Supply
    connected: Connected
    plant: list[Plant]
    fuses: list[str]
    positions: dict[str, tuple[float, float]]
    source_pu: float
    frequency_hz: float
    losses_kva: complex
    profiles: Profiles
    nominal: Solution
    scripted: Scripted
    commands: list[str]


def survey(path: Path, notes: Notes, generators: Mapping[str, str] | None = None) -> Survey:
    with engine() as (dss, scratch):
        script = run_script(dss, scratch, path)
        for topic, item in script.remarks:
            notes.add(topic, item)
        source = choose_source(elements := reading.read_elements(dss, script.units, notes), path)
        frequency_hz = settle_frequency(dss, script, path, source.name, notes)
        redrawn = redraw_autotransformers(dss, script, path, elements, notes)
        if redraw_motors(dss, script, elements, notes) or redrawn:
            elements = reading.read_elements(dss, script.units, notes)
            source = elements[source.name]
        plant = read_plant(dss, generators or {}, elements, notes)
        fuses = [name for x in elements.values() for name in x.fuses]
        scripted = _solve_script(dss, script, elements, notes)
        dss.Vsources.Name(source.label)
        source_kv, source_pu = dss.Vsources.BasekV(), dss.Vsources.PU()
        commands = _fit_elements(dss, path, elements, source, scripted.demands, notes)
        wiring.drop_open_conductors(elements)
        real_bus = split_circuits(elements, source, notes)
        declared_kv, positions = reading.read_buses(dss)
        head = source.buses[0]
        base_kv = declared_kv[head] if abs(declared_kv[head] / source_kv - 1) < 0.1 else source_kv
        base_kv = float(f"{base_kv:.5g}")

        def solve() -> tuple[Solution, Network]:
            solution = solutions.solve_nominal(dss, path, elements, notes)
            if abs(solution.volts_at(head, source.nodes[0][0])) < _LIVE_PU * _volts(base_kv):
                cause = "gives no voltage in OpenDSS, so the circuit is dead; check its pu and kV"
                raise bad_input(path, source.name, cause)
            sited = {x.bus for x in plant}
            return solution, lay_out(elements, source, base_kv, declared_kv, real_bus, sited, notes)

        nominal, network = solve()
        # The case can supply what lies behind an open switch, so its losses and voltages count.
        if unfed := [x for *_, x in network.tree.edges(data="span") if not x.closed]:
            notes.add("unfed", *(span.name for span in unfed))
            for x in (x for span in unfed for x in span.elements):
                dss.Text.Commands(preparation.closing(x))
            nominal, network = solve()
        connected = gather(elements, network, nominal, real_bus, notes)
        members = list(connected.supplied)
        if not (loads := [x for x in members if x.kind == "load"]):
            raise bad_input(path, "", "no line or switch joins any load to the source")
        commands += preparation.for_ac_check(dss, elements, network.spans, members, real_bus, notes)

    load_kw = sum(x.kva.real * connected.supplied[x] for x in loads)
    drawn_kw = sum(nominal.drawn_kva[x.name].real for x in loads)
    if abs(drawn_kw / load_kw - 1) > 0.1:
        notes.add("drawn", f"{drawn_kw:,.0f} kW against {load_kw:,.0f} kW")
    demands = [(scripted.demands.by_load[x.name], connected.supplied[x]) for x in loads]
    supply = network.supply
    return Survey(
        elements=elements,
        nodes={
            bus: network.nodes[bus]
            for bus in nx.dfs_preorder_nodes(network.tree, supply.upstream[0].near)
        },
        real_bus=real_bus,
        tree=network.tree,
        spans=network.spans,
        supply=supply,
        connected=connected,
        plant=place(plant, network, real_bus, notes),
        fuses=fuses,
        positions=positions | {b: positions[x] for b, x in real_bus.items() if x in positions},
        source_pu=source_pu * source_kv / base_kv,
        frequency_hz=frequency_hz,
        losses_kva=_losses(elements, network),
        profiles=make_profiles(demands, load_kw),
        nominal=nominal,
        scripted=scripted,
        commands=[*script.commands, "! Added for the AC check", *commands, *supply.commands],
    )


def _volts(base_kv: float) -> float:
    return 1000 * base_kv / math.sqrt(3)


def _loads(elements: Elements) -> list[Element]:
    return [x for x in elements.values() if x.kind == "load"]


def _solve_script(dss: Engine, script: Script, elements: Elements, notes: Notes) -> Scripted:
    """Leaves the circuit unsolved, but with its switches where their controls put them."""
    script.amend(dss, redefine_open_loads(dss, elements, notes))
    if dss.SwtControls.Count():
        solutions.solves_as_scripted(dss)
        switching = reading.follow_switch_controls(dss, elements)
        run_again(dss, script)
        script.amend(dss, switching + redefine_open_loads(dss, elements, notes))
    demands = read_demands(dss, _loads(elements), notes)
    solved = solutions.solves_as_scripted(dss)
    snapshot = solutions.read_solution(dss, elements) if solved else None
    tripped = solutions.tripped(dss, elements)
    day = solutions.solve_day(dss, demands)
    run_again(dss, script)
    return Scripted(demands, snapshot, tripped, day)


def _fit_elements(
    dss: Engine, path: Path, elements: Elements, source: Element, demands: Demands, notes: Notes
) -> list[str]:
    """Bring the elements and the circuit to what the case keeps; returns the commands that did."""
    wiring.apply_openings(elements, notes)
    commands = size_loads(_loads(elements), demands, notes)
    if not any(x.kva.real > 0 for x in _loads(elements)):
        raise bad_input(path, "", "has no load to restore")
    commands += preparation.without_sources(dss, elements, source, notes)
    dss.Text.Commands(commands)
    reading.read_admittances(dss, elements)
    moved = wiring.join_dummy_ties(elements, notes)
    moves = [reconnection(x, end, bus) for x in moved for end, bus in enumerate(x.buses)]
    for command in (*moves, *preparation.normal_states(elements)):
        dss.Text.Command(command)
    wiring.find_idle_terminals(elements, notes)
    wiring.find_earthing(elements)
    return commands + moves


def _losses(elements: Elements, network: Network) -> complex:
    """Behind the tie, less the charging and core losses that the case has as shunts."""
    feeder = network.feeder
    inside = {*feeder, *(bus for bus, x in network.secondaries.items() if x.bus in feeder)}
    series = sum(
        complex(x.drawn_kva.sum()) - x.kva * bool(x.windings)
        for x in elements.values()
        if x.in_series and x.drawn_kva is not None and inside >= set(x.ends)
        if x.is_closed or abs(x.drawn_kva).max() > 1e-3
    )
    lines = (x for x in network.spans if x.near in feeder and not x.units)
    return complex(series - sum(2 * x.charging_kva.sum() for x in lines))
