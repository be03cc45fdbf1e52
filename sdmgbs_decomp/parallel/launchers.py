"""What started this process, and whether the MPI library can work with it."""

import os
import re
import shutil
import sys
import sysconfig
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

from sdmgbs_decomp.errors import InputError, bad_input

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
# What a job or a step says of itself, and the site's and the user's settings among that.
_JOB_PREFIXES = ("SLURM_", "SLURMD_", "PMI_", "PMIX_")
_SETTING_PREFIXES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "PMIX_MCA_")
# Launchers end a job when one rank fails, so the others leave the first time to say why.
_COURTESY_SECONDS = 3.0


class StrandedError(InputError):
    """Ranks that were started together cannot see each other."""


class _Launch(NamedTuple):
    name: str
    size: int
    rank: int


def _launch() -> _Launch | None:
    """The innermost launcher, as each passes on the variables of those around it."""
    environment = os.environ
    rank = next((int(environment[x]) for x in _RANK_VARIABLES if x in environment), None)
    if "OMPI_COMM_WORLD_SIZE" in environment:
        return _Launch("Open MPI's mpiexec", int(environment["OMPI_COMM_WORLD_SIZE"]), rank or 0)
    size, tasks = (int(environment.get(x, 0)) for x in ("PMI_SIZE", "SLURM_STEP_NUM_TASKS"))
    if not tasks or "MPI_LOCALRANKID" in environment or 1 < size != tasks:
        name = "MPICH's mpiexec" if size else "this launcher"
        return None if rank is None else _Launch(name, size, rank)
    if tasks == 1 or _outside_the_step():
        return None
    name = f"srun --mpi={environment.get('SLURM_MPI_TYPE', 'none')}"
    return _Launch(name, tasks, int(environment.get("SLURM_PROCID", rank or 0)))


def _outside_the_step() -> bool:
    """Whether the other tasks of the step that the variables describe do not run this command.

    So it is at the prompt of `srun --pty`, and in the script of a job submitted from a step.
    """
    at_terminal = "SLURM_PTY_PORT" in os.environ
    if (task := os.environ.get("SLURM_TASK_PID")) is None:
        return at_terminal
    try:
        if b"/slurm_script\0" in Path("/proc", task, "cmdline").read_bytes():
            return True
        # A shell gives each typed command a process group of its own; a script does not.
        typed = os.getpgid(int(task)) != os.getpgrp() or hasattr(sys, "ps1")
        return at_terminal and typed and Path("/proc", task, "fd/0").readlink().match("pts/*")
    except OSError:
        return at_terminal and os.isatty(0)


def is_rank() -> bool:
    """Whether a launcher expects this process to join an MPI job, found without starting MPI."""
    return _launch() is not None and any(name in os.environ for name in _RANK_VARIABLES)


def under_srun() -> bool:
    """Whether srun itself started this process, as one of several."""
    return (launch := _launch()) is not None and launch.name.startswith("srun")


def speaks(error: BaseException | None = None) -> bool:
    """Whether this process prints for the job."""
    stranded, mpi = isinstance(error, StrandedError), sys.modules.get("mpi4py.MPI")
    if not stranded and mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized():
        return not mpi.COMM_WORLD.rank
    return not ((launch := _launch()) and launch.rank and (stranded or is_rank()))


def outside_job() -> dict[str, str]:
    """The environment without the job and the step that this process may be in."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_JOB_PREFIXES) or name.startswith(_SETTING_PREFIXES)
    }


@contextmanager
def _hidden(names: set[str]) -> Iterator[None]:
    hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)


def start_mpi(*, alone: bool = False) -> None:
    """Start MPI, or refuse if the launcher's ranks would not form one job. `alone` joins none."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise bad_input("MPI4PY_LIBMPI", "", " ".join(str(error).split())) from None
    vendor, launch = MPI.get_vendor()[0], None if alone else _launch()
    if not MPI.Is_initialized():
        # These pairs would abort inside the library, with nothing said of the remedy.
        pmix, pmi = "PMIX_RANK" in os.environ, "PMI_RANK" in os.environ
        lacks_pmix = vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower()
        if launch and (
            (pmix and not pmi and lacks_pmix)
            or (vendor == "Open MPI" and under_srun() and not (pmix or pmi))
        ):
            _refuse(launch, vendor)
        misleading = os.environ.keys() - outside_job().keys()
        if launch:
            # MPICH would choose PMIx, which it lacks, on seeing an outer step's variables.
            misleading = {x for x in misleading if lacks_pmix and x.startswith("PMIX_")}
        with _hidden(misleading):
            MPI.Init_thread()
        MPI.COMM_WORLD.Barrier()
        _unname_shared_memory()
    if launch and MPI.COMM_WORLD.size == 1 < launch.size:
        _refuse(launch, vendor)


def _unname_shared_memory() -> None:
    """MPICH 5 names it after the job and the step, and a killed job leaves it behind.

    The next job of that name would crash or hang on it. Ranks that have opened it need no name.
    """
    with suppress(OSError):
        mapped = Path("/proc/self/maps").read_text(errors="replace")
        for name in set(re.findall(r"/dev/shm/mpich_shm_\w+$", mapped, re.MULTILINE)):
            Path(name).unlink(missing_ok=True)


def _refuse(launch: _Launch, vendor: str) -> NoReturn:
    if vendor == "Open MPI":
        remedy = "srun --mpi=pmix or Open MPI's own mpiexec"
    else:
        remedy = f"srun --mpi=pmi2 or {_mpiexec_path() or 'its own mpiexec'}"
    error = StrandedError(
        f"the ranks that {launch.name} started cannot see each other, as the MPI library is "
        f"{vendor}. Start them with {remedy}, or set MPI4PY_LIBMPI to the launcher's library"
    )
    if not speaks(error):
        time.sleep(_COURTESY_SECONDS)
    raise error


def _mpiexec_path() -> str | None:
    """The launcher must match the library: the wheel's own, unless a site's library is selected."""
    wheel = sysconfig.get_path("scripts")
    others = os.pathsep.join(
        x for x in os.get_exec_path() if os.path.realpath(x) != os.path.realpath(wheel)
    )
    first = others if "MPI4PY_LIBMPI" in os.environ else wheel
    return shutil.which("mpiexec", path=first) or shutil.which("mpiexec")


def mpiexec() -> str:
    if (path := _mpiexec_path()) is None:
        raise bad_input("--ranks", "", "needs mpiexec, which is not on the PATH")
    return path


def leave(status: int) -> NoReturn:
    """Exit, without waiting for a solver that was left running when a signal came."""
    if sum(not thread.daemon for thread in threading.enumerate()) > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized():
            mpi.Finalize()
        os._exit(status)
    sys.exit(status)
