"""All the ranks of a job. A fault on one ends all, which would otherwise wait for it for ever."""

import gc
import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import NoReturn

from mpi4py import MPI

from sdmgbs_decomp import errors
from sdmgbs_decomp.errors import InputError, NoPlanError, describe
from sdmgbs_decomp.parallel.communicator import Communicator, sleep_until
from sdmgbs_decomp.parallel.neighbour import Neighbour
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.this_rank import under_srun

# mpi-sppy prints a banner when it is imported.
with redirect_stdout(io.StringIO()):
    import mpisppy

# How long a rank that has failed waits for the others to fail in the same way.
_MEETING_SECONDS = 5.0
_LOOK_SECONDS = 0.2
# How long a launcher that is ending the job gets, before a rank that is gone counts as news.
_MOURNING_SECONDS = 5.0


@contextmanager
def all_ranks() -> Iterator[Communicator]:
    world = Communicator(MPI.COMM_WORLD)
    # Pyomo models make much garbage; the libraries need not be scanned along with it.
    gc.freeze()
    # mpi-sppy would print a line for every step that it takes.
    stream, mpisppy.tt_timer.ostream = mpisppy.tt_timer.ostream, None
    try:
        if world.size == 1:
            yield world
        else:
            with _guarded(world.mpi):
                yield world
    finally:
        gc.unfreeze()
        mpisppy.tt_timer.ostream = stream


@contextmanager
def claimed(world: Communicator, claim: Callable[[], Destination]) -> Iterator[Destination | None]:
    """Collective: a folder, which the first rank holds."""
    held: list[Destination] = []
    try:
        world.on_leader(lambda: held.append(claim()))
        yield held[0] if held else None
    finally:
        for destination in held:
            destination.close()


@contextmanager
def _guarded(world: MPI.Intracomm) -> Iterator[None]:
    comm, parting, done = world.Dup(), world.Dup(), threading.Event()
    # srun lets the others run on when a rank dies. mpiexec does not.
    neighbour = Neighbour(comm) if under_srun() else None
    watch = threading.Thread(target=_watch, args=(neighbour, os.getppid(), done), daemon=True)
    watch.start()
    try:
        yield
    except BaseException as error:
        meeting, until = comm.Ibarrier(), time.monotonic() + _MEETING_SECONDS
        sleep_until(lambda: meeting.Test() or time.monotonic() > until)
        meant, shared = isinstance(error, InputError | NoPlanError), meeting.Test()
        if meant and shared:
            raise
        # The lowest rank that has failed ends the job before the others speak.
        time.sleep(_MEETING_SECONDS * (bool(comm.rank) if shared else comm.rank / comm.size))
        failure = NoPlanError(f"Rank {comm.rank} failed, which ends the job. {describe(error)}")
        _end_job(error if isinstance(error, InputError | NoPlanError) else failure)
    finally:
        sleep_until(parting.Ibarrier().Test)
        done.set()
        watch.join()
        if neighbour:
            neighbour.close()
        comm.Free()
        parting.Free()


def _watch(neighbour: Neighbour | None, launcher: int, done: threading.Event) -> None:
    """End with the launcher, and with the neighbour."""
    while not done.wait(_LOOK_SECONDS):
        if os.getppid() != launcher:
            os._exit(1)
        if neighbour and neighbour.is_gone() and not done.wait(_MOURNING_SECONDS):
            cause = "it was killed, ran out of memory or lost its node"
            _end_job(NoPlanError(f"Rank {neighbour.rank} is gone, which ends the job: {cause}."))


def _end_job(error: Exception) -> NoReturn:
    try:
        errors.announce(error)
    except OSError:
        errors.print_error(error)
    # The launcher needs a moment to pass the message on. MPI's own would only repeat it.
    time.sleep(0.5)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    MPI.COMM_WORLD.Abort(errors.exit_status(error))
