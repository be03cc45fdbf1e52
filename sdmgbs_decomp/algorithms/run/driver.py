"""A whole run on every rank: read, search, publish."""

import math
from dataclasses import replace
from functools import partial
from typing import cast

from threadpoolctl import threadpool_limits

from sdmgbs_decomp.algorithms.engine.checkpointing.folder import Checkpoints
from sdmgbs_decomp.algorithms.engine.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.engine.do_nothing import is_unfinished
from sdmgbs_decomp.algorithms.engine.tracker import Keep, Tracker
from sdmgbs_decomp.algorithms.methods.hub_and_spoke import CYLINDERS, spin
from sdmgbs_decomp.algorithms.methods.known_plan import allowed_plan
from sdmgbs_decomp.algorithms.methods.plain.driver import check_plain
from sdmgbs_decomp.algorithms.methods.search import Search
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.target import Target
from sdmgbs_decomp.algorithms.run.baseline import (
    Scheduled,
    may_buy_nothing,
    schedule_baseline,
)
from sdmgbs_decomp.algorithms.run.course import conclude
from sdmgbs_decomp.algorithms.run.missed_deadlines import out_of_reach
from sdmgbs_decomp.algorithms.run.publishing import Ended, publish
from sdmgbs_decomp.algorithms.run.user_model import with_additions
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.algorithms.schedules.lazy_limits import weak_buses
from sdmgbs_decomp.algorithms.schedules.simulation.entry import prepare
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import shortfalls
from sdmgbs_decomp.case.plan import Plan, buys_nothing, cheapest_purchase, checked_plan
from sdmgbs_decomp.errors import NoPlanError, bad_input, warn
from sdmgbs_decomp.model.scope import LazyLimits
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel import interruption, pulse
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline
from sdmgbs_decomp.parallel.faults import claimed
from sdmgbs_decomp.parallel.machine import reset_peak_memory, usable_cores
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Result
from sdmgbs_decomp.results.run_folder import StepTotals
from sdmgbs_decomp.solvers.milp import milp_solver

_Alone = tuple[Scheduled, LazyLimits, tuple[StepTotals, ...]]


def execute(world: Communicator, options: Options, began: float, report: Report | None) -> Result:
    return run_case(world, world.on_leader(options.load_case), options, began, report)[0]


def run_case(
    world: Communicator,
    case: Case,
    options: Options,
    began: float,
    report: Report | None,
    known: Evaluation | None = None,
    baseline: Evaluation | None = None,
) -> tuple[Result, Checkpoint | None]:
    """Search and publish. Also returns the plans, for a later run to beat and to measure from."""

    def check() -> Plan | None:
        milp_solver(options.solver)
        if options.plain:
            check_plain(options)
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
    until = math.inf if options.patient else began + (options.time_limit or math.inf)
    case = with_additions(world, case, options.creator, until)
    if given := options.from_plan:
        options = replace(options, from_plan=world.on_leader(partial(allowed_plan, case, given)))
    name = f"{case.folder.resolve().name}-{options.method}"
    claim = partial(
        Destination, options.out, name, overwrite=options.overwrite, resume=options.resume
    )
    with claimed(world, claim) as out:
        store = Checkpoints(out, case, options) if out and options.checkpoints else None
        saved = world.on_leader(store.load if store and options.resume else Checkpoint)
        saved = replace(saved, baseline=baseline) if baseline else saved
        keep = store.save if store else None
        # The linear algebra's own threads would spin on the cores of the other ranks.
        with threadpool_limits(1, "blas"):
            ended = search_case(
                world, case, options, began, report, known, saved, keep, measures=True
            )
            result = publish(world, case, ended, options, out)
        return result, ended and Checkpoint(
            best=ended.tracker.best, baseline=ended.tracker.saved.baseline
        )


