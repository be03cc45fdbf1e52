"""Switching that a scenario borrows from the sample that its plan was sized on.

Such a plan may work only with that very switching, which a dive takes long to find again.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.branching import Clock
from sdmgbs_decomp.algorithms.schedules.diving import search_loads, search_switching
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.solvers.highs import NOTHING, Solution
from sdmgbs_decomp.solvers.presolve import Presolved


def on_offer(case: Case, known: dict[str, Decisions]) -> dict[str, list[Decisions]]:
    """By scenario, the switchings of those with its outage. None unless there are many."""
    many = len(case.bundles) == len(case.scenarios) > 2 * TUNING.planning.clusters
    if case.damaged or not many:
        return {}
    found: dict[object, list[Decisions]] = {case.clock(x): [] for x in case.scenarios.values()}
    for name, decisions in known.items():
        alike, switching = found[case.clock(case.scenarios[name])], Decisions(decisions.switching)
        if switching not in alike and len(alike) < TUNING.scheduling.most_borrowed:
            alike.append(switching)
    return {name: found[case.clock(x)] for name, x in case.scenarios.items()}


def borrowed(
    coarse: Subproblem,
    lumped: Subproblem,
    switchings: Iterable[Decisions],
    tolerance: float,
    seconds_left: Clock,
) -> Solution:
    """The best of these and of one dive's, with whole loads. None that is far from the bound."""
    bound = Presolved(coarse.program).solve(coarse.program, seconds_left()).bound
    best, chosen = math.inf, None

    def dived() -> Iterator[Decisions]:
        if (x := search_switching(coarse, coarse.program, tolerance, seconds_left).x) is not None:
            yield coarse.decisions(x)

    for decisions in itertools.chain(switchings, dived()):
        program = lumped.with_switching(decisions)
        if (value := Presolved(program).solve(program, seconds_left()).value) < best:
            best, chosen = value, program
        if best <= bound + tolerance:
            break
    if chosen is None or best - bound > TUNING.scheduling.most_borrowing_loss * abs(bound):
        return NOTHING
    return replace(search_loads(lumped, chosen, tolerance, seconds_left), bound=bound)
