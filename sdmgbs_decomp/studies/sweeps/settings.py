"""`SWEEP.toml`: the grid of settings, and what SLURM is asked for."""

import datetime
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sdmgbs_decomp.case.changes import SETTING_KEYS, shown, takes_list, unknown_key
from sdmgbs_decomp.case.io.documents import (
    Count,
    Name,
    Number,
    Section,
    plain_key,
    validate,
)
from sdmgbs_decomp.case.io.toml_text import read_toml
from sdmgbs_decomp.case.settings import Settings
from sdmgbs_decomp.creators import Creator
from sdmgbs_decomp.errors import bad_input, suggestion


class RunKeys(Section):
    case: Name
    scenarios: Any = None
    seed: Annotated[Count, Field(ge=0)] = 0
    method: Annotated[Name, BeforeValidator(lambda x: str(x).lower())] = "benders"
    ranks: Count = 1
    gap: Number | None = None
    benefit_gap: Number | None = None
    time_limit: Number | None = None
    solver: Name = "highs"
    spokes: bool | None = None
    ac: bool = False
    module: str = ""
    plain: bool = False
    rho: Number | None = None
    plan: Name | None = None
    from_plan: Name | None = None


RUN_KEYS = tuple(RunKeys.model_fields)
_TOGETHER = "together"
_MOST_RUNS = 10_000
_WARNING_SECONDS = 120
# Options of sbatch with which a sweep would lose its jobs or their results, and what to do instead.
_RESERVED = {
    "array": "the grid makes the array, and slurm.most_at_once limits it",
    "chdir": "jobs work in the sweep's folder, which the key out names",
    "ntasks": "set grid.ranks",
    "quiet": "the sweep needs the job id that sbatch prints",
    "wait": "use sdmgbs sweep --wait",
    "wrap": "the sweep writes the job's script",
}


def _one_line(text: str) -> str:
    # Quoting covers everything else, in the shell and in sbatch's own directives.
    if not text or not text.isprintable() or "\\" in text:
        raise ValueError(f"must be one line of text without a backslash, not {text!r}")
    return text


def _option(text: str) -> str:
    if not re.match("--[a-z]", text):
        raise ValueError(f"must be a long option of sbatch, such as '--qos=high', not '{text}'")
    for name, advice in _RESERVED.items():
        if _sets(text, name):
            raise ValueError(f"a sweep cannot take --{name}; {advice}")
    return text


def _sets(option: str, name: str) -> bool:
    """sbatch takes the start of an option's name for the whole."""
    return name.startswith(re.split("[= ]", option.removeprefix("--"))[0])


def _wall_time(value: object) -> str:
    text = value.isoformat() if isinstance(value, datetime.time) else str(value).strip()
    # To SLURM, 1:30 is a minute and a half, which is seldom what was meant.
    if not re.fullmatch(r"\d+|(\d+-)?\d+:[0-5]\d:[0-5]\d", text) or not re.search("[1-9]", text):
        raise ValueError(f"must be minutes, 'HH:MM:SS' or 'DAYS-HH:MM:SS' above zero, not '{text}'")
    return text


def _listed(value: object) -> object:
    return value.split() if isinstance(value, str) else value


Word = Annotated[Name, AfterValidator(_one_line)]
Words = Annotated[tuple[Word, ...], BeforeValidator(_listed)]
AtLeastOne = Annotated[Count, Field(ge=1)]


