"""A whole run on every rank: read, search, publish."""

import math
import time
from dataclasses import replace
from functools import partial

from sdmgbs_decomp.algorithms.baseline import with_baseline
from sdmgbs_decomp.algorithms.benders import benders
from sdmgbs_decomp.algorithms.checkpointing.folder import Checkpoints
from sdmgbs_decomp.algorithms.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.extensive_form import extensive_form
from sdmgbs_decomp.algorithms.hub_and_spoke import CYLINDERS, spin
from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.master import least_costs
from sdmgbs_decomp.algorithms.missed_deadlines import beyond_every_plan, missed_by, out_of_reach
from sdmgbs_decomp.algorithms.plain.driver import check_plain, solve_plain
from sdmgbs_decomp.algorithms.progressive_hedging import progressive_hedging
from sdmgbs_decomp.algorithms.publishing import Ended, publish
from sdmgbs_decomp.algorithms.scheduling.evaluation import Evaluation
from sdmgbs_decomp.algorithms.scheduling.lazy_limits import weak_buses
from sdmgbs_decomp.algorithms.scheduling.proofs import (
    first_schedules,
    proofs,
    with_fewest_operations,
)
from sdmgbs_decomp.algorithms.search import Search
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.tracker import Keep, Tracker
from sdmgbs_decomp.algorithms.user_model import unmet_rules, with_additions
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.horizon import shortfalls
from sdmgbs_decomp.case.plan import Plan, checked_plan, investment
from sdmgbs_decomp.errors import NoPlanError, bad_input, warn
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline
from sdmgbs_decomp.parallel.faults import claimed
from sdmgbs_decomp.parallel.machine import reset_peak_memory, usable_cores
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Result
from sdmgbs_decomp.results.summary import Held, Status
from sdmgbs_decomp.solvers.milp import milp_solver

_METHODS = {"benders": benders, "ph": progressive_hedging, "ef": extensive_form}


def execute(world: Communicator, options: Options, began: float, report: Report | None) -> Result:
    return run_case(
        world, world.on_leader(partial(load_case, options.case)), options, began, report
    )[0]


def run_case(
    world: Communicator,
    case: Case,
    options: Options,
    began: float,
    report: Report | None,
    known: Evaluation | None = None,
) -> tuple[Result, Evaluation | None]:
    """Search and publish. Also returns the best plan with batteries, for a later run to beat."""

    def check() -> Plan | None:
        milp_solver(options.solver)
        if options.plain:
            check_plain(case, options)
        for shortfall in shortfalls(case):
            warn(shortfall.message)
        if options.spokes and world.size < CYLINDERS:
            raise bad_input("--spokes", "", f"needs at least {CYLINDERS} ranks")
        plan = None if options.plan is None else checked_plan(case, options.plan)
        if cause := out_of_reach(case, plan):
            raise NoPlanError(cause)
        return plan

    reset_peak_memory()
    options = replace(options, plan=world.on_leader(check))
    case = with_additions(world, case, options.creator)
    name = f"{case.folder.resolve().name}-{options.method}"
    claim = partial(
        Destination, options.out, name, overwrite=options.overwrite, resume=options.resume
    )
    with claimed(world, claim) as out:
        store = Checkpoints(out, case, options) if out and options.checkpoints else None
        saved = world.on_leader(store.load if store and options.resume else Checkpoint)
        keep = store.save if store else None
        ended = search_case(world, case, options, began, report, known, saved, keep)
        return publish(world, case, ended, options, out), ended.tracker.best if ended else None


def search_case(
    world: Communicator,
    case: Case,
    options: Options,
    began: float,
    report: Report | None,
    known: Evaluation | None = None,
    earlier: Checkpoint | None = None,
    keep: Keep | None = None,
) -> Ended | None:
    """None on the ranks beyond the number of bundles, which have nothing to solve."""
    cores, saved, jobs = usable_cores(world.mpi), earlier or Checkpoint(), list[Job]()
    began -= saved.seconds
    limit = began + saved.limit_from_seconds
    limit += (1 - TUNING.run.publishing_share) * (options.time_limit or math.inf)
    # The result is checked by calling a user's creator once more.
    limit -= case.additions.seconds if case.additions else 0
    saved = replace(saved, lazy_limits=saved.lazy_limits | weak_buses(case))

    def new_job(comm: Communicator) -> Job:
        deadline = Deadline(comm, math.inf if options.patient else limit, limit)
        settings = options.gap, saved.lazy_limits, cores, saved.model_size
        jobs.append(Job(case, comm, deadline, milp_solver(options.solver), *settings))
        return jobs[-1]

    def start(comm: Communicator) -> tuple[Job, Tracker]:
        job = new_job(comm)
        tracker = Tracker(job, began, report if world.leads else None, saved, keep)
        if (nothing := saved.baseline) and nothing.objective < math.inf and not options.plan:
            tracker.baseline_bound = nothing.bound
            tracker.baseline, tracker.nearest = (
                (None, nothing) if nothing.missed else (nothing, None)
            )
        tracker.of_one_plan = options.plan is not None
        tracker.most_kept_seconds = options.ac * TUNING.run.ac_share * (options.time_limit or 0)
        if tracker.best or (options.ac and tracker.chosen):
            tracker.start_clock()
        if earlier and earlier.resumes and saved.history == earlier.history:
            tracker.note("resumed")
        return job, tracker

    if case.has_baseline and saved.baseline is None:
        with world.first(len(case.bundles)) as comm:
            alone = with_baseline(new_job(comm), saved) if comm else saved
        saved = world.on_leader(lambda: alone)

    ranks = _cylinder_ranks(options, world.size, len(case.bundles))
    relaxed = saved.position.relaxed
    if ranks and not (relaxed and relaxed.converged):
        with world.first(ranks) as comm:
            spun = spin(comm.mpi, lambda third: Search(*start(third))) if comm else saved
        saved = world.on_leader(lambda: spun)

    with world.first(len(case.bundles)) as comm:
        ended = _conclude(options, known, *start(comm)) if comm else None
    timed_out = any(world.gather(any(job.deadline.timed_out for job in jobs)))
    repeatable = not (timed_out or saved.resumes or known)
    return ended and Ended(*ended, bool(ranks), repeatable and ended[2] == "gap_reached")


