"""Real SLURM daemons on loopback, with all their files in one temporary folder."""

import os
import random
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import tomli_w
from support.commands import ROOT, SCRIPTS, run, wait_for
from support.feeders import write_case

_CLUSTER = """\
ClusterName={name}
SlurmUser=root
SlurmctldHost=localhost
SlurmctldPort={port}
FirstJobId={first_job}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={munge}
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
PartitionName=first Nodes=ALL Default=YES
PartitionName=second Nodes=ALL
"""
_ACCOUNTING = """\
DbdHost=localhost
DbdPort={port}
CommunicationParameters=NoInAddrAny
SlurmUser=root
AuthInfo=socket={munge}
PidFile={home}/accounting.pid
StorageType=accounting_storage/mysql
StorageUser=root
"""


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as held:
        return held.getsockname()[1]


class Site:
    """Clusters that trust each other."""

    def __init__(self, stack):
        self._stack = stack
        # MPICH names its shared memory after the job id, and all sites share this machine's.
        self._first_job = 1000 * random.SystemRandom().randrange(1, 60_000)
        self.home = home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        self._log = stack.enter_context((home / "daemons.log").open("w"))
        self._munge, key = home / "munge.socket", home / "munge.key"
        key.touch(0o400)
        key.write_bytes(os.urandom(128))
        files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
        self._daemon("munged", "--foreground", "--force", f"--socket={self._munge}", *files)
        wait_for(self._munge.exists, 60)

    def _daemon(self, *command):
        # The daemons listen at the address of their host's name.
        private = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "-"]
        process = subprocess.Popen(
            [*private, *command], stdout=self._log, stderr=self._log, cwd=self.home
        )
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)

    def cluster(self, name, nodes, *settings):
        """Start one with two CPUs to a node. Returns its slurm.conf."""
        (home := self.home / name).mkdir()
        own = {"name": name, "home": home, "port": _free_port()}
        text = _CLUSTER.format(munge=self._munge, first_job=self._first_job, **own)
        lines = [f"NodeName={x} NodeHostname=localhost Port={_free_port()} CPUs=2" for x in nodes]
        (path := home / "slurm.conf").write_text(text + "\n".join([*lines, *settings, ""]))
        self._daemon("slurmctld", "-D", "-f", path)
        for node in nodes:
            self._daemon("slurmd", "-D", "-f", path, "-N", node)
        asking = ["env", f"SLURM_CONF={path}", "sinfo", "--noheader", "--format=%t"]
        wait_for(lambda: run(asking, home).stdout.split() == ["idle"], 120)
        return path

    def accounting(self):
        """Start the database through which clusters find each other. Returns their settings."""
        if not (shutil.which("slurmdbd") and shutil.which("mariadbd")):
            pytest.skip("needs Debian's slurmdbd and mariadb-server-core")
        (home := self.home / "accounting").mkdir()
        (home / "data").mkdir()
        files = f"--datadir={home}/data", f"--socket={home}/socket", f"--pid-file={home}/pid"
        small = "--innodb-log-file-size=4M", "--innodb-flush-log-at-trx-commit=0"
        private = "--skip-networking", "--skip-grant-tables"
        self._daemon("mariadbd", "--no-defaults", "--user=root", *files, *small, *private)
        wait_for((home / "socket").exists, 60)
        port, path = _free_port(), home / "slurmdbd.conf"
        path.touch(0o600)
        path.write_text(_ACCOUNTING.format(home=home, munge=self._munge, port=port))
        found_by = f"SLURM_CONF={home}/slurm.conf", f"MYSQL_UNIX_PORT={home}/socket"
        self._daemon("env", *found_by, "slurmdbd", "-D")
        wait_for(lambda: _listens(port), 60)
        return [
            "AccountingStorageType=accounting_storage/slurmdbd",
            "AccountingStorageHost=localhost",
            f"AccountingStoragePort={port}",
            f"AccountingStoragePass={self._munge}",
        ]


def _listens(port):
    with socket.socket() as asking:
        return not asking.connect_ex(("127.0.0.1", port))


@contextmanager
def site():
    programs = "munged", "slurmctld", "slurmd", "sbatch", "unshare"
    if os.geteuid() or not all(map(shutil.which, programs)):
        pytest.skip("starts a SLURM; needs root and slurmctld, slurmd, slurm-client and munge")
    with ExitStack() as stack:
        yield Site(stack)


@contextmanager
def using(configuration):
    """SLURM's commands talk to this cluster. Its jobs are cancelled afterwards."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(configuration))
        patch.setenv("PATH", f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}")
        try:
            yield
        finally:
            for job in set(_ask("squeue", "--noheader", "--format=%F").split()):
                _ask("scancel", job)
            wait_for(lambda: not _ask("squeue", "--noheader"))
        # The next test's job would wait for such a node, with no word of why.
        assert not _ask("sinfo", "--noheader", "--list-reasons")


def skip_without(plugin):
    """`srun --mpi=list` also names a plugin whose library is missing."""
    if "Invalid MPI type" in run(["srun", f"--mpi={plugin}", "true"], ROOT).stderr:
        pytest.skip(f"SLURM cannot load its {plugin} plugin; on Debian, install libpmix-dev")


def job_field(job, name):
    return _ask("squeue", "-h", "--states=all", "-j", job, "-O", name).strip()


def release(job):
    """A requeued job would wait for two minutes."""
    wait_for(lambda: (job_field(job, "RestartCnt"), job_field(job, "State")) == ("1", "PENDING"))
    # A node refuses a job that returns within the second in which it was withdrawn.
    time.sleep(3)
    assert run(["scontrol", "update", f"JobId={job}", "StartTime=now"], ROOT).returncode == 0


def write_sweep(path, grid, **slurm):
    grid = {"case": tiny_case(path.parent).name, "gap": 0.2} | grid
    path.write_text(tomli_w.dumps({"format": 1, "out": "out", "grid": grid, "slurm": slurm}))
    return path


def tiny_case(folder):
    """Two scenarios that take no time to solve."""
    if not (case := folder / "tiny").exists():
        write_case(case, [("grid", "a")], {"a": (400, True)}, outages={60: 0.5, 120: 0.5})
    return case


def _ask(*command):
    return run(command, ROOT).stdout
