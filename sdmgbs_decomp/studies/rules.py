"""What foresight and load shedding are worth: the case solved with each rule the other way."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sdmgbs_decomp.algorithms.run.driver import search_case
from sdmgbs_decomp.algorithms.run.user_model import with_additions
from sdmgbs_decomp.case.bundles import bundled
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.variants import with_changes
from sdmgbs_decomp.errors import InputError, NoPlanError, warn
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.study_folder import Table
from sdmgbs_decomp.studies.study import Workshop, misses_deadline

_KEYS = {"foresight": "knows_outage_length", "shedding": "load_shedding"}


class Optimum(NamedTuple):
    """It lies between a verified objective and a proven bound."""

    objective: float
    bound: float


# A solve is the name of its run folder or, if it has none, what it found.
Solve = str | Optimum
# For each rule, the solves without it and with it.
Pairs = dict[str, tuple[Solve, Solve]]


def solve_both_ways(shop: Workshop, own_run: str) -> Pairs:
    """Collective. `own_run` has the case as it is. Each rule changes while the other stays."""
    case, pairs = shop.case, Pairs()
    for rule, key in _KEYS.items():
        if rule == "foresight" and not _days_are_shared(case):
            continue
        has = getattr(case.settings.operation, key)
        changes: dict[str, object] = {f"operation.{key}": not has}
        if rule == "shedding" and has:
            changes["operation.max_interruptions"] = changes["operation.interruptions_per_day"] = (
                None
            )
        other = shop.world.on_leader(partial(with_changes, case, changes))
        without, name = (other if has else case), f"without-{rule}"
        try:
            if rule == "shedding" and _counts_surge(without):
                lacking: Solve = _search(shop, name, replace(without, surge_is_worthless=True))
            else:
                lacking = _run(shop, name, without) if has else own_run
            pairs[rule] = lacking, own_run if has else _run(shop, f"with-{rule}", other)
        except (InputError, NoPlanError) as error:
            # A user's own rules may be written for the case as it is, and a deadline may need it.
            if shop.options.creator is None and not misses_deadline(error):
                raise
            warn(f"what {rule} is worth is left out, as with operation.{key} changed: {error}")
    return pairs


def _days_are_shared(case: Case) -> bool:
    """A day with one outage length keeps its foresight either way, which would hide its worth."""
    days = bundled(case.scenarios.values(), foresight=False).values()
    return all(len({s.outage_minutes for s in day.members}) > 1 for day in days)


def _counts_surge(case: Case) -> bool:
    """With shedding the surge has no value, so it must have none on the other side either."""
    return case.values_surge and any(case.settings.loads.cold_load_surge)


def _run(shop: Workshop, name: str, case: Case) -> str:
    shop.run(name, case)
    return name


def _search(shop: Workshop, name: str, case: Case) -> Optimum:
    case = with_additions(shop.world, case, shop.options.creator)
    shop.world.wait()
    ended = search_case(shop.world, case, shop.options, time.monotonic(), shop.reporter(name))

    def optimum() -> Optimum:
        if not (ended and (best := ended.tracker.chosen)):
            raise NoPlanError(f"the search ended without a plan for {name}")
        return Optimum(best.objective, min(ended.tracker.bound, best.objective))

    return shop.world.on_leader(optimum)


def worth_of_rules(
    pairs: Pairs, read: Callable[[str], Run]
) -> tuple[dict[str, tuple[float, float, float]], Table]:
    """Each rule's worth with the ends that the gaps leave, and a row for each solve."""

    def optimum(solve: Solve) -> Optimum:
        if isinstance(solve, Optimum):
            return solve
        summary = read(solve).summary
        return Optimum(summary.objective, summary.bound)

    ranges, rows = {}, Table()
    for rule, solves in pairs.items():
        without, having = found = [optimum(solve) for solve in solves]
        # Either only allows more, so the schedules found without it are also possible with it.
        best = min(having.objective, without.objective)
        ranges[rule] = (
            without.objective - best,
            max(without.bound - best, 0),
            max(without.objective - having.bound, 0),
        )
        rows += [
            {"rule": rule, "allowed": allowed, **x._asdict()}
            | {"run": f"runs/{solve}" if isinstance(solve, str) else None}
            for allowed, solve, x in zip(("no", "yes"), solves, found, strict=True)
        ]
    return ranges, rows
