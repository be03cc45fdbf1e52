"""A confidence interval on a plan's optimality gap.

The upper end is by Mak, Morton and Wood's multiple replications. A set's own best plan is fitted
to it, so that estimate is too high on average and gives no lower end. For that, rivals from the
replications are paired with the plan on samples that none of them has seen.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from sdmgbs_decomp.algorithms.problem.risk import Risk
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, investment, with_grid_tie
from sdmgbs_decomp.errors import InputError, NoPlanError, warn
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.study_folder import Figures, Table
from sdmgbs_decomp.studies.estimates import Interval, drawn_days, risked_objectives
from sdmgbs_decomp.studies.study import Missed, Workshop

T = TypeVar("T")


class _Replication(NamedTuple):
    """The given plan's objective on one set, and what solving that set gave."""

    objective: float
    best: Plan
    best_objective: float
    best_threshold: float
    bound: float


def optimality_gap(
    shop: Workshop, plan: Plan, samples: Case, pool: Case, count: int, confidence: float
) -> tuple[Figures, dict[str, Table]]:
    """Collective. The run "samples" has the plan on `samples`, and `pool` makes `count` sets."""
    # A set's own threshold would put the plan's CVaR too low on average, and the gap with it.
    threshold = shop.world.on_leader(lambda: _threshold(shop.read("samples")))
    done = _replicate(shop, plan, _divided(pool, count), threshold)
    if isinstance(done, Missed):
        warn(f"--replications: the plan has no optimality gap, as {done}")
        return {"replications": 0}, {}
    gaps = np.array([max(x.objective - x.bound, 0) for x in done])
    upper = Interval.of(gaps, confidence)
    leads = _leads_of_rivals(shop, plan, samples, done, confidence)
    figures = {"replications": count, "replication_size": len(drawn_days(pool)) // count}
    if low := max([0, *leads.values()]):
        figures["better_replication"] = max(leads, key=leads.__getitem__)
    rows: Table = [
        {"replication": number, "objective": x.objective, "best_objective": x.best_objective}
        | {"bound": x.bound, "optimality_gap": gap}
        | {
            size: sum(getattr(battery, size) for battery in x.best.batteries)
            for size in ("power_mva", "energy_mwh")
        }
        | {"buses": ", ".join(battery.bus for battery in x.best.batteries)}
        for number, (x, gap) in enumerate(zip(done, gaps.tolist(), strict=True), start=1)
    ]
    interval = Interval(upper.mean, low, max(upper.high, low)).figures("optimality_gap")
    unproven = float(np.mean([x.best_objective - x.bound for x in done]))
    return figures | interval | {"optimality_gap_unproven": unproven}, {"replications": rows}


def _values(run: Run) -> dict[str, float]:
    return {name: run.value(name) for name in run.case.scenarios}


def _threshold(run: Run) -> float:
    return Risk(run.case).value_at_risk(_values(run))


def _divided(pool: Case, count: int) -> list[Case]:
    """The sets keep the pool's steps and horizon, so that all are samples of one problem."""
    days = drawn_days(pool)
    return [
        replace(
            pool,
            scenarios={
                s.name: replace(s, probability=s.probability * count)
                for day in days[first::count]
                for s in day
            },
        )
        for first in range(count)
    ]


def _replicate(
    shop: Workshop, plan: Plan, sets: list[Case], threshold: float
) -> list[_Replication] | Missed:
    """Each rank solves whole sets by itself. No set is solved if the plan fails in one."""
    world, count = shop.world, len(sets)
    mine = range(world.rank, count, world.size)

    def evaluate(number: int) -> Evaluation | Missed:
        options = replace(shop.options, plan=plan)
        ended = shop.search_alone(f"replication {number + 1}, the plan", sets[number], options)
        return ended if isinstance(ended, Missed) else _chosen(ended.tracker.chosen)

    def solve(number: int) -> _Replication:
        case, given = sets[number], evaluated[number]
        assert isinstance(given, Evaluation)
        options = replace(shop.options, plan=None, method="benders")
        ended = shop.search_alone(f"replication {number + 1}", case, options, given)
        if isinstance(ended, Missed):
            raise NoPlanError(ended)
        best = _chosen(ended.tracker.chosen)
        return _Replication(
            float(risked_objectives(case, plan, given.values, threshold).mean()),
            best.plan,
            best.objective,
            Risk(case).value_at_risk(best.values),
            ended.tracker.bound,
        )

    evaluated = _on_own_sets(shop, evaluate, mine)
    misses = [(n, x) for n, x in evaluated.items() if isinstance(x, Missed)]
    if misses := [x for part in world.gather(misses) for x in part]:
        return min(misses)[1]
    solved = {
        n: x for part in world.gather(_on_own_sets(shop, solve, mine)) for n, x in part.items()
    }
    return [solved[number] for number in range(count)]


def _chosen(found: Evaluation | None) -> Evaluation:
    if found is None:
        raise NoPlanError("the search ended without a verified schedule for every sample")
    return found


def _on_own_sets(shop: Workshop, work: Callable[[int], T], numbers: range) -> dict[int, T]:
    """Collective: this rank's results. The first failure on any rank is raised on all."""
    results, failures = {}, []
    for number in numbers:
        try:
            results[number] = work(number)
        except (InputError, NoPlanError) as error:
            failures.append((number, type(error)(f"replication {number + 1}: {error}")))
            break
    if failures := [x for part in shop.world.gather(failures) for x in part]:
        raise min(failures)[1]
    return results


def _leads_of_rivals(
    shop: Workshop, plan: Plan, samples: Case, done: list[_Replication], confidence: float
) -> dict[int, float]:
    """By replication, the least by which its plan beats the given one.

    A set's plan is sized to the edge of its samples, so the dearest is tried beside the median.
    """
    ranked = sorted(range(len(done)), key=lambda n: investment(samples, done[n].best))
    rivals = {with_grid_tie(samples, done[n].best): n for n in (ranked[-1], ranked[len(done) // 2])}
    rivals.pop(with_grid_tie(samples, plan), None)
    leads = {}
    for rival, number in rivals.items():
        try:
            shop.run(name := f"replication-{number + 1}", samples, rival)
        except NoPlanError:
            # It breaks a deadline or a creator's rule in some sample, and so shows nothing.
            continue
        # The better lead counts, so the rivals share the chance of an error.
        each = 1 - (1 - confidence) / len(rivals)
        lead = partial(_lead, shop, name, done[number].best_threshold, each)
        leads[number + 1] = shop.world.on_leader(lead)
    return leads


def _lead(shop: Workshop, name: str, threshold: float, confidence: float) -> float:
    """It allows for better schedules of the given plan than were found."""
    own, rival = shop.read("samples"), shop.read(name)
    leads = risked_objectives(own.case, own.plan, _values(own), _threshold(own))
    leads -= risked_objectives(own.case, rival.plan, _values(rival), threshold)
    return Interval.of(leads, confidence).low - (own.summary.objective - own.summary.bound)
