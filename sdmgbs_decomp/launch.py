"""Running a job here, or on MPI ranks that this process starts.

Started ranks send progress and the outcome back through a private folder, so that the
caller gets the same callbacks, result and errors either way.
"""

import fcntl
import itertools
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, cast

from sdmgbs_decomp import errors, interruption
from sdmgbs_decomp.errors import InputError, NoPlanError, bad_input, describe
from sdmgbs_decomp.launchers import launcher_rank, leave, mpiexec, speaks, start_mpi
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.progress import Progress, Report
from sdmgbs_decomp.results.result import Comparison, Result

T = TypeVar("T")
Work = Callable[[Options, float, Report | None], T]

_SERVE = f"from {__name__} import serve; serve()"
_POLL_SECONDS = 0.1
_CLEARING_SECONDS = 10.0
# Open MPI would refuse more ranks than cores, and pin every job's ranks to the same ones.
_OPEN_MPI = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_hwloc_base_binding_policy": "none"}


def run(work: Work[T], options: Options, report: Report | None) -> T:
    """`work` is called on every rank, so it must be a function at the top level of a module."""
    began = time.monotonic()
    if options.ranks is not None and launcher_rank() is not None:
        raise bad_input("--ranks", "", "starts ranks itself; leave it out under mpiexec or srun")
    if options.ranks in (None, 1):
        start_mpi(alone=options.ranks == 1)
        return work(options, began, report)
    return run_on_new_ranks(work, options, report)


def solve(options: Options, report: Report | None) -> Result:
    with interruption.deferred():
        return run(solve_here, options, report)


def solve_here(options: Options, began: float, report: Report | None) -> Result:
    with interruption.deferred(pass_on=False):
        # Importing this takes seconds, which commands that do not solve need not wait for.
        from sdmgbs_decomp.solving.run import execute
        from sdmgbs_decomp.solving.world import all_ranks

        with all_ranks() as world:
            return execute(world, options, began, report)


def compare_here(options: Options, _began: float, report: Report | None) -> Comparison:
    from sdmgbs_decomp.solving.world import all_ranks
    from sdmgbs_decomp.studies.comparison import compare_methods

    with all_ranks() as world:
        return compare_methods(world, options, report)


def run_on_new_ranks(work: Work[T], options: Options, report: Report | None) -> T:
    command = [mpiexec(), "-n", str(options.ranks), sys.executable, "-P", "-c", _SERVE]
    outcomes: list[object] = []
    with tempfile.TemporaryDirectory(prefix="sdmgbs-") as folder:
        request = Path(folder, "request")
        request.write_bytes(pickle.dumps((work, replace(options, ranks=None), time.time())))
        with request.open("ab") as lifeline:
            fcntl.flock(lifeline, fcntl.LOCK_EX)
            # In a session of its own, so that Ctrl-C does not make the launcher kill the ranks.
            ranks = subprocess.Popen(
                [*command, folder],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env=_OPEN_MPI | dict(os.environ),
                start_new_session=True,
            )
            try:
                _relay(ranks, Path(folder), outcomes, report)
            except KeyboardInterrupt:
                # A first Ctrl-C gives a study the time to clear its folder.
                if not interruption.requested():
                    ranks.send_signal(signal.SIGINT)
                    with suppress(subprocess.TimeoutExpired):
                        ranks.wait(_CLEARING_SECONDS)
                raise
            finally:
                lifeline.close()
                ranks.terminate()
                ranks.wait()
    if not outcomes:
        cause = f"a rank was killed or could not start (mpiexec's status is {ranks.returncode})"
        raise NoPlanError(cause + "; --resume continues from the checkpoint" * options.checkpoints)
    if isinstance(outcomes[0], Exception):
        raise outcomes[0]
    return cast(T, outcomes[0])


def _relay(
    ranks: subprocess.Popen[bytes], folder: Path, outcomes: list[object], report: Report | None
) -> None:
    ended = False
    while not ended:
        time.sleep(_POLL_SECONDS)
        ended = ranks.poll() is not None
        if interruption.requested():
            (folder / "stop").touch()
        for path in sorted(folder.glob("*.reply")):
            reply = pickle.loads(path.read_bytes())
            path.unlink()
            if isinstance(reply, str):
                errors.warn(reply)
            elif not isinstance(reply, Progress):
                outcomes.append(reply)
            elif report:
                report(reply)


def serve() -> None:
    """The main program of a started rank."""
    folder, numbers = Path(sys.argv[1]), itertools.count()
    work, options, asked_at = pickle.loads((folder / "request").read_bytes())
    began = time.monotonic() - (time.time() - asked_at)
    threading.Thread(target=_follow_caller, args=(folder,), daemon=True).start()

    def post(reply: object) -> None:
        draft = folder / f"{next(numbers):09d}-{os.getpid()}"
        draft.write_bytes(pickle.dumps(reply))
        draft.rename(draft.with_suffix(".reply"))

    def send(reply: object) -> None:
        if speaks():
            post(reply)

    errors.announce = errors.tell = post
    try:
        start_mpi()
        send(work(options, began, send))
    except (InputError, NoPlanError) as error:
        send(error)
    except Exception as error:
        post(NoPlanError(describe(error)))
    leave(0)


def _follow_caller(folder: Path) -> None:
    """Pass on the caller's request to stop, and end with it. It holds a lock while it lives."""
    with (folder / "request").open("rb") as lifeline:
        while True:
            try:
                fcntl.flock(lifeline, fcntl.LOCK_SH | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if (folder / "stop").exists():
                    interruption.request()
                time.sleep(_POLL_SECONDS)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)
