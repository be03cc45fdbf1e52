"""Bounds from integer recourse, for one siting and a box of sizes.

Each scenario solves its MILP with sizes of its own, at prices that cancel in expectation. That is a
Lagrangian bound on the box. Splitting the box where the scenarios disagree forces them together,
and tightens the envelope around droop sharing (Caroe and Schultz's dual decomposition).
"""

import math
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Region
from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.plans.lp_sizing import Sized
from sdmgbs_decomp.algorithms.plans.ordering import narrowed, tightened
from sdmgbs_decomp.algorithms.plans.plan_search import PlanSearch
from sdmgbs_decomp.algorithms.plans.sizing import fitted, optimise_sizes
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage, Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import whole
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.joining import Joined
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.grouping import single_loads_solvable
from sdmgbs_decomp.model.scope import BLOCKS, COARSE, Detail, PlanSpace, Site, any_size


class _Answer(NamedTuple):
    bound: float
    value: float
    point: Floats | None
    decisions: dict[str, Decisions]  # By scenario.
    cost: float = math.inf  # Of the restoration alone.


_UNSOLVED = _Answer(-math.inf, math.inf, None, {})


def _believed(bound: float) -> float:
    """Staying dark is always feasible, so a claim of infeasibility is not."""
    return bound if bound < math.inf else -math.inf


