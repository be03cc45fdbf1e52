"""The tables of an imported case, and its link to the circuit."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import PHASES
from sdmgbs_decomp.case.feeder_tables import IMPEDANCE_COLUMNS, PHASE_PAIRS
from sdmgbs_decomp.case.io.documents import FORMAT, write_json
from sdmgbs_decomp.case.io.tables import write_table
from sdmgbs_decomp.case.io.text import format_clock
from sdmgbs_decomp.errors import listed
from sdmgbs_decomp.importing.defaults import OUTAGES, Defaults
from sdmgbs_decomp.importing.linking import link_of, short
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.owned import GENERATOR_COLUMNS, generator_rows
from sdmgbs_decomp.importing.spans import Span
from sdmgbs_decomp.importing.survey import Survey

_MOST_NAMES = 5
_LAST_OF_LINES = "limit_mw limit_mvar length_km fuse"


def write_case(folder: Path, found: Survey, defaults: Defaults, notes: Notes) -> None:
    nodes, spans, connected = found.nodes, found.spans, found.connected
    taps = [tap.regulator for span in spans for tap in span.taps]
    tables: dict[str, tuple[str, Iterable[Iterable[object]]]] = {
        "buses": (
            "bus phases base_kv x y",
            (
                (b, _letters(x.phases), x.base_kv, *found.positions.get(b, ("", "")))
                for b, x in nodes.items()
            ),
        ),
        "lines": (
            " ".join(["line from_bus to_bus phases", *IMPEDANCE_COLUMNS, _LAST_OF_LINES]),
            _lines(found, notes),
        ),
        "switches": (
            "switch from_bus to_bus",
            ((x.name, x.near, x.far) for x in spans if x.is_switch),
        ),
        "loads": (
            "bus phase load_kw load_kvar priority pv_kw opendss_elements name customers "
            "switchable transformer_kva",
            _loads(found, defaults, notes),
        ),
        "regulators": (
            "regulator line phases min_ratio max_ratio tap_step",
            (
                (x.name, x.line, _letters(x.phases), x.min_ratio, x.max_ratio, x.tap_step)
                for x in taps
            ),
        ),
        "capacitors": (
            "capacitor bus phases kvar switched",
            (
                (
                    name,
                    x.bus,
                    _letters(np.flatnonzero(x.mvar)),
                    short(1000 * x.mvar.sum()),
                    "yes" if x.switched else "no",
                )
                for name, x in connected.capacitors.items()
            ),
        ),
        "shunts": (
            "bus phase kw kvar",
            (
                (bus, PHASES[phase], max(round(kva.real, 4), 0) + 0.0, round(kva.imag, 4) + 0.0)
                for bus in nodes
                for phase, kva in enumerate(connected.shunt_kva[bus].tolist())
                if abs(kva) >= 1e-4 and phase in nodes[bus].phases
            ),
        ),
        "profiles": (
            "season time load pv",
            (
                (season, format_clock(round(60 * hour)), *values)
                for season, curves in found.profiles.curves.items()
                for hour, *values in np.transpose([found.profiles.hours, *curves]).tolist()
            ),
        ),
        "outages": ("outage_minutes probability", OUTAGES.items()),
    }
    if generators := list(generator_rows(found, notes)):
        tables["generators"] = GENERATOR_COLUMNS, generators
    for name, (header, rows) in tables.items():
        write_table(folder / f"{name}.csv", header.split(), map(list, rows))
    (folder / "case.toml").write_text(defaults.case_toml, encoding="utf-8")


def write_circuit(folder: Path, found: Survey, comment: str) -> None:
    script = "\n".join([comment, *found.commands, ""])
    (folder / "circuit.dss").write_text(script, encoding="utf-8")
    write_json(
        folder / "circuit.json",
        {"format": FORMAT, **link_of(found).model_dump(exclude_defaults=True)},
    )


def _letters(phases: Iterable[int]) -> str:
    return "".join(PHASES[phase] for phase in phases)


def _lines(found: Survey, notes: Notes) -> Iterator[list[object]]:
    # Zeros for switches and transformers alone would pass for a feeder with lengths.
    measured = any(span.length_km for span in found.spans)
    for span in found.spans:
        notes.add("lengths", *[span.name] * (span.length_km is None))
        km = short(span.length_km) if measured and span.length_km is not None else ""
        rated = span not in found.supply.upstream
        yield [*_line(span, rated, notes), km, "yes" if span.fuse else "no"]


def _line(span: Span, rated: bool, notes: Notes) -> list[object]:
    """Before the tie, the grid's rating stands for those of the lines."""
    z = span.impedance_ohm.round(12)
    resistances = [max(z[i, j].real, 0) if i == j else z[i, j].real for i, j in PHASE_PAIRS]
    values = zip(
        [*resistances, *(z[i, j].imag for i, j in PHASE_PAIRS)], 2 * PHASE_PAIRS, strict=True
    )
    cells = [short(x) if set(pair) <= set(span.phases) else "" for x, pair in values]
    rating = span.limit_mva if rated else math.inf
    if rating < span.nominal_mva:
        notes.add("ratings", span.name)
    limit = float(f"{rating:.4g}") if span.nominal_mva <= rating < math.inf else ""
    return [span.name, span.near, span.far, _letters(span.phases), *cells, limit, limit]


def _loads(found: Survey, defaults: Defaults, notes: Notes) -> Iterator[list[object]]:
    connected = found.connected
    counted = any(x.customers is not None for x in connected.supplied)
    for bus in found.nodes:
        members = connected.members.get(bus, [])
        names = [x.label for x in members]
        label = " ".join(names[:_MOST_NAMES] + ["..."] * (len(names) > _MOST_NAMES))
        priority = "critical" if bus in defaults.critical else "non-critical"
        none = np.zeros(3, dtype=complex)
        loads, sun = connected.load_kva.get(bus, none), connected.pv_kva.get(bus, none)
        own = [x for x in members if x.kind == "load"]
        name = listed([x.label for x in sorted(own, key=lambda x: -x.kva.real)], _MOST_NAMES)
        customers: object = ""
        if counted:
            notes.add("customers", *(x.label for x in own if x.customers is None))
            customers = sum(1 if x.customers is None else x.customers for x in own)
        ratings = connected.transformer_kva.get(bus, none).real
        switchable = "yes" if bus in defaults.switched else ""
        for phase in np.flatnonzero(np.abs(loads) + np.abs(sun) + ratings > 1e-9):
            kw, kvar, pv_kw = map(short, (loads[phase].real, loads[phase].imag, sun[phase].real))
            terms: list[object] = [name, customers, switchable] if kw else ["", "", ""]
            terms.append(short(ratings[phase]) or "")
            yield [bus, PHASES[phase], kw, kvar, priority, pv_kw, label, *terms]
            if kw:
                customers = ""  # A bus's rows are summed.
