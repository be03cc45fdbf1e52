"""A circuit built from a case's own tables, with every voltage level at the network's base."""

import math

import numpy as np

from sdmgbs_decomp.case.feeder import Branch
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.opendss.commands import STIFF_SOURCE, matrix, terminal_at
from sdmgbs_decomp.opendss.link import Link, LinkedBus, LinkedCapacitor, LinkedLine, LinkedTap

_LEAST_OHM = 1e-6


def circuit_from_tables(case: Case) -> tuple[list[str], Link]:
    """The case's names may hold anything, so the circuit numbers its buses and elements."""
    feeder, base_kv = case.feeder, case.settings.network.base_kv
    phase_kv = base_kv / math.sqrt(3)
    buses = {
        name: LinkedBus(
            bus=f"b{i}",
            nodes=(1 * (0 in bus.phases), 2 * (1 in bus.phases), 3 * (2 in bus.phases)),
            base_kv=base_kv,
        )
        for i, (name, bus) in enumerate(feeder.buses.items())
    }
    commands = [
        f"new circuit.case basekv={base_kv} bus1={buses[feeder.grid_bus].bus} {STIFF_SOURCE}"
    ]
    lines, regulators, capacitors = [], {}, {}
    for number, branch in enumerate([*feeder.lines.values(), *feeder.switches.values()]):
        start, end = buses[branch.from_bus].bus, buses[branch.to_bus].bus
        taps = [tap for tap in feeder.regulators.values() if feeder.lines[tap.line] is branch]
        elements = [f"transformer.t{number}_{phase}" for phase in branch.phases] if taps else []
        for name, phase in zip(elements, branch.phases, strict=False):
            commands.append(
                f"new {name} phases=1 buses=[{start}.{phase + 1} r{number}.{phase + 1}] ppm=0 "
                f"kvs=[{phase_kv} {phase_kv}] kvas=[1e5 1e5] xhl=0.001 %loadloss=0.0001"
            )
        for tap in taps:
            regulators[tap.name] = tuple(
                LinkedTap(transformer=f"transformer.t{number}_{x}", winding=2, factor=1, exponent=1)
                for x in tap.phases
            )
        commands.append(_line(f"line.l{number}", f"r{number}" if taps else start, end, branch))
        lines.append(
            LinkedLine(
                ends=(branch.from_bus, branch.to_bus),
                phases=branch.phases,
                size_ohm=np.abs(branch.impedance_ohm).sum(),
                elements=(*elements, f"line.l{number}"),
                opened_by=(f"line.l{number}",),
            )
        )
    for number, (name, bank) in enumerate(feeder.capacitors.items()):
        units = {f"capacitor.c{number}_{phase}": phase for phase in np.flatnonzero(bank.mvar)}
        commands += [
            f"new {unit} phases=1 bus1={buses[bank.bus].bus}.{x + 1} "
            f"kv={phase_kv} kvar={1000 * bank.mvar[x]}"
            for unit, x in units.items()
        ]
        capacitors[name] = LinkedCapacitor(
            bus=bank.bus, kvar=1000 * bank.mvar.sum(), elements=tuple(units)
        )
    for name, mva in feeder.shunt_mva.items():
        bus = buses[name].bus
        commands += [
            f"new load.s{bus}_{x} phases=1 bus1={bus}.{x + 1} kv={phase_kv} model=2 "
            f"kw={1000 * mva[x].real} kvar={1000 * mva[x].imag}"
            for x in np.flatnonzero(mva)
        ]
    return commands, Link(
        buses=buses,
        lines=tuple(lines),
        regulators=regulators,
        capacitors=capacitors,
        loads={},
        pv={},
    )


def _line(name: str, start: str, end: str, branch: Branch) -> str:
    nodes, size = [phase + 1 for phase in branch.phases], len(branch.phases)
    ohm = branch.impedance_ohm[np.ix_(branch.phases, branch.phases)] + _LEAST_OHM * np.eye(size)
    return (
        f"new {name} phases={size} bus1={terminal_at(start, nodes)} bus2={terminal_at(end, nodes)} "
        f"rmatrix={matrix(ohm.real)} xmatrix={matrix(ohm.imag)} cmatrix={matrix(0 * ohm.real)}"
    )
