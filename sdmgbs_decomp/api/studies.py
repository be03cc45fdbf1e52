"""The studies of the `sdmgbs` command as functions. The package exports them.

Each imports its machinery when it is called, as MPI and SciPy's statistics are slow to load.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from sdmgbs_decomp.api.cases import CaseLike, path_or_loaded
from sdmgbs_decomp.api.runs import EVALUATE_GAP, SOLVE_GAP, optional_path
from sdmgbs_decomp.case.changes import with_set
from sdmgbs_decomp.case.folder import StrPath, load_case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.settings import ControllerSettings, FrequencySettings
from sdmgbs_decomp.creators import CreatorFunction, creator_from
from sdmgbs_decomp.defaults import LOAD_SPREAD as LOAD_SPREAD
from sdmgbs_decomp.defaults import PV_SPREAD as PV_SPREAD
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.progress import Progress, Report
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.studies import launch

SECONDS_EACH = 60.0
SAMPLES = 100
CONFIDENCE = 0.95
SCALES = (0.25, 0.5, 0.75, 1.0)


def value(
    case: CaseLike,
    out: StrPath | None = None,
    *,
    method: str = "benders",
    gap: float = SOLVE_GAP,
    time_limit: float = SECONDS_EACH,
    solver: str = "highs",
    ranks: int | None = None,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
    scenario_creator: CreatorFunction | StrPath | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Study:
    """Set the stochastic plan against the plan for each scenario alone, and for their mean.

    It also finds what foresight and load shedding are worth. `time_limit` is for each solve, and
    waits for its first plan. The rest is as for `solve`.
    """
    solving = method, gap, time_limit, solver, ranks, overwrite
    return _run("value.value_of_plans", case, out, solving, progress, scenario_creator, settings)


def validate(
    case: CaseLike,
    plan: Plan | StrPath,
    out: StrPath | None = None,
    *,
    samples: int = SAMPLES,
    against: Plan | StrPath | None = None,
    replications: int | None = None,
    replication_size: int | None = None,
    seed: int = 0,
    starts: Sequence[str] = (),
    load_spread: float = LOAD_SPREAD,
    pv_spread: float = PV_SPREAD,
    confidence: float = CONFIDENCE,
    damage: str | None = None,
    failure_rate: float | None = None,
    repair_minutes: Sequence[float] = (),
    gap: float = EVALUATE_GAP,
    time_limit: float = SECONDS_EACH,
    solver: str = "highs",
    ranks: int | None = None,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
    scenario_creator: CreatorFunction | StrPath | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Study:
    """Evaluate a plan on fresh samples, with a confidence interval on its benefit.

    Without foresight a sample is a day with every outage length. `time_limit` is for each solve,
    and waits until every sample has a schedule. The rest is as for `scenarios` and `evaluate`.

    Args:
        against: A second plan, which is paired with the first on the same samples.
        replications: How many further sets to solve, for an interval on the optimality gap.
        replication_size: The samples in each of those sets. By default `samples`.
    """
    given, other = (x if x is None or isinstance(x, Plan) else Path(x) for x in (plan, against))
    solving = "evaluate", gap, time_limit, solver, ranks, overwrite, given
    sampling = {"samples": samples, "seed": seed, "spread": (load_spread, pv_spread)}
    return _run(
        "validation.out_of_sample",
        case,
        out,
        solving,
        progress,
        scenario_creator,
        settings,
        confidence=confidence,
        storm=(damage, failure_rate, [*map(float, repair_minutes)]),
        starts=[starts] if isinstance(starts, str) else list(starts),
        against=other,
        replications=replications,
        replication_size=replication_size,
        **sampling,
    )


def frontier(
    case: CaseLike,
    out: StrPath | None = None,
    *,
    scales: Sequence[float] = SCALES,
    method: str = "benders",
    gap: float = SOLVE_GAP,
    time_limit: float = SECONDS_EACH,
    solver: str = "highs",
    ranks: int | None = None,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
    scenario_creator: CreatorFunction | StrPath | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Study:
    """Solve a case with its budgets times each of `scales`. The rest is as for `value`.

    That is `money.capital_budget` if the case has one, and else those of power and energy.
    """
    if not len(scales):
        raise bad_input("--scale", "", "must be given at least once")
    solving = method, gap, time_limit, solver, ranks, overwrite
    return _run(
        "frontier.budget_frontier",
        case,
        out,
        solving,
        progress,
        scenario_creator,
        settings,
        scales=[*map(float, scales)],
    )


def frequency(
    step_mw: Sequence[float],
    power_mva: Sequence[float],
    out: StrPath | None = None,
    *,
    droop_gain_pu: Sequence[float] = (),
    case: CaseLike | None = None,
    generators: Sequence[str] = (),
    overwrite: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> Study:
    """Simulate each load step on an island of batteries with these ratings, beside the formulas.

    The controller and the nominal frequency are those of `case`, or else a case's defaults.
    `droop_gain_pu` gives each battery a gain of its own. `generators` names grid-forming ones of
    `case` that join the island with their own inertia and droop; `power_mva` may then be empty.
    """
    from sdmgbs_decomp.studies.frequency_response import frequency_response, named_generators

    if settings and case is None:
        raise bad_input("--set", "", "needs --case, the case whose settings it changes")
    loaded = None if case is None else with_set(load_case(path_or_loaded(case)), settings)
    controller = loaded.settings.controller if loaded else ControllerSettings()
    nominal_hz = (loaded.settings.frequency if loaded else FrequencySettings()).nominal_hz
    numbers = [[*map(float, values)] for values in (step_mw, power_mva, droop_gain_pu)]
    return frequency_response(
        controller,
        nominal_hz,
        numbers[0],
        numbers[1],
        numbers[2],
        optional_path(out),
        overwrite=overwrite,
        generators=named_generators(
            loaded, [generators] if isinstance(generators, str) else generators
        ),
    )


def _run(
    study: str,
    case: CaseLike,
    out: StrPath | None,
    solving: tuple[Any, ...],
    progress: Report | None,
    creator: CreatorFunction | StrPath | None,
    settings: Mapping[str, Any] | None,
    **arguments: object,
) -> Study:
    options = replace(
        Options(path_or_loaded(case), optional_path(out), *solving),
        patient=True,
        creator=creator_from(creator),
        settings=settings,
    )
    return launch.run(partial(_study_here, study, arguments), options, progress)


def _study_here(
    study: str, arguments: dict[str, object], options: Options, _began: float, report: Report | None
) -> Study:
    module, function = study.split(".")
    found: Study = getattr(import_module(f"sdmgbs_decomp.studies.{module}"), function)(
        options, report, **arguments
    )
    return found
