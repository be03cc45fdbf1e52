"""`--ac`: correct a plan's schedules until each holds in OpenDSS as well as in the linear model."""

import math
from dataclasses import replace
from functools import cache, partial

from sdmgbs_decomp.algorithms.ac.adjusting import Adjuster
from sdmgbs_decomp.algorithms.ac.growth import Growth, grown, growth
from sdmgbs_decomp.algorithms.ac.limits import limits_for
from sdmgbs_decomp.algorithms.ac.readings import Reading, combined, linear_limits, readings
from sdmgbs_decomp.algorithms.comb import Amend, History, in_turn
from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.scheduling.evaluation import Evaluation, total
from sdmgbs_decomp.algorithms.scheduling.no_shedding import sheds_nothing, without_shedding
from sdmgbs_decomp.algorithms.scheduling.scheduler import Lead, Outcome, Retry
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.algorithms.tracker import Tracker
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import as_mask, as_series, spells
from sdmgbs_decomp.errors import NoPlanError
from sdmgbs_decomp.model.decisions import Decisions, Key, Named
from sdmgbs_decomp.model.grouping import load_groups
from sdmgbs_decomp.model.inputs import Pickup
from sdmgbs_decomp.model.scope import LUMPED, Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.results.ac_check import HELD_TOLERANCES, Tolerances
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.results.summary import Held
from sdmgbs_decomp.verification.ac import Judge
from sdmgbs_decomp.verification.ac_flow import AcFlow, Circuit, Unsolved, circuit_of
from sdmgbs_decomp.verification.demand import load_level
from sdmgbs_decomp.verification.findings import Findings, Violation
from sdmgbs_decomp.verification.switching import replay_switching

# Leaves room for the rounding of the run's files.
_TOLERANCES = Tolerances(*(0.9 * x for x in HELD_TOLERANCES))


def hold_in_ac(job: Job, tracker: Tracker, *, may_resize: bool) -> Held:
    """Collective. Replaces the tracker's plans; the checkpoint keeps those of the linear model."""
    linear, done = tracker.objective, dict[Evaluation, tuple[str, int]]()
    tolerance = max(tracker.allowance / 10, TUNING.ac.search_tolerance * abs(linear))
    tracker.note("checking its schedules in OpenDSS")

    def waiting() -> Evaluation | None:
        # What owned batteries restore alone is taken off the benefit, so it must be as real.
        needed = tracker.chosen, tracker.saved.baseline if job.case.owned else None
        return next((x for x in needed if x and x not in done), None)

    while found := waiting():
        with circuit_of(job.case, found.plan) as circuit:
            stricter = without_shedding(job, found.plan) if sheds_nothing(found) else None
            held = _held(
                stricter or job, found, circuit, tolerance, may_resize and found is tracker.best
            )
        held = replace(held, bound=found.bound) if stricter else held
        changed = sum(
            x.schedule is not found.outcomes[name].schedule for name, x in held.outcomes.items()
        )
        done[held] = circuit.description, changed
        tracker.exchange(found, held)
    assert tracker.chosen is not None
    description, changed = done[tracker.chosen]
    tracker.note(f"they hold in OpenDSS, {changed} after correction")
    return Held(circuit=description, corrected_schedules=changed, linear_objective=linear)


def _held(
    job: Job, found: Evaluation, circuit: Circuit, tolerance: float, may_resize: bool
) -> Evaluation:
    case = job.case

    def check(scenario: Scenario) -> tuple[list[Reading], Growth]:
        flow = circuit.solve(found.plan, scenario, found.outcomes[scenario.name].schedule)
        fails = _violations(case, scenario, flow)
        return readings(case, found.plan, flow, 0) if fails else [], growth(case, flow)

    checks = job.bundles.for_scenarios(lambda bundle: {s.name: check(s) for s in bundle.members})
    wanted = [factors for _, factors in checks.values()]
    plan = grown(case, found.plan, wanted) if may_resize else found.plan
    names = [
        name
        for name, bundle in case.bundles.items()
        if name in checks and (plan != found.plan or any(checks[s.name][0] for s in bundle.members))
    ]
    if names:
        job.prepare(
            PlanSpace.only(case, plan), Detail(lazy_limits=job.lazy_limits, effort=True), LUMPED
        )

    def correct(
        scenario: Scenario, place: Amend
    ) -> tuple[Outcome | Violation, History | None] | None:
        known, first = found.outcomes[scenario.name], checks[scenario.name][0]
        return _corrected(job, plan, scenario, place, known, first, circuit, tolerance)

    results = job.bundles.for_scenarios(lambda bundle: in_turn(job, bundle, correct), names)
    for result in results.values():
        if isinstance(result, Violation):
            raise NoPlanError(f"no correction made this hold in OpenDSS: {result}")
    outcomes = {name: x for name, x in results.items() if isinstance(x, Outcome)}
    if any(name not in outcomes for name in names) or not job.bundles.covers(checks):
        job.deadline.has_passed()
        cause = "the run was interrupted" if interruption.requested() else "the time limit came"
        raise NoPlanError(
            f"{cause} before every schedule held in OpenDSS. The search is in the checkpoint: "
            "--resume continues, with a longer --time-limit or without --ac"
        )
    return total(job, plan, found.outcomes | outcomes)


