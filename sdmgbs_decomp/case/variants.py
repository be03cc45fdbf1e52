"""Cases that differ from a loaded one in some files, checked like any other."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from sdmgbs_decomp.case.damage import DAMAGE_COLUMNS, NEVER, NO_DAMAGE, Damage
from sdmgbs_decomp.case.days import DAY_COLUMNS, times_of_day
from sdmgbs_decomp.case.feeder import PHASES, Floats
from sdmgbs_decomp.case.folder import Case, case_from
from sdmgbs_decomp.case.io.documents import CASE_FORMAT, validate
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import table_text
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.case.load_table import FORMAT_2_COLUMNS
from sdmgbs_decomp.case.settings import Settings
from sdmgbs_decomp.errors import InputError, warn

_SCENARIO_FILES = ("profiles.csv", "outages.csv", "scenario_set.csv", "days.csv", "damage.csv")


@dataclass(frozen=True, eq=False)
class Sample:
    """A day by its name, with an outage and its damage.

    Unlike a scenario's, its curves have a value for each short step from `start`, whatever the
    outage. The case works out the means of any long steps when it is read.
    """

    name: str
    probability: float
    outage_minutes: int
    load_pu: Floats
    pv_pu: Floats
    start: int
    damage: Damage = NO_DAMAGE


def with_files(case: Case, texts: dict[str, str]) -> Case:
    return _loaded(case, case.files | {name: text.encode() for name, text in texts.items()})


def _loaded(case: Case, files: dict[str, bytes]) -> Case:
    return read_files(case, files, accepted=True)[0]


def read_files(case: Case, files: dict[str, bytes], *, accepted: bool) -> tuple[Case, Sources]:
    with tempfile.TemporaryDirectory(prefix="sdmgbs-") as scratch:
        for name, content in files.items():
            Path(scratch, name).write_bytes(content)
        try:
            sources = Sources(Path(scratch))
            return replace(case_from(sources, accepted=accepted), folder=case.folder), sources
        except InputError as error:
            raise InputError(str(error).replace(scratch, f"a variant of {case.folder}")) from None


def with_changes(case: Case, changes: dict[str, Any]) -> Case:
    """`changes` has the new values by `section.key`. None leaves a key out."""
    return with_files(case, {"case.toml": settings_text(case, changes)})


def settings_text(case: Case, changes: dict[str, Any]) -> str:
    content = _content(case.settings, case.format)
    for name, value in changes.items():
        section, key = name.split(".")
        content[section] = content.get(section, {}) | {key: value}
        if value is None:
            del content[section][key]
    settings = validate(Settings, content, f"a variant of {case.folder}", CASE_FORMAT)
    return tomli_w.dumps(_content(settings, case.format))


def _content(settings: Settings, number: int) -> dict[str, Any]:
    return {"format": number, **settings.model_dump(exclude_unset=True, exclude_none=True)}


def without_deadlines(case: Case) -> Case:
    """`loads.csv` is written anew, as its column may go by another spelling."""
    feeder, rows = case.feeder, list[list[object]]()
    for bus in dict.fromkeys([*feeder.loads, *feeder.pv_mw, *feeder.transformer_mva]):
        load, pv_mw = feeder.loads.get(bus), feeder.pv_mw.get(bus, np.zeros(3))
        mw, mvar = (load.demand_mw, load.demand_mvar) if load else np.zeros((2, 3))
        priority = "critical" if load and load.critical else "non-critical"
        for phase in feeder.buses[bus].phases:
            kilo = [float(f"{1000 * x[phase]:.15g}") for x in (mw, mvar, pv_mw)]
            customers = load.customers if load and phase == mw.argmax() else None
            own = [load.name, load.weight] if load else ["", ""]
            rows.append([bus, PHASES[phase], *kilo, priority, *own, customers])
            if case.format >= 2:
                sizes = feeder.transformer_mva.get(bus), load.motor_start_mva if load else None
                rows[-1].append(("yes" if load.switchable else "no") if load else "")
                rows[-1] += ["" if x is None else float(f"{1000 * x[phase]:.15g}") for x in sizes]
    header = ["bus", "phase", "load_kw", "load_kvar", "pv_kw", "priority", "name", "weight"]
    header += ["customers", *(FORMAT_2_COLUMNS if case.format >= 2 else ())]
    return with_files(case, {"loads.csv": table_text(header, rows)})


def with_scenarios_of(case: Case, other: Case) -> Case:
    if case.damaged and not other.damaged:
        warn(f"the scenarios of {other.folder} have no damage, unlike those of {case.folder}")
    own = {name: x for name, x in case.files.items() if name not in _SCENARIO_FILES}
    return _loaded(case, own | {n: x for n, x in other.files.items() if n in _SCENARIO_FILES})


def with_scenarios(case: Case, samples: list[Sample], others: dict[str, str] | None = None) -> Case:
    """Samples of one name are one day. The case adds outage and damage to a scenario's name."""
    step = case.settings.horizon.step_minutes
    # A day's curve repeats, so a longer horizon keeps its first 24 hours.
    steps = slice(-(-MINUTES_PER_DAY // step))
    days = (
        (s.name, format_clock(minute), round(load, 4), round(pv, 4))
        for s in {sample.name: sample for sample in samples}.values()
        for minute, load, pv in zip(
            times_of_day(s.start, step, len(s.load_pu))[steps].tolist(),
            s.load_pu[steps].tolist(),
            s.pv_pu[steps].tolist(),
            strict=True,
        )
    )
    patterns = {s.damage.name: s.damage for s in samples if s.damage.name}
    columns = ["season", "outage_minutes", "probability", "start", *["damage"] * bool(patterns)]
    listed = (
        (s.name, s.outage_minutes, float(f"{s.probability:.8g}"), format_clock(s.start))
        + (s.damage.name,) * bool(patterns)
        for s in samples
    )
    texts = {
        "days.csv": table_text(DAY_COLUMNS, days),
        "scenario_set.csv": table_text(columns, listed),
    }
    if patterns != case.patterns:
        case = replace(case, files={n: x for n, x in case.files.items() if n != "damage.csv"})
        texts |= {"damage.csv": _damage_text(patterns)} if patterns else {}
    return with_files(case, texts | (others or {}))


def _damage_text(patterns: dict[str, Damage]) -> str:
    rows = (
        (name, element, "" if minutes == NEVER else int(minutes) if minutes % 1 == 0 else minutes)
        for name, damage in patterns.items()
        for element, minutes in damage.elements.items()
    )
    return table_text(DAMAGE_COLUMNS, rows)
