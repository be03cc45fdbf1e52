"""Running a job here, or on MPI ranks that this process starts.

Started ranks send progress and the outcome back through a private folder, so that the
caller gets the same callbacks, result and errors either way.
"""

import os
import pickle
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, cast

from sdmgbs_decomp.errors import InputError, NoPlanError, bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.progress import Progress, Report
from sdmgbs_decomp.results.result import Comparison, Result

T = TypeVar("T")
Work = Callable[[Options, float, Report | None], T]

_SERVE = f"from {__name__} import serve; serve()"
_LAUNCHER_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def launcher_rank() -> int | None:
    """This process's rank if mpiexec or srun started it, found without starting MPI."""
    return next((int(os.environ[name]) for name in _LAUNCHER_VARIABLES if name in os.environ), None)


def run(work: Work[T], options: Options, report: Report | None) -> T:
    """`work` is called on every rank, so it must be a function at the top level of a module."""
    began = time.monotonic()
    if options.ranks is not None and launcher_rank() is not None:
        raise bad_input("--ranks", "", "starts ranks itself; leave it out under mpiexec or srun")
    if options.ranks in (None, 1):
        return work(options, began, report)
    return _run_on_new_ranks(work, options, began, report)


def solve_here(options: Options, began: float, report: Report | None) -> Result:
    # Importing this starts MPI, which commands that do not solve have no use for.
    from sdmgbs_decomp.solving.run import all_ranks, execute

    with all_ranks() as world:
        return execute(world, options, began, report)


def compare_here(options: Options, _began: float, report: Report | None) -> Comparison:
    from sdmgbs_decomp.solving.run import all_ranks
    from sdmgbs_decomp.studies.comparison import compare_methods

    with all_ranks() as world:
        return compare_methods(world, options, report)


def _run_on_new_ranks(work: Work[T], options: Options, began: float, report: Report | None) -> T:
    # The launcher must match the library: the wheel's own, unless a site's library is selected.
    wheel = None if "MPI4PY_LIBMPI" in os.environ else sysconfig.get_path("scripts")
    mpiexec = shutil.which("mpiexec", path=wheel) or shutil.which("mpiexec")
    if mpiexec is None:
        raise bad_input("--ranks", "", "needs mpiexec, which is not on the PATH")
    with tempfile.TemporaryDirectory(prefix="sdmgbs-") as folder:
        request, replies = Path(folder, "request"), Path(folder, "replies")
        request.write_bytes(
            pickle.dumps(
                (work, replace(options, ranks=None), time.time() - (time.monotonic() - began))
            )
        )
        replies.mkdir()
        command = [mpiexec, "-n", str(options.ranks), sys.executable, "-P", "-c", _SERVE, folder]
        outcome: object = NoPlanError("the ranks ended without a result")
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as ranks:
            try:
                while True:
                    ended = ranks.poll() is not None
                    for path in sorted(replies.glob("*.reply")):
                        reply = pickle.loads(path.read_bytes())
                        path.unlink()
                        if not isinstance(reply, Progress):
                            outcome = reply
                        elif report:
                            report(reply)
                    if ended:
                        break
                    time.sleep(0.1)
            finally:
                ranks.terminate()
    if isinstance(outcome, Exception):
        raise outcome
    return cast(T, outcome)


def serve() -> None:
    """The main program of a started rank."""
    folder, sent = Path(sys.argv[1]), 0
    work, options, asked_at = pickle.loads((folder / "request").read_bytes())
    began = time.monotonic() - (time.time() - asked_at)

    def send(reply: object) -> None:
        nonlocal sent
        if not launcher_rank():
            draft = folder / "replies" / f"{(sent := sent + 1):09d}"
            draft.write_bytes(pickle.dumps(reply))
            draft.rename(draft.with_suffix(".reply"))

    try:
        send(work(options, began, send))
    except (InputError, NoPlanError) as error:
        send(error)
