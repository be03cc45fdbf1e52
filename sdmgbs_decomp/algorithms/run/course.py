"""The course of a run once its ranks are set up: search or evaluate, improve, correct."""

import math
import time
from collections.abc import Callable
from functools import partial

from sdmgbs_decomp.algorithms.engine.do_nothing import is_unfinished
from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.methods.benders import benders
from sdmgbs_decomp.algorithms.methods.extensive_form import extensive_form
from sdmgbs_decomp.algorithms.methods.known_plan import offer_known_plan
from sdmgbs_decomp.algorithms.methods.plain.driver import solve_plain
from sdmgbs_decomp.algorithms.methods.progressive_hedging import progressive_hedging
from sdmgbs_decomp.algorithms.methods.search import MasterProblem, Search
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import least_costs
from sdmgbs_decomp.algorithms.run.baseline import schedule_baseline
from sdmgbs_decomp.algorithms.run.missed_deadlines import beyond_every_plan, missed_by
from sdmgbs_decomp.algorithms.run.publishing import Ended
from sdmgbs_decomp.algorithms.run.user_model import unmet_rules
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.algorithms.schedules.improvement import (
    first_schedules,
    improve_the_furthest,
    value_bounds,
)
from sdmgbs_decomp.algorithms.schedules.milp import (
    close_in,
    with_fewest_operations,
)
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.errors import NoPlanError, warn
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel import interruption, pulse
from sdmgbs_decomp.results.summary import Held, Status

_LEAST_BOUNDING_SECONDS, _BOUNDING_SHARE = 10.0, 0.1
_Method = Callable[[Search], MasterProblem]


def conclude(options: Options, known: Evaluation | None, job: Job, tracker: Tracker) -> Ended:
    with pulse.heard_by(tracker.pulse):
        _search(options, known, job, tracker)
        return _finish(options, job, tracker)


def _search(options: Options, known: Evaluation | None, job: Job, tracker: Tracker) -> None:
    if isinstance(options.plan, Plan):
        _evaluate(options.plan, job, tracker)
    else:
        _solve(options, known, job, tracker)
    if job.case.additions and not tracker.chosen:
        given = options.plan if isinstance(options.plan, Plan) else None
        if unmet := job.comm.on_leader(lambda: next(unmet_rules(job, given), None)):
            raise NoPlanError(f"{job.case.additions.source}: {unmet}")
    if (nearest := tracker.nearest) and not (tracker.chosen or interruption.requested()):
        raise NoPlanError(
            job.comm.on_leader(lambda: missed_by(job, nearest, given=tracker.of_one_plan))
        )


def _finish(options: Options, job: Job, tracker: Tracker) -> Ended:
    status = _status(job, tracker)
    tracker.end_search()
    baseline = tracker.saved.baseline
    if tracker.chosen and baseline and is_unfinished(baseline):
        _finish_baseline(options, job, tracker, baseline)
    if status != "interrupted" and (chosen := tracker.chosen):
        with tracker.step("improving the worst schedules"):
            better = improve_the_furthest(job, chosen, tracker.tolerance() / 10)
            tracker.exchange(chosen, better)
        if tracker.of_one_plan:
            tracker.offer_bound(better.bound)
        if better.objective < chosen.objective - 1e-9 * abs(chosen.objective):
            tracker.note("improved its worst schedules")
        status = "gap_reached" if tracker.gap_reached else status
    if status == "interrupted":
        tracker.save()
    else:
        # A run that ended by itself gets its time limit anew if it is resumed.
        tracker.save(limit_from_seconds=tracker.seconds)
    if job.case.sheds and (chosen := tracker.chosen):
        tracker.exchange(chosen, with_fewest_operations(job, chosen, tracker.tolerance() / 10))
    if not (linear := tracker.chosen):
        return Ended(job, tracker, status, None, {})
    # These only describe the result, and on a large feeder could take longer than finding it did.
    with job.deadline.within(max(_LEAST_BOUNDING_SECONDS, _BOUNDING_SHARE * tracker.seconds)):
        bounds = value_bounds(job, linear)
    held = _correct(options, job, tracker) if options.ac else None
    if (chosen := tracker.chosen) and chosen.plan != linear.plan:
        bounds = value_bounds(job, chosen, trusted=False)
    if status == "gap_reached" and not tracker.gap_reached:
        status = "stalled"
    return Ended(job, tracker, status, held, bounds)


def _finish_baseline(options: Options, job: Job, tracker: Tracker, known: Evaluation) -> None:
    """Its first share of the time limit did not suffice, and a second has been kept for it."""
    until, share = job.deadline.at, TUNING.run.baseline_share * (options.time_limit or math.inf)
    job.deadline.at = min(until + share, job.deadline.with_plan)
    tracker.set_baseline(schedule_baseline(job, known, share, share).baseline)
    job.deadline.at = until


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


def _solve(options: Options, known: Evaluation | None, job: Job, tracker: Tracker) -> None:
    search = Search(job, tracker)
    if not job.comm.on_leader(search.stage.affordable):
        # The capital budget buys no battery, which leaves the plan that buys nothing.
        tracker.offer_bound(math.inf, "found no battery within the budget")
        return
    search.bound_without_solving()
    offer_known_plan(search, options.from_plan)
    if options.plain:
        solve_plain(options, search)
        return
    search.find_first_plan()
    if tracker.nearest and not tracker.chosen and (cause := beyond_every_plan(job)):
        raise NoPlanError(cause)
    if known:
        tracker.offer_plan(known, "took over an earlier plan")
    if not tracker.finished():
        hedging = partial(progressive_hedging, rho=options.rho or 1)
        methods: dict[str, _Method] = {"benders": benders, "ph": hedging, "ef": extensive_form}
        search.close_gap(methods[options.method](search))


def _evaluate(plan: Plan, job: Job, tracker: Tracker) -> None:
    least = job.risk.total(least_costs(job.case))
    tracker.offer_bound(investment(job.case, plan) + least, "scheduling")
    baseline, done = tracker.saved.baseline, tracker.saved.position.proofs
    same = baseline and baseline.plan == plan and baseline.objective < math.inf
    found = tracker.best or (baseline if same else None)
    found = found or first_schedules(job, plan, tracker.tolerance() / (3 + 3 * job.risk.weight))
    if found is None:
        return
    tracker.offer_plan(found, "evaluated the plan")
    tracker.offer_bound(found.bound, "bounded its value")
    if tracker.finished():
        return
    seconds = math.inf if job.deadline.is_set else TUNING.run.proof_seconds
    for level, proved in enumerate(
        close_in(job, found, tracker.absolute_gap, seconds, done), done + 1
    ):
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