class Regions:
    def __init__(self, job: Job, tracker: Tracker, candidates: PlanSearch) -> None:
        self._job, self._tracker, self._candidates = job, tracker, candidates
        self._regions = list(tracker.saved.position.regions)
        self._offered: list[object] = []

    @property
    def all(self) -> tuple[Region, ...]:
        return tuple(self._regions)

    @property
    def lowest(self) -> Region | None:
        return min(self._regions, key=lambda region: region.bound, default=None)

    @property
    def bound(self) -> float:
        return min((region.bound for region in self._regions), default=math.inf)

    def open(self, siting: Siting, bound: float) -> None:
        plan = self._candidates.rules_of_thumb.plan_for(siting)
        case = self._job.case
        region = Region(bound, tightened(case, PlanSpace.resized(case, plan)))
        blocks = [*map(case.feeder.block_of, PlanSpace.every_block(case).sites)]
        told_apart = any(blocks.count(block) > 1 for block in siting.blocks)
        self._regions.append(self._on_buses(region) if told_apart else region)

    def refine(self, region: Region) -> None:
        self._regions.remove(region)
        self._regions += self._refined(region)

    def _refined(self, region: Region) -> list[Region]:
        job, tracker = self._job, self._tracker
        fresh = region.fresh
        detail = BLOCKS if single_loads_solvable(job.case.feeder) and not fresh else COARSE
        if self._candidates.network_binds and detail is BLOCKS:
            region, detail = self._on_buses(region), replace(BLOCKS, lazy_limits=job.lazy_limits)
        stage = FirstStage(job.case, region.space)
        if not stage.affordable():
            return []
        bound, answers = self._solve(region, stage, detail)
        region = replace(region, bound=max(region.bound, bound), fresh=False)
        points = [answer.point for answer in answers.values() if answer.point is not None]
        if region.bound >= tracker.objective - tracker.absolute_gap:
            return [region]
        if len(points) < len(answers):
            return [replace(region, seconds=2 * region.seconds)]

        region = replace(region, costs={name: answer.cost for name, answer in answers.items()})
        knew = self._candidates.network_binds, job.lazy_limits
        estimate = job.bundles.expectation({name: answer.value for name, answer in answers.items()})
        if detail is not COARSE:
            self._try(stage, answers, estimate, detail)
        learnt = knew != (self._candidates.network_binds, job.lazy_limits)
        if estimate - bound > 2 * self._milp_tolerance:
            region, learnt = replace(region, seconds=2 * region.seconds), True
        if fresh:
            return [region]
        halves = self._split(region, stage, np.array(points))
        return halves or [replace(region, exhausted=not learnt)]

    @property
    def _milp_tolerance(self) -> float:
        return self._tracker.tolerance() / 5

    def _answer(
        self,
        region: Region,
        stage: FirstStage,
        detail: Detail,
        name: str,
        problem: Joined,
        x: Floats,
        bound: float,
        value: float,
    ) -> _Answer:
        job = self._job
        decisions = {
            s.name: job.subproblem(s, region.space, detail).decisions(problem.part(s.name, x))
            for s in job.case.bundles[name].members
        }
        return _Answer(bound, value, x[stage.columns], decisions, float(problem.program.cost @ x))

    def _solve(
        self, region: Region, stage: FirstStage, detail: Detail
    ) -> tuple[float, dict[str, _Answer]]:
        job, tracker = self._job, self._tracker

        def build(bundle: Bundle) -> Joined:
            return whole(job, bundle, region.space, detail)

        own = job.bundles.own
        programs = job.deadline.attempt(lambda: {x.name: build(x).program for x in own}) or {}
        start = (stage.program.lower + stage.program.upper) / 2
        relaxed = optimise_sizes(job, stage, programs, start, tracker.tolerance() / 20)
        if relaxed and relaxed.bound >= tracker.objective - tracker.absolute_gap:
            return relaxed.bound, {}
        zeros = dict.fromkeys(job.case.bundles, 0.0)
        factors, constant = job.risk.tangent(region.costs or (relaxed.costs if relaxed else zeros))
        slopes = {n: x * (relaxed.slopes[n] if relaxed else 0 * start) for n, x in factors.items()}
        mean_slope = sum(s.probability * slopes[name] for name, s in job.case.bundles.items())

        def solve(bundle: Bundle) -> _Answer:
            problem = build(bundle)
            cost = factors[bundle.name] * problem.program.cost
            cost[stage.columns] = stage.program.cost + mean_slope - slopes[bundle.name]
            seconds = min(region.seconds, job.deadline.seconds_left())
            program = replace(problem.program, cost=cost)
            found = job.milp(program, self._milp_tolerance, seconds, proving=not detail.lumped)
            if found.x is None:
                return _UNSOLVED._replace(bound=_believed(found.bound) + constant)
            totals = found.bound + constant, found.value + constant
            return self._answer(region, stage, detail, bundle.name, problem, found.x, *totals)

        answers = dict.fromkeys(job.case.bundles, _UNSOLVED) | job.bundles.for_each(solve)
        bound = job.bundles.expectation({name: answer.bound for name, answer in answers.items()})
        return max(bound, relaxed.bound if relaxed else bound), answers

    def _try(
        self, stage: FirstStage, answers: dict[str, _Answer], estimate: float, detail: Detail
    ) -> None:
        """Offer the scenarios' own decisions, with the largest sizes that any of them chose."""
        plans = [stage.plan(a.point) for a in answers.values() if a.point is not None]
        point = np.max([stage.point(plan, like=plans[0]) for plan in plans], axis=0)
        plan = fitted(self._job.case, stage.plan(point))
        decisions = {name: x for answer in answers.values() for name, x in answer.decisions.items()}
        ratios = [
            (b.bus, round(b.power_mva / plan.batteries[0].power_mva, 2)) for b in plan.batteries
        ]
        if (key := (decisions, ratios, plan.sync_switches, detail)) not in self._offered:
            self._offered.append(key)
            self._candidates.try_decisions(Sized(plan, decisions, estimate), detail)

    def _on_buses(self, region: Region) -> Region:
        if region.on_buses:
            return region
        case, block_of = self._job.case, self._job.case.feeder.block_of
        by_block = {block_of(bus): site for bus, site in region.space.sites.items()}
        sites = {b: by_block[block_of(b)] for b in case.candidate_buses if block_of(b) in by_block}
        return replace(region, space=replace(region.space, sites=sites), on_buses=True)

    def _split(self, region: Region, stage: FirstStage, points: Floats) -> list[Region]:
        """Two regions that cover this one; none if there is nothing left to tell apart."""
        sites, block_of = region.space.sites, self._job.case.feeder.block_of
        if not (buses := list(sites)):
            return []

        def parts(*options: dict[str, Site]) -> list[Region]:
            return [
                replace(region, space=replace(region.space, sites=option)) for option in options
            ]

        built = points[:, stage.built].round()
        chosen: str | None = buses[int(built.std(axis=0).argmax())]
        if not built.std(axis=0).any():
            rivals = Counter(map(block_of, buses))
            open_choices = [
                b for b, on in zip(buses, built[0], strict=True) if on and rivals[block_of(b)] > 1
            ]
            chosen = open_choices[0] if open_choices else None
        if chosen is not None:
            return parts(
                {b: s for b, s in sites.items() if b == chosen or block_of(b) != block_of(chosen)},
                {b: s for b, s in sites.items() if b != chosen},
            )

        options, case = [], self._job.case
        sources = len(buses) + len(case.feeder.forming)
        for size, columns in (("power_mva", stage.power), ("energy_mwh", stage.energy)):
            for bus, values in zip(buses, points[:, columns].T, strict=True):
                (low, high), limits = getattr(sites[bus], size), any_size(self._job.case, bus)
                # With the scenarios agreed, only the envelope around droop sharing can be loose.
                envelope = 0.05 * (high - low) * (size == "power_mva" and sources > 1)
                doubt = (np.ptp(values) + envelope) / max(values.max(), getattr(limits, size)[0])
                middle = (values.min() + values.max()) / 2
                cut = float(np.clip(middle, low + 0.1 * (high - low), high - 0.1 * (high - low)))
                options.append((doubt, bus, size, ((low, cut), (cut, high))))
        doubt, bus, size, ranges = max(options, key=lambda option: option[0])
        if doubt < TUNING.milp.narrowest_region:
            return []
        changes: list[dict[str, Any]] = [{size: part} for part in ranges]
        halves = (narrowed(case, bus, replace(sites[bus], **x)) for x in changes)
        return parts(*(sites | {bus: half} for half in halves if half))
