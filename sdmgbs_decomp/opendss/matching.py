"""Which circuit stands for a case, and which of its elements for each branch."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import Branch, Feeder
from sdmgbs_decomp.case.folder import MOST_CIRCUIT_MB, Case
from sdmgbs_decomp.case.io.documents import read_json, validate
from sdmgbs_decomp.errors import warn
from sdmgbs_decomp.opendss.commands import jumper
from sdmgbs_decomp.opendss.engine import Engine
from sdmgbs_decomp.opendss.from_tables import circuit_from_tables
from sdmgbs_decomp.opendss.link import Link, LinkedLine
from sdmgbs_decomp.opendss.script import run_script

# Allows for a spreadsheet that saved fewer digits.
_same = partial(math.isclose, rel_tol=0.01, abs_tol=1e-4)


@dataclass(frozen=True)
class Built:
    link: Link
    branches: dict[Branch, LinkedLine]
    description: str


class _EditedError(Exception):
    """The case has something that the original circuit has not."""


def build_circuit(dss: Engine, scratch: Path, case: Case) -> Built:
    """The original circuit, unless there is none or the case's network is no longer that one."""
    description = "a circuit built from the case's tables"
    if {"circuit.json", "circuit.dss"} & set(case.files):
        path = case.folder / "circuit.json"
        link = validate(Link, read_json(path, MOST_CIRCUIT_MB), path)
        try:
            branches, commands = _matched(case.feeder, link)
        except _EditedError as edited:
            description += f", as {edited} differs from the original circuit"
            warn(
                f"The AC check cannot use circuit.dss, as {edited} of the case differs from it. "
                "It solves a substitute built from the case's tables, which has no secondaries, "
                "transformer connections or load models, and may pass a plan that the original "
                "would fail."
            )
        else:
            run_script(dss, scratch, case.folder / "circuit.dss")
            for command in commands:
                dss.Text.Command(command)
            return Built(link, branches, "the original circuit")
    commands, link = circuit_from_tables(case)
    for command in commands:
        dss.Text.Command(command)
    return Built(link, _matched(case.feeder, link)[0], description)


def _matched(feeder: Feeder, link: Link) -> tuple[dict[Branch, LinkedLine], list[str]]:
    """Also returns commands that add the user's ideal switches, and take out removed lines."""
    _check_equipment(feeder, link)
    spare: dict[tuple[frozenset[str], tuple[int, ...]], list[LinkedLine]] = {}
    for line in link.lines:
        spare.setdefault((frozenset(line.ends), line.phases), []).append(line)
    branches, commands = {}, list[str]()
    for branch in (*feeder.lines.values(), *feeder.switches.values()):
        ends, size = (branch.from_bus, branch.to_bus), np.abs(branch.impedance_ohm).sum()
        alike = spare.get((frozenset(ends), branch.phases), [])
        alike.sort(key=lambda line: abs(line.size_ohm - size))
        if alike and _same(alike[0].size_ohm, size):
            branches[branch] = alike.pop(0)
        elif size:
            raise _EditedError(f"line {branch.name}")
        else:
            name, (start, end) = f"sdmgbs_{len(commands)}", (link.buses[bus] for bus in ends)
            nodes = ([bus.nodes[phase] for phase in branch.phases] for bus in (start, end))
            commands.append(jumper(name, start.bus, end.bus, *nodes))
            own = (f"line.{name}",)
            branches[branch] = LinkedLine(
                ends=ends, phases=branch.phases, size_ohm=0, elements=own, opened_by=own
            )
    for line in (line for lines in spare.values() for line in lines):
        for name in line.opened_by:
            own_conductors = [f"open {name} 1 {k}" for k in line.conductors.get(name, ())]
            commands += own_conductors or [f"disable {name}"]
    return branches, commands


def _check_equipment(feeder: Feeder, link: Link) -> None:
    for name, bus in feeder.buses.items():
        if name not in link.buses or not all(link.buses[name].nodes[x] for x in bus.phases):
            raise _EditedError(f"bus {name}")
    for name in sorted(feeder.regulators.keys() ^ link.regulators.keys()):
        raise _EditedError(f"regulator {name}")
    for name, tap in feeder.regulators.items():
        if tap.min_ratio < tap.max_ratio and not link.regulators[name]:
            raise _EditedError(f"regulator {name}")
    for name, bank in feeder.capacitors.items():
        known = link.capacitors.get(name)
        if not known or known.bus != bank.bus or not _same(known.kvar, 1000 * bank.mvar.sum()):
            raise _EditedError(f"capacitor {name}")
