"""A whole run on every rank: read, search, polish, write, verify, publish."""

import gc
import math
import platform
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata

from mpi4py import MPI

from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.plan import Plan, checked_plan, investment, with_grid_tie
from sdmgbs_decomp.errors import InputError, NoPlanError
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.progress import Progress
from sdmgbs_decomp.results.result import Result
from sdmgbs_decomp.results.run_folder import Run, read_run, write_run
from sdmgbs_decomp.results.summary import Status, Summary, relative_gap
from sdmgbs_decomp.solving.benders import benders
from sdmgbs_decomp.solving.closing import Search
from sdmgbs_decomp.solving.evaluation import evaluate_plan, prove_plan
from sdmgbs_decomp.solving.extensive import extensive_form
from sdmgbs_decomp.solving.hedging import progressive_hedging
from sdmgbs_decomp.solving.job import Job
from sdmgbs_decomp.solving.master import most_value
from sdmgbs_decomp.solving.solvers import milp_solver
from sdmgbs_decomp.solving.team import Team
from sdmgbs_decomp.solving.tracker import Tracker
from sdmgbs_decomp.verification.replay import replay_run

_METHODS = {"benders": benders, "ph": progressive_hedging, "ef": extensive_form}
_PACKAGES = ("sdmgbs-decomp", "highspy", "mpi-sppy", "mpi4py", "numpy", "pandas", "pyomo", "scipy")
# The share of a time limit that is kept for the tie-breaks and for writing the run.
_CLOSING_SHARE = 0.07
# Without a time limit, the longest that `evaluate` lets the MILP solver work on one scenario.
_PROOF_SECONDS = 60.0

Report = Callable[[Progress], None]


def execute(options: Options, began: float, report: Report | None) -> Result:
    """Called on every rank. A fault on one rank ends all of them."""
    world, destination = Team(MPI.COMM_WORLD), None

    def prepare() -> tuple[Case, Plan | None]:
        nonlocal destination
        case = load_case(options.case)
        plan = None if options.plan is None else checked_plan(case, options.plan)
        milp_solver(options.solver)
        name = f"{case.folder.resolve().name}-{options.method}"
        destination = Destination(options.out, name, overwrite=options.overwrite)
        return case, plan

    def publish() -> Result:
        assert destination is not None and current is not None
        return current.publish(destination)

    try:
        case, plan = world.on_leader(prepare)
        # Ranks beyond the number of scenarios have nothing to solve.
        working = world.comm.rank < len(case.scenarios)
        comm = world.comm.Split(0 if working else MPI.UNDEFINED)
        current = None
        if working:
            job = Job(case, Team(MPI.Intracomm(comm)), milp_solver(options.solver), options.gap)
            current = _Run(job, Tracker(job, began, report), options, began)
            current.run(plan)
            comm.Free()
        return world.on_leader(publish)
    except BaseException as error:
        if destination:
            destination.abandon()
        if world.comm.size > 1 and not isinstance(error, InputError | NoPlanError):
            print(f"Rank {world.comm.rank} failed, which ends the job:", file=sys.stderr)
            traceback.print_exc()
            sys.stderr.flush()
            world.comm.Abort(1)
        raise


@dataclass
class _Run:
    job: Job
    tracker: Tracker
    options: Options
    began: float
    status: Status = "stalled"

    def run(self, plan: Plan | None) -> None:
        job, tracker, limit = self.job, self.tracker, self.options.time_limit or math.inf
        job.deadline = self.began + (1 - _CLOSING_SHARE) * limit
        # Pyomo models make much garbage; the libraries need not be scanned along with it.
        gc.freeze()
        try:
            self._evaluate(plan) if plan else self._solve()
            if tracker.gap_reached:
                self.status = "gap_reached"
            elif job.out_of_time():
                self.status = "time_limit"
        finally:
            gc.unfreeze()

    def _solve(self) -> None:
        search = Search(self.job, self.tracker)
        search.find_first_plan()
        if not self.tracker.finished():
            search.close_gap(_METHODS[self.options.method](search))

    def _evaluate(self, plan: Plan) -> None:
        job, tracker = self.job, self.tracker
        most = job.expectation({name: most_value(job.case, name) for name in job.case.scenarios})
        tracker.offer_bound(investment(job.case, plan) - most, "scheduling")
        found = evaluate_plan(job, plan, tracker.allowance / 3, {})
        if found is None:
            return
        tracker.offer_plan(found, "evaluated the plan")
        tracker.offer_bound(found.bound, "bounded its value")
        if not tracker.finished():
            seconds = math.inf if job.has_deadline else _PROOF_SECONDS
            found = prove_plan(job, found, tracker.allowance, seconds)
            tracker.offer_plan(found, "improved its schedules")
            tracker.offer_bound(found.bound, "bounded its value")

    def publish(self, destination: Destination) -> Result:
        best, options, case = self.tracker.best, self.options, self.job.case
        if best is None:
            cause = "the time limit came" if self.status == "time_limit" else "the search ended"
            raise NoPlanError(f"{cause} before any plan had a verified schedule in every scenario")
        summary = Summary(
            status=self.status,
            method=options.method,
            objective=best.objective,
            bound=self.tracker.bound,
            gap=relative_gap(best.objective, self.tracker.bound),
            bound_covers="all_plans" if options.plan is None else "this_plan",
            investment=investment(case, best.plan),
            scenarios=len(case.scenarios),
            ranks=MPI.COMM_WORLD.size,
            wall_seconds=round(time.monotonic() - self.began, 3),
            case=case.folder.resolve().name,
            solver=options.solver,
            target_gap=options.gap,
            time_limit_seconds=options.time_limit,
            versions={"python": platform.python_version()}
            | {name: metadata.version(name) for name in _PACKAGES},
        )
        run = Run(
            case,
            with_grid_tie(case, best.plan),
            summary,
            {name: outcome.schedule for name, outcome in best.outcomes.items()},
            {name: outcome.energy for name, outcome in best.outcomes.items()},
        )
        write_run(destination.draft, run, self.tracker.history)
        if violations := replay_run(read_run(destination.draft)):
            raise NoPlanError(f"the written run failed verification: {violations[0]}")
        destination.publish()
        numbers = summary.objective, summary.bound, summary.gap, summary.investment
        return Result(destination.folder, summary.status, run.plan, *numbers)
