"""What the operating system says of this process: its machine, cores and peak memory."""

import contextlib
import os
import platform
import resource
import sys
from pathlib import Path

from mpi4py import MPI


def usable_cores(comm: MPI.Intracomm) -> int:
    """Collective: one core for each rank on this node, as far as this rank may run on them."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks = node.size
    node.Free()
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(ranks, allowed or 1)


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
