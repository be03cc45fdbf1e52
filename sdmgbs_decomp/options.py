"""What a command that solves was asked to do, checked before any work starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sdmgbs_decomp.case.changes import with_set
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.creators import Creator
from sdmgbs_decomp.errors import bad_input, suggestion

METHODS = ("benders", "ph", "ef")
FROM_PLAN = "from_plan.json"


@dataclass(frozen=True)
class Options:
    """With a `plan`, the method is "evaluate". If `patient`, the time limit waits for a plan."""

    case: str | Case
    out: Path | None
    method: str
    gap: float
    time_limit: float | None
    solver: str
    ranks: int | None
    overwrite: bool
    plan: Plan | Path | None = None
    spokes: bool | None = None
    patient: bool = False
    report: bool = False
    checkpoints: bool = False
    resume: bool = False
    ac: bool = False
    creator: Creator | None = None
    plain: bool = False
    extensions: tuple[Creator, ...] = ()
    benefit_gap: float | None = None
    rho: float | None = None
    settings: Mapping[str, Any] | None = None  # The stored case has them, so they are no flags.
    from_plan: Plan | Path | None = None

    def __post_init__(self) -> None:
        if self.plan is None and self.method not in METHODS:
            cause = f"'{self.method}' is not one of {', '.join(METHODS)}"
            raise bad_input("--method", "", cause + suggestion(self.method, METHODS))
        if self.resume and self.out is None:
            raise bad_input("--resume", "", "needs --out, the folder of the run to continue")
        if self.spokes and self.method != "ph":
            raise bad_input("--spokes", "", "applies only to --method ph")
        if self.rho is not None and self.method != "ph":
            raise bad_input("--rho", "", "applies only to --method ph")
        if self.rho is not None and not 1e-6 <= self.rho <= 1e6:
            cause = f"must be a factor on the default, from 1e-6 to 1e6, not {self.rho:g}"
            raise bad_input("--rho", "", cause)
        if self.extensions and not self.plain:
            raise bad_input("extensions", "", "apply only with plain=True")
        if not 0 <= self.gap < 1:
            cause = f"must be a fraction from 0 to below 1, such as 0.01 for 1 %, not {self.gap:g}"
            raise bad_input("--gap", "", cause)
        if self.benefit_gap is not None and not 0 <= self.benefit_gap < 1:
            cause = "must be a fraction from 0 to below 1, such as 0.05 for 5 %, not "
            raise bad_input("--benefit-gap", "", f"{cause}{self.benefit_gap:g}")
        if self.time_limit is not None and not 0 < self.time_limit < math.inf:
            raise bad_input("--time-limit", "", f"must be above 0 seconds, not {self.time_limit:g}")
        if self.ranks is not None and self.ranks < 1:
            raise bad_input("--ranks", "", f"must be at least 1, not {self.ranks}")

    def load_case(self) -> Case:
        return with_set(load_case(self.case), self.settings)

    def flags(self) -> list[str]:
        """The options that decide the result, as the command takes them. All but the ranks.

        A plan that has been read goes by its file in the run folder.
        """
        plan = str(self.plan) if isinstance(self.plan, Path) else "plan.json"
        flags = ["--plan", plan] if self.plan else ["--method", self.method]
        flags += ["--gap", repr(self.gap), "--solver", self.solver]
        if self.benefit_gap is not None:
            flags += ["--benefit-gap", repr(self.benefit_gap)]
        if self.time_limit is not None:
            flags += ["--time-limit", repr(self.time_limit)]
        if self.rho is not None:
            flags += ["--rho", repr(self.rho)]
        if known := self.from_plan:
            flags += ["--from-plan", str(known) if isinstance(known, Path) else FROM_PLAN]
        if self.spokes is not None:
            flags.append("--spokes" if self.spokes else "--no-spokes")
        if self.creator and self.creator.path:
            flags += ["--module", str(self.creator.path)]
        return flags + ["--ac"] * self.ac + ["--plain"] * self.plain


def gap_from(gap: float | None, benefit_gap: float | None, default: float) -> float:
    """The default must not end a search that was asked to stop on the benefit."""
    if gap is not None:
        return gap
    return default if benefit_gap is None else 0.0


def extensions_from(classes: Sequence[type]) -> tuple[Creator, ...]:
    """mpi-sppy's extensions, which go to other ranks as a scenario creator does."""
    if not isinstance(classes, Sequence) or not all(isinstance(x, type) for x in classes):
        raise bad_input("extensions", "", "must be a list of classes")
    if len({x.__name__ for x in classes}) < len(classes):
        raise bad_input("extensions", "", "need different names; mpi-sppy keeps one of each")
    return tuple(map(Creator, classes))
