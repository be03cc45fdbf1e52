"""Each point of the grid as a checked case and options."""

import hashlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from sdmgbs_decomp.case.changes import left_out, shown
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.io.documents import FORMAT, Section, validate
from sdmgbs_decomp.case.variants import with_changes, with_scenarios_of
from sdmgbs_decomp.creators import Creator
from sdmgbs_decomp.defaults import LOAD_SPREAD, PV_SPREAD
from sdmgbs_decomp.errors import InputError, bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.studies.sweeps.settings import RUN_KEYS, RunKeys, SweepSettings

_LONGEST_LABEL = 60
_DIGITS = 10
_FORESIGHT = "operation.knows_outage_length"


class _Point(Section):
    grid: RunKeys


@dataclass(frozen=True)
class Point:
    """`digest` stands for all that decides the result. `options.case` is the case's own digest."""

    label: str
    digest: str
    values: dict[str, str]
    files: dict[str, bytes]
    options: Options


def expand(sweep: SweepSettings) -> list[Point]:
    """Points that come to the same case and options count once."""
    cases, points = _Cases(sweep), dict[str, Point]()
    for values in _combinations(sweep.grid):
        own = {key: value for key, value in values.items() if key in RUN_KEYS}
        keys = validate(_Point, {"format": FORMAT, "grid": own}, sweep.path).grid
        digest, files = cases.variant(keys, {k: v for k, v in values.items() if k not in own})
        options = _options(sweep, keys, digest)
        varied = (shown(values[key]) for key, all_ in sweep.grid.items() if len(all_) > 1)
        label = "_".join(re.sub(r"[^\w.]+", "-", x, flags=re.ASCII).strip("-.") for x in varied)
        deciding = [digest, str(keys.ranks), *replace(options, creator=None).flags()]
        deciding += [options.creator.sha256] if options.creator else []
        whole = _digest([x.encode() for x in deciding])
        texts = {key: shown(value) for key, value in values.items()}
        label = label[:_LONGEST_LABEL].strip("_") or "run"
        points.setdefault(whole, Point(label, whole, texts, files, options))
    return list(points.values())


def _combinations(grid: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def _digest(parts: list[bytes]) -> str:
    each = b"".join(hashlib.sha256(part).digest() for part in parts)
    return hashlib.sha256(each).hexdigest()[:_DIGITS]


def _options(sweep: SweepSettings, keys: RunKeys, case: str) -> Options:
    settings = keys.method, keys.gap, keys.time_limit, keys.solver, keys.ranks
    if keys.module and sweep.creator:
        raise bad_input(sweep.path, "key grid.module", "does not go with --module")
    creator = Creator(sweep.path.parent / keys.module) if keys.module else sweep.creator
    try:
        spokes = keys.spokes if keys.method == "ph" else None
        return Options(
            case, None, *settings, overwrite=False, spokes=spokes, ac=keys.ac, creator=creator
        )
    except InputError as error:
        flag, _, cause = str(error).partition(": ")
        raise bad_input(sweep.path, f"key grid.{flag[2:].replace('-', '_')}", cause) from None


class _Cases:
    """Builds each variant once."""

    def __init__(self, sweep: SweepSettings) -> None:
        self._path, self._foresights = sweep.path, sweep.grid.get(_FORESIGHT, [])
        self._sets: dict[str, Case] = {}
        self._variants: dict[str, tuple[str, dict[str, bytes]]] = {}

    def variant(self, keys: RunKeys, changes: dict[str, Any]) -> tuple[str, dict[str, bytes]]:
        # Scenarios are sampled before other settings change, so that those are compared on one set.
        horizon = {key: value for key, value in changes.items() if key.startswith("horizon.")}
        which = repr((keys.case, keys.scenarios, keys.seed, horizon))
        if which not in self._sets:
            self._sets[which] = self._with_scenarios(keys, horizon)
        if (key := which + repr(changes)) not in self._variants:
            base = self._sets[which]
            files = self._changed(base, changes).files
            # Equal files share their memory, as a circuit can be large.
            files = {n: base.files[n] if x == base.files[n] else x for n, x in files.items()}
            parts = [part for name in sorted(files) for part in (name.encode(), files[name])]
            self._variants[key] = _digest(parts), files
        return self._variants[key]

    def _with_scenarios(self, keys: RunKeys, horizon: dict[str, Any]) -> Case:
        case = self._changed(self._load("case", keys.case), horizon)
        if keys.scenarios is None:
            return case
        if isinstance(keys.scenarios, str):
            return with_scenarios_of(case, self._load("scenarios", keys.scenarios.strip()))
        if type(keys.scenarios) is not int:
            cause = f"must be a whole number or a case, not {shown(keys.scenarios)}"
            raise bad_input(self._path, "key grid.scenarios", cause)
        from sdmgbs_decomp.sampling.generator import generate
        from sdmgbs_decomp.sampling.weather import Spread

        # If any run lacks foresight, all get a set in which that rule binds.
        ruled = (self._changed(case, {_FORESIGHT: value}) for value in self._foresights)
        case = min(ruled, key=lambda x: x.settings.operation.knows_outage_length, default=case)
        try:
            spread = Spread(LOAD_SPREAD, PV_SPREAD)
            return generate(case, keys.scenarios, keys.seed, (), spread, None)
        except InputError as error:
            cause = str(error).removeprefix("--count: ")
            raise bad_input(self._path, "key grid.scenarios", cause) from None

    def _load(self, key: str, name: str) -> Case:
        try:
            return load_case(name, within=self._path.parent)
        except InputError as error:
            raise bad_input(self._path, f"key grid.{key}", str(error)) from None

    def _changed(self, case: Case, changes: dict[str, Any]) -> Case:
        try:
            return with_changes(case, left_out(changes)) if changes else case
        except InputError as error:
            given = ", ".join(f"{key} = {shown(value)}" for key, value in changes.items())
            raise bad_input(self._path, f"[grid] with {given}", str(error)) from None