def _conclude(
    options: Options, known: Evaluation | None, job: Job, tracker: Tracker
) -> tuple[Job, Tracker, Status, Held | None]:
    if isinstance(options.plan, Plan):
        _evaluate(options.plan, job, tracker)
    elif options.plain:
        solve_plain(options, job, tracker)
    else:
        _solve(options.method, known, job, tracker)
    if job.case.additions and not tracker.chosen:
        given = options.plan if isinstance(options.plan, Plan) else None
        if unmet := job.comm.on_leader(lambda: next(unmet_rules(job, given), None)):
            raise NoPlanError(f"{job.case.additions.source}: {unmet}")
    if (nearest := tracker.nearest) and not (tracker.chosen or interruption.requested()):
        raise NoPlanError(
            job.comm.on_leader(lambda: missed_by(job, nearest, given=tracker.of_one_plan))
        )
    if (status := _status(job, tracker)) == "interrupted":
        tracker.save()
    else:
        # A run that ended by itself gets its time limit anew if it is resumed.
        tracker.save(limit_from_seconds=tracker.seconds)
    if job.case.sheds and (chosen := tracker.chosen):
        tracker.exchange(chosen, with_fewest_operations(job, chosen, tracker.allowance / 10))
    held = _correct(options, job, tracker) if options.ac and tracker.chosen else None
    if status == "gap_reached" and not tracker.gap_reached:
        status = "stalled"
    return job, tracker, status, held


def _correct(options: Options, job: Job, tracker: Tracker) -> Held:
    # Loading the engine takes a moment, which other runs need not wait for.
    from sdmgbs_decomp.algorithms.ac.correction import hold_in_ac

    # A late result is of more use than none, so the correction may take the time limit again.
    seconds = options.time_limit or 0
    job.deadline.at = job.deadline.with_plan + seconds
    held = hold_in_ac(job, tracker, may_resize=options.plan is None)
    if (
        late := time.monotonic() - job.deadline.with_plan - TUNING.run.publishing_share * seconds
    ) > 0:
        warn(f"the correction for --ac ended {late:.0f} s after the time limit")
    return held


def _cylinder_ranks(options: Options, ranks: int, scenarios: int) -> int:
    """Unless asked for, spokes get only ranks that the scenarios have no use for."""
    each = min(ranks // CYLINDERS, scenarios)
    wanted = each == scenarios if options.spokes is None else options.spokes
    return CYLINDERS * each if options.method == "ph" and wanted and not options.plain else 0


def _solve(method: str, known: Evaluation | None, job: Job, tracker: Tracker) -> None:
    search = Search(job, tracker)
    if not job.comm.on_leader(search.stage.affordable):
        # The capital budget buys no battery, which leaves the plan that buys nothing.
        tracker.offer_bound(math.inf, "found no battery within the budget")
        return
    search.bound_without_solving()
    search.find_first_plan()
    if tracker.nearest and not tracker.chosen and (cause := beyond_every_plan(job)):
        raise NoPlanError(cause)
    if known:
        tracker.offer_plan(known, "took over an earlier plan")
    if not tracker.finished():
        search.close_gap(_METHODS[method](search))


def _evaluate(plan: Plan, job: Job, tracker: Tracker) -> None:
    least = job.risk.total(least_costs(job.case))
    tracker.offer_bound(investment(job.case, plan) + least, "scheduling")
    baseline, done = tracker.saved.baseline, tracker.saved.position.proofs
    same = baseline and baseline.plan == plan and baseline.objective < math.inf
    found = tracker.best or (baseline if same else None)
    found = found or first_schedules(job, plan, tracker.allowance / (3 + 3 * job.risk.weight))
    if found is None:
        return
    tracker.offer_plan(found, "evaluated the plan")
    tracker.offer_bound(found.bound, "bounded its value")
    if tracker.finished():
        return
    seconds = math.inf if job.deadline.is_set else TUNING.run.proof_seconds
    for level, proved in enumerate(proofs(job, found, tracker.allowance, seconds, done), done + 1):
        # Its schedules are no worse, and each has a better bound.
        tracker.best, tracker.nearest = (None, proved) if proved.missed else (proved, None)
        tracker.offer_bound(proved.bound, "improved its schedules and their bound")
        tracker.mark([], proofs=level)
    tracker.mark([], proofs=0)


def _status(job: Job, tracker: Tracker) -> Status:
    if tracker.gap_reached:
        return "gap_reached"
    if not job.deadline.has_passed():
        return "stalled"
    return "interrupted" if interruption.requested() else "time_limit"
