"""`--ac`: correct a plan's schedules until each holds in OpenDSS as well as in the linear model."""

import math
from dataclasses import replace

from sdmgbs_decomp.algorithms.ac.adjusting import Adjuster
from sdmgbs_decomp.algorithms.ac.growth import Growth, grown, growth
from sdmgbs_decomp.algorithms.ac.limits import limits_for
from sdmgbs_decomp.algorithms.ac.reading import Reading
from sdmgbs_decomp.algorithms.ac.readings import combined, linear_limits, readings
from sdmgbs_decomp.algorithms.ac.starts import decisions_of, lightened, reserves_of
from sdmgbs_decomp.algorithms.engine.do_nothing import under_its_rules
from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.scenario_tree import Amend, History, Reserves, in_turn
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation, total, value_after_outage
from sdmgbs_decomp.algorithms.schedules.scheduler import Outcome, Retry
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import NoPlanError
from sdmgbs_decomp.model.scope import LUMPED, Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.results.ac_check import HELD_TOLERANCES, Tolerances
from sdmgbs_decomp.results.summary import Held
from sdmgbs_decomp.verification.ac import Judge
from sdmgbs_decomp.verification.ac_flow import AcFlow, Circuit, Unsolved, circuit_of
from sdmgbs_decomp.verification.findings import Violation

# Leaves room for the rounding of the run's files.
_TOLERANCES = Tolerances(*(0.9 * x for x in HELD_TOLERANCES))


def hold_in_ac(job: Job, tracker: Tracker, *, may_resize: bool) -> Held:
    """Collective. Replaces the tracker's plans; the checkpoint keeps those of the linear model."""
    linear, done = tracker.objective, dict[Evaluation, tuple[str, int]]()
    tolerance = max(tracker.tolerance() / 10, TUNING.ac.search_tolerance * abs(linear))
    tracker.note("checking its schedules in OpenDSS")

    def waiting() -> Evaluation | None:
        # What the case's own sources restore is taken off the benefit, so it must be as real.
        needed = tracker.chosen, tracker.saved.baseline if job.case.has_sources else None
        return next((x for x in needed if x and x not in done), None)

    while found := waiting():
        with circuit_of(job.case, found.plan) as circuit:
            own = job if found is tracker.chosen else under_its_rules(job, found)
            held = _held(own, found, circuit, tolerance, may_resize and found is tracker.best)
        if found.objective == math.inf:  # It is only the measure, and stays that.
            held = replace(held, objective=math.inf, bound=found.bound)
        changed = sum(
            x.schedule is not found.outcomes[name].schedule for name, x in held.outcomes.items()
        )
        done[held] = circuit.description, changed
        tracker.exchange(found, held)
    assert tracker.chosen is not None
    for name, missed in tracker.chosen.missed.items():
        bus = next(iter(missed))
        raise NoPlanError(
            f"in scenario {name}, no correction that holds in OpenDSS keeps the load at bus {bus} "
            f"on from {job.case.feeder.deadlines[bus]:g} minutes, its restore_within_minutes. The "
            "linear model does, so make it plan for the losses: raise network.loss_allowance or "
            "network.voltage_margin_pu. `sdmgbs verify --ac` of a run without --ac shows which"
        )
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
        return readings(case, found.plan, flow, 0) if fails else [], growth(case, found.plan, flow)

    checks = job.bundles.for_scenarios(lambda bundle: {s.name: check(s) for s in bundle.members})
    first = {name: x for name, (x, _) in checks.items()}
    wanted = [factors for _, factors in checks.values()]
    larger = grown(case, found.plan, wanted) if may_resize else found.plan
    # A catalogue has no small steps, so a further unit must save more than it costs.
    plan = found.plan if case.products else larger
    held = _with_plan(job, plan, found, first, circuit, tolerance)
    if plan != larger and held is not None:
        price = investment(case, larger) - investment(case, plan)
        if _objective(held) > found.objective + price:
            other = _with_plan(job, larger, found, first, circuit, tolerance)
            held = min(held, other, key=_objective)
    if isinstance(held, Violation):
        raise NoPlanError(f"no correction made this hold in OpenDSS: {held}")
    if held is None:
        job.deadline.has_passed()
        cause = "the run was interrupted" if interruption.requested() else "the time limit came"
        raise NoPlanError(
            f"{cause} before every schedule held in OpenDSS. The search is in the checkpoint: "
            "--resume continues, with a longer --time-limit or without --ac"
        )
    return held


def _objective(held: Evaluation | Violation | None) -> float:
    return held.objective if isinstance(held, Evaluation) else math.inf


def _with_plan(
    job: Job,
    plan: Plan,
    found: Evaluation,
    first: dict[str, list[Reading]],
    circuit: Circuit,
    tolerance: float,
) -> Evaluation | Violation | None:
    """`first` has the readings of each schedule that failed. None if time runs out."""
    names = [
        name
        for name, bundle in job.case.bundles.items()
        if name in first and (plan != found.plan or any(first[s.name] for s in bundle.members))
    ]
    if names:
        job.prepare(
            PlanSpace.only(job.case, plan), Detail(lazy_limits=job.lazy_limits, effort=True), LUMPED
        )

    def correct(
        scenario: Scenario, place: Amend
    ) -> tuple[Outcome | Violation, History | None] | None:
        known, read = found.outcomes[scenario.name], first[scenario.name]
        reserves = reserves_of(job.case, found, scenario)
        return _corrected(job, plan, scenario, place, known, read, reserves, circuit, tolerance)

    results = job.bundles.for_scenarios(lambda bundle: in_turn(job, bundle, correct), names)
    for result in results.values():
        if isinstance(result, Violation):
            return result
    outcomes = {name: x for name, x in results.items() if isinstance(x, Outcome)}
    if any(name not in outcomes for name in names) or not job.bundles.covers(first):
        return None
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
    reserves: Reserves | None,
    circuit: Circuit,
    tolerance: float,
) -> tuple[Outcome | Violation, History | None] | None:
    """A violation if correcting does not help, and None if time runs out."""
    case, found, lazy_limits, caution = job.case, list(first), job.lazy_limits, 0

    def amend(problem: Subproblem) -> None:
        value_after_outage(problem)
        if found and problem.data.detail.lazy_limits is not None:
            problem.limit(limits_for(problem, found))

    scheduler = Adjuster(job, plan, scenario, tolerance, place, amend)
    scheduler.reserves = reserves
    decisions = decisions_of(case, plan, scenario, known.schedule)
    while job.deadline.seconds_left() > 0:
        problem, x = scheduler.adjust(lightened(case, scenario, decisions, found))
        if x is None:
            return None
        result, decisions = (
            scheduler.checked(problem, x, None),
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
