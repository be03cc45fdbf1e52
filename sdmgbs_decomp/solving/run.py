"""A whole run on every rank: read, search, publish."""

import gc
import math
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import mpisppy
from mpi4py import MPI

from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.plan import Plan, checked_plan, investment
from sdmgbs_decomp.errors import InputError, NoPlanError, bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Result
from sdmgbs_decomp.results.summary import Status
from sdmgbs_decomp.solving import wheel
from sdmgbs_decomp.solving.benders import benders
from sdmgbs_decomp.solving.closing import Search
from sdmgbs_decomp.solving.evaluation import Evaluation, evaluate_plan, prove_plan
from sdmgbs_decomp.solving.extensive import extensive_form
from sdmgbs_decomp.solving.hedging import progressive_hedging
from sdmgbs_decomp.solving.job import Job
from sdmgbs_decomp.solving.machine import reset_peak_memory, usable_cores
from sdmgbs_decomp.solving.master import most_value
from sdmgbs_decomp.solving.publishing import Ended, publish
from sdmgbs_decomp.solving.solvers import milp_solver
from sdmgbs_decomp.solving.team import Team
from sdmgbs_decomp.solving.tracker import Tracker
from sdmgbs_decomp.solving.weak_buses import weak_buses

_METHODS = {"benders": benders, "ph": progressive_hedging, "ef": extensive_form}
# The share of a time limit that is kept for writing the run and verifying it.
_CLOSING_SHARE = 0.05
# Without a time limit, the longest that `evaluate` lets the MILP solver work on one scenario.
_PROOF_SECONDS = 60.0
_NO_BATTERY_SECONDS = 10.0


@contextmanager
def all_ranks() -> Iterator[Team]:
    """A fault on one rank ends all of them, which would otherwise wait for it for ever."""
    world = Team(MPI.COMM_WORLD)
    # Pyomo models make much garbage; the libraries need not be scanned along with it.
    gc.freeze()
    # mpi-sppy would print a line for every step that it takes.
    stream, mpisppy.tt_timer.ostream = mpisppy.tt_timer.ostream, None
    try:
        yield world
    except BaseException as error:
        if world.comm.size > 1 and not isinstance(error, InputError | NoPlanError):
            print(f"Rank {world.comm.rank} failed, which ends the job:", file=sys.stderr)
            traceback.print_exc()
            sys.stderr.flush()
            world.comm.Abort(1)
        raise
    finally:
        gc.unfreeze()
        mpisppy.tt_timer.ostream = stream


@contextmanager
def claimed(world: Team, claim: Callable[[], Destination]) -> Iterator[Destination | None]:
    """Collective: a folder, which the first rank holds and gives up again if anything fails."""
    held: list[Destination] = []
    try:
        world.on_leader(lambda: held.append(claim()))
        yield held[0] if held else None
    except BaseException:
        for destination in held:
            destination.abandon()
        raise


def execute(world: Team, options: Options, began: float, report: Report | None) -> Result:
    return run_case(
        world, world.on_leader(partial(load_case, options.case)), options, began, report
    )[0]


def run_case(
    world: Team,
    case: Case,
    options: Options,
    began: float,
    report: Report | None,
    known: Evaluation | None = None,
) -> tuple[Result, Evaluation | None]:
    """Search and publish. Also returns the best plan with batteries, for a later run to beat."""

    def check() -> Plan | None:
        milp_solver(options.solver)
        if options.spokes and world.comm.size < wheel.CYLINDERS:
            raise bad_input("--spokes", "", f"needs at least {wheel.CYLINDERS} ranks")
        return None if options.plan is None else checked_plan(case, options.plan)

    reset_peak_memory()
    plan, name = world.on_leader(check), f"{case.folder.resolve().name}-{options.method}"
    with claimed(
        world, partial(Destination, options.out, name, overwrite=options.overwrite)
    ) as out:
        ended = search_case(world, case, replace(options, plan=plan), began, report, known)
        return publish(world, ended, options, out), ended.tracker.best if ended else None


