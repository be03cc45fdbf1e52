"""Each point of the grid as a checked case and options."""

import hashlib
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from sdmgbs_decomp.case.changes import is_none, left_out, shown
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.io.documents import FORMAT, Section, validate
from sdmgbs_decomp.case.plan import Plan, checked_plan
from sdmgbs_decomp.case.variants import with_changes, with_scenarios_of
from sdmgbs_decomp.creators import Creator
from sdmgbs_decomp.defaults import EVALUATE_GAP, LOAD_SPREAD, PV_SPREAD, SOLVE_GAP
from sdmgbs_decomp.errors import InputError, bad_input
from sdmgbs_decomp.options import Options, gap_from
from sdmgbs_decomp.studies.sweeps.settings import RUN_KEYS, RunKeys, SweepSettings

_LONGEST_LABEL = 60
_DIGITS = 10
_OPTIONAL = ("plan", "from_plan", "benefit_gap", "time_limit")
_ONLY_FOR = dict.fromkeys(("method", "plain", "from_plan"), "without a plan to evaluate") | {
    "rho": "of the method ph"
}
_AS_GIVEN = {"time_limit", "solver", "ranks", "spokes", "ac", "plain", "rho", "benefit_gap"}
_FORESIGHT = "operation.knows_outage_length"


class _Point(Section):
    grid: RunKeys


@dataclass(frozen=True)
class Point:
    """`digest` stands for all that decides the result. `options.case` is the case's own digest.

    `plans` has those that `options` name, by their paths in the sweep's folder.
    """

    label: str
    digest: str
    values: dict[str, str]
    files: dict[str, bytes]
    options: Options
    plans: dict[Path, Plan]


def expand(sweep: SweepSettings) -> list[Point]:
    """Points that come to the same case and options count once."""
    cases, points, used = _Cases(sweep), dict[str, Point](), set[str]()
    for values in _combinations(sweep):
        own = {key: value for key, value in values.items() if key in RUN_KEYS}
        given = {k: x for k, x in own.items() if not (k in _OPTIONAL and _is_left_out(x))}
        keys = validate(_Point, {"format": FORMAT, "grid": given}, sweep.path).grid
        changes = {key: value for key, value in values.items() if key not in own}
        digest, files = cases.variant(keys, changes)
        idle = _idle_keys(keys)
        keys = keys.model_copy(update={key: RunKeys.model_fields[key].default for key in idle})
        used |= own.keys() - idle
        texts = {key: "" if key in idle else shown(value) for key, value in values.items()}
        varied = {key: texts[key] for key, all_ in sweep.grid.items() if len(all_) > 1}
        path, plans = _plan(sweep, keys, partial(cases.changed, keys, changes), varied)
        options = _options(sweep, keys, digest, path)
        deciding = [digest, str(keys.ranks), *replace(options, creator=None).flags()]
        deciding += [options.creator.sha256] if options.creator else []
        whole = _digest([x.encode() for x in deciding])
        points.setdefault(whole, Point(_label(varied), whole, texts, files, options, plans))
    for key, runs in _ONLY_FOR.items():
        if key in sweep.grid and key not in used:
            raise bad_input(sweep.path, f"key grid.{key}", f"applies only to runs {runs}")
    return list(points.values())


def _combinations(sweep: SweepSettings) -> Iterator[dict[str, Any]]:
    axis_of = {key: number for number, axis in enumerate(sweep.axes) for key in axis}
    for steps in itertools.product(*(range(len(sweep.grid[axis[0]])) for axis in sweep.axes)):
        yield {key: values[steps[axis_of[key]]] for key, values in sweep.grid.items()}


def _is_left_out(value: object) -> bool:
    return value == "" or is_none(value)


def _idle_keys(keys: RunKeys) -> set[str]:
    """Those that are for other runs of the grid."""
    if keys.plan:
        return {*_ONLY_FOR, "spokes"}
    return set() if keys.method == "ph" else {"rho", "spokes"}


def _label(varied: dict[str, str]) -> str:
    words = (re.sub(r"[^\w.]+", "-", x, flags=re.ASCII).strip("-.") for x in varied.values() if x)
    return "_".join(words)[:_LONGEST_LABEL].strip("_") or "run"


def _plan(
    sweep: SweepSettings, keys: RunKeys, case: Callable[[], Case], varied: dict[str, str]
) -> tuple[Path | None, dict[Path, Plan]]:
    """The one to evaluate or to start from. Its copy is named by its content."""
    key, name = ("plan", keys.plan) if keys.plan else ("from_plan", keys.from_plan)
    if not name:
        return None, {}
    try:
        plan = checked_plan(case(), sweep.path.parent / name)
    except InputError as error:
        run = "".join(f", with {k} = {x}" for k, x in varied.items() if k == "case" or "." in k)
        raise bad_input(sweep.path, f"key grid.{key}{run}", str(error)) from None
    path = Path("plans", f"{_digest([plan.model_dump_json(exclude_defaults=True).encode()])}.json")
    return path, {path: plan}


def _digest(parts: list[bytes]) -> str:
    each = b"".join(hashlib.sha256(part).digest() for part in parts)
    return hashlib.sha256(each).hexdigest()[:_DIGITS]


def _options(sweep: SweepSettings, keys: RunKeys, case: str, plan: Path | None) -> Options:
    method, gap = ("evaluate", EVALUATE_GAP) if keys.plan else (keys.method, SOLVE_GAP)
    gap = gap_from(keys.gap, keys.benefit_gap, gap)
    if keys.module and sweep.creator:
        raise bad_input(sweep.path, "key grid.module", "does not go with --module")
    creator = Creator(sweep.path.parent / keys.module) if keys.module else sweep.creator
    try:
        return Options(
            case,
            None,
            method,
            gap,
            overwrite=False,
            creator=creator,
            plan=plan if keys.plan else None,
            from_plan=None if keys.plan else plan,
            **keys.model_dump(include=_AS_GIVEN),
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
        if (key := repr((keys.case, keys.scenarios, keys.seed, changes))) not in self._variants:
            base, files = self._base(keys, changes), self.changed(keys, changes).files
            # Equal files share their memory, as a circuit can be large.
            files = {n: base.files[n] if x == base.files[n] else x for n, x in files.items()}
            parts = [part for name in sorted(files) for part in (name.encode(), files[name])]
            self._variants[key] = _digest(parts), files
        return self._variants[key]

    def changed(self, keys: RunKeys, changes: dict[str, Any]) -> Case:
        """It is not kept, as a grid may have thousands."""
        return self._changed(self._base(keys, changes), changes)

    def _base(self, keys: RunKeys, changes: dict[str, Any]) -> Case:
        # Scenarios are sampled before other settings change, so that those are compared on one set.
        horizon = {key: value for key, value in changes.items() if key.startswith("horizon.")}
        which = repr((keys.case, keys.scenarios, keys.seed, horizon))
        if which not in self._sets:
            self._sets[which] = self._with_scenarios(keys, horizon)
        return self._sets[which]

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
