"""The operations of the `sdmgbs` command as functions. The package exports them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sdmgbs_decomp.api.cases import CaseLike, path_or_loaded
from sdmgbs_decomp.case.changes import with_set
from sdmgbs_decomp.case.folder import StrPath, copy_bundled, load_case, summarise
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.creators import CreatorFunction, creator_from
from sdmgbs_decomp.defaults import EVALUATE_GAP as EVALUATE_GAP
from sdmgbs_decomp.defaults import SOLVE_GAP as SOLVE_GAP
from sdmgbs_decomp.options import Options, extensions_from, gap_from
from sdmgbs_decomp.results.ac_check import AcCheck
from sdmgbs_decomp.results.progress import Progress
from sdmgbs_decomp.results.result import Comparison, Result
from sdmgbs_decomp.results.run_folder import read_run
from sdmgbs_decomp.studies import launch
from sdmgbs_decomp.verification.findings import Violation
from sdmgbs_decomp.verification.replay import replay_run

COMPARE_SECONDS = 600.0


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`: how many schedules were replayed, and the rules they break.

    `ac` is what OpenDSS found, if it was asked and the replay gave it schedules to solve.
    """

    scenarios: int
    violations: tuple[Violation, ...]
    ac: AcCheck | None = None

    @property
    def passed(self) -> bool:
        return not self.violations


