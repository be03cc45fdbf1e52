"""A plan on scenarios that it was not made for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.text import format_clock
from sdmgbs_decomp.case.plan import Plan, checked_plan, investment
from sdmgbs_decomp.case.variants import without_deadlines
from sdmgbs_decomp.errors import NoPlanError, bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.measures import measures, served_share
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.study_folder import Figures, Table
from sdmgbs_decomp.sampling.generator import fresh_samples, replication_samples
from sdmgbs_decomp.sampling.storms import Storm
from sdmgbs_decomp.sampling.weather import Spread
from sdmgbs_decomp.studies.estimates import Interval, by_sample, drawn_days
from sdmgbs_decomp.studies.replications import optimality_gap
from sdmgbs_decomp.studies.study import Missed, Workshop, workshop
from sdmgbs_decomp.verification.replay import replay_baseline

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
    starts: list[str],
    against: Plan | Path | None,
    replications: int | None,
    replication_size: int | None,
) -> Study:
    with workshop("validate", options, report) as shop:
        _check(confidence, replications, replication_size)
        assert options.plan is not None
        once, given = shop.world.on_leader, {"samples": options.plan, "against": against}
        plans = {x: once(partial(checked_plan, shop.case, y)) for x, y in given.items() if y}
        draws = seed, Spread(*spread), Storm(*storm), starts
        case, pool = once(partial(fresh_samples, shop.case, samples, *draws)), None
        if replications:
            count = replications * (replication_size or samples)
            pool = once(partial(replication_samples, shop.case, count, *draws))
        missed = _evaluate(shop, case, plans)
        gap: tuple[Figures, dict[str, Table]] = {"replications": 0} if pool else {}, {}
        if replications and pool and not missed["samples"]:
            gap = optimality_gap(shop, plans["samples"], case, pool, replications, confidence)

        def tabulate(read: Callable[[str], Run]) -> tuple[Figures, dict[str, Table]]:
            figures, rows = _tabulate(case, confidence, missed, read)
            return figures | gap[0], {"samples": rows} | gap[1]

        return shop.finish(tabulate, **once(lambda: _terms(shop.read("samples"))))


def _check(confidence: float, replications: int | None, size: int | None) -> None:
    if not 0 < confidence < 1:
        raise bad_input("--confidence", "", f"must be a fraction such as 0.95, not {confidence:g}")
    if replications is not None and replications < 2:
        raise bad_input("--replications", "", f"must be at least 2, not {replications}")
    if size is not None and replications is None:
        raise bad_input("--replication-size", "", "does nothing without --replications")
    if size is not None and size < 1:
        raise bad_input("--replication-size", "", f"must be at least 1, not {size}")


def _evaluate(shop: Workshop, case: Case, plans: dict[str, Plan]) -> dict[str, dict[str, str]]:
    """Each plan into the run of its name. Returns its scenarios that miss a deadline, and why.

    Once a plan has missed one, it and the next are scheduled without deadlines. So the first plan's
    figures do not depend on the second, and it is never held to less.
    """
    missed, free = dict[str, dict[str, str]](), None
    for name, plan in plans.items():
        missed[name] = _misses(shop, case, plan) if free else {}
        if not free and isinstance(first := shop.attempt(name, case, plan), Missed):
            missed[name] = _misses(shop, case, plan)
            if not missed[name]:
                raise NoPlanError(first)
            free = shop.world.on_leader(partial(without_deadlines, case))
        if free:
            shop.run(name, free, plan)
    return missed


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


def _terms(run: Run) -> dict[str, object]:
    """What the figures cannot be read without."""
    money = run.case.settings.money
    return {
        "currency": money.currency if money else None,
        "cvar_weight": run.case.settings.risk.cvar_weight,
        "do_nothing_caveats": run.summary.do_nothing_caveats,
    }


def _objectives(run: Run) -> dict[str, float]:
    return {name: run.summary.investment - run.value(name) for name in run.case.scenarios}


def _objectives_of_nothing(run: Run) -> dict[str, float]:
    assert run.baseline is not None
    paid, added = investment(run.case, run.baseline.plan), run.baseline.added_costs
    return {
        name: paid - replay_baseline(run, scenario)[1].value + added.get(name, 0)
        for name, scenario in run.case.scenarios.items()
    }


def _tabulate(
    case: Case, confidence: float, missed: dict[str, dict[str, str]], read: Callable[[str], Run]
) -> tuple[Figures, Table]:
    """The intervals are for the schedules that were found, and leave out any CVaR."""
    run = read("samples")
    scenarios, own = run.case.scenarios, _objectives(run)

    def gain_over(other: dict[str, float]) -> dict[str, float]:
        return {name: other[name] - own[name] for name in scenarios}

    columns = {"objective": own, "benefit": gain_over(_objectives_of_nothing(run))}
    figures = {"samples": len(drawn_days(case)), "confidence": confidence}
    if "against" in missed:
        columns["advantage"] = gain_over(_objectives(other := read("against")))
        figures["against_unproven"] = other.summary.objective - other.summary.bound
    for name, values in columns.items():
        figures |= Interval.of(by_sample(case, values), confidence).figures(f"mean_{name}")
    figures["scenarios"] = len(scenarios)
    for plan, names in missed.items() if case.feeder.deadlines else ():
        key = "missed_deadline_share" if plan == "samples" else "against_missed_deadline_share"
        figures[key] = sum(scenarios[name].probability for name in names)
    rows: Table = [
        {"scenario": name, "start": format_clock(scenarios[name].start)}
        | {
            "outage_minutes": scenarios[name].outage_minutes,
            "served_share": served_share(run, name),
        }
        | {key: values[name] for key, values in columns.items()}
        | {key: getattr(run.energies[name], key) for key in ("critical_mwh", "non_critical_mwh")}
        | {"probability": scenarios[name].probability}
        | ({"damage": scenarios[name].damage.name} if run.case.damaged else {})
        | ({"message": missed["samples"].get(name)} if missed["samples"] else {})
        for name in sorted(scenarios, key=partial(served_share, run))
    ]
    return figures | measures(run), rows
