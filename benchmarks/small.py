"""Seeded random cases of 3 to 6 blocks on one rank, each against its plain extensive form.

python benchmarks/small.py SECONDS [COUNT [FIRST_SEED]]

The cases are those of tests/support/small_cases.py. A time is that of `sdmgbs.solve` without its
report, in a process that has already imported the package.
"""

import json
import math
import multiprocessing
import shutil
import statistics
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from measuring import HERE, OUT, Row

GAP = 0.003
COUNT = 30


def rows(seconds: float, seeds: Iterable[int] = range(COUNT)) -> Iterator[Row]:
    """One for each case, and then one for them all. `seconds` is each solve's time limit."""
    found = []
    # MPI is started in a process of its own, so that the caller can still run mpiexec.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for row in pool.map(partial(_compared, seconds), seeds):
            found.append(row)
            yield row
    yield _summary(found)


def _compared(seconds: float, seed: int) -> Row:
    sys.path[:0] = {str(HERE), str(HERE / "tests")} - {*sys.path}
    from support.small_cases import by_extensive_form, small_case

    import sdmgbs_decomp as sdmgbs

    shutil.rmtree(folder := OUT / "small" / str(seed), ignore_errors=True)
    creator = small_case(case := folder / "case", seed)
    options = {"gap": GAP, "time_limit": seconds, "report": False, "scenario_creator": creator}
    began, result = time.monotonic(), None
    try:
        result = sdmgbs.solve(case, folder / "run", **options)
        row = {key: getattr(result, key) for key in ("status", "objective", "bound", "gap")}
    except sdmgbs.NoPlanError as error:
        row = {"status": "no plan", "gap": math.inf, "cause": str(error)}
    row = {"name": f"small-{seed}", "seconds": round(time.monotonic() - began, 1)} | row
    if (bracket := by_extensive_form(case, creator, seconds)).disagreement(result):
        bracket = by_extensive_form(case, creator, seconds, careful=True)
    row |= {"plain_bound": bracket.low, "plain_objective": bracket.high}
    return row | {"disagreement": bracket.disagreement(result)}


def _summary(found: list[Row]) -> Row:
    """A case that has no plan by either way, as its deadline cannot be kept, is only counted."""
    cases = [x for x in found if x["status"] != "no plan" or x["disagreement"]]
    row: Row = {"name": "small", "cases": len(cases), "without_a_plan": len(found) - len(cases)}
    row["proven"] = round(sum(x["status"] == "gap_reached" for x in cases) / len(cases), 3)
    for key in ("gap", "seconds"):
        values = [x[key] for x in cases]
        row |= {f"median_{key}": statistics.median(values), f"worst_{key}": max(values)}
    return row | {"disagreements": [x["name"] for x in cases if x["disagreement"]]}


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[2:]), *(COUNT, 0)[len(sys.argv) - 2 :]]
    for line in rows(float(sys.argv[1]), range(first, first + count)):
        print(json.dumps(line), flush=True)