class SlurmSettings(Section):
    partition: Word | None = None
    account: Word | None = None
    nodes: AtLeastOne | None = None
    time: Annotated[str, BeforeValidator(_wall_time)] = "01:00:00"
    modules: Words = ()
    launcher: Annotated[Words, Field(min_length=1)] = ("srun", "--mpi=pmi2", "--kill-on-bad-exit=1")
    options: tuple[Annotated[Word, AfterValidator(_option)], ...] = ()
    most_at_once: AtLeastOne | None = None
    warning_seconds: Annotated[Count, Field(ge=1, le=65535)] | None = None
    requeues: Annotated[Count, Field(ge=0)] = 10

    @property
    def wall_seconds(self) -> int:
        parts = [int(part) for part in re.split("[-:]", self.time)][::-1]
        units = (1, 60, 3600, 86400) if len(parts) > 1 else (60,)
        return sum(part * unit for part, unit in zip(parts, units, strict=False))

    @property
    def warning(self) -> int:
        return self.warning_seconds or max(min(_WARNING_SECONDS, self.wall_seconds // 4), 1)

    @model_validator(mode="after")
    def _time_to_work(self) -> Self:
        if self.warning_seconds and self.warning_seconds >= self.wall_seconds:
            raise ValueError("warning_seconds must be shorter than time")
        return self

    @model_validator(mode="after")
    def _each_said_once(self) -> Self:
        for key in sorted(self.model_fields_set & {"partition", "account", "nodes", "time"}):
            for option in self.options:
                if _sets(option, key) and option.partition("=")[2] != str(getattr(self, key)):
                    raise ValueError(f"'{option}' in options contradicts {key}; keep one of them")
        return self


class _SweepFile(Section):
    out: Name | None = None
    grid: dict[str, Any]
    slurm: SlurmSettings = SlurmSettings()


@dataclass(frozen=True)
class SweepSettings:
    """`grid` has the values of each key, in the file's order. Those on one axis move together."""

    path: Path
    out: Path
    grid: dict[str, list[Any]]
    axes: list[list[str]]
    slurm: SlurmSettings
    creator: Creator | None = None  # For all of its runs.


def read_sweep(path: Path) -> SweepSettings:
    content = read_toml(path)
    for key in content:
        if plain_key(key) in {*RUN_KEYS, _TOGETHER, *Settings.model_fields} - {"grid"}:
            raise bad_input(path, f"key {key}", "belongs under [grid]")
    file, grid = validate(_SweepFile, content, path), {}
    for key, given in _flattened(file.grid):
        place = f"key grid.{key}"
        if key not in (known := (*RUN_KEYS, *SETTING_KEYS, _TOGETHER)):
            raise bad_input(path, place, unknown_key(key, known))
        if key in grid:
            raise bad_input(path, place, "appears twice, in different spellings")
        grid[key] = values = _values(key, given)
        if not values:
            raise bad_input(path, place, "has no values")
    axes = _axes(path, grid, grid.pop(_TOGETHER, []))
    _check_runs(path, grid, axes)
    if "case" not in grid:
        raise bad_input(path, "key grid.case", "is missing")
    if "seed" in grid and not any(type(x) is int for x in grid.get("scenarios", ())):
        raise bad_input(path, "key grid.seed", "needs a number of scenarios to sample")
    out = path.parent / file.out if file.out else Path("runs", path.stem)
    return SweepSettings(path, out, grid, axes, file.slurm)


def _axes(path: Path, grid: dict[str, list[Any]], together: list[Any]) -> list[list[str]]:
    """`together` is a list of keys, or several such lists. Each other key is an axis by itself."""
    place, axis_of = f"key grid.{_TOGETHER}", dict[str, list[str]]()
    groups = together if all(isinstance(x, list) for x in together) else [together]
    for group in groups:
        if len(group) < 2 or not all(isinstance(x, str) for x in group):
            cause = 'must list two or more keys, such as ["case", "plan"], or several such lists'
            raise bad_input(path, place, cause)
        keys = [plain_key(name) for name in group]
        for key in keys:
            if key not in grid:
                raise bad_input(path, place, f"[grid] has no key '{key}'{suggestion(key, grid)}")
            if key in axis_of:
                raise bad_input(path, place, f"names {key} twice")
            if len(grid[key]) != len(grid[keys[0]]):
                counts = ", ".join(f"{x} has {len(grid[x])}" for x in (keys[0], key))
                raise bad_input(path, place, f"its keys need equally many values, but {counts}")
            axis_of[key] = keys
    return [axis for key in grid if (axis := axis_of.get(key, [key]))[0] == key]


def _check_runs(path: Path, grid: dict[str, list[Any]], axes: list[list[str]]) -> None:
    count = 1
    for axis in axes:
        place = f"key grid.{axis[0] if len(axis) == 1 else _TOGETHER}"
        steps = list(zip(*(map(shown, grid[key]) for key in axis), strict=True))
        if (count := count * len(steps)) > _MOST_RUNS:
            raise bad_input(path, place, f"makes {count:,} runs; the limit is {_MOST_RUNS:,}")
        if len(set(steps)) < len(steps):
            raise bad_input(path, place, "has a value twice")


def _flattened(table: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    entries = []
    for key, value in table.items():
        name = prefix + plain_key(key)
        entries += _flattened(value, f"{name}.") if isinstance(value, dict) else [(name, value)]
    return entries


def _values(key: str, given: Any) -> list[Any]:
    """A setting that is itself a list varies only as a list of lists."""
    if not isinstance(given, list):
        return [given]
    return [given] if takes_list(key) and not any(isinstance(x, list) for x in given) else given
