"""The studies of the `sdmgbs` command as functions. The package exports them.

Each imports its machinery when it is called, as MPI and SciPy's statistics are slow to load.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from sdmgbs_decomp.api.runs import EVALUATE_GAP, SOLVE_GAP, optional_path
from sdmgbs_decomp.case.folder import StrPath, check_unused, load_case, write_files
from sdmgbs_decomp.case.horizon import shortfalls
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.settings import ControllerSettings, FrequencySettings
from sdmgbs_decomp.creators import CreatorFunction, creator_from
from sdmgbs_decomp.defaults import LOAD_SPREAD as LOAD_SPREAD
from sdmgbs_decomp.defaults import PV_SPREAD as PV_SPREAD
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.progress import Progress, Report
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.studies import launch

SECONDS_EACH = 60.0
SAMPLES = 100
CONFIDENCE = 0.95
SCALES = (0.25, 0.5, 0.75, 1.0)


def scenarios(
    case: StrPath,
    out: StrPath,
    count: int,
    *,
    seed: int = 0,
    starts: Sequence[str] = (),
    load_spread: float | None = None,
    pv_spread: float | None = None,
    data: StrPath | None = None,
    outages: StrPath | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    damage: str | None = None,
    failure_rate: float | None = None,
    repair_minutes: Sequence[float] = (),
    patterns: int | None = None,
) -> Path:
    """Copy a case to a new or empty folder, with `count` weighted scenarios. Returns the folder.

    Without foresight every day has every outage length, in as many days as fit in `count`.

    Args:
        starts: Equally likely times of day for the blackout, or ["any"]. By default the case's.
        load_spread: The standard deviation of sampled load, as a share of its mean.
        pv_spread: That of sampled PV, as a share of the most that its mean allows.
        data: A table of measured load and PV, whose days take the place of sampled ones.
        outages: A table of past outages, in place of the case's `outages.csv`.
        day_first: Whether dates such as 03/04/2025 in those tables start with the day.
        timezone: The feeder's, such as "America/Chicago", if `data` is in UTC.
        damage: "listed" takes the patterns of `damage.csv`, "sampled" draws new ones, and "none"
            leaves damage out. By default it is sampled if one of the next two is given, else
            listed if there are patterns, else sampled if some line has a `failure_probability`.
        failure_rate: Failures per km in one blackout, for lines without their own probability.
        repair_minutes: Equally likely times to repair what has no time of its own.
        patterns: The most damage patterns to keep.
    """
    from sdmgbs_decomp.sampling.generator import generate
    from sdmgbs_decomp.sampling.stamps import Calendar
    from sdmgbs_decomp.sampling.storms import Storm
    from sdmgbs_decomp.sampling.weather import Spread

    check_unused(Path(out))
    if data is not None and (load_spread, pv_spread) != (None, None):
        raise bad_input("--data", "", "has its own spread; leave out --load-spread and --pv-spread")
    if data is None and (timezone is not None or (day_first is not None and outages is None)):
        raise bad_input("--data", "", "is missing, though an option for its time stamps is given")
    spreads = zip((load_spread, pv_spread), (LOAD_SPREAD, PV_SPREAD), strict=True)
    spread = Spread(*(default if given is None else given for given, default in spreads))
    source = spread if data is None else Path(data)
    starts = [starts] if isinstance(starts, str) else starts
    past, calendar = optional_path(outages), Calendar(day_first, timezone)
    storm = Storm(damage, failure_rate, repair_minutes, patterns)
    made = generate(load_case(case), count, seed, starts, source, past, calendar, storm)
    write_files(made.files, Path(out))
    for shortfall in shortfalls(made):
        warn(shortfall.message)
    return Path(out)


def value(
    case: StrPath,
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
) -> Study:
    """Set the stochastic plan against the plan for each scenario alone, and for their mean.

    It also finds what foresight and load shedding are worth. `time_limit` is for each solve, and
    waits for its first plan. The rest is as for `solve`.
    """
    settings = method, gap, time_limit, solver, ranks, overwrite
    return _run("value.value_of_plans", case, out, settings, progress, scenario_creator)


def validate(
    case: StrPath,
    plan: Plan | StrPath,
    out: StrPath | None = None,
    *,
    samples: int = SAMPLES,
    seed: int = 0,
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
) -> Study:
    """Evaluate a plan on fresh samples, with a confidence interval on its mean objective.

    Without foresight a sample is a day with every outage length. `time_limit` waits until every
    sample has a schedule. The rest is as for `scenarios` and `evaluate`.
    """
    given = plan if isinstance(plan, Plan) else Path(plan)
    settings = "evaluate", gap, time_limit, solver, ranks, overwrite, given
    sampling = {"samples": samples, "seed": seed, "spread": (load_spread, pv_spread)}
    return _run(
        "validation.out_of_sample",
        case,
        out,
        settings,
        progress,
        scenario_creator,
        confidence=confidence,
        storm=(damage, failure_rate, [*map(float, repair_minutes)]),
        **sampling,
    )


def frontier(
    case: StrPath,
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
) -> Study:
    """Solve a case with its budgets times each of `scales`. The rest is as for `value`.

    That is `money.capital_budget` if the case has one, and else those of power and energy.
    """
    if not len(scales):
        raise bad_input("--scale", "", "must be given at least once")
    settings = method, gap, time_limit, solver, ranks, overwrite
    return _run(
        "frontier.budget_frontier",
        case,
        out,
        settings,
        progress,
        scenario_creator,
        scales=[*map(float, scales)],
    )


def frequency(
    step_mw: Sequence[float],
    power_mva: Sequence[float],
    out: StrPath | None = None,
    *,
    droop_gain_pu: Sequence[float] = (),
    case: StrPath | None = None,
    generators: Sequence[str] = (),
    overwrite: bool = False,
) -> Study:
    """Simulate each load step on an island of batteries with these ratings, beside the formulas.

    The controller and the nominal frequency are those of `case`, or else a case's defaults.
    `droop_gain_pu` gives each battery a gain of its own. `generators` names grid-forming ones of
    `case` that join the island with their own inertia and droop; `power_mva` may then be empty.
    """
    from sdmgbs_decomp.studies.frequency_response import frequency_response, named_generators

    loaded = None if case is None else load_case(case)
    settings = loaded.settings if loaded else None
    controller = settings.controller if settings else ControllerSettings()
    nominal_hz = (settings.frequency if settings else FrequencySettings()).nominal_hz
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
    case: StrPath,
    out: StrPath | None,
    settings: tuple[Any, ...],
    progress: Report | None,
    creator: CreatorFunction | StrPath | None,
    **arguments: object,
) -> Study:
    options = replace(
        Options(os.fspath(case), optional_path(out), *settings),
        patient=True,
        creator=creator_from(creator),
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
