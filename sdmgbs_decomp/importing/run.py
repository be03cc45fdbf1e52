"""A whole import: survey the circuit, write the case, check it, and say what was done."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.assumptions import record_of
from sdmgbs_decomp.case.clock import return_step
from sdmgbs_decomp.case.damage import fuses_of
from sdmgbs_decomp.case.folder import Case, check_unused, copy_files, load_case, summarise
from sdmgbs_decomp.case.horizon import restoration_steps, shortfalls
from sdmgbs_decomp.case.settings import MOST_STEPS
from sdmgbs_decomp.errors import InputError, bad_input, warn
from sdmgbs_decomp.importing.accuracy import exact_voltages, linear_voltages
from sdmgbs_decomp.importing.blocks import blocks_too_large
from sdmgbs_decomp.importing.defaults import CRITICAL_SHARE, Defaults, choose_defaults
from sdmgbs_decomp.importing.notes import AGREES, DIFFERS, Notes
from sdmgbs_decomp.importing.owned import too_weak
from sdmgbs_decomp.importing.reconciling import reconcile
from sdmgbs_decomp.importing.survey import Survey, survey
from sdmgbs_decomp.importing.writing import write_case, write_circuit
from sdmgbs_decomp.opendss.engine import EngineError, message_of
from sdmgbs_decomp.opendss.paths import find_path
from sdmgbs_decomp.results.result import Imported

_FEW_BLOCKS = 4
_ITEMS_SHOWN = 8
_ITEMS_WRITTEN = 200
# The first draft has a restoration that fits any feeder.
_DRAFT_RESTORATION_STEPS = 3

_README = """\
# {name}

Imported from `{source}`: {buses:,} buses in {blocks} blocks, with {load_kw:,.1f} kW of load and \
{pv_kw:,.1f} kW of PV. At nominal load, the linear model's voltages are within {error:.4f} p.u. of \
OpenDSS's.

{agreement}

## To edit

{advice}

`sdmgbs inspect` checks your edits. `circuit.dss` and `circuit.json` are the circuit that \
`sdmgbs verify --ac` solves; leave them as they are.

## Approximated or left out

