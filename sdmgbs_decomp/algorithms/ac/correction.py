"""`--ac`: correct a plan's schedules until each holds in OpenDSS as well as in the linear model."""

import math
from dataclasses import replace

import numpy as np

from sdmgbs_decomp.algorithms.ac.adjusting import Adjuster
from sdmgbs_decomp.algorithms.ac.growth import Growth, grown, growth
from sdmgbs_decomp.algorithms.ac.limits import limits_for
from sdmgbs_decomp.algorithms.ac.readings import Reading, combined, linear_limits, readings
from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.scheduling.evaluation import Evaluation, total
from sdmgbs_decomp.algorithms.scheduling.scheduler import Lead, Outcome, Retry
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.subproblem import Decisions, Subproblem
from sdmgbs_decomp.algorithms.tracker import Tracker
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import NoPlanError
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
            held = _held(job, found, circuit, tolerance, may_resize and found is tracker.best)
        changed = sum(x is not found.outcomes[name] for name, x in held.outcomes.items())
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

    checks = job.for_each(check)
    wanted = [factors for _, factors in checks.values()]
    plan = grown(case, found.plan, wanted) if may_resize else found.plan
    names = [name for name, (faults, _) in checks.items() if faults or plan != found.plan]
    if names:
        job.prepare(
            PlanSpace.only(case, plan), Detail(lazy_limits=job.lazy_limits, effort=True), LUMPED
        )

    def correct(scenario: Scenario) -> Outcome | Violation | None:
        known, first = found.outcomes[scenario.name], checks[scenario.name][0]
        return _corrected(job, plan, scenario, known, first, circuit, tolerance)

    results = job.for_each(correct, names)
    for result in results.values():
        if isinstance(result, Violation):
            raise NoPlanError(f"no correction made this hold in OpenDSS: {result}")
    outcomes = {name: x for name, x in results.items() if isinstance(x, Outcome)}
    if len(outcomes) < len(names) or not job.covers(checks):
        job.out_of_time()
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
    known: Outcome,
    first: list[Reading],
    circuit: Circuit,
    tolerance: float,
) -> Outcome | Violation | None:
    """A violation if correcting does not help, and None if time runs out."""
    case, found, lazy_limits, caution = job.case, list(first), job.lazy_limits, 0

    def amend(problem: Subproblem) -> None:
        if case.settings.prices.lost_load:
            problem.value_every_step(TUNING.ac.after_outage)
        if found and problem.data.detail.lazy_limits is not None:
            problem.limit(limits_for(problem, found))

    scheduler = Adjuster(job, plan, scenario, tolerance, amend)
    decisions = _decisions(case, plan, scenario, known.schedule)
    while job.seconds_left() > 0:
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
            found += linear_limits(case, new)
            lazy_limits |= new
            continue
        flow = circuit.solve(plan, scenario, result.schedule)
        violations = _violations(case, scenario, flow)
        if not violations:
            return result
        # A path that the case does not know of stays, whatever is scheduled.
        stray = [x for x in violations if x.rule == "ac-dark"]
        if stray or (caution := caution + 1) > TUNING.ac.most_rounds:
            return (stray or violations)[0]
        found = combined(found, readings(case, plan, flow, caution))
    return None


def _lightened(
    case: Case, scenario: Scenario, decisions: Decisions, found: list[Reading]
) -> Decisions:
    """Put off the last loads to come on until each cap on an island's load is kept.

    The solver could choose better ones, but on a large feeder that takes minutes.
    """
    feeder, steps = case.feeder, case.settings.horizon.steps
    levels = np.array([load_level(case, scenario, first) for first in range(steps + 1)])
    groups = load_groups(feeder, "neighbours")
    mw = {bus: load.drawn_mva.real for bus, load in feeder.loads.items()}
    live = decisions.live_from
    first = {
        bus: live.get(feeder.block_of(bus), steps) for bus, x in feeder.loads.items() if x.critical
    }
    first |= decisions.load_on
    for cap in sorted((x for x in found if x.quantity == "load"), key=lambda x: x.step):
        t, inside = cap.step, [bus for bus in first if feeder.block_of(bus) in cap.island.blocks]
        excess = sum(mw[bus][cap.phase] * levels[first[bus], t] for bus in inside) - cap.aim
        for key in sorted((x for x in inside if x in groups), key=lambda x: -first[x]):
            if excess > 0 and (
                relief := sum(mw[x][cap.phase] for x in groups[key]) * levels[first[key], t]
            ):
                excess -= relief
                first |= dict.fromkeys(groups[key], t + 1)
    return replace(
        decisions, load_on={bus: first[bus] for bus in decisions.load_on if first[bus] < steps}
    )


def _decisions(case: Case, plan: Plan, scenario: Scenario, schedule: Schedule) -> Decisions:
    feeder = case.feeder
    timeline = replay_switching(case, plan, scenario, schedule, Findings(scenario.name))
    picked_up = {
        Pickup(name, *sorted(feeder.blocks_joined_by(name), key=timeline.live_from.__getitem__)): t
        for name, t in schedule.closed_step.items()
        if name not in timeline.synchronised_at
    }
    return Decisions(
        frozenset(timeline.island[0]),
        picked_up,
        timeline.synchronised_at,
        {bus: t for bus, t in schedule.restored_step.items() if not feeder.loads[bus].critical},
        schedule.capacitor_step,
    )
