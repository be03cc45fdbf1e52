"""A real SLURM with two nodes on loopback, and Debian's Open MPI."""

import os
import shutil
import socket
import subprocess
import sysconfig
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from support.commands import SCRIPTS, run, wait_for

_CONFIGURATION = """\
ClusterName=tests
SlurmUser=root
SlurmctldHost=localhost
SlurmctldPort={ports[0]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}
SlurmctldPidFile={home}/controller.pid
SlurmdPidFile={home}/%n.pid
SlurmdSpoolDir={home}/%n
TmpFS={home}
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
NodeName=one NodeHostname=localhost Port={ports[1]} CPUs=2
NodeName=two NodeHostname=localhost Port={ports[2]} CPUs=2
PartitionName=first Nodes=ALL Default=YES
PartitionName=second Nodes=ALL
"""


def _free_ports(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [held.getsockname()[1] for held in sockets]


@pytest.fixture(scope="session")
def _scheduler():
    programs = "munged", "slurmctld", "slurmd", "sbatch", "unshare"
    if os.geteuid() or not all(map(shutil.which, programs)):
        pytest.skip("starts a SLURM; needs root and slurmctld, slurmd, slurm-client and munge")
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        path, key = home / "slurm.conf", home / "munge.key"
        path.write_text(_CONFIGURATION.format(home=home, ports=_free_ports(3)))
        key.touch(0o400)
        key.write_bytes(os.urandom(128))
        log = stack.enter_context((home / "daemons.log").open("w"))

        def daemon(*command):
            # The daemons listen at the address of their host's name.
            private = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "-"]
            process = subprocess.Popen([*private, *command], stdout=log, stderr=log, cwd=home)
            stack.enter_context(process)
            stack.callback(process.terminate)

        files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
        daemon("munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        wait_for((home / "munge.socket").exists, 60)
        daemon("slurmctld", "-D", "-f", path)
        for node in ("one", "two"):
            daemon("slurmd", "-D", "-f", path, "-N", node)
        asking = ["env", f"SLURM_CONF={path}", "sinfo", "--noheader", "--format=%t"]
        wait_for(lambda: run(asking, home).stdout.split() == ["idle"], 120)
        yield path


@pytest.fixture
def slurm(_scheduler, monkeypatch, tmp_path):
    monkeypatch.setenv("SLURM_CONF", str(_scheduler))
    monkeypatch.setenv("PATH", f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}")
    yield
    for job in run(["squeue", "--noheader", "--format=%F"], tmp_path).stdout.split():
        run(["scancel", job], tmp_path)
    wait_for(lambda: not run(["squeue", "--noheader"], tmp_path).stdout)


@pytest.fixture
def open_mpi(monkeypatch):
    """The setting that selects its library."""
    library = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH") or "", "libmpi.so.40")
    if not (library.exists() and shutil.which("mpiexec.openmpi")):
        pytest.skip("needs Debian's openmpi-bin")
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
        monkeypatch.setenv(name, "1")
    monkeypatch.setenv("OMPI_MCA_rmaps_base_oversubscribe", "1")
    # Both of the test's nodes are one machine, where shared-memory files would collide.
    monkeypatch.setenv("OMPI_MCA_btl", "self,tcp")
    monkeypatch.setenv("OMPI_MCA_btl_tcp_if_include", "lo")
    return f"MPI4PY_LIBMPI={library}"
