"""All the ranks of a job. A fault on one ends all, which would otherwise wait for it for ever."""

import gc
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

import mpisppy
from mpi4py import MPI

from sdmgbs_decomp import errors
from sdmgbs_decomp.errors import InputError, NoPlanError, describe
from sdmgbs_decomp.launchers import under_srun
from sdmgbs_decomp.results.destination import Destination
from sdmgbs_decomp.solving.team import Team, sleep_until

# How long a rank that has failed waits for the others to fail in the same way.
_MEETING_SECONDS = 5.0
_BEAT_SECONDS = 0.2
# Counting beats, not seconds, lets a whole job be suspended and continued.
_MOST_MISSED_BEATS = 100


@contextmanager
def all_ranks() -> Iterator[Team]:
    world = Team(MPI.COMM_WORLD)
    # Pyomo models make much garbage; the libraries need not be scanned along with it.
    gc.freeze()
    # mpi-sppy would print a line for every step that it takes.
    stream, mpisppy.tt_timer.ostream = mpisppy.tt_timer.ostream, None
    try:
        if world.comm.size == 1:
            yield world
        else:
            with _guarded(world.comm):
                yield world
    finally:
        gc.unfreeze()
        mpisppy.tt_timer.ostream = stream


@contextmanager
def claimed(world: Team, claim: Callable[[], Destination]) -> Iterator[Destination | None]:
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
    comm, done = world.Dup(), threading.Event()
    watch = threading.Thread(target=_watch, args=(comm, os.getppid(), done), daemon=True)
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
        done.set()
        watch.join()
        comm.Free()


def _watch(comm: MPI.Intracomm, launcher: int, done: threading.Event) -> None:
    """End with the launcher. srun lets the others run on when a rank dies, so there each rank
    also listens for the beat of the one before it."""
    beating = listening = under_srun() and MPI.Query_thread() == MPI.THREAD_MULTIPLE
    before, after, missed = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size, 0
    sent: list[MPI.Request] = []
    while not done.is_set() or beating or listening:
        time.sleep(_BEAT_SECONDS) if done.is_set() else done.wait(_BEAT_SECONDS)
        if os.getppid() != launcher:
            os._exit(1)
        missed += listening
        with suppress(MPI.Exception):
            if beating:
                beating = not done.is_set()
                sent = [*(x for x in sent if not x.Test()), comm.isend(beating, after)]
            while listening and comm.iprobe(before):
                listening, missed = comm.recv(source=before), 0
        if missed > _MOST_MISSED_BEATS:
            cause = "it was killed, ran out of memory or lost its node"
            _end_job(NoPlanError(f"Rank {before} is gone, which ends the job: {cause}."))
    if sent:
        MPI.Request.Waitall(sent)


def _end_job(error: Exception) -> NoReturn:
    try:
        errors.announce(error)
    except OSError:
        errors.print_error(error)
    # The launcher needs a moment to pass the message on. MPI's own would only repeat it.
    time.sleep(0.5)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    MPI.COMM_WORLD.Abort(errors.exit_status(error))
