"""Sizes and timetables for a siting, searched for together. What comes out is only an estimate."""

from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.plans.sizing import fitted
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.timetabling.evolution import Evolution, sizes_of
from sdmgbs_decomp.algorithms.problem.timetabling.timetables import Ints
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Battery, Plan, investment, plan_faults


class Tuned(NamedTuple):
    plan: Plan
    cost: float
    wishes: dict[str, Ints]  # By scenario.


def with_sizes(plan: Plan, sizes: Floats) -> Plan:
    """A row of MVA and MWh for each battery."""
    resized = zip(plan.batteries, sizes.tolist(), strict=True)
    batteries = tuple(Battery(bus=x.bus, power_mva=s, energy_mwh=e) for x, (s, e) in resized)
    return Plan(batteries=batteries, sync_switches=plan.sync_switches)


class Tuner:
    def __init__(self, job: Job) -> None:
        self._job, self._random = job, np.random.default_rng(0)

    def tuned(self, plan: Plan, known: dict[str, Ints], passes: int, rival: float) -> Tuned:
        """It gives up on a plan whose gains so far will not take it below the rival's cost."""
        found = self.timetabled(plan, known)
        for _ in range(passes):
            before = found.cost
            for spread in TUNING.timetabling.spreads:
                found = self._resized(found, spread)
            found = self.timetabled(found.plan, found.wishes)
            if found.cost - (before - found.cost) > rival or self._job.deadline.has_passed():
                break
        return found

    def timetabled(self, plan: Plan, known: dict[str, Ints], patience: int = 1) -> Tuned:
        """Each scenario also starts from the timetables of the others."""
        job, seed = self._job, self._seed()

        def best(bundle: Bundle) -> tuple[Ints, float]:
            evolution = Evolution(job.case, plan, bundle.trunk, seed)
            found = evolution.best([*known.values()], patience)
            return found.wishes, found.value + evolution.demands.constant

        found = job.bundles.for_own(best)
        cost = self._cost(plan, {name: value for name, (_, value) in found.items()})
        return Tuned(plan, cost, {name: wishes for name, (wishes, _) in found.items()})

    def _resized(self, old: Tuned, spread: float) -> Tuned:
        """The best of some other sizes, each with the best of some other timetables."""
        job, seed = self._job, self._seed()
        others = (self._scattered(old.plan, spread) for _ in range(TUNING.timetabling.sizes))
        plans = [*dict.fromkeys([old.plan, *filter(None, others)])]

        def best(bundle: Bundle) -> tuple[Ints, Floats]:
            evolution = Evolution(job.case, old.plan, bundle.trunk, seed)
            own = old.wishes[bundle.name]
            changed = evolution.changed(own[None], TUNING.timetabling.batch_for_sizes)
            wishes = np.vstack([own, *old.wishes.values(), changed, evolution.switching.dark])
            values = evolution.valued(evolution.timetables(wishes), sizes_of(plans)).feasible
            return wishes[values.argmax(axis=0)], values.max(axis=0) + evolution.demands.constant

        found = job.bundles.for_own(best)

        def outcome(number: int) -> Tuned:
            cost = self._cost(plans[number], {n: x[number] for n, (_, x) in found.items()})
            return Tuned(plans[number], cost, {n: x[number] for n, (x, _) in found.items()})

        return min(map(outcome, range(len(plans))), key=lambda x: x.cost)

    def _scattered(self, plan: Plan, spread: float) -> Plan | None:
        """With one size changed, a few, or all the ratings or capacities alike."""
        case, random = self._job.case, self._random
        if not (sizes := np.hstack(sizes_of([plan]))).size:
            return None
        steps = spread * random.normal(size=sizes.shape)
        if (kind := random.random()) < 0.25:
            steps = np.eye(2)[random.integers(2)] * steps[0, 0]
        else:
            steps *= random.permutation(sizes.size).reshape(sizes.shape) < (1 if kind < 0.6 else 3)
        other = fitted(case, with_sizes(plan, sizes * np.exp(steps)))
        return None if any(plan_faults(case, other)) else other

    def _cost(self, plan: Plan, values: dict[str, float]) -> float:
        costs = {name: -float(value) for name, value in values.items()}
        return investment(self._job.case, plan) + self._job.risk.total(costs)

    def _seed(self) -> int:
        return int(self._random.integers(2**31))
