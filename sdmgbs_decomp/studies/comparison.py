"""The three methods on one case, one after the other, with the same time and ranks."""

import time
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from sdmgbs_decomp.algorithms.methods.plain.driver import check_plain, method_of
from sdmgbs_decomp.algorithms.run.driver import execute
from sdmgbs_decomp.case.io.documents import FORMAT, write_json
from sdmgbs_decomp.errors import NoPlanError, warn
from sdmgbs_decomp.options import METHODS, Options
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.faults import claimed
from sdmgbs_decomp.results.convergence import panels
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.progress import Progress, Report
from sdmgbs_decomp.results.result import Comparison, MethodResult
from sdmgbs_decomp.results.run_folder import read_summary
from sdmgbs_decomp.studies.convergence_plots import convergence_figure, gap_figure
from sdmgbs_decomp.studies.study import misses_deadline


def compare_methods(world: Communicator, options: Options, report: Report | None) -> Comparison:
    """A finished run stays in the folder whatever becomes of the later ones."""

    def options_of(method: str) -> Options:
        extensions = tuple(x for x in options.extensions if method_of(x) == method)
        rho = options.rho if method == "ph" else None
        return replace(options, method=method, extensions=extensions, rho=rho)

    def claim() -> Destination:
        case = options.load_case()
        for method in METHODS if options.plain else ():
            check_plain(options_of(method))
        name = f"{case.folder.resolve().name}-compare"
        return Destination(options.out, name, overwrite=options.overwrite, kind="comparison")

    def attempt(method: str) -> MethodResult:
        def note(progress: Progress) -> None:
            seen[method].append(progress)
            if report:
                report(replace(progress, activity=f"{method}: {progress.activity}"))

        world.wait()
        began = time.monotonic()
        try:
            execute(world, replace(options_of(method), out=folder / method), began, note)
        except NoPlanError as error:
            if misses_deadline(error):
                warn(f"{method}: {error}")
            seconds = round(time.monotonic() - began, 3)
            return world.on_leader(lambda: MethodResult(method, "no_plan", seconds))
        return world.on_leader(lambda: _row(folder / method, seen[method]))

    def write() -> None:
        assert destination is not None
        table = pd.DataFrame(map(asdict, rows)).convert_dtypes()
        table.to_csv(destination.draft / "comparison.csv", index=False, lineterminator="\n")
        drawn = panels({x.method: folder / x.method for x in rows if x.status != "no_plan"})
        gap_figure(drawn, options.gap).savefig(destination.draft / "gap.png", dpi=150)
        convergence_figure(drawn).savefig(destination.draft / "convergence.png", dpi=150)
        settings = {"target_gap": options.gap, "time_limit_seconds": options.time_limit}
        settings |= {"target_benefit_gap": options.benefit_gap, "rho": options.rho}
        content = {"format": FORMAT, "ranks": world.size, "solver": options.solver, **settings}
        write_json(destination.draft / "comparison.json", content | {"plain": options.plain})
        destination.publish()

    seen: dict[str, list[Progress]] = {method: [] for method in METHODS}
    with claimed(world, claim) as destination:
        folder = world.on_leader(lambda: destination.folder if destination else Path())
        # The extensive form comes last, as the memory that it takes is not all given back.
        rows = tuple(map(attempt, METHODS))
        world.on_leader(write)
    return Comparison(folder, rows)


def _row(run: Path, seen: list[Progress]) -> MethodResult:
    summary = read_summary(run)
    return MethodResult(
        method=summary.method,
        status=summary.status,
        seconds=summary.wall_seconds,
        first_plan_seconds=next(x.seconds for x in seen if x.objective is not None),
        objective=summary.objective,
        bound=summary.bound,
        gap=summary.gap,
        peak_memory_mb=summary.peak_memory_mb,
        iterations=summary.iterations,
        plan_from=summary.plan_from,
        method_bound=summary.method_bound,
        benefit=summary.benefit,
        benefit_gap=summary.benefit_gap,
        **(summary.model_size or {}),
    )
