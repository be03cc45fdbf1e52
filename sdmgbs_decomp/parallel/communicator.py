"""MPI ranks that all run the same code on the same shared results."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

from sdmgbs_decomp.errors import InputError, NoPlanError
from sdmgbs_decomp.parallel import pulse

T = TypeVar("T")

_TICKET_TAG = 77
_LONGEST_PAUSE_SECONDS = 2e-3


def sleep_until(done: Callable[[], object]) -> None:
    """A rank that waits inside MPI spins, and takes a core from one that works."""
    pause = 1e-5
    while not done():
        time.sleep(pause := min(2 * pause, _LONGEST_PAUSE_SECONDS))


class Communicator:
    def __init__(self, comm: MPI.Intracomm) -> None:
        self.mpi, self.rank, self.size = comm, comm.rank, comm.size
        self.leads = comm.rank == 0

    @contextmanager
    def first(self, ranks: int) -> Iterator["Communicator | None"]:
        """Collective: a communicator of at most this many ranks, and None on the others."""
        self.wait()
        comm = self.mpi.Split(0 if self.rank < ranks else MPI.UNDEFINED)
        yield Communicator(MPI.Intracomm(comm)) if comm else None
        if comm:
            comm.Free()

    def wait(self) -> None:
        barrier = self.mpi.Ibarrier()

        def passed() -> bool:
            pulse.beat()
            return barrier.Test()

        sleep_until(passed)

    def gather(self, local: T) -> list[T]:
        if self.size == 1:
            return [local]
        self.wait()
        return self.mpi.allgather(local)

    def on_leader(self, work: Callable[[], T]) -> T:
        """Do something once and share the result. An error meant for the user is raised on all."""
        outcome: tuple[T] | Exception | None = None
        if self.leads:
            try:
                outcome = (work(),)
            except (InputError, NoPlanError) as error:
                outcome = error
        if self.size > 1:
            self.wait()
            outcome = self.mpi.bcast(outcome)
        if isinstance(outcome, Exception):
            raise outcome
        assert outcome is not None
        return outcome[0]

    def deal(self, count: int) -> Iterator[int]:
        """Collective: each number below `count` goes to the first rank that is free for it.

        A thread of the first rank hands them out, so that rank can work too. One-sided MPI would
        make the others wait for it, wherever the network has no atomic operations.
        """
        comm = self.mpi
        if comm.size == 1 or count <= comm.size or MPI.Query_thread() < MPI.THREAD_SERIALIZED:
            yield from range(comm.rank, count, comm.size)
            return
        tickets, ticket = itertools.count(comm.size), comm.rank
        clerk = threading.Thread(target=self._hand_out, args=(tickets, count), daemon=True)
        if self.leads:
            clerk.start()
        while ticket < count:
            yield ticket
            ticket = next(tickets) if self.leads else self._ask()
        if self.leads:
            clerk.join()

    def _ask(self) -> int:
        self.mpi.send(self.rank, 0, _TICKET_TAG)
        sleep_until(lambda: self.mpi.iprobe(0, _TICKET_TAG))
        return int(self.mpi.recv(source=0, tag=_TICKET_TAG))

    def _hand_out(self, tickets: Iterator[int], count: int) -> None:
        working = self.size - 1
        while working:
            sleep_until(lambda: self.mpi.iprobe(tag=_TICKET_TAG))
            asker, ticket = self.mpi.recv(tag=_TICKET_TAG), next(tickets)
            self.mpi.send(ticket, asker, _TICKET_TAG)
            working -= ticket >= count
