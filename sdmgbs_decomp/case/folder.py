"""A case folder as a whole: finding, loading, summarising and copying it."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Feeder, Floats
from sdmgbs_decomp.case.feeder_tables import read_feeder
from sdmgbs_decomp.case.scenarios import Scenario, read_scenarios
from sdmgbs_decomp.case.settings import Settings, read_settings
from sdmgbs_decomp.errors import bad_input, suggestion

StrPath = str | PathLike[str]

BUNDLED_CASES = ("demo", "ieee123")
CASE_FILES = (
    "case.toml",
    "buses.csv",
    "lines.csv",
    "switches.csv",
    "loads.csv",
    "profiles.csv",
    "outages.csv",
)


@dataclass(frozen=True, eq=False)
class Case:
    """`files` holds the bytes as loaded, so that editing the folder cannot change a running job."""

    folder: Path
    settings: Settings
    feeder: Feeder
    scenarios: dict[str, Scenario]
    candidate_buses: tuple[str, ...]
    files: dict[str, bytes] = field(repr=False)

    @cached_property
    def peak_curves(self) -> tuple[Floats, Floats]:
        """The most load and the most PV that any scenario has at each step."""
        load, pv = np.max([(s.load_pu, s.pv_pu) for s in self.scenarios.values()], axis=0)
        return load, pv


def bundled_folder(name: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the cases inside the package; a checkout has them in scenarios/.
    inside = package / "bundled" / name
    return inside if inside.is_dir() else package.parent / "scenarios" / name


def load_case(case: StrPath) -> Case:
    """Read and check a case folder, or the bundled case of that name."""
    folder = _locate(case)
    settings = read_settings(folder / "case.toml")
    feeder = read_feeder(folder, settings.grid.bus)
    return Case(
        folder=folder,
        settings=settings,
        feeder=feeder,
        scenarios=read_scenarios(folder, settings.horizon),
        candidate_buses=_candidate_buses(folder, settings, feeder),
        files={name: (folder / name).read_bytes() for name in CASE_FILES},
    )


def _locate(case: StrPath) -> Path:
    path = Path(case)
    if path.name == "case.toml" and path.is_file():
        return path.parent
    if str(case) in BUNDLED_CASES and not (path / "case.toml").exists():
        return bundled_folder(str(case))
    if not path.is_dir():
        cause = f"is not a case folder or a bundled case ({', '.join(BUNDLED_CASES)})"
        raise bad_input(path, "", cause + suggestion(str(case), BUNDLED_CASES))
    return path


def _candidate_buses(folder: Path, settings: Settings, feeder: Feeder) -> tuple[str, ...]:
    able = [b.name for b in feeder.buses.values() if len(b.phases) == 3 and b.block != GRID]
    named = settings.battery.candidate_buses
    for bus in named or ():
        if bus not in able:
            cause = f"'{bus}' is not a three-phase bus of the feeder"
            raise bad_input(folder / "case.toml", "key battery.candidate_buses", cause)
    return tuple(bus for bus in able if named is None or bus in named)


def summarise(case: Case) -> dict[str, float]:
    feeder = case.feeder

    def kilowatts(megawatts: float) -> float:
        return round(1000 * float(megawatts), 6)

    return {
        "buses": len(feeder.buses),
        "blocks": len(feeder.blocks),
        "lines": len(feeder.lines),
        "switches": len(feeder.switches),
        "loops": len(feeder.switches) - len(feeder.blocks),
        "candidate_buses": len(case.candidate_buses),
        "scenarios": len(case.scenarios),
        "steps": case.settings.horizon.steps,
        "load_buses": len(feeder.loads),
        "load_kw": kilowatts(sum(load.demand_mw.sum() for load in feeder.loads.values())),
        "critical_kw": kilowatts(
            sum(load.demand_mw.sum() for load in feeder.loads.values() if load.critical)
        ),
        "pv_kw": kilowatts(sum(pv.sum() for pv in feeder.pv_mw.values())),
    }


def copy_bundled(name: str, folder: Path) -> None:
    if name not in BUNDLED_CASES:
        cause = f"is not a bundled case ({', '.join(BUNDLED_CASES)})"
        raise bad_input(name, "", cause + suggestion(name, BUNDLED_CASES))
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise bad_input(folder, "", "exists and is not an empty folder; nothing was copied")
        folder.mkdir(parents=True, exist_ok=True)
        for source in bundled_folder(name).iterdir():
            if source.is_file():
                (folder / source.name).write_bytes(source.read_bytes())
    except OSError as error:
        raise bad_input(folder, "", f"cannot be written ({error.strerror})") from None
