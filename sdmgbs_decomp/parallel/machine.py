"""What the operating system says of this process: its machine, cores and peak memory."""

import contextlib
import os
import platform
import resource
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI


class Cores(NamedTuple):
    """How many threads a rank may use while the others wait, and on which CPUs, if known."""

    threads: int = 1
    cpus: frozenset[int] = frozenset()

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[int]:
        """Threads that start inside are not bound to this rank's own CPU. Gives their number."""
        if sys.platform != "linux" or not self.cpus:
            yield self.threads
            return
        own = os.sched_getaffinity(0)
        os.sched_setaffinity(0, self.cpus)
        try:
            # A control group for each task would keep some of them back.
            yield min(self.threads, len(os.sched_getaffinity(0)))
        finally:
            os.sched_setaffinity(0, own)


def usable_cores(comm: MPI.Intracomm) -> Cores:
    """Collective: a thread for each rank on this node, on the CPUs that any of them may use."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    each = node.allgather(os.sched_getaffinity(0) if sys.platform == "linux" else set())
    node.Free()
    cpus = frozenset[int]().union(*each)
    return Cores(min(len(each), len(cpus) or os.cpu_count() or 1), cpus)


def describe_machine() -> dict[str, str]:
    """Processors round differently, which can tip a search towards another plan."""
    processor = platform.machine()
    with contextlib.suppress(OSError, IndexError):
        named = Path("/proc/cpuinfo").read_text().split("model name")[1]
        processor = named.partition("\n")[0].strip("\t :")
    vendor, version = MPI.get_vendor()
    mpi = f"{vendor} {'.'.join(map(str, version))}"
    return {"system": platform.platform(), "processor": processor, "mpi": mpi}


def reset_peak_memory() -> None:
    """So that an earlier run in this process does not count. Only Linux allows it."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory_mb() -> float:
    with contextlib.suppress(OSError, IndexError):
        kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
        return round(int(kilobytes) * 1024 / 1e6, 1)
    unit = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6, 1)
