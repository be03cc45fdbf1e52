"""MPI ranks that this process starts on its own machine.

They send progress and the outcome back through a private folder, so that the caller gets the
same callbacks, result and errors as from work of its own.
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

from sdmgbs_decomp import errors
from sdmgbs_decomp.errors import InputError, NoPlanError, describe, warn
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.launchers import leave, mpiexec, outside_job, start_mpi
from sdmgbs_decomp.results.progress import Progress, Report
from sdmgbs_decomp.this_rank import speaks

T = TypeVar("T")
Work = Callable[[Options, float, Report | None], T]

# The ranks run this copy of the package, even if another is installed.
_SERVE = (
    f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!a}); import sdmgbs_decomp; "
    f"del sys.path[0]; from {__name__} import serve; serve()"
)
_POLL_SECONDS = 0.1
_CLEARING_SECONDS = 10.0
# How long the launcher may take to start the ranks, and to end when they have or it is told to.
_STARTING_SECONDS = 300.0
_ENDING_SECONDS = 3.0
# Open MPI would refuse more ranks than cores, and pin every job's ranks to the same ones.
_DEFAULTS = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_hwloc_base_binding_policy": "none"}
# Hydra would ask the scheduler for hosts and start the ranks there, away from the private folder.
_HERE = {"HYDRA_RMK": "user", "HYDRA_LAUNCHER": "fork", "I_MPI_HYDRA_BOOTSTRAP": "fork"}
_ELSEWHERE = ("HYDRA_HOST_FILE", "HYDRA_BOOTSTRAP", "HYDRA_LAUNCHER")


def warn_of_allocation(ranks: int) -> None:
    """Say so if ranks on this machine would not get the CPUs that SLURM has granted."""
    if "SLURM_JOB_ID" not in os.environ or sys.platform != "linux":
        return
    cpus, nodes = len(os.sched_getaffinity(0)), int(os.environ.get("SLURM_JOB_NUM_NODES", 1))
    if "SLURMD_NODENAME" not in os.environ:
        which = "which may not be one of the job's nodes"
    elif ranks > cpus:
        which = f"where they share {cpus} CPU{'s' * (cpus > 1)}"
    elif nodes > 1:
        which = f"which is one of the job's {nodes} nodes"
    else:
        return
    warn(f"all {ranks} ranks run on this machine, {which}; srun spreads them over the job's CPUs")


def run_on_new_ranks(work: Work[T], options: Options, report: Report | None) -> T:
    command = [mpiexec(), "-n", str(options.ranks), sys.executable, "-P", "-c", _SERVE]
    inherited = {k: v for k, v in outside_job().items() if not k.startswith(_ELSEWHERE)}
    outcomes: list[object] = []
    with tempfile.TemporaryDirectory(prefix="sdmgbs-") as folder:
        request = Path(folder, "request")
        request.write_bytes(pickle.dumps((work, replace(options, ranks=None), time.time())))
        Path(folder, "ranks").touch()
        with request.open("ab") as lifeline:
            fcntl.flock(lifeline, fcntl.LOCK_EX)
            # In a session of its own, so that Ctrl-C does not make the launcher kill the ranks.
            launcher = subprocess.Popen(
                [*command, folder],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env=_DEFAULTS | inherited | _HERE,
                start_new_session=True,
            )
            try:
                _relay(launcher, Path(folder), outcomes, report)
            except KeyboardInterrupt:
                # A first Ctrl-C gives a study the time to clear its folder.
                if not interruption.requested():
                    launcher.send_signal(signal.SIGINT)
                    with suppress(subprocess.TimeoutExpired):
                        launcher.wait(_CLEARING_SECONDS)
                raise
            finally:
                lifeline.close()
                _end(launcher)
    if not outcomes:
        cause = f"a rank was killed or could not start (mpiexec's status is {launcher.returncode})"
        raise NoPlanError(cause + "; --resume continues from the checkpoint" * options.checkpoints)
    if isinstance(outcomes[0], Exception):
        raise outcomes[0]
    return cast(T, outcomes[0])


def _relay(
    launcher: subprocess.Popen[bytes], folder: Path, outcomes: list[object], report: Report | None
) -> None:
    """Pass on the replies while the ranks live. A launcher that has no ranks is not waited for."""
    ended = started = False
    # Counting looks, not seconds, lets a whole job be suspended and continued.
    looks_left = _STARTING_SECONDS / _POLL_SECONDS
    while not ended:
        time.sleep(_POLL_SECONDS)
        looks_left -= 1
        if _is_held(folder / "ranks"):
            started, looks_left = True, _ENDING_SECONDS / _POLL_SECONDS
        ended = launcher.poll() is not None or (started and looks_left < 0)
        if interruption.requested():
            (folder / "stop").touch()
        for path in sorted(folder.glob("*.reply")):
            reply = pickle.loads(path.read_bytes())
            path.unlink()
            if isinstance(reply, str):
                warn(reply)
            elif not isinstance(reply, Progress):
                outcomes.append(reply)
            elif report:
                report(reply)
        if not (started or outcomes) and interruption.requested():
            raise NoPlanError("the run was interrupted before its ranks had started")
        if not started and looks_left < 0:
            raise NoPlanError(f"{mpiexec()} started no ranks in {_STARTING_SECONDS:g} s")


def _end(launcher: subprocess.Popen[bytes]) -> None:
    """With what it has started. One that hangs may not heed SIGTERM."""
    launcher.terminate()
    with suppress(subprocess.TimeoutExpired):
        launcher.wait(_ENDING_SECONDS)
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(launcher.pid, signal.SIGKILL)
    launcher.wait()


def _is_held(path: Path) -> bool:
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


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
        # Never closed: the lock tells the caller that a rank lives.
        fcntl.flock(os.open(folder / "ranks", os.O_RDONLY), fcntl.LOCK_SH)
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
