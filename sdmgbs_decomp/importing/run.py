"""A whole import: survey the circuit, write the case, check it, and say what was done."""

import tempfile
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.folder import Case, check_unused, copy_files, load_case, summarise
from sdmgbs_decomp.errors import InputError, bad_input
from sdmgbs_decomp.importing.defaults import CRITICAL_SHARE, choose_defaults
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.survey import Survey, survey
from sdmgbs_decomp.importing.writing import write_case
from sdmgbs_decomp.opendss.engine import EngineError, message_of
from sdmgbs_decomp.opendss.paths import find_path
from sdmgbs_decomp.results.result import Imported
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.power_flow import solve_power_flow
from sdmgbs_decomp.verification.switching import Timeline

_FEW_BLOCKS = 4
_ITEMS_SHOWN = 8
_ITEMS_WRITTEN = 200

_README = """\
# {name}

Imported from `{source}`: {buses:,} buses in {blocks} blocks, with {load_kw:,.1f} kW of load and \
{pv_kw:,.1f} kW of PV. At nominal load, the linear model's voltages are within {error:.4f} p.u. of \
OpenDSS's.

## To edit

{advice}

`sdmgbs inspect` checks your edits. `circuit.dss` and `circuit.json` are the circuit that \
`sdmgbs verify --ac` solves; leave them as they are.

## Approximated or left out

{notes}
"""


def import_circuit(master: Path, out: Path) -> Imported:
    path = master if master.exists() else find_path(Path(), str(master), ".dss") or master
    check_unused(out)
    notes = Notes()
    try:
        found = survey(path, notes)
    except EngineError as error:
        raise bad_input(path, "", f"OpenDSS says: {message_of(error)}") from None
    with tempfile.TemporaryDirectory(prefix="sdmgbs-") as scratch:
        draft = Path(scratch)
        write_case(draft, found, choose_defaults(found, notes), notes)
        try:
            case = load_case(draft)
        except InputError as error:
            cause = str(error).replace(f"{draft}/", "")
            raise bad_input(path, "", f"does not make a valid case: {cause}") from None
        error_pu, advice = _linear_error(case, found, notes), _advice(case, found)
        text = _README.format(
            name=out.resolve().name,
            source=path.name,
            error=error_pu,
            advice="\n".join(f"- {line}" for line in advice),
            notes="\n".join(f"- {line}" for line in notes.sentences(_ITEMS_WRITTEN)) or "Nothing.",
            **summarise(case),
        )
        (draft / "README.md").write_text(text, encoding="utf-8")
        copy_files(draft, out)
    return Imported(out, tuple(notes.sentences(_ITEMS_SHOWN)), tuple(advice), error_pu)


def _linear_error(case: Case, found: Survey, notes: Notes) -> float:
    """The case against the script's own solution, with the taps and capacitors as they are there."""
    feeder, nominal = case.feeder, found.nominal
    drawn = {
        bus: feeder.shunt_mva.get(bus, np.zeros(3, dtype=complex)).copy() for bus in feeder.buses
    }
    for bus, load in feeder.loads.items():
        drawn[bus] += load.drawn_mva
    for name in filter(nominal.capacitors_on.__contains__, feeder.capacitors):
        drawn[feeder.capacitors[name].bus] -= 1j * feeder.capacitors[name].mvar
    ratio = {
        tap.regulator.name: np.mean(
            [
                [x.factor * nominal.taps[x.transformer, x.winding] ** x.exponent]
                for x in tap.windings
            ],
            axis=0,
        )
        for span in found.spans
        for tap in span.taps
        if tap.windings
    }
    closed = {x.name: 0 for x in found.spans if x.is_switch and x.closed}
    schedule, timeline = Schedule(closed, {}, {}, ratio=ratio), Timeline([], {}, {})
    linear = solve_power_flow(case, schedule, timeline, np.array([*drawn.values()])[:, None])

    errors, low, neutral = [0.0], {}, dict[str, complex]()
    for (bus, node), own in zip(found.nodes.items(), linear.voltage_pu[:, 0], strict=True):
        kv = {x: nominal.voltage_kv.get((bus, number), 0) for number, x in node.phase_of.items()}
        before = next(found.tree.predecessors(bus), bus)
        neutral[bus] = sum(kv.values()) / 3 if len(kv) == 3 else neutral[before]
        for phase, phasor in kv.items():
            exact = abs(phasor - node.ungrounded * neutral[bus]) * np.sqrt(3) / node.base_kv
            if exact > 0.1 and np.isfinite(own[phase]) and feeder.block_of(bus) in feeder.blocks:
                errors.append(abs(own[phase] - exact))
                low[bus] = min(low.get(bus, 2), exact)
    weakest = sorted((pu, bus) for bus, pu in low.items() if pu < 0.95)
    notes.add("low", *(f"{bus} ({pu:.3f})" for pu, bus in weakest))
    return float(max(errors))


def _advice(case: Case, found: Survey) -> list[str]:
    shaped = f"{100 * found.shaped_share:.0f} % of the load follows its OpenDSS load shapes, and the rest"
    advice = [
        f"loads.csv: the largest loads, about {100 * CRITICAL_SHARE:.0f} % of the total, stand in "
        "as critical. Mark your own under priority.",
        "case.toml: budgets, prices and limits are assumed, and scaled to the critical load.",
        f"profiles.csv: {shaped if found.shaped_share else 'the load follows'} a typical day; "
        "the PV curves are typical too.",
        "outages.csv: the lengths and their probabilities are assumed.",
    ]
    lines = [x for x in found.spans if x.name in case.feeder.lines and not x.units]
    lines = [x for x in lines if len(x.phases) == 3 and x not in found.supply.upstream]
    if len(case.feeder.blocks) < _FEW_BLOCKS and lines:
        half = max(x.nominal_mva for x in lines) / 2
        line = min(lines, key=lambda x: abs(x.nominal_mva - half))
        count = len(case.feeder.blocks)
        advice.append(
            f"switches.csv: with so few switches the feeder has only {count} block{'s' * (count > 1)}, "
            "and a block takes one battery. To name a line of lines.csv as a switch, add a row with "
            f"its name and buses, such as: {line.name},{line.near},{line.far}"
        )
    return advice