def search_case(
    world: Communicator,
    case: Case,
    options: Options,
    began: float,
    report: Report | None,
    known: Evaluation | None = None,
    earlier: Checkpoint | None = None,
    keep: Keep | None = None,
    *,
    measures: bool = False,
) -> Ended | None:
    """None on the ranks beyond the number of bundles, which have nothing to solve.

    If it `measures` the benefit, it schedules buying nothing even where that is no answer.
    """
    cores, saved, deadlines = usable_cores(world.mpi), earlier or Checkpoint(), list[Deadline]()
    began -= saved.seconds
    limit = began + saved.limit_from_seconds
    limit += (1 - TUNING.run.publishing_share) * (options.time_limit or math.inf)
    limit += _compile(world)
    # The result is checked by calling a user's creator once more.
    limit -= case.additions.seconds if case.additions else 0
    saved = replace(saved, lazy_limits=saved.lazy_limits | weak_buses(case))
    target = Target(options.gap, options.benefit_gap or 0.0, cheapest_purchase(case))
    share = TUNING.run.baseline_share * (options.time_limit or math.inf)
    late = None

    def new_job(comm: Communicator) -> Job:
        deadlines.append(Deadline(comm, math.inf if options.patient else limit, limit))
        settings = target, saved.lazy_limits, cores, saved.model_size
        return Job(case, comm, deadlines[-1], milp_solver(options.solver), *settings)

    def start(comm: Communicator) -> tuple[Job, Tracker]:
        job = new_job(comm)
        heard, given = report if world.leads else None, options.plan is not None
        tracker = Tracker(job, began, heard, saved, keep, of_one_plan=given)
        tracker.nearest = None if given else late
        tracker.most_kept_seconds = options.ac * TUNING.run.ac_share * (options.time_limit or 0)
        if saved.baseline and options.time_limit and is_unfinished(saved.baseline):
            tracker.most_kept_seconds += share
        tracker.most_improving_seconds = TUNING.improvement.time_share * (options.time_limit or 0)
        if tracker.best or (options.ac and tracker.chosen):
            tracker.start_clock()
        if earlier and earlier.resumes and saved.history == earlier.history:
            tracker.note("resumed")
        return job, tracker

    def baseline(comm: Communicator) -> _Alone:
        watcher = Tracker(job := new_job(comm), began, report if world.leads else None, saved, None)
        # With sources it is as good a first plan as any. A study waits for what it needs.
        plan = options.plan
        is_a_plan = buys_nothing(case, plan) if isinstance(plan, Plan) else case.has_sources
        unhurried = options.patient or is_a_plan
        with (
            pulse.heard_by(lambda doing: watcher.pulse(f"with nothing bought: {doing}")),
            watcher.step("buying nothing"),
        ):
            found = schedule_baseline(job, saved.baseline, math.inf if unhurried else share, share)
        return found, job.lazy_limits, watcher.steps.totals()

    if (measures or (may_buy_nothing(case) and not options.plan)) and is_unfinished(saved.baseline):
        with world.first(len(case.bundles)) as comm:
            alone = baseline(comm) if comm else None
        (nothing, late), lazy_limits, steps = world.on_leader(lambda: cast(_Alone, alone))
        saved = replace(saved, baseline=nothing, lazy_limits=lazy_limits, steps=steps)

    ranks = _cylinder_ranks(options, world.size, len(case.bundles))
    relaxed = saved.position.relaxed
    if ranks and not (relaxed and relaxed.converged):
        with world.first(ranks) as comm:
            spun = spin(comm.mpi, options, lambda third: Search(*start(third))) if comm else saved
        saved = world.on_leader(lambda: spun)
        options = replace(options, from_plan=None)  # The hub has had it.

    with world.first(len(case.bundles)) as comm:
        ended = conclude(options, known, *start(comm)) if comm else None
    timed_out = any(world.gather(any(x.timed_out for x in deadlines)))
    repeatable = not (timed_out or saved.resumes or known or (earlier and earlier.baseline))
    return ended and ended._replace(
        spokes=bool(ranks), repeatable=repeatable and ended.status == "gap_reached"
    )


def _compile(world: Communicator) -> float:
    """The seconds that the simulator took to compile. No time limit can have allowed for them."""
    seconds = prepare()
    if any(world.gather(seconds and interruption.requested())):
        raise NoPlanError("the run was interrupted while it compiled the simulator")
    return max(world.gather(seconds))


def _cylinder_ranks(options: Options, ranks: int, scenarios: int) -> int:
    """Unless asked for, spokes get only ranks that the scenarios have no use for."""
    each = min(ranks // CYLINDERS, scenarios)
    wanted = each == scenarios if options.spokes is None else options.spokes
    return CYLINDERS * each if options.method == "ph" and wanted else 0