def search_case(
    world: Team,
    case: Case,
    options: Options,
    began: float,
    report: Report | None,
    known: Evaluation | None = None,
) -> Ended | None:
    """None on the ranks beyond the number of scenarios, which have nothing to solve."""
    cores, watched = usable_cores(world.comm), weak_buses(case)
    limit = began + (1 - _CLOSING_SHARE) * (options.time_limit or math.inf)

    def start(team: Team) -> tuple[Job, Tracker]:
        deadline, milp = math.inf if options.patient else limit, milp_solver(options.solver)
        job = Job(case, team, milp, options.gap, deadline, watched, cores, limit)
        return job, Tracker(job, began, report if world.leads else None)

    findings = []
    if ranks := _wheel_ranks(options, world.comm.size, len(case.scenarios)):
        with world.first(ranks) as team:
            found = team and wheel.spin(team.comm, lambda third: Search(*start(third)))
        findings = [x for x in world.gather(found) if x]

    with world.first(len(case.scenarios)) as team:
        if team is None:
            return None
        job, tracker = start(team)
        no_battery = _without_battery(job) if case.settings.money else None
        if isinstance(options.plan, Plan):
            _evaluate(options.plan, no_battery, job, tracker)
        else:
            tracker.no_battery = no_battery
            _solve(options, findings, known, job, tracker)
        return Ended(job, tracker, _status(job, tracker), no_battery)


def _without_battery(job: Job) -> Evaluation | None:
    """What the grid restores alone. Avoided loss is measured from it, so it is solved closely."""
    most = job.expectation({name: most_value(job.case, name) for name in job.case.scenarios})
    allowance = max(job.target_gap, 1e-5) * most / 10
    found = evaluate_plan(job, Plan(batteries=()), allowance, {})
    return found and prove_plan(job, found, allowance, _NO_BATTERY_SECONDS)


def _wheel_ranks(options: Options, ranks: int, scenarios: int) -> int:
    """Unless asked for, spokes get only ranks that the scenarios have no use for."""
    each = min(ranks // wheel.CYLINDERS, scenarios)
    wanted = each == scenarios if options.spokes is None else options.spokes
    return wheel.CYLINDERS * each if options.method == "ph" and wanted else 0


def _solve(
    options: Options,
    findings: list[wheel.Findings],
    known: Evaluation | None,
    job: Job,
    tracker: Tracker,
) -> None:
    search = Search(job, tracker)
    if findings:
        search.close_gap(wheel.take_over(search, findings))
        return
    search.bound_without_solving()
    search.find_first_plan()
    if known:
        tracker.offer_plan(known, "took over an earlier plan")
    if not tracker.finished():
        search.close_gap(_METHODS[options.method](search))


def _evaluate(plan: Plan, no_battery: Evaluation | None, job: Job, tracker: Tracker) -> None:
    least = job.risk.total({name: -most_value(job.case, name) for name in job.case.scenarios})
    tracker.offer_bound(investment(job.case, plan) + least, "scheduling")
    found = no_battery if no_battery and no_battery.plan == plan else None
    found = found or evaluate_plan(job, plan, tracker.allowance / (3 + 3 * job.risk.weight), {})
    if found is None:
        return
    tracker.offer_plan(found, "evaluated the plan")
    tracker.offer_bound(found.bound, "bounded its value")
    if not tracker.finished():
        seconds = math.inf if job.has_deadline else _PROOF_SECONDS
        found = prove_plan(job, found, tracker.allowance, seconds)
        tracker.offer_plan(found, "improved its schedules")
        tracker.offer_bound(found.bound, "bounded its value")


def _status(job: Job, tracker: Tracker) -> Status:
    if tracker.gap_reached:
        return "gap_reached"
    return "time_limit" if job.out_of_time() else "stalled"
