"""What started this process, and whether the MPI library can work with it."""

import os
import shutil
import sys
import sysconfig
import threading
import time
import warnings
from typing import NamedTuple, NoReturn

from sdmgbs_decomp.errors import InputError, bad_input

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# The first that is set counts, as an mpiexec may itself run inside a SLURM step.
_SIZE_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "Open MPI's mpiexec",
    "PMI_SIZE": "MPICH's mpiexec",
    "SLURM_STEP_NUM_TASKS": "srun",
}
# Launchers end a job when one rank fails, so the others leave the first time to say why.
_COURTESY_SECONDS = 3.0


class StrandedError(InputError):
    """Ranks that were started together cannot see each other."""


class _Launch(NamedTuple):
    name: str
    size: int


def launcher_rank() -> int | None:
    """This process's rank if mpiexec or srun started it, found without starting MPI."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), None)


def speaks(error: BaseException | None = None) -> bool:
    """Whether this process prints for the job."""
    if isinstance(error, StrandedError):
        return not (launcher_rank() or int(os.environ.get("SLURM_PROCID", 0)))
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return not (launcher_rank() or (mpi and running and mpi.COMM_WORLD.rank))


def under_srun() -> bool:
    """Whether srun itself started this process, as one of several."""
    launch = _launch()
    return launch.size > 1 and launch.name.startswith("srun")


def _launch() -> _Launch:
    environment = os.environ
    variable = next((name for name in _SIZE_VARIABLES if name in environment), None)
    # Of the tasks of `srun --pty`, only the first runs the shell.
    if variable is None or (variable.startswith("SLURM") and "SLURM_PTY_PORT" in environment):
        return _Launch("this launcher", 1)
    name = _SIZE_VARIABLES[variable]
    if name == "srun" or (variable == "PMI_SIZE" and "SLURM_PROCID" in environment):
        hydra = "MPI_LOCALRANKID" in environment
        name = name if hydra else f"srun --mpi={environment.get('SLURM_MPI_TYPE', 'none')}"
    return _Launch(name, int(environment[variable]))


def start_mpi(*, alone: bool = False) -> None:
    """Start MPI, or refuse if the launcher's ranks would not form one job. `alone` expects none."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise bad_input("MPI4PY_LIBMPI", "", " ".join(str(error).split())) from None
    vendor, launch = MPI.get_vendor()[0], _launch()
    if not MPI.Is_initialized():
        # These pairs would abort inside the library, with nothing said of the remedy.
        pmix, pmi = "PMIX_RANK" in os.environ, "PMI_RANK" in os.environ
        lacks_pmix = vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower()
        if (pmix and not pmi and lacks_pmix) or (
            vendor == "Open MPI" and under_srun() and not (pmix or pmi)
        ):
            _refuse(launch, vendor)
        MPI.Init_thread()
    if MPI.COMM_WORLD.size == 1 < launch.size and not alone:
        _refuse(launch, vendor)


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
