"""What started this process, and whether it speaks for the job. It needs no MPI library."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


class Launch(NamedTuple):
    name: str
    size: int
    rank: int


def launched() -> Launch | None:
    """The innermost launcher, as each passes on the variables of those around it."""
    environment = os.environ
    rank = next((int(environment[x]) for x in _RANK_VARIABLES if x in environment), None)
    if "OMPI_COMM_WORLD_SIZE" in environment:
        return Launch("Open MPI's mpiexec", int(environment["OMPI_COMM_WORLD_SIZE"]), rank or 0)
    size, tasks = (int(environment.get(x, 0)) for x in ("PMI_SIZE", "SLURM_STEP_NUM_TASKS"))
    if not tasks or "MPI_LOCALRANKID" in environment or 1 < size != tasks:
        name = "MPICH's mpiexec" if size else "this launcher"
        return None if rank is None else Launch(name, size, rank)
    if tasks == 1 or _outside_the_step():
        return None
    name = f"srun --mpi={environment.get('SLURM_MPI_TYPE', 'none')}"
    return Launch(name, tasks, int(environment.get("SLURM_PROCID", rank or 0)))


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
    return launched() is not None and any(name in os.environ for name in _RANK_VARIABLES)


def under_srun() -> bool:
    """Whether srun itself started this process, as one of several."""
    return (launch := launched()) is not None and launch.name.startswith("srun")


def speaks(*, stranded: bool = False) -> bool:
    """Whether this process prints for the job. `stranded` ranks cannot see each other."""
    mpi = sys.modules.get("mpi4py.MPI")
    if not stranded and mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized():
        return not mpi.COMM_WORLD.rank
    return not ((launch := launched()) and launch.rank and (stranded or is_rank()))
