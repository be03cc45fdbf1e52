"""A plan on scenarios that it was not made for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.text import format_clock
from sdmgbs_decomp.case.plan import Plan, checked_plan
from sdmgbs_decomp.case.variants import without_deadlines
from sdmgbs_decomp.errors import NoPlanError, bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.measures import measures, served_share
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.study_folder import Figures, Table
from sdmgbs_decomp.sampling.generator import fresh_samples
from sdmgbs_decomp.sampling.storms import Storm
from sdmgbs_decomp.sampling.weather import Spread
from sdmgbs_decomp.studies.study import Missed, Workshop, workshop

# A gap at which the first schedule will mostly do.
_ANY_SCHEDULE = 0.9


def out_of_sample(
    options: Options,
    report: Report | None,
    *,
    samples: int,
    seed: int,
    spread: tuple[float, float],
    confidence: float,
    storm: tuple[str | None, float | None, list[float]],
) -> Study:
    with workshop("validate", options, report) as shop:
        if not 0 < confidence < 1:
            raise bad_input(
                "--confidence", "", f"must be a fraction such as 0.95, not {confidence:g}"
            )
        assert options.plan is not None
        plan = shop.world.on_leader(partial(checked_plan, shop.case, options.plan))
        case = shop.world.on_leader(
            partial(fresh_samples, shop.case, samples, seed, Spread(*spread), Storm(*storm))
        )
        missed = dict[str, str]()
        if isinstance(first := shop.attempt("samples", case, plan), Missed):
            if not (missed := _misses(shop, case, plan)):
                raise NoPlanError(first)
            shop.run("samples", shop.world.on_leader(partial(without_deadlines, case)), plan)
        return shop.finish(
            partial(_tabulate, confidence, missed if case.feeder.deadlines else None)
        )


def _misses(shop: Workshop, case: Case, plan: Plan) -> dict[str, str]:
    """By scenario, why a deadline cannot be met. A bundle meets them or misses as a whole."""
    comm, mine = shop.world.mpi, dict[str, str]()
    options = replace(shop.options, plan=plan, gap=_ANY_SCHEDULE)
    for bundle in list(case.bundles.values())[comm.rank :: comm.size]:
        own = {
            s.name: replace(s, probability=s.probability / bundle.probability)
            for s in bundle.members
        }
        ended = shop.search_alone(f"{bundle.name} alone", replace(case, scenarios=own), options)
        if isinstance(ended, Missed):
            mine |= dict.fromkeys(own, str(ended))
    return {name: x for part in shop.world.gather(mine) for name, x in part.items()}


def _tabulate(
    confidence: float, missed: dict[str, str] | None, read: Callable[[str], Run]
) -> tuple[Figures, dict[str, Table]]:
    """The interval is Student's, for the mean objective of the schedules that were found.

    `missed` is None in a case without deadlines.
    """
    run = read("samples")
    scenarios, paid = run.case.scenarios, run.summary.investment
    # The scenarios of one drawn day are one sample, as they are not independent of each other.
    days: dict[str, list[tuple[float, float]]] = {}
    for name, scenario in scenarios.items():
        day = name.removesuffix(f"_{scenario.damage.name}").rpartition("_")[0]
        days.setdefault(day, []).append((run.value(name), scenario.probability))
    objectives = np.array(
        [paid - np.average(x[:, 0], weights=x[:, 1]) for x in map(np.array, days.values())]
    )
    mean, half = objectives.mean(), stats.sem(objectives)
    half *= stats.t.ppf((1 + confidence) / 2, len(objectives) - 1)
    found = measures(run)
    figures = {"samples": len(objectives), "confidence": confidence, "mean_objective": mean}
    figures |= {"mean_objective_low": mean - half, "mean_objective_high": mean + half}
    figures["scenarios"] = len(scenarios)
    if missed is not None:
        figures["missed_deadline_share"] = sum(scenarios[name].probability for name in missed)
    rows: Table = [
        {"scenario": name, "start": format_clock(scenarios[name].start)}
        | {
            "outage_minutes": scenarios[name].outage_minutes,
            "served_share": served_share(run, name),
        }
        | {"objective": paid - run.value(name)}
        | {key: getattr(run.energies[name], key) for key in ("critical_mwh", "non_critical_mwh")}
        | {"probability": scenarios[name].probability}
        | ({"damage": scenarios[name].damage.name} if run.case.damaged else {})
        | ({"message": missed.get(name)} if missed else {})
        for name in sorted(scenarios, key=partial(served_share, run))
    ]
    return figures | found, {"samples": rows}
