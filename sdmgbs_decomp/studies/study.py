"""What the studies share: their folder and their runs."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from sdmgbs_decomp.algorithms.run.driver import run_case, search_case
from sdmgbs_decomp.algorithms.run.publishing import Ended
from sdmgbs_decomp.algorithms.run.user_model import with_additions
from sdmgbs_decomp.algorithms.schedules.evaluation import Evaluation
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.errors import NoPlanError
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.faults import all_ranks, claimed
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.results.progress import Progress, Report
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.results.run_folder import Run, read_run
from sdmgbs_decomp.results.study_folder import Figures, Table, write_study


class Missed(str):
    """Why a load cannot be back by its deadline."""


def misses_deadline(error: Exception) -> bool:
    """Each message of `algorithms.run.missed_deadlines` has these words."""
    return " is back within " in str(error)


class Workshop:
    """The methods are collective."""

    def __init__(
        self,
        world: Communicator,
        case: Case,
        options: Options,
        report: Report | None,
        kind: str,
        out: Destination | None,
    ) -> None:
        self.world, self.case, self.options = world, case, options
        self._report, self._kind, self._out = report, kind, out
        self._runs = world.on_leader(lambda: out.draft / "runs" if out else Path())
        self._baselines: dict[Case, Evaluation | None] = {}

    def reporter(self, label: str) -> Report:
        def note(progress: Progress) -> None:
            if self._report and self.world.leads:
                self._report(replace(progress, activity=f"{label}: {progress.activity}"))

        return note

    def run(
        self, name: str, case: Case, plan: Plan | None = None, known: Evaluation | None = None
    ) -> Evaluation | None:
        """Solve, or evaluate a plan, into the run folder of that name."""
        method = "evaluate" if plan else self.options.method
        options = replace(self.options, out=self._runs / name, plan=plan, method=method)
        self.world.wait()
        began, report, baseline = time.monotonic(), self.reporter(name), self._baselines.get(case)
        found = run_case(self.world, case, options, began, report, known, baseline)[1]
        self._baselines[case] = self.world.on_leader(lambda: found.baseline if found else None)
        return found.best if found else None

    def attempt(
        self, name: str, case: Case, plan: Plan | None = None, known: Evaluation | None = None
    ) -> Evaluation | Missed | None:
        """As `run`, but a deadline that cannot be met is a finding, and leaves no folder."""
        try:
            return self.run(name, case, plan, known)
        except NoPlanError as error:
            if not misses_deadline(error):
                raise
            return Missed(error)

    def search_alone(
        self, label: str, case: Case, options: Options, known: Evaluation | None = None
    ) -> Ended | Missed:
        """Not collective: this rank searches by itself, and writes nothing."""
        alone = Communicator(MPI.COMM_SELF)
        case = with_additions(alone, case, options.creator)
        try:
            ended = search_case(alone, case, options, time.monotonic(), self.reporter(label), known)
        except NoPlanError as error:
            if not misses_deadline(error):
                raise
            return Missed(error)
        assert ended is not None
        return ended

    def read(self, name: str) -> Run:
        """Not collective: only the first rank is sure to see the files."""
        return read_run(self._runs / name)

    def finish(
        self,
        tabulate: Callable[[Callable[[str], Run]], tuple[Figures, dict[str, Table]]],
        **keys: object,
    ) -> Study:
        """`tabulate` runs on the first rank, with a function that reads a run by its name."""

        def write() -> Study:
            assert self._out is not None
            figures, tables = tabulate(self.read)
            return write_study(self._out, self._kind, figures, tables, **keys)

        return self.world.on_leader(write)


@contextmanager
def workshop(kind: str, options: Options, report: Report | None) -> Iterator[Workshop]:
    with all_ranks() as world:
        case = world.on_leader(options.load_case)
        name = f"{case.folder.resolve().name}-{kind}"
        claim = partial(Destination, options.out, name, overwrite=options.overwrite, kind="study")
        with claimed(world, claim) as out:
            yield Workshop(world, case, options, report, kind, out)
