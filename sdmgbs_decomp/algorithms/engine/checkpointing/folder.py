"""A run's `checkpoint/` folder.

Cuts and schedules go into files that are never changed. `checkpoint.json` has their digests and
is replaced last, so whenever a job is killed the folder holds one whole checkpoint.
"""

import hashlib
import itertools
import json
import math
import re
import shutil
from contextlib import nullcontext
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import Field

from sdmgbs_decomp.algorithms.engine.checkpointing import damage
from sdmgbs_decomp.algorithms.engine.checkpointing.damage import AFRESH, Digests
from sdmgbs_decomp.algorithms.engine.checkpointing.documents import (
    Stored,
    read_evaluation,
    write,
    write_evaluation,
)
from sdmgbs_decomp.algorithms.engine.checkpointing.fingerprints import (
    UNKNOWN,
    same_model,
    with_todays_level,
    without_proofs,
)
from sdmgbs_decomp.algorithms.engine.checkpointing.position import Checkpoint, Position
from sdmgbs_decomp.algorithms.problem.master import least_costs
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.case.folder import Case, writing
from sdmgbs_decomp.case.io.documents import FORMAT, validate
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.errors import InputError, NoPlanError, bad_input, warn
from sdmgbs_decomp.model.compile.program import Size
from sdmgbs_decomp.model.scope import LazyLimits, PlanSpace
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.deadline import attempt
from sdmgbs_decomp.results.destination import CHECKPOINT, Destination
from sdmgbs_decomp.results.run_folder import ConvergencePoint, StepTotals, write_convergence
from sdmgbs_decomp.results.storage import flush, remove_drafts, write_whole
from sdmgbs_decomp.results.summary import PlanFrom
from sdmgbs_decomp.solvers.highs import Cut

_HISTORY = "convergence.csv"
_PART = re.compile(r"(?:cuts|plan)-(\d+)(?:\.npz)?")


class _Manifest(Stored):
    case_sha256: dict[str, str]
    method: str
    plain: bool = False
    rho: float | None = None
    extensions: tuple[str, ...] = ()
    given_plan: Plan | None
    target_gap: float
    target_benefit_gap: float | None = None
    time_limit_seconds: float | None
    sites: list[str]  # With `switches`, what the columns of the cuts stand for.
    switches: list[str]
    cuts: list[str]
    best: str | None
    no_battery: str | None  # The baseline.
    bound: float
    seconds: float
    limit_from_seconds: float
    resumes: int
    iterations: int = 0
    method_bound: float = -math.inf
    plan_from: PlanFrom = "search"
    model_size: Size | None
    lazy_limits: LazyLimits = Field(alias="watched")
    position: Position
    history: tuple[ConvergencePoint, ...]
    steps: tuple[StepTotals, ...] = ()
    fingerprints: dict[str, str] = Field(default_factory=dict)
    # Older checkpoints have neither of these.
    files_sha256: Digests | None = None
    sha256: str | None = None


# The fields that a checkpoint and its manifest hold in the same form.
_CARRIED = {x.name for x in fields(Checkpoint)} - {"cuts", "best", "baseline", "doubtful"}


