"""How a damaged checkpoint is told from a sound one.

A checkpoint has digests of its files. One from before there were any is checked against itself.
"""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.problem.risk import Risk
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import investment, read_plan, with_grid_tie
from sdmgbs_decomp.errors import InputError, bad_input
from sdmgbs_decomp.verification.findings import VALUE_TOLERANCE
from sdmgbs_decomp.verification.foresight import check_foresight
from sdmgbs_decomp.verification.replay import replay_schedule

AFRESH = "choose another folder, or start afresh with --overwrite"
OWN_DIGEST = "sha256"
# No result rests on the clock.
_UNSIGNED = ("format", OWN_DIGEST, "seconds")
_CHANGED = "it has changed since it was written"

Digests = dict[str, str]  # By the path within the checkpoint.


def damaged(path: Path, cause: object) -> InputError:
    return bad_input(path, "", f"is damaged ({cause}); {AFRESH}")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong is damage to this file or folder. Bad bytes raise errors of any kind."""
    try:
        yield
    except MemoryError:
        raise
    except FileNotFoundError as error:
        raise damaged(Path(error.filename or path), "it is missing") from None
    except KeyError as error:
        raise damaged(path, f"it lacks {error}") from None
    except Exception as error:
        raise damaged(path, str(error).removeprefix(str(path)).lstrip("/:, ")) from None


def digests(part: Path) -> Digests:
    """Of a file, or of those in a folder."""
    files = sorted(part.iterdir()) if part.is_dir() else [part]
    return {x.relative_to(part.parent).as_posix(): _digest(x) for x in files}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def own_digest(manifest: dict[str, Any]) -> str:
    """Of the content, so that the file can hold it."""
    signed = {key: value for key, value in manifest.items() if key not in _UNSIGNED}
    return hashlib.sha256(json.dumps(signed).encode()).hexdigest()


def check_digests(path: Path, manifest: dict[str, Any], files: Digests) -> None:
    if manifest.get(OWN_DIGEST) != own_digest(manifest):
        raise damaged(path, _CHANGED)
    for name, digest in files.items():
        with reading(part := path.parent / name):
            if _digest(part) != digest:
                raise ValueError(_CHANGED)


def check_by_replay(folder: Path, case: Case, found: Evaluation, *, is_baseline: bool) -> None:
    with reading(folder):
        for fault in _faults(folder, case, found, is_baseline):
            raise ValueError(fault)


def _faults(folder: Path, case: Case, found: Evaluation, is_baseline: bool) -> Iterator[object]:
    """A baseline may miss deadlines, and has no objective where it is only a measure."""
    if read_plan(folder / "plan.json") != with_grid_tie(case, found.plan):
        yield "plan.json and search.json hold different plans"
    for name, scenario in case.scenarios.items():
        outcome = found.outcomes[name]
        violations, energy = replay_schedule(case, found.plan, scenario, outcome.schedule)
        yield from (x for x in violations if not (is_baseline and x.rule == "deadline"))
        if not all(map(_close, astuple(energy), astuple(outcome.energy))):
            yield f"the schedule of {name} does not restore what search.json says"
    yield from check_foresight(case, found.schedules)
    costs = {name: x.cost for name, x in found.outcomes.items()}
    objective = investment(case, found.plan) + Risk(case).total(costs)
    if not (_close(found.objective, objective) or (is_baseline and found.objective == math.inf)):
        yield "the objective in search.json is not that of its schedules"
    if _above(found.bound, found.objective):
        yield "the bound in search.json is above the objective"


def check_bound(path: Path, saved: Checkpoint, *, all_noted: bool) -> None:
    """`all_noted` says that the method enters each bound that it proves in the history."""
    objective = saved.best.objective if saved.best else math.inf
    if _above(saved.bound, objective):
        raise damaged(path, "its bound is above the objective of its plan")
    nothing = saved.baseline
    # Where buying nothing may be best, the history has that plan's bound instead.
    if not all_noted or not saved.history or (nothing and nothing.bound < objective):
        return
    if _above(saved.bound, saved.history[-1].bound):
        raise damaged(path, "its bound is above the last one in its history")


def _close(left: float, right: float) -> bool:
    return math.isclose(left, right, rel_tol=VALUE_TOLERANCE, abs_tol=VALUE_TOLERANCE)


def _above(bound: float, value: float) -> bool:
    """By more than the solvers' tolerances explain."""
    return bound > value and not math.isclose(bound, value, rel_tol=1e-4, abs_tol=1e-4)
