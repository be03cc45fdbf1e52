"""Time every task of one Benders run, then replay those times on other numbers of ranks.

mpiexec -n 2 python benchmarks/projection.py CASE GAP
"""

import heapq
import math
import pickle
import sys
import time
from collections import Counter

import numpy as np
from mpi4py import MPI

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.methods.scenario_set import ScenarioSet
from sdmgbs_decomp.algorithms.problem import template_cache
from sdmgbs_decomp.algorithms.problem.master import Master
from sdmgbs_decomp.algorithms.run import publishing
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.workload import Workload

RANKS = (1, 2, 16, 64, 256, 1000)
COMM = MPI.COMM_WORLD
totals = Counter()
passes = []  # Each is its kind and this rank's seconds by scenario.


def timed(function, key):
    def wrapper(*arguments, **keywords):
        began = time.monotonic()
        result = function(*arguments, **keywords)
        totals[key] += time.monotonic() - began
        return result

    return wrapper


def task(function, name_of):
    """Every rank builds the templates that it needs, so those count as serial time."""

    def wrapper(*arguments, **keywords):
        began, building = time.monotonic(), totals["templates"]
        result = function(*arguments, **keywords)
        built = totals["templates"] - building
        totals["passes"] -= built
        passes[-1][1][name_of(*arguments)] = time.monotonic() - began - built
        return result

    return wrapper


def one_pass(function, kind):
    def wrapper(self, *arguments):
        passes.append((kind, {}))
        if callable(arguments[0]):
            arguments = task(arguments[0], lambda scenario: scenario.name), *arguments[1:]
        return timed(function, "passes")(self, *arguments)

    return wrapper


def instrument():
    gather, replay = Communicator.gather, task(publishing.replay_schedule, lambda *a: a[2].name)

    def counted_gather(self, local):
        totals.update(collectives=1, bytes=len(pickle.dumps(local)))
        return gather(self, local)

    def replay_as_pass(*arguments):
        if passes[-1][0] != "replay":
            passes.append(("replay", {}))
        return timed(replay, "passes")(*arguments)

    Communicator.gather, publishing.replay_schedule = counted_gather, replay_as_pass
    template_cache.Template, Master.relax = (
        timed(template_cache.Template, "templates"),
        timed(Master.relax, "master"),
    )
    Workload.for_each = one_pass(Workload.for_each, "search")
    Workload.for_own = one_pass(Workload.for_own, "sizing")
    ScenarioSet.solve_all = one_pass(ScenarioSet.solve_all, "cuts")
    ScenarioSet.solve_scenario = task(ScenarioSet.solve_scenario, lambda _, name, __: name)


def exchange_seconds(payload):
    comm, began = Communicator(COMM), time.monotonic()
    for _ in range(50):
        comm.gather(payload)
    return (time.monotonic() - began) / 50


def makespan(kind, seconds, ranks):
    """Searches go to the first free rank; the others are dealt out beforehand."""
    loads = [0.0] * min(ranks, max(len(seconds), 1))
    for number, value in enumerate(seconds):
        if kind == "search":
            heapq.heappush(loads, heapq.heappop(loads) + value)
        else:
            lap, seat = divmod(number, len(loads))
            loads[-1 - seat if lap % 2 else seat] += value
    return max(loads)


def main(case, gap):
    importing = time.process_time()
    latency = exchange_seconds(None)
    parcel = [np.zeros(20) for _ in range(2000)]
    per_byte = exchange_seconds(parcel) / (COMM.size * len(pickle.dumps(parcel)))
    instrument()
    began = time.monotonic()
    result = sdmgbs.solve(case, "runs/benchmarks/projected", gap=gap, overwrite=True)
    wall = importing + time.monotonic() - began
    everyone, sent = COMM.gather(passes), COMM.reduce(totals["bytes"])
    if COMM.rank:
        return
    merged = []
    for parts in zip(*everyone, strict=True):
        seconds = {name: value for _, part in parts for name, value in part.items()}
        longest_outage_first = sorted(seconds, key=lambda name: -int(name.rpartition("_")[2]))
        merged.append((parts[0][0], [seconds[name] for name in longest_outage_first]))
    serial = wall - totals["passes"]
    print(f"{wall:.1f} s on {COMM.size} ranks: {result.objective:.3f}, bound {result.bound:.3f}")
    print(
        f"serial {serial:.1f} s: imports {importing:.1f}, "
        f"templates {totals['templates']:.1f}, master {totals['master']:.1f}"
    )
    for kind in ("search", "sizing", "cuts", "replay"):
        tasks = [value for name, seconds in merged if name == kind for value in seconds]
        print(f"{kind}: {len(tasks)} tasks, {sum(tasks):.1f} s, longest {max(tasks):.1f} s")
    print(
        f"{totals['collectives']} exchanges of {1e3 * latency:.2f} ms; "
        f"{sent / 1e6:.1f} MB at {1e-6 / per_byte:.0f} MB/s"
    )
    for ranks in RANKS:
        talk = totals["collectives"] * latency * math.ceil(math.log2(ranks)) + sent * per_byte
        work = sum(makespan(kind, seconds, ranks) for kind, seconds in merged)
        print(f"projected on {ranks} ranks: {serial + work + talk * (ranks > 1):.1f} s")


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