class Checkpoints:
    """Only the first rank has one."""

    def __init__(self, out: Destination, case: Case, options: Options) -> None:
        self._run, self._draft, self._case, self._options = out.folder, out.draft, case, options
        self._path = out.folder / CHECKPOINT
        self._folder = self._path.parent
        self._digests = {name: hashlib.sha256(x).hexdigest() for name, x in case.files.items()}
        self._cuts: list[str] = []
        self._plans: dict[Evaluation, str] = {}
        self._files: dict[str, Digests] = {}  # By the name of a part.
        taken = (int(x[1]) for x in map(_PART.fullmatch, self._names()) if x)
        self._numbers = itertools.count(max(taken, default=0) + 1)

    def load(self) -> Checkpoint:
        """What `--resume` continues from. That is a new run if there is no checkpoint yet."""
        # The history is first written after the first whole checkpoint.
        if not (self._path.exists() or (self._folder / _HISTORY).exists()):
            return Checkpoint()
        try:
            return self._read()
        except InputError as error:
            if not self._options.overwrite:
                raise
            warn(f"{str(error).removesuffix(f'; {AFRESH}')}; the run starts afresh")
            return Checkpoint()

    def save(self, now: Checkpoint) -> None:
        answers = now.baseline and now.baseline.objective < np.inf and self._options.plan is None
        # A run that may yet end without a plan leaves the checkpoint of the run that it overwrites.
        if not (now.best or answers or (now.cuts and (self._cuts or not self._path.exists()))):
            return
        if now.best is None and not now.cuts:
            # The run is published as the baseline, whose evaluation may have been cut short.
            now = replace(now, baseline=None)
        with writing(self._folder):
            self._folder.mkdir(exist_ok=True)
            for cuts in now.cuts[len(self._cuts) :]:
                self._cuts.append(name := f"cuts-{next(self._numbers)}.npz")
                write_whole(self._folder / name, partial(self._write_cuts, cuts))
            plans = (x for x in (now.best, now.baseline) if x)
            self._plans = {x: self._plans.get(x) or self._write_plan(x) for x in plans}
            flush(self._folder)
            write_whole(self._path, partial(write, self._manifest(now)))
            flush(self._folder)
            self._remove_unused()
            # A finished run's own table stays until that run is replaced as a whole.
            finished = (self._run / "summary.json").exists()
            for folder in (self._folder,) if finished else (self._folder, self._run):
                write_whole(folder / _HISTORY, partial(write_convergence, now.history))

    def _names(self) -> list[str]:
        return [path.name for path in self._folder.glob("*")]

    def _remove_unused(self) -> None:
        remove_drafts(self._folder)
        for name in {*filter(_PART.fullmatch, self._names())} - {
            *self._cuts,
            *self._plans.values(),
        }:
            path = self._folder / name
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def _columns(self) -> tuple[list[str], list[str]]:
        space = PlanSpace.every_block(self._case)
        return list(space.sites), list(space.sync_switches)

    def _manifest(self, now: Checkpoint) -> _Manifest:
        options, (sites, switches) = self._options, self._columns()
        parts = *self._cuts, *self._plans.values()
        self._files = {x: self._files.get(x) or damage.digests(self._folder / x) for x in parts}
        manifest = _Manifest(
            case_sha256=self._digests,
            method=options.method,
            plain=options.plain,
            rho=options.rho,
            extensions=tuple(x.name for x in options.extensions),
            given_plan=options.plan if isinstance(options.plan, Plan) else None,
            target_gap=options.gap,
            target_benefit_gap=options.benefit_gap,
            time_limit_seconds=options.time_limit,
            sites=sites,
            switches=switches,
            cuts=self._cuts,
            best=self._plans[now.best] if now.best else None,
            no_battery=self._plans[now.baseline] if now.baseline else None,
            files_sha256={name: x for part in self._files.values() for name, x in part.items()},
            **{name: getattr(now, name) for name in _CARRIED},
        )
        manifest.sha256 = damage.own_digest(json.loads(manifest.model_dump_json(by_alias=True)))
        return manifest

    def _write_cuts(self, cuts: dict[str, Cut], path: Path) -> None:
        """A bundle that a round has left out gets the cut that holds without a solve."""
        flat, floors = 0 * next(iter(cuts.values())).slope, least_costs(self._case)
        ordered = [cuts.get(name) or Cut(floors[name], flat) for name in self._case.bundles]
        with path.open("wb") as file:
            constants, slopes = [x.constant for x in ordered], [x.slope for x in ordered]
            np.savez_compressed(file, constants=constants, slopes=slopes)

    def _write_plan(self, found: Evaluation) -> str:
        draft = self._draft / (name := f"plan-{next(self._numbers)}")
        draft.mkdir()
        write_evaluation(draft, self._case, found)
        for path in (*draft.iterdir(), draft):
            flush(path)
        draft.rename(self._folder / name)
        return name

    def _read(self) -> Checkpoint:
        stored, options = self._read_manifest(), self._options
        self._check_same(stored)
        cuts = tuple(self._read_cuts(self._folder / name) for name in stored.cuts)
        names = stored.best, stored.no_battery
        best, baseline = (
            read_evaluation(self._folder / x, self._case) if x else None for x in names
        )
        self._plans = {
            x: name for x, name in zip((best, baseline), names, strict=True) if x and name
        }
        position = stored.position
        if not stored.plain:
            position = with_todays_level(self._case, position, stored.fingerprints)
        tighter = options.gap < stored.target_gap
        tighter |= (options.benefit_gap or 0) < (stored.target_benefit_gap or 0)
        # What was given up on gets another chance, and so do the sitings if the target is tighter.
        position = replace(
            position,
            regions=tuple(replace(region, exhausted=False) for region in position.regions),
            tried=() if tighter else position.tried,
        )
        same_limit = options.time_limit == stored.time_limit_seconds
        found = replace(
            Checkpoint(**{name: getattr(stored, name) for name in _CARRIED}),
            position=position,
            cuts=cuts,
            best=best,
            baseline=baseline,
            limit_from_seconds=stored.limit_from_seconds if same_limit else stored.seconds,
            resumes=stored.resumes + 1,
        )
        same = attempt(partial(same_model, self._case, stored.fingerprints), interruption.requested)
        if same is None:
            raise NoPlanError(f"the run was interrupted while it read {self._path}")
        # Without fingerprints, another model is one that the replay no longer follows.
        if stored.sha256 is None and (same or stored.fingerprints):
            for plan, name in self._plans.items():
                folder = self._folder / name
                damage.check_by_replay(folder, self._case, plan, is_baseline=plan is baseline)
            all_noted = stored.given_plan is None and stored.method != "ph"
            damage.check_bound(self._path, found, all_noted=all_noted)
        if not same:
            unknown = UNKNOWN in stored.fingerprints.values()
            cause = "had no time to record its model" if unknown else "is for another model"
            warn(f"{self._path} {cause}: its bound is dropped and its plan checked")
            found = without_proofs(found)
        elif (stored.sites, stored.switches) != self._columns():
            raise bad_input(self._path, "key sites", f"does not fit the case; {AFRESH}")
        self._cuts = stored.cuts[: len(found.cuts)]
        return found

    def _read_manifest(self) -> _Manifest:
        with damage.reading(self._path):
            content = json.loads(self._path.read_bytes())
            later = isinstance(content["format"], int) and content["format"] > FORMAT
        # A later format is refused as that, not as damage.
        with nullcontext() if later else damage.reading(self._path):
            stored = validate(_Manifest, content, self._path)
        if stored.sha256 is not None or stored.files_sha256 is not None:
            damage.check_digests(self._path, content, stored.files_sha256 or {})
        return stored

    def _check_same(self, stored: _Manifest) -> None:
        old, new = stored.case_sha256, self._digests
        if changed := sorted(name for name in old | new if old.get(name) != new.get(name)):
            cause = f"{', '.join(changed)} changed since the checkpoint in {self._run}"
            raise bad_input(self._case.folder, "", f"{cause}; {AFRESH}")
        if stored.method != self._options.method:
            cause = f"was started with {stored.method}, not {self._options.method}"
            raise bad_input(self._run, "", f"{cause}; {AFRESH}")
        options = self._options
        for name, before, now in (
            ("--plain", stored.plain, options.plain),
            ("--rho", stored.rho or 1, options.rho or 1),
            ("extensions", stored.extensions, tuple(x.name for x in options.extensions)),
        ):
            if before != now:
                cause = f"was started with another choice of {name}"
                raise bad_input(self._run, "", f"{cause}; {AFRESH}")
        if stored.given_plan != self._options.plan:
            raise bad_input(self._run, "", f"was started with another plan; {AFRESH}")

    def _read_cuts(self, path: Path) -> dict[str, Cut]:
        with damage.reading(path), path.open("rb") as file, np.load(file) as arrays:
            cuts = map(Cut, arrays["constants"].tolist(), arrays["slopes"])
            return dict(zip(self._case.bundles, cuts, strict=True))