def solve(
    case: CaseLike,
    out: StrPath | None = None,
    *,
    method: str = "benders",
    gap: float | None = None,
    benefit_gap: float | None = None,
    time_limit: float | None = None,
    solver: str = "highs",
    ranks: int | None = None,
    overwrite: bool = False,
    spokes: bool | None = None,
    progress: Callable[[Progress], None] | None = None,
    report: bool = True,
    resume: bool = False,
    ac: bool = False,
    scenario_creator: CreatorFunction | StrPath | None = None,
    plain: bool = False,
    extensions: Sequence[type] = (),
    rho: float | None = None,
    from_plan: Plan | StrPath | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Find a plan, a verified schedule for each scenario, and a bound on the optimum.

    Under `mpiexec`, call it on every rank; each gets the same result. Ctrl-C, SIGTERM and SIGUSR1
    end the search, and take their usual effect once the best verified plan has been written.

    Args:
        case: A case folder, the name of a bundled case, or what `read_case` gave.
        out: The run folder to write. By default, a new folder under `runs/`.
        method: "benders", "ph" (progressive hedging) or "ef" (the extensive form).
        gap: Stop when (objective - bound) / |objective| is at most this. By default 0.01, unless
            `benefit_gap` is given.
        benefit_gap: Stop when objective - bound is at most this share of the benefit over buying
            nothing. With both gaps, the first that is reached ends the search.
        time_limit: Seconds after which to return the best verified plan.
        solver: The Pyomo name of the solver for the mixed-integer programs.
        ranks: Start this many MPI ranks. By default, use those that are running.
        overwrite: Replace a run that is already in `out`.
        spokes: Whether "ph" runs as a hub and two spokes. By default it does if there are three
            ranks for each scenario.
        progress: Called on the first rank after each step of the search.
        report: Write `report.html` into the run folder.
        resume: Continue from the checkpoint in `out`, if there is one.
        ac: Correct the schedules until they hold in OpenDSS. The bound stays the linear model's.
        scenario_creator: A function that adds rules and costs to the model that
            `sdmgbs.scenario_creator` gives it, or the path of a file that has one.
        plain: Run mpi-sppy's own method on the creator's Pyomo models.
        extensions: With `plain`, subclasses of mpi-sppy's `Extension` for "ph", or of its
            `EFExtension` for "ef".
        rho: For "ph", a factor on the default weights of the proximal term.
        from_plan: A `Plan` or the path of a `plan.json`, which becomes the first incumbent.
        settings: Changes to `case.toml` for this run, such as `{"battery.soc_min": 0.1}`. None
            leaves a key out. The run's copy of the case has them.

    Raises:
        InputError: The case or an argument is wrong, or `out` is taken.
        NoPlanError: The run ended without a verified plan.
    """
    options = Options(
        path_or_loaded(case),
        optional_path(out),
        method,
        gap_from(gap, benefit_gap, SOLVE_GAP),
        time_limit,
        solver,
        ranks,
        overwrite,
        spokes=spokes,
        report=report,
        checkpoints=True,
        resume=resume,
        ac=ac,
        benefit_gap=benefit_gap,
        creator=creator_from(scenario_creator),
        plain=plain,
        extensions=extensions_from(extensions),
        rho=rho,
        from_plan=from_plan if isinstance(from_plan, Plan) else optional_path(from_plan),
        settings=settings,
    )
    return launch.solve(options, progress)


def evaluate(
    case: CaseLike,
    plan: Plan | StrPath,
    out: StrPath | None = None,
    *,
    gap: float | None = None,
    benefit_gap: float | None = None,
    time_limit: float | None = None,
    solver: str = "highs",
    ranks: int | None = None,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
    report: bool = True,
    resume: bool = False,
    ac: bool = False,
    scenario_creator: CreatorFunction | StrPath | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Find verified schedules for a given plan, and a bound on what any schedules could give it.

    `plan` is a `Plan` or the path of a `plan.json`. The default `gap` is 0.003. The rest is as for
    `solve`.
    """
    given = plan if isinstance(plan, Plan) else Path(plan)
    options = Options(
        path_or_loaded(case),
        optional_path(out),
        "evaluate",
        gap_from(gap, benefit_gap, EVALUATE_GAP),
        time_limit,
        solver,
        ranks,
        overwrite,
        given,
        report=report,
        checkpoints=True,
        resume=resume,
        ac=ac,
        benefit_gap=benefit_gap,
        creator=creator_from(scenario_creator),
        settings=settings,
    )
    return launch.solve(options, progress)


def compare(
    case: CaseLike,
    out: StrPath | None = None,
    *,
    gap: float | None = None,
    benefit_gap: float | None = None,
    time_limit: float = COMPARE_SECONDS,
    solver: str = "highs",
    ranks: int | None = None,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
    scenario_creator: CreatorFunction | StrPath | None = None,
    plain: bool = False,
    extensions: Sequence[type] = (),
    rho: float | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Comparison:
    """Solve a case by each method in turn, and write a table and plots of their progress.

    Each method gets all the ranks and the whole `time_limit`, and the `extensions` of its kind. The
    rest is as for `solve`.
    """
    gap = gap_from(gap, benefit_gap, SOLVE_GAP)
    options = Options(
        path_or_loaded(case), optional_path(out), "ph", gap, time_limit, solver, ranks, overwrite
    )
    creator, extended = creator_from(scenario_creator), extensions_from(extensions)
    options = replace(options, creator=creator, plain=plain, extensions=extended)
    options = replace(options, benefit_gap=benefit_gap, rho=rho, settings=settings)
    return launch.run(launch.compare_here, options, progress)


def verify(run: StrPath, *, ac: bool = False) -> Verification:
    """Replay a run folder against every rule, without the optimisation model.

    With `ac`, a run that keeps the rules is then solved in OpenDSS, step by step.

    Raises:
        InputError: The folder is not a run, or one of its files cannot be read.
    """
    stored = read_run(Path(run))
    violations = replay_run(stored)
    if violations or not ac:
        return Verification(len(stored.schedules), tuple(violations))
    from sdmgbs_decomp.verification.ac import check_in_opendss

    violations, found = check_in_opendss(stored)
    return Verification(len(stored.schedules), tuple(violations), found)


def report(folder: StrPath) -> Path:
    """Write `report.html` for a run, a comparison, a study or a sweep. Returns the file.

    A run also gets `switching_order.csv`.
    """
    from sdmgbs_decomp.reporting.writing import write_report, write_sweep_report
    from sdmgbs_decomp.studies.sweeps import run
    from sdmgbs_decomp.studies.sweeps.folder import SweepFolder

    if Path(folder, "sweep.json").is_file():
        run.collect(Path(folder))
        return write_sweep_report(Path(folder), SweepFolder(Path(folder)).settings)
    return write_report(Path(folder))


def init(name: str, folder: StrPath) -> Path:
    """Copy a bundled case into a new or empty folder, for editing. Returns the folder."""
    copy_bundled(name, Path(folder))
    return Path(folder)


def inspect(case: CaseLike, *, settings: Mapping[str, Any] | None = None) -> dict[str, float]:
    """Check a case and return its counts and totals, as `sdmgbs inspect --json` prints them."""
    return summarise(with_set(load_case(path_or_loaded(case)), settings))


def optional_path(path: StrPath | None) -> Path | None:
    return None if path is None else Path(path)