def _violations(case: Case, scenario: Scenario, flow: AcFlow | Unsolved) -> list[Violation]:
    return Judge(case, scenario.name, _TOLERANCES, {}).violations(flow)


def _corrected(
    job: Job,
    plan: Plan,
    scenario: Scenario,
    place: Amend,
    known: Outcome,
    first: list[Reading],
    circuit: Circuit,
    tolerance: float,
) -> tuple[Outcome | Violation, History | None] | None:
    """A violation if correcting does not help, and None if time runs out."""
    case, found, lazy_limits, caution = job.case, list(first), job.lazy_limits, 0

    def amend(problem: Subproblem) -> None:
        if case.settings.prices.lost_load:
            problem.value_every_step(TUNING.ac.after_outage)
        if found and problem.data.detail.lazy_limits is not None:
            problem.limit(limits_for(problem, found))

    scheduler = Adjuster(job, plan, scenario, tolerance, place, amend)
    decisions = _decisions(case, plan, scenario, known.schedule)
    while job.deadline.seconds_left() > 0:
        problem, x = scheduler.adjust(_lightened(case, scenario, decisions, found))
        if x is None:
            return None
        result, decisions = (
            scheduler.checked(problem, x, Lead(None, math.inf)),
            problem.decisions(x),
        )
        if isinstance(result, Retry):
            new = LazyLimits(
                result.lazy_limits.buses - lazy_limits.buses,
                result.lazy_limits.lines - lazy_limits.lines,
            )
            if new == LazyLimits():
                raise RuntimeError("a corrected schedule broke a limit that its model has")
            found += linear_limits(case, new, problem.steps)
            lazy_limits |= new
            continue
        flow = circuit.solve(plan, scenario, result.schedule)
        violations = _violations(case, scenario, flow)
        if not violations:
            return result, scheduler.history
        # A path that the case does not know of stays, whatever is scheduled.
        stray = [x for x in violations if x.rule == "ac-dark"]
        if stray or (caution := caution + 1) > TUNING.ac.most_rounds:
            return (stray or violations)[0], None
        found = combined(found, readings(case, plan, flow, caution))
    return None


def _lightened(
    case: Case, scenario: Scenario, decisions: Decisions, found: list[Reading]
) -> Decisions:
    """Put off the last loads to come on until each cap on an island's load is kept.

    The solver could choose better ones, but on a large feeder that takes minutes.
    """
    feeder, steps = case.feeder, len(scenario.load_pu)
    level, groups = cache(partial(load_level, case, scenario)), load_groups(feeder, "neighbours")
    mw = {bus: load.drawn_mva.real for bus, load in feeder.loads.items()}
    live, chosen = decisions.live, decisions["load_on"]
    on = {
        bus: live.get(feeder.block_of(bus), ()) if load.critical else chosen.get(bus, ())
        for bus, load in feeder.loads.items()
    }

    def since(bus: str, t: int) -> int:
        return max((first for first in on[bus][::2] if first <= t), default=-1)

    for cap in sorted((x for x in found if x.quantity == "load"), key=lambda x: x.step):
        t, inside = cap.step, [bus for bus in on if feeder.block_of(bus) in cap.island.blocks]
        excess = sum(mw[bus][cap.phase] * level(on[bus])[t] for bus in inside) - cap.aim
        for key in sorted((x for x in inside if x in groups), key=lambda x: -since(x, t)):
            relief = sum(mw[x][cap.phase] for x in groups[key]) * level(on[key])[t]
            if excess > 0 and relief:
                excess, later = excess - relief, as_mask(on[key], steps)
                later[since(key, t) : t + 1] = False
                on |= dict.fromkeys(groups[key], as_series(later))
    return decisions.changed("load_on", {bus: on[bus] for bus in on if bus in chosen and on[bus]})


def _decisions(case: Case, plan: Plan, scenario: Scenario, schedule: Schedule) -> Decisions:
    feeder, steps = case.feeder, len(scenario.load_pu)
    timeline = replay_switching(case, plan, scenario, schedule, Findings(scenario.name))
    switching: dict[str, Named] = {"picked_up": {}, "synchronised": {}}
    for name, series in schedule.closed.items():
        for on, off in spells(series, steps):
            ends = sorted(
                feeder.blocks_joined_by(name), key=lambda x: x not in timeline.island[on - 1]
            )
            synchronises = (name, on) in timeline.synchronisations
            named = switching["synchronised" if synchronises else "picked_up"]
            key: Key = name if synchronises else Pickup(name, *ends)
            named[key] = (*named.get(key, ()), on, *[off] * (off < steps))
    traces = {feeder.block_of(bus): x.online for bus, x in schedule.batteries.items()}
    switching["online"] = {block: as_series(on) for block, on in traces.items() if on.any()}
    if case.sheds:
        switching["block_live"] = {x: as_series(timeline.live(x)) for x in feeder.blocks}
    loads: Named = {
        bus: x for bus, x in schedule.restored.items() if not feeder.loads[bus].critical
    }
    return Decisions(switching, {"load_on": loads, "capacitor_on": {**schedule.capacitor_on}})
