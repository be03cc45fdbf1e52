"""Starting and leaving MPI, and whether its library can work with the launcher."""

import gc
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
from typing import NoReturn

from sdmgbs_decomp.errors import InputError, bad_input
from sdmgbs_decomp.this_rank import Launch, launched, speaks, under_srun

# What a job or a step says of itself, and the site's and the user's settings among that.
_JOB_PREFIXES = ("SLURM_", "SLURMD_", "PMI_", "PMIX_")
_SETTING_PREFIXES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "PMIX_MCA_")
# Launchers end a job when one rank fails, so the others leave the first time to say why.
_COURTESY_SECONDS = 3.0


class StrandedError(InputError):
    """Ranks that were started together cannot see each other."""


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
    vendor, launch = MPI.get_vendor()[0], None if alone else launched()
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


def _refuse(launch: Launch, vendor: str) -> NoReturn:
    if vendor == "Open MPI":
        remedy = "srun --mpi=pmix or Open MPI's own mpiexec"
    else:
        remedy = f"srun --mpi=pmi2 or {_mpiexec_path() or 'its own mpiexec'}"
    error = StrandedError(
        f"the ranks that {launch.name} started cannot see each other, as the MPI library is "
        f"{vendor}. Start them with {remedy}, or set MPI4PY_LIBMPI to the launcher's library"
    )
    if not speaks(stranded=True):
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
    gc.freeze()  # Python would otherwise free every Pyomo model first.
    sys.exit(status)
