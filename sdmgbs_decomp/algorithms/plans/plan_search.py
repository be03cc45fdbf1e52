"""From sitings to verified plans: the local search proposes, LPs size, and schedules decide."""

import math
from dataclasses import replace

from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.plans.bus_selection import relocated
from sdmgbs_decomp.algorithms.plans.local_search import Candidate, LocalSearch
from sdmgbs_decomp.algorithms.plans.lp_sizing import LpSizing, Sized
from sdmgbs_decomp.algorithms.plans.plan_rules import admitted
from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.plans.sizing import enlarged
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.schedules.evaluation import (
    Evaluation,
    evaluate_plan,
    late_bundles,
    schedule,
)
from sdmgbs_decomp.algorithms.schedules.simulation.tables import Permits
from sdmgbs_decomp.algorithms.schedules.warm_starts import WarmStart, proposed
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.model.grouping import load_groups
from sdmgbs_decomp.model.scope import LUMPED, Detail

_RUNNERS_UP = 3  # Of a local search: the best so many may be evaluated.
_ROOM = 1.25  # For a plan whose schedules fall far short of its estimate.
_ENLARGEMENTS = (1.2, 1.5, 2.0, 4.0)  # Of a first plan whose schedules miss a deadline.


class PlanSearch:
    """Every method is collective."""

    def __init__(self, job: Job, tracker: Tracker) -> None:
        self._job, self._tracker, case = job, tracker, job.case
        self.rules_of_thumb = RulesOfThumb(case)
        self._local = LocalSearch(job, self.rules_of_thumb)
        self.tried = dict(tracker.saved.position.tried)  # Whether each was tried thoroughly.
        self.network_binds = tracker.saved.position.network_binds
        self._permits: dict[str, Permits] = {}  # Of the last candidate, by bundle.
        # The incumbent that the local search knows, and how far it underrates that one.
        self._adopted: Plan | None = None
        self._underrated = 0.0
        self._short_with_room = 0.0  # Of its estimate, the last plan that was enlarged.
        # Days on the grid after a short outage swell the objective, and must not blunt the search.
        clocks = [(s.probability, case.clock(s)) for s in case.scenarios.values()]
        after = sum(p * x.minutes[-1] / x.edges[-1] for p, x in clocks)
        self._at_stake = 1.0 if case.timing.even else max(1 - float(after), 0.01) / 2

    @property
    def tolerance(self) -> float:
        """How much of the allowed gap one scenario's search may give away."""
        tracker = self._tracker
        rough = 0 if tracker.best else TUNING.planning.rough_gap * abs(tracker.bound)
        allowed = max(tracker.tolerance(self._at_stake), self._at_stake * rough)
        return allowed / (10 + 10 * self._job.risk.weight)

    def find_first(self) -> None:
        """From the few sitings that a rule of thumb proposes."""
        with self._tracker.step("local search"):
            self._local.begin(self.rules_of_thumb.first_sitings())
            if not self._local.ranked or self._local.ranked[0].late:
                self._visit_nearest_allowed()
                self._local.descend()
            elif self._local.sample is not self._job.case:
                # The search on a sample takes less time than evaluating one plan too many.
                self._local.descend()
        for found in self._local.ranked[:1]:
            self._realise(found, thorough=False)

    def search_widely(self) -> None:
        with self._tracker.step("local search"):
            self._adopt_incumbent()
            self._local.begin(self.rules_of_thumb.first_sitings())
            self._local.descend()
        # Sitings with as many batteries share the simulator's errors, so each number has a turn.
        ranked = self._local.ranked
        leaders = {len(x.plan.batteries): x for x in reversed(ranked)}.values()
        turns = sorted(ranked, key=lambda x: all(x is not y for y in leaders))
        for found in turns[:_RUNNERS_UP]:
            siting = Siting.of(self._job.case, found.plan)
            if siting not in self.tried and not self._tracker.finished():
                self._realise(found, thorough=False)

    def try_siting(self, siting: Siting, *, thorough: bool) -> None:
        tracker, best = self._tracker, self._tracker.best
        if self.tried.get(siting) in (True, thorough) or tracker.finished():
            return
        self.tried[siting] = thorough
        if best and siting == Siting.of(self._job.case, best.plan):
            if thorough:
                self._resize_incumbent(best)
            return
        with tracker.step("local search"):
            self._adopt_incumbent()
            self._local.visit(siting)
        if not ((found := self._local.seen[siting]) and self._realise(found, thorough=thorough)):
            tracker.note("screened out a plan")

    def try_decisions(self, given: Sized, detail: Detail) -> None:
        """Decisions with their loads, from a MILP on this model."""
        with self._tracker.step("sizing by LP"):
            sized = LpSizing(self._sample, detail, self.tolerance).size(given, thorough=True)
        if not self._to_beat - self.tolerance / 10 < sized.estimate < math.inf:
            self._evaluate(
                sized._replace(decisions=given.decisions | sized.decisions), "evaluated a plan"
            )

    def try_solution(self, given: Sized, detail: Detail) -> None:
        """A MILP's plan and decisions as they are, and with new sizes if that falls short."""
        self._evaluate(given, "evaluated a plan")
        if (
            given.estimate < self._tracker.objective - self.tolerance
            and not self._tracker.finished()
        ):
            self.try_decisions(given, detail)

    def revive(self, earlier: Evaluation) -> None:
        """Evaluate a plan that was found under other rules, starting from its schedules."""
        self._evaluate(Sized(earlier.plan, earlier.decisions, earlier.objective), "kept the plan")

    @property
    def _sample(self) -> Job:
        return replace(self._job, case=self._local.sample)

    def _on_sample(self, found: Evaluation | None) -> float:
        """An objective as estimates see it."""
        if found is None:
            return math.inf
        costs, risk = {name: x.cost for name, x in found.outcomes.items()}, self._sample.risk
        return investment(self._job.case, found.plan) + risk.total(risk.pooled(costs))

    @property
    def _to_beat(self) -> float:
        return min(map(self._on_sample, (self._tracker.best, self._tracker.baseline)))

    def _can_size(self, most_cells: int) -> bool:
        """Sizing solves the LP of each scenario in the sample dozens of times."""
        case = self._local.sample
        width = len(case.feeder.blocks) + len(load_groups(case.feeder, "neighbours"))
        steps = sum(len(x.load_pu) for x in case.scenarios.values())
        return width * steps * (3 if case.sheds else 1) <= most_cells

    def _adopt_incumbent(self) -> None:
        if (best := self._tracker.best) and best.plan != self._adopted:
            self._adopted, seen = best.plan, self._local.seen
            self._local.adopt(best.plan, best.decisions)
            own = seen.get(Siting.of(self._job.case, best.plan))
            self._underrated = own.cost - self._on_sample(best) if own else 0.0

    def _visit_nearest_allowed(self) -> None:
        """A creator's rules may forbid every siting that the rule of thumb proposes."""
        rules, case = self.rules_of_thumb, self._job.case
        if plan := admitted(case, rules.plan_for(next(rules.first_sitings()))):
            self._local.visit(Siting.of(case, plan))

    def _is_promising(self, found: Candidate, slack: float) -> bool:
        """Where the simulator overrates the incumbent, half of that may be the siting's fault.

        All of it may be, for a plan with fewer batteries to share the load.
        """
        if not (best := self._tracker.best):
            return True
        error = self._underrated
        if error < 0:
            error = 0.0 if len(found.plan.batteries) < len(best.plan.batteries) else error / 2
        return found.cost - error < self._on_sample(best) + slack

    def _realise(self, found: Candidate, *, thorough: bool) -> bool:
        """Size a candidate with care, and evaluate it. False if it promises too little."""
        job, tracker, tolerance = self._job, self._tracker, self.tolerance
        with tracker.step("local search"):
            self._adopt_incumbent()
            if not self._is_promising(found, 2 * tolerance):
                return False
            found = self._local.refine(found)
        self.tried.setdefault(Siting.of(job.case, found.plan), False)
        if found.late and (tracker.nearest or tracker.best):
            return False
        self._permits, sized = found.permits, Sized(found.plan, {}, found.cost)
        if found.plan.batteries and self._can_size(TUNING.planning.most_cells_at_once):
            if not self._is_promising(found, tolerance):
                return False
            with tracker.step("sizing by LP"):
                starts = proposed(self._sample, found.plan, found.permits, found.permits)
                sized = sized._replace(decisions={n: x.decisions for n, x in starts.items()})
                sized = LpSizing(self._sample, LUMPED, tolerance).size(sized, thorough=thorough)
            if self._on_sample(tracker.best) - tolerance / 2 < sized.estimate < math.inf:
                return False
        elif not self._is_promising(found, -tolerance):
            return False
        evaluated = self._evaluate(sized, "evaluated a plan")
        if evaluated and evaluated.missed and not tracker.best:
            self._enlarge(evaluated)
        elif evaluated and sized.decisions:
            self._make_room(sized, evaluated)
        return True

    def _make_room(self, sized: Sized, found: Evaluation) -> None:
        """LPs size for parts of loads, so a large load may just fail to fit as a whole."""
        case, tracker = self._job.case, self._tracker
        plan = enlarged(case, found.plan, _ROOM, _ROOM)
        price = investment(case, plan) - investment(case, found.plan)
        hoped = self._to_beat - sized.estimate - max(2 * price, self._short_with_room)
        if plan == found.plan or hoped < 3 * tracker.absolute_gap or tracker.finished():
            return
        roomy = self._evaluate(sized._replace(plan=plan), "enlarged a plan")
        self._short_with_room = self._on_sample(roomy) - sized.estimate if roomy else 0.0
        if roomy and roomy is tracker.best and not tracker.finished():
            self.try_decisions(Sized(roomy.plan, roomy.decisions, roomy.objective), Detail())

    def _enlarge(self, late: Evaluation) -> None:
        """The simulator sees few network limits. The others can undo a deadline it kept."""
        job = self._job
        names = late_bundles(job, late)
        for plan in dict.fromkeys(enlarged(job.case, late.plan, x, x) for x in _ENLARGEMENTS):
            if plan == late.plan or admitted(job.case, plan) != plan:
                continue
            found = schedule(job, plan, self.tolerance, names, {}, self._permits)
            if found and not any(x.missed for x in found.values()):
                starts = {name: x.decisions for name, x in found.items()}
                self._evaluate(
                    Sized(plan, starts, math.inf), "enlarged a plan that missed a deadline"
                )
                if self._tracker.best:
                    return

    def _resize_incumbent(self, best: Evaluation) -> None:
        """For the switching that it turned out to have, and then for the network."""
        tracker, tolerance = self._tracker, self.tolerance
        if not (best.plan.batteries and self._can_size(TUNING.planning.most_cells_for_sizing)):
            return
        switching = {name: Decisions(x.switching) for name, x in best.decisions.items()}
        with tracker.step("sizing by LP"):
            sizing = LpSizing(self._sample, LUMPED, tolerance)
            sized = sizing.size(Sized(best.plan, switching, math.inf), thorough=True)
        if sized.estimate < self._on_sample(best) - tolerance:
            self._evaluate(
                sized._replace(decisions=switching | sized.decisions), "resized the plan"
            )
        if self.network_binds and not tracker.finished():
            self._fit_to_network(tracker.best or best)

    def _fit_to_network(self, best: Evaluation) -> None:
        """Choose the buses and the sizes again, for the switching that the network has refused."""
        job, tolerance, names = self._sample, self.tolerance, self._local.sample.bundles
        with self._tracker.step("sizing for the network"):
            wanted = {
                n: x.decisions for n, x in proposed(job, best.plan, names, self._permits).items()
            }
            sized = Sized(relocated(job, best.plan, wanted, tolerance), wanted, -math.inf)
            if self._can_size(TUNING.planning.most_cells_at_once):
                sizing = LpSizing(job, Detail(lazy_limits=job.lazy_limits), tolerance)
                sized = sizing.size_for_the_network(sized)
        if sized.plan != best.plan and not self._to_beat <= sized.estimate < math.inf:
            self._evaluate(sized, "fitted a plan to the network")

    def _evaluate(self, sized: Sized, activity: str) -> Evaluation | None:
        job, case, tolerance = self._job, self._job.case, self.tolerance
        if (plan := admitted(case, sized.plan)) is None:
            return None
        same = Siting.of(case, plan) == Siting.of(case, sized.plan)
        starts = {name: WarmStart(x) for name, x in sized.decisions.items() if same}
        with self._tracker.step("scheduling"):
            if found := evaluate_plan(job, plan, tolerance, starts, self._permits):
                losses = {
                    name: max(found.outcomes[s.name].network_loss for s in bundle.members)
                    for name, bundle in case.bundles.items()
                }
                self.network_binds |= job.bundles.expectation(losses) > tolerance
                self._tracker.offer_plan(found, activity)
        return found
