"""Cases that differ from a loaded one in some files, checked like any other."""

import tempfile
from dataclasses import replace
from pathlib import Path

import tomli_w

from sdmgbs_decomp.case.days import DAY_COLUMNS, step_minutes
from sdmgbs_decomp.case.documents import FORMAT
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.tables import table_text
from sdmgbs_decomp.case.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.errors import InputError


def with_files(case: Case, texts: dict[str, str]) -> Case:
    files = case.files | {name: text.encode() for name, text in texts.items()}
    with tempfile.TemporaryDirectory(prefix="sdmgbs-") as scratch:
        for name, content in files.items():
            Path(scratch, name).write_bytes(content)
        try:
            return replace(load_case(scratch), folder=case.folder)
        except InputError as error:
            raise InputError(str(error).replace(scratch, f"a variant of {case.folder}")) from None


def with_settings(case: Case, section: str, **values: float) -> Case:
    content = case.settings.model_dump(exclude_unset=True, exclude_none=True)
    content["horizon"]["start"] = format_clock(case.settings.horizon.start)
    content[section] = content.get(section, {}) | values
    return with_files(case, {"case.toml": tomli_w.dumps({"format": FORMAT, **content})})


def with_scenarios(
    case: Case, scenarios: list[Scenario], others: dict[str, str] | None = None
) -> Case:
    """Each one's name becomes that of its day, to which the case adds the outage."""
    horizon = case.settings.horizon
    # A day's curve repeats, so a longer horizon keeps its first 24 hours.
    steps = slice(-(-MINUTES_PER_DAY // horizon.step_minutes))
    days = (
        (s.name, format_clock(minute), round(load, 4), round(pv, 4))
        for s in scenarios
        for minute, load, pv in zip(
            *(x[steps].tolist() for x in (step_minutes(horizon, s.start), s.load_pu, s.pv_pu)),
            strict=True,
        )
    )
    listed = (
        (s.name, s.outage_minutes, float(f"{s.probability:.8g}"), format_clock(s.start))
        for s in scenarios
    )
    texts = {
        "days.csv": table_text(DAY_COLUMNS, days),
        "scenario_set.csv": table_text(
            ["season", "outage_minutes", "probability", "start"], listed
        ),
    }
    return with_files(case, texts | (others or {}))
