"""A whole run on every rank: read, search, publish."""

import math
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from sdmgbs_decomp.algorithms.baseline import with_baseline
from sdmgbs_decomp.algorithms.checkpointing.folder import Checkpoints
from sdmgbs_decomp.algorithms.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.course import conclude
from sdmgbs_decomp.algorithms.hub_and_spoke import CYLINDERS, spin
from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.missed_deadlines import out_of_reach
from sdmgbs_decomp.algorithms.plain.driver import check_plain
from sdmgbs_decomp.algorithms.publishing import Ended, publish
from sdmgbs_decomp.algorithms.scheduling.evaluation import Evaluation
from sdmgbs_decomp.algorithms.scheduling.lazy_limits import weak_buses
from sdmgbs_decomp.algorithms.search import Search
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.algorithms.tracker import Keep, Tracker
from sdmgbs_decomp.algorithms.user_model import with_additions
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.horizon import shortfalls
from sdmgbs_decomp.case.plan import Plan, checked_plan
from sdmgbs_decomp.errors import NoPlanError, bad_input, warn
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline
from sdmgbs_decomp.parallel.faults import claimed
from sdmgbs_decomp.parallel.machine import reset_peak_memory, usable_cores
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Result
from sdmgbs_decomp.solvers.milp import milp_solver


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
        # The linear algebra's own threads would spin on the cores of the other ranks.
        with threadpool_limits(1, "blas"):
            ended = search_case(world, case, options, began, report, known, saved, keep)
            result = publish(world, case, ended, options, out)
        return result, ended.tracker.best if ended else None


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
        tracker.most_improving_seconds = TUNING.improvement.time_share * (options.time_limit or 0)
        if tracker.best or (options.ac and tracker.chosen):
            tracker.start_clock()
        if earlier and earlier.resumes and saved.history == earlier.history:
            tracker.note("resumed")
        return job, tracker

    def baseline(comm: Communicator) -> Checkpoint:
        watcher = Tracker(job := new_job(comm), began, report if world.leads else None, saved, None)
        with pulse.heard_by(lambda doing: watcher.pulse(f"with nothing bought: {doing}")):
            return with_baseline(job, saved)

    if case.has_baseline and saved.baseline is None:
        with world.first(len(case.bundles)) as comm:
            alone = baseline(comm) if comm else saved
        saved = world.on_leader(lambda: alone)

    ranks = _cylinder_ranks(options, world.size, len(case.bundles))
    relaxed = saved.position.relaxed
    if ranks and not (relaxed and relaxed.converged):
        with world.first(ranks) as comm:
            spun = spin(comm.mpi, lambda third: Search(*start(third))) if comm else saved
        saved = world.on_leader(lambda: spun)

    with world.first(len(case.bundles)) as comm:
        ended = conclude(options, known, *start(comm)) if comm else None
    timed_out = any(world.gather(any(job.deadline.timed_out for job in jobs)))
    repeatable = not (timed_out or saved.resumes or known)
    return ended and ended._replace(
        spokes=bool(ranks), repeatable=repeatable and ended.status == "gap_reached"
    )


def _cylinder_ranks(options: Options, ranks: int, scenarios: int) -> int:
    """Unless asked for, spokes get only ranks that the scenarios have no use for."""
    each = min(ranks // CYLINDERS, scenarios)
    wanted = each == scenarios if options.spokes is None else options.spokes
    return CYLINDERS * each if options.method == "ph" and wanted and not options.plain else 0
