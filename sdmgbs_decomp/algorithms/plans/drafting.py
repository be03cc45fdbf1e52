"""Switching and sizes for a siting, on relaxed models. What comes out is only an estimate."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter

from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.plans.drafts import Draft, Sized
from sdmgbs_decomp.algorithms.plans.network_sizing import reinforced
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.plans.sizing import Sizing, enlarged, optimise_sizes
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import Amend, History, in_turn, whole
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.coarse import kept_apart
from sdmgbs_decomp.algorithms.schedules.diving import search_loads, search_switching
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.algorithms.schedules.scheduler import WarmStart
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.scope import BOUNDING, COARSE, LUMPED, Detail, PlanSpace

_estimate = attrgetter("estimate")


class Drafter:
    def __init__(self, job: Job, tracker: Tracker, rules_of_thumb: RulesOfThumb) -> None:
        self._job = job.sample(TUNING.planning.clusters)
        self.sampled = self._job is not job
        self._tracker, self._rules_of_thumb, case = tracker, rules_of_thumb, job.case
        # Days on the grid after a short outage swell the objective, and must not blunt the search.
        clocks = [(s.probability, case.clock(s)) for s in case.scenarios.values()]
        after = sum(p * x.minutes[-1] / x.edges[-1] for p, x in clocks)
        self._at_stake = 1.0 if case.timing.even else max(1 - float(after), 0.01) / 2

    @property
    def rough(self) -> float:
        """The allowed gap, but no less than a first plan should be held to."""
        rough = TUNING.planning.rough_gap * abs(self._tracker.bound)
        return max(self._tracker.tolerance(self._at_stake), self._at_stake * rough)

    @property
    def tolerance(self) -> float:
        """How much of the allowed gap one scenario's search may give away."""
        return (self._tracker.tolerance(self._at_stake) if self._tracker.best else self.rough) / (
            10 + 10 * self._job.risk.weight
        )

    def on_sample(self, found: Evaluation | None) -> float:
        """An objective as estimates see it."""
        if found is None:
            return math.inf
        costs = {name: outcome.cost for name, outcome in found.outcomes.items()}
        return investment(self._job.case, found.plan) + self._job.risk.total(
            self._job.risk.pooled(costs)
        )

    @property
    def to_beat(self) -> float:
        return min(map(self.on_sample, (self._tracker.best, self._tracker.baseline)))

    def draft(self, plan: Plan, thorough: bool, *, apart: bool = False) -> Draft | None:
        """Alternate between switching for the sizes and sizing for the switching, coarsely."""
        job, case = self._job, self._job.case
        stage = FirstStage(case, PlanSpace.resized(case, plan))
        best: Draft | None = None

        def held(problem: Subproblem) -> Program:
            return problem.with_switching(decisions[problem.scenario.name])

        plan = (
            self._with_energy_to_shed(stage, plan)
            if case.sheds and plan.batteries and not apart
            else plan
        )
        for factors in (None, *TUNING.planning.restarts) if thorough else (None,):
            if best and factors:
                plan = self._rules_of_thumb.able_to_start(enlarged(case, best.plan, *factors))
            decisions = self._switching(stage, plan, apart)
            if not job.bundles.covers(decisions):
                break
            sizing = self._optimise(stage, COARSE, held, plan)
            if sizing and (best is None or sizing.value < best.estimate):
                best = Draft(stage.plan(sizing.point), decisions, sizing.value)
            if best is None or best.estimate > self.to_beat + self._tracker.tolerance() / 2:
                break
        return best

    def _with_energy_to_shed(self, stage: FirstStage, plan: Plan) -> Plan:
        """The capacities of the LP relaxation, which is close where load can be dropped."""
        ratings = stage.point(plan)[stage.power]
        sites = zip(stage.space.sites.items(), ratings.tolist(), strict=True)
        free = bool(stage.units.size)  # A catalogue has more energy only with more power.
        rated = {
            bus: replace(site, power_mva=(mva, site.power_mva[1] if free else mva))
            for (bus, site), mva in sites
        }
        stage = FirstStage(self._job.case, replace(stage.space, sites=rated))
        sizing = self._optimise(stage, BOUNDING, None, plan, self.tolerance)
        return enlarged(self._job.case, stage.plan(sizing.point), 1, 1) if sizing else plan

    def _switching(self, stage: FirstStage, plan: Plan, apart: bool) -> dict[str, Decisions]:
        job = self._job

        def search(scenario: Scenario, place: Amend) -> tuple[Decisions, History] | None:
            place(problem := job.subproblem(scenario, stage.space, COARSE))
            program = kept_apart(problem) if apart else problem.program
            program = program.fixed(problem.plan, stage.point(plan))
            # A battery that stays off is of no use in sizing it, so first insist that all start.
            insisting = [] if job.case.sheds else [program.fixed(problem.started, 1)]
            for attempt in (*insisting, program):
                found = search_switching(
                    problem, attempt, self.tolerance, job.deadline.seconds_left
                )
                if found.x is not None:
                    decisions = problem.decisions(found.x)
                    return decisions, History(decisions, problem, found.x)
            return None

        return job.bundles.for_scenarios(lambda bundle: in_turn(job, bundle, search))

    def sized(self, draft: Draft, detail: Detail, *, whole_loads: bool, thorough: bool) -> Sized:
        """Sizes for the draft's decisions under the frequency rules."""
        space = PlanSpace.scaled(self._job.case, draft.plan)
        sized = self.resized(draft, space, detail, whole_loads)
        case = self._job.case
        several = len(draft.plan.batteries) + len(case.feeder.forming) > 1
        lost = sized.estimate - draft.estimate if several else 0
        # These leave no common factor to scale the ratings by.
        given = bool(case.owned or case.feeder.forming or case.products)
        lost = math.inf if case.products and sized.estimate == math.inf else lost
        if not (whole_loads or self._job.case.sheds) and lost > self.rough / 2:
            sized = min(sized, self._kept_apart(draft.plan, sized, thorough), key=_estimate)
            if not given:
                return sized
        if (thorough or given) and draft.plan.batteries and lost > self.tolerance:
            return min(sized, self._reproportioned(draft, detail, whole_loads), key=_estimate)
        return sized

    def reinforced(self, sized: Sized) -> Sized:
        case = self._job.case
        plan, leads = reinforced(self._job, sized.plan, sized.leads(), self.tolerance)
        estimate = sized.estimate + investment(case, plan) - investment(case, sized.plan)
        return Sized(plan, leads.copy, estimate, sized.decisions)

    def on_network(self, draft: Draft) -> Sized:
        """Sizes that also cover reactive power, and hold the voltages."""
        case, detail = self._job.case, Detail(lazy_limits=self._job.lazy_limits)
        if len(draft.plan.batteries) + len(case.feeder.forming) > 1:
            space = PlanSpace.resized(case, draft.plan, *TUNING.planning.network_stretch)
            draft = self.resized(draft, space, detail, False).as_draft
        space = PlanSpace.scaled(case, draft.plan)
        return self.resized(draft, space, detail, False, TUNING.planning.rounding_room)

    def _reproportioned(self, draft: Draft, detail: Detail, whole_loads: bool) -> Sized:
        case = self._job.case
        # A product's next size may be far off.
        stretch = math.inf if case.products else TUNING.planning.stretch
        stretched = PlanSpace.resized(case, draft.plan, stretch)
        plan = self.resized(draft, stretched, detail, whole_loads).plan
        moved = draft._replace(plan=plan)
        return self.resized(moved, PlanSpace.scaled(case, plan), detail, whole_loads)

    def _kept_apart(self, plan: Plan, rival: Sized, thorough: bool) -> Sized:
        """Short of energy, the coarse model moves it between batteries as droop sharing cannot.

        Islands that synchronise only just before the grid returns do not rely on that.
        """
        draft = self.draft(plan, thorough, apart=True)
        if draft is None or draft.estimate >= rival.estimate:
            return rival
        job, plan = self._job, enlarged(self._job.case, draft.plan, TUNING.planning.headroom, 1)
        stage = FirstStage(job.case, PlanSpace.scaled(job.case, plan))

        # Decisions that all work for one plan cannot pull the sizes in different directions.
        kept = self._kept(draft.decisions, stage.space, LUMPED, False, stage.point(plan))
        draft = Draft(plan, draft.decisions | kept, draft.estimate)
        return self.resized(draft, stage.space, LUMPED, False)

    def resized(
        self, draft: Draft, space: PlanSpace, detail: Detail, whole_loads: bool, room: float = 1.0
    ) -> Sized:
        """A scenario whose decisions work for no sizes in the space gets no say, and no lead."""
        job, stage = self._job, FirstStage(self._job.case, space)

        kept = self._kept(draft.decisions, space, detail, whole_loads)

        def held(problem: Subproblem) -> Program:
            if (decisions := kept.get(problem.scenario.name)) is None:
                return problem.program
            return problem.with_all(decisions) if whole_loads else problem.with_switching(decisions)

        sizing = self._optimise(stage, detail, held, draft.plan)
        if sizing is None:
            return Sized(enlarged(job.case, draft.plan, 1, 1), dict, math.inf, draft.decisions)
        point, ratings = sizing.point.copy(), sizing.point[stage.power]
        if room > 1 and ratings.size:
            most = (stage.program.upper[stage.power] / ratings).min()
            point[stage.power] *= min(room, most, job.case.budget("power_mva") / ratings.sum())

        def lead(scenario: Scenario, place: Amend) -> tuple[WarmStart, History] | None:
            place(problem := job.subproblem(scenario, space, detail))
            roomy = held(problem).bounded(problem.plan, point - 1e-7, point + 1e-7)
            found = search_loads(problem, roomy, self.tolerance, job.deadline.seconds_left)
            if found.x is None:
                return None
            decisions = problem.decisions(found.x)
            return WarmStart(decisions, found.value), History(decisions, problem, found.x)

        def leads_of(bundle: Bundle) -> dict[str, WarmStart]:
            """A branch whose loads cannot be rounded is searched afresh later."""
            found: dict[str, WarmStart] = {}

            def note(scenario: Scenario, place: Amend) -> tuple[None, History | None]:
                if (result := lead(scenario, place)) is not None:
                    found[scenario.name] = result[0]
                return None, result and result[1]

            in_turn(job, bundle, note)
            return found

        plan = enlarged(job.case, stage.plan(point), TUNING.planning.margin, TUNING.planning.margin)
        leads = partial(job.for_similar_scenarios, leads_of, kept)
        return Sized(
            plan,
            leads,
            sizing.value if job.bundles.covers(kept) else math.inf,
            draft.decisions | kept,
        )

    def _kept(
        self,
        proposed: dict[str, Decisions],
        space: PlanSpace,
        detail: Detail,
        loads: bool,
        point: Floats | None = None,
    ) -> dict[str, Decisions]:
        """Those decisions that can be made to work for some plan of the space, or for this one."""
        job = self._job

        def mend(scenario: Scenario, place: Amend) -> tuple[Decisions, History] | None:
            place(problem := job.subproblem(scenario, space, detail))
            if point is not None:
                problem.program = problem.program.bounded(problem.plan, point - 1e-7, point + 1e-7)
            found = self._workable(problem, proposed[scenario.name], loads)
            if found is None:
                return None
            return found, History(found if loads else Decisions(found.switching))

        return job.for_similar_scenarios(lambda bundle: in_turn(job, bundle, mend))

    def _workable(self, problem: Subproblem, decisions: Decisions, loads: bool) -> Decisions | None:
        """The decisions, with synchronisations, then pick-ups, moved if no sizes let them stand."""
        delayed = [] if loads else [problem.with_later_pickups]
        for keep in (problem.with_switching, problem.with_pickups, *delayed):
            program = problem.with_loads(keep(decisions), decisions) if loads else keep(decisions)
            found = search_switching(
                problem, program, self.tolerance, self._job.deadline.seconds_left
            )
            if found.x is not None:
                return replace(problem.decisions(found.x), loads=decisions.loads)
        return None

    def _optimise(
        self,
        stage: FirstStage,
        detail: Detail,
        program: Callable[[Subproblem], Program] | None,
        plan: Plan,
        tolerance: float | None = None,
    ) -> Sizing | None:
        job = self._job
        own = {x.name: whole(job, x, stage.space, detail, program).program for x in job.bundles.own}
        return optimise_sizes(job, stage, own, stage.point(plan), tolerance or self.tolerance / 5)
