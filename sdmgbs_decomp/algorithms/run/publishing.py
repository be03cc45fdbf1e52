"""From the best plan to a run folder: write it, read it back, verify it, move it into place."""

import json
import math
import platform
import shlex
from dataclasses import asdict, replace
from importlib import metadata
from typing import Any, NamedTuple

from sdmgbs_decomp.algorithms.engine.do_nothing import caveats
from sdmgbs_decomp.algorithms.engine.tracker import Tracker
from sdmgbs_decomp.algorithms.problem.false_bounds import at_most
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.run.user_model import check_against_creator
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case, writing
from sdmgbs_decomp.case.io.documents import write_json
from sdmgbs_decomp.case.plan import Plan, buys_nothing, investment, plan_document, with_grid_tie
from sdmgbs_decomp.errors import NoPlanError
from sdmgbs_decomp.options import FROM_PLAN, Options
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.machine import describe_machine, peak_memory_mb
from sdmgbs_decomp.reporting.writing import write_run_report
from sdmgbs_decomp.results.benefit import Benefit
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.island_checks import write_island_checks
from sdmgbs_decomp.results.result import Result
from sdmgbs_decomp.results.run_folder import Baseline, Run, read_run, write_run
from sdmgbs_decomp.results.summary import Held, Module, Status, Summary, relative_gap
from sdmgbs_decomp.verification.accounts import money, unserved_cvar
from sdmgbs_decomp.verification.energising import island_checks
from sdmgbs_decomp.verification.replay import replay_baseline, replay_run, replay_schedule

_PACKAGES = ("sdmgbs-decomp", "highspy", "mpi-sppy", "mpi4py", "numpy", "pandas", "pyomo", "scipy")
_ENDINGS = {"time_limit": "the time limit came", "interrupted": "the run was interrupted"}


class Ended(NamedTuple):
    job: Job
    tracker: Tracker
    status: Status
    held: Held | None
    value_bounds: dict[str, float]
    spokes: bool = False
    repeatable: bool = False


def publish(
    world: Communicator,
    case: Case,
    ended: Ended | None,
    options: Options,
    destination: Destination | None,
) -> Result:
    """Collective. Only the first rank needs `ended` and `destination`, and touches any file."""
    memory_mb = max(world.gather(peak_memory_mb()))

    def write() -> Run:
        assert ended is not None and destination is not None
        run = _run(ended, options, world.size, memory_mb)
        with writing(destination.folder):
            write_run(destination.draft, run, ended.tracker.history, ended.tracker.steps.totals())
            if isinstance(options.from_plan, Plan):
                write_json(destination.draft / FROM_PLAN, plan_document(options.from_plan))
        return read_run(destination.draft)

    stored = world.on_leader(write)
    if options.creator:
        check_against_creator(world, case, options.creator, world.on_leader(lambda: _added(ended)))
    mine = list(stored.case.scenarios.values())[world.rank :: world.size]
    local = {
        s.name: replay_schedule(stored.case, stored.plan, s, stored.schedules[s.name]) for s in mine
    }
    replays = {name: replay for part in world.gather(local) for name, replay in part.items()}
    local = {s.name: replay_baseline(stored, s) for s in mine}
    without = {name: replay for part in world.gather(local) for name, replay in part.items()}
    own = {
        s.name: island_checks(stored.case, stored.plan, s, stored.schedules[s.name]) for s in mine
    }
    checked = {name: found for part in world.gather(own) for name, found in part.items()}

    def move() -> Result:
        assert destination is not None
        if violations := replay_run(stored, replays, without):
            raise NoPlanError(f"the written run failed verification: {violations[0]}")
        checks = [x for name in stored.case.scenarios for x in checked[name]]
        with writing(destination.folder):
            write_island_checks(destination.draft, stored.case, checks)
            destination.publish()
        if options.report:
            write_run_report(destination.folder, replace(stored, island_checks=checks), ())
        summary = stored.summary
        numbers = summary.objective, summary.bound, summary.gap, summary.investment
        gains = {key: getattr(summary, key) for key in Benefit._fields}
        return Result(
            destination.folder, summary.status, stored.plan, *numbers, summary.money, **gains
        )

    return world.on_leader(move)


def _added(ended: Ended | None) -> dict[str, tuple[tuple[float, ...], float]]:
    assert ended is not None and ended.tracker.chosen is not None
    return {n: (x.added_values, x.added_cost) for n, x in ended.tracker.chosen.outcomes.items()}


def _of_the_method(tracker: Tracker) -> dict[str, Any]:
    own = min(tracker.method_bound, tracker.bound)
    return {
        "plan_from": tracker.plan_from if tracker.chosen is tracker.best else "search",
        "iterations": tracker.iterations,
        "method_bound": own if own > -math.inf else None,
    }


def _run(ended: Ended, options: Options, ranks: int, memory_mb: float) -> Run:
    job, tracker, status, held, bounds, spokes, repeatable = ended
    best, case, baseline = tracker.chosen, job.case, tracker.saved.baseline
    if best is None or baseline is None or (benefit := tracker.benefit) is None:
        cause = _ENDINGS.get(status, "the search ended")
        raise NoPlanError(f"{cause} before any plan had a verified schedule in every scenario")
    figures, creator = None, options.creator
    baseline = best if buys_nothing(case, best.plan) else baseline
    if case.settings.money:
        figures = money(case, best.plan, best.values, baseline.values, tracker.bound)
    without = Baseline(with_grid_tie(case, baseline.plan), baseline.schedules, baseline.added_costs)
    flags = replace(options, spokes=spokes if options.method == "ph" else None).flags()
    command = ["sdmgbs", "evaluate" if options.plan else "solve", "case", *flags]
    summary = Summary(
        status=status,
        method=options.method,
        objective=best.objective,
        bound=tracker.bound,
        gap=relative_gap(best.objective, tracker.bound),
        **benefit._asdict(),
        do_nothing_caveats=caveats(case, baseline),
        **({} if options.plan else _of_the_method(tracker)),
        bound_covers="all_plans" if options.plan is None else "this_plan",
        investment=investment(case, best.plan),
        scenarios=len(case.scenarios),
        ranks=ranks,
        wall_seconds=round(tracker.seconds, 3),
        peak_memory_mb=memory_mb,
        model_size=job.model_size._asdict() if job.model_size else None,
        case=case.folder.resolve().name,
        solver=options.solver,
        target_gap=options.gap,
        target_benefit_gap=options.benefit_gap,
        time_limit_seconds=options.time_limit,
        versions={"python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
        unserved_cvar=unserved_cvar(case, best.values),
        money=figures,
        schedules_valued_until="grid_return" if figures else "horizon_end",
        case_columns="all",
        ac=held,
        module=Module(name=creator.name, sha256=creator.sha256) if creator else None,
        plain=options.plain,
        rho=options.rho,
        extensions=tuple(x.name for x in options.extensions),
        command=shlex.join([*command, "--ranks", str(ranks)]),
        repeatable=repeatable and not options.extensions and not (creator and creator.path is None),
        resumes=tracker.saved.resumes,
        machine=describe_machine(),
        tuning=json.loads(json.dumps(asdict(TUNING))),
    )
    energies = {name: outcome.energy for name, outcome in best.outcomes.items()}
    return Run(
        case,
        with_grid_tie(case, best.plan),
        summary,
        best.schedules,
        energies,
        without,
        best.added_costs,
        value_bounds={
            name: -at_most(-bounds[name], -x, f"the bound for scenario {name}")
            for name, x in best.values.items()
        },
    )