{notes}
"""


def import_circuit(
    master: Path, out: Path, generators: Mapping[str, str], *, switchable_loads: bool
) -> Imported:
    path = master if master.exists() else find_path(Path(), str(master), ".dss") or master
    check_unused(out)
    notes = Notes()
    try:
        found = survey(path, notes, generators)
    except EngineError as error:
        raise bad_input(path, "", f"OpenDSS says: {message_of(error)}") from None
    with tempfile.TemporaryDirectory(prefix="sdmgbs-") as scratch:
        draft = Path(scratch)
        choose = partial(choose_defaults, found, notes, switchable_loads)
        defaults = choose(restoration_steps=_DRAFT_RESTORATION_STEPS)
        write_case(draft, found, defaults, notes)
        try:
            case = load_case(draft)
        except InputError as error:
            cause = str(error).replace(f"{draft}/", "")
            raise bad_input(path, "", f"does not make a valid case: {cause}") from None
        exact = exact_voltages(case, found, found.nominal)
        errors = linear_voltages(case, found) - exact
        if np.isnan(errors).all():
            raise bad_input(path, "", "no bus of the feeder is live in OpenDSS's solution")
        error_pu = float(np.nanmax(np.abs(errors)))
        differences = [DIFFERS + line for line in reconcile(case, found)]
        lowest = zip(np.nan_to_num(exact, nan=2).min(axis=1), found.nodes, strict=True)
        notes.add("low", *(f"{bus} ({pu:.3f})" for pu, bus in sorted(lowest) if pu < 0.95))
        notes.add("weak", *too_weak(case))
        _note_fuses(case, found, notes)
        steps = _cut_restoration(case, notes)
        settings = partial(choose, max(np.nanmax(errors), 0), steps)
        (draft / "case.toml").write_text(settings().case_toml, encoding="utf-8")
        final, split = load_case(draft), set[str]()
        while too_large := blocks_too_large(final):
            notes.add("split", *too_large)
            split.update(*too_large.values())
            write_case(draft, found, settings(split), notes)
            final = load_case(draft)
        advice = _advice(final, found)
        unseen = [x.message for x in shortfalls(final)]
        write_circuit(draft, found, record_of(final, _settled(found, defaults)))
        text = _README.format(
            name=out.resolve().name,
            source=path.name,
            error=error_pu,
            agreement="\n\n".join([*(differences or [AGREES]), *unseen]),
            advice="\n".join(f"- {line}" for line in advice),
            notes="\n".join(f"- {line}" for line in notes.sentences(_ITEMS_WRITTEN)) or "Nothing.",
            **summarise(case),
        )
        (draft / "README.md").write_text(text, encoding="utf-8")
        copy_files(draft, out)
    for message in (*differences, *unseen, *notes.guesses(_ITEMS_SHOWN)):
        warn(message)
    remarks = *differences, *unseen, *notes.sentences(_ITEMS_SHOWN)
    return Imported(out, remarks, tuple(advice), error_pu)


def _settled(found: Survey, defaults: Defaults) -> list[str]:
    """The topics of `case.assumptions` that some scripts answer, and this one does."""
    answered = {"load": found.profiles.shaped_share >= 0.995, "grid": defaults.grid_is_rated}
    return [topic for topic, known in answered.items() if known]


def _cut_restoration(draft: Case, notes: Notes) -> int | None:
    """None if the limit on steps leaves the grid time to reach every block."""
    horizon = draft.settings.horizon.model_copy(update={"restoration_steps": None})
    needed = restoration_steps(
        replace(draft, settings=draft.settings.model_copy(update={"horizon": horizon}))
    )
    if needed <= (steps := MOST_STEPS - return_step(horizon.step_minutes, max(draft.outages))):
        return None
    notes.add("horizon", f"{steps:,} steps instead of {needed:,}")
    return steps


def _note_fuses(case: Case, found: Survey, notes: Notes) -> None:
    """Those that do not act in the case as they do in the circuit."""
    fused = [span for span in found.spans if span.fuse]
    acting = set(fuses_of(case.feeder).nearest.values()) if fused else set()
    kept = set[str]()
    for span, x in ((one, x) for one in fused for x in one.elements):
        kept.update(x.fuses)
        if span.name not in acting:
            notes.add("trunk fuses", *x.fuses)
        elif all(x.buses[end] != span.near for end in x.fuses.values()):
            notes.add("moved fuses", *x.fuses)
    notes.add("lost fuses", *(name for name in found.fuses if name not in kept))


def _advice(case: Case, found: Survey) -> list[str]:
    percent = round(100 * found.profiles.shaped_share)
    curves = {
        0: "the load follows a typical day",
        100: "the load follows the circuit's load shapes",
    }.get(percent, f"{percent} % of the load follows its load shapes, and the rest a typical day")
    advice = [
        f"loads.csv: the largest loads, about {100 * CRITICAL_SHARE:.0f} % of the total, stand in "
        "as critical. Mark your own under priority.",
        "case.toml: budgets, prices and limits are assumed, and scaled to the critical load.",
        f"profiles.csv: {curves}. The PV curves are typical ones.",
        "outages.csv: the lengths and their probabilities are assumed. The horizon follows them; "
        "for outages of days, also raise the energy budget.",
        "case.toml, [operation]: load may be shed, and no schedule knows when the grid will "
        "return. Turning these rules off solves faster, but gives orders that assume foresight.",
    ]
    if unswitched := sum(not (x.switchable or x.critical) for x in case.feeder.loads.values()):
        advice.append(
            f"loads.csv: {unswitched:,} of the other loads have no switch in the circuit, so they "
            "come on with their block. Put yes under switchable where one can be held back."
        )
    if case.feeder.generators:
        advice.append(
            "generators.csv: check grid_forming and the ratings. Each generator is assumed to "
            "start at once, to run at any load, and to have the case's droop. An empty fuel_litres "
            "is an endless tank, and fuel costs nothing, which favours it over any battery."
        )
    if not any(load.customers for load in case.feeder.loads.values()):
        advice.append(
            "loads.csv: the circuit counts no customers. Fill in customers to get the "
            "customer-minutes of interruption."
        )
    if not any(span.fuse for span in found.spans):
        advice.append(
            "lines.csv: the circuit has no Fuse on a line, so with damage a broken line would keep "
            "its whole block dark. Mark the first line of each fused lateral under fuse."
        )
    lines = [x for x in found.spans if x.name in case.feeder.lines and not x.units]
    lines = [x for x in lines if len(x.phases) == 3 and x not in found.supply.upstream]
    if len(case.feeder.blocks) < _FEW_BLOCKS and lines:
        half = max(x.nominal_mva for x in lines) / 2
        line = min(lines, key=lambda x: abs(x.nominal_mva - half))
        advice.append(
            "switches.csv: the feeder has few switches, and each block between them takes at most "
            "one battery. To name a line of lines.csv as a switch, add a row with its name and "
            f"buses, such as: {line.name},{line.near},{line.far}"
        )
    return advice
