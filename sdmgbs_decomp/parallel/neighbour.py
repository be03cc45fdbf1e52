"""Whether the rank before this one still lives, as told by its operating system.

A heartbeat would stop whenever a solver holds Python's global lock. An idle TCP connection stays
open through that, and breaks when the process ends. Nothing is ever sent or accepted on it.
"""

import socket

from mpi4py import MPI

from sdmgbs_decomp.errors import warn

_CONNECTING_SECONDS = 10.0
# A lost node breaks nothing by itself: it is probed after 30 s, and given up 60 s later.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}


class Neighbour:
    def __init__(self, comm: MPI.Intracomm) -> None:
        """Collective."""
        self.rank, after = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
        hosts, loopback = comm.allgather(socket.gethostname()), "127.0.0.1"
        self._own = socket.create_server((loopback if hosts[after] == hosts[comm.rank] else "", 0))
        port = comm.allgather(self._own.getsockname()[1])[self.rank]
        host = loopback if hosts[self.rank] == hosts[comm.rank] else hosts[self.rank]
        self._line: socket.socket | None = None
        failure = ""
        try:
            self._line = _connect(host, port)
        except OSError as error:
            failure = f"rank {comm.rank} cannot reach {host} ({error.strerror or error})"
        if (failure := next(filter(None, comm.allgather(failure)), "")) and comm.rank == 0:
            warn(f"{failure}, so a killed rank may go unnoticed without srun --kill-on-bad-exit")

    def is_gone(self) -> bool:
        try:
            return self._line is not None and not self._line.recv(1)
        except OSError as error:
            return not isinstance(error, BlockingIOError)

    def close(self) -> None:
        self._own.close()
        if self._line:
            self._line.close()


def _connect(host: str, port: int) -> socket.socket:
    line = socket.create_connection((host, port), _CONNECTING_SECONDS)
    line.setblocking(False)
    line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            line.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return line
