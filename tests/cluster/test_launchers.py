"""Another MPI library, launchers that do not match the library, and ranks on separate hosts."""

import os
import shutil
import signal
import sys

import pytest
from support.commands import (
    ENDLESS,
    SCRIPTS,
    mpiexec,
    processes_in,
    run,
    started,
    summary,
    wait_for,
)

import sdmgbs_decomp as sdmgbs

SOLVE = [SCRIPTS / "sdmgbs", "solve", "demo", "--out", "run", "--no-report"]


def test_open_mpi_gives_the_same_plan(tmp_path, open_mpi, solved_demo):
    done = run(["env", open_mpi, "mpiexec.openmpi", "-n", "2", *SOLVE], tmp_path)
    assert done.returncode == 0, done.stderr
    stored = summary(tmp_path / "run")
    assert (stored["ranks"], stored["machine"]["mpi"][:8]) == (2, "Open MPI")
    assert stored["objective"] == pytest.approx(solved_demo.objective)


def test_started_ranks_use_the_sites_launcher_and_stop_on_ctrl_c(tmp_path, open_mpi):
    path = f"PATH={SCRIPTS}{os.pathsep}{os.environ['PATH']}"
    command = ["env", open_mpi, path, "sdmgbs", "solve", *ENDLESS, "--out", "run", "--ranks", "2"]
    with started(command, tmp_path) as job:
        job.wait_until((tmp_path / "run/convergence.csv").exists)
        os.killpg(job.pid, signal.SIGINT)
        status, output = job.finish()
    assert status == 0, output
    stored = summary(tmp_path / "run")
    assert (stored["status"], stored["machine"]["mpi"][:8]) == ("interrupted", "Open MPI")


@pytest.mark.parametrize("library", ["MPICH", "Open MPI"])
def test_the_other_librarys_launcher_is_refused(tmp_path, open_mpi, library):
    launchers = {
        "MPICH": ["mpiexec.openmpi", "-n", "2"],
        "Open MPI": ["env", open_mpi, *mpiexec(2)],
    }
    done = run([*launchers[library], *SOLVE], tmp_path)
    assert done.returncode == 2
    assert done.stderr.count(f"cannot see each other, as the MPI library is {library}.") == 1
    assert not list(tmp_path.iterdir())


def test_a_library_that_is_not_there(tmp_path):
    done = run(["env", "MPI4PY_LIBMPI=absent.so", *SOLVE], tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: MPI4PY_LIBMPI: cannot load")


@pytest.fixture
def hosts(tmp_path):
    """Two network namespaces on one wire, by their addresses."""
    names = {f"10.203.0.{n}": f"sdmgbs-{os.getpid()}-{n}" for n in (1, 2)}
    first, second = names.values()
    if not shutil.which("ip") or run(["ip", "netns", "add", first], tmp_path).returncode:
        pytest.skip("needs root and iproute2 to make network namespaces")
    steps = [f"netns add {second}", f"-n {first} link add wire type veth peer wire netns {second}"]
    for address, name in names.items():
        steps += [f"-n {name} address add {address}/24 dev wire"]
        steps += [f"-n {name} link set {device} up" for device in ("lo", "wire")]
    try:
        for step in steps:
            assert run(["ip", *step.split()], tmp_path).returncode == 0, step
        # The kernel takes up to a second to mark a link as running, and UCX passes over others.
        shown = [["ip", "-n", name, "link", "show", "wire"] for name in names.values()]
        wait_for(lambda: all("state UP" in run(x, tmp_path).stdout for x in shown), 60)
        yield names
    finally:
        for name in names.values():
            run(["ip", "netns", "delete", name], tmp_path)


def test_two_hosts_that_share_neither_the_case_nor_the_run(tmp_path, hosts, solved_demo):
    (near, first), (_, second) = hosts.items()
    work = tmp_path / "work"
    sdmgbs.init("demo", work / "town")
    # In place of ssh. The far host has its own name and memory, and an empty, read-only folder.
    (shell := tmp_path / "remote-shell").write_text(f"""#!/bin/sh
shift 2
exec ip netns exec {second} unshare --mount --uts --ipc sh -ec "
  hostname far; mount -t tmpfs none /dev/shm; mount -t tmpfs -o ro none '{work}'; cd '{work}'
  exec $*"
""")
    shell.chmod(0o755)
    remote = ["-hosts", ",".join(hosts), "-localhost", near, "-launcher", "ssh"]
    launcher = ["ip", "netns", "exec", first, *mpiexec(2), *remote, "-launcher-exec", shell]
    solve = [SCRIPTS / "sdmgbs", "solve", "town", "--out", "run", "--no-report"]
    where = run([*launcher, "sh", "-c", "echo $PMI_RANK $(ls)"], work)
    assert sorted(where.stdout.splitlines()) == ["0 town", "1"], where.stderr
    done = run([*launcher, *solve], work)
    assert done.returncode == 0, done.stderr
    stored = summary(work / "run")
    assert (stored["ranks"], stored["objective"]) == (2, pytest.approx(solved_demo.objective))
    assert sdmgbs.verify(work / "run").passed


@pytest.fixture
def stuck_launcher(tmp_path):
    """A program whose mpiexec starts no rank and heeds no signal, as when its srun has failed."""
    (script := tmp_path / "mpiexec").write_text("#!/bin/sh\ntrap '' TERM; touch up; sleep 600\n")
    script.chmod(0o755)
    change = f"import sdmgbs_decomp.parallel.started_ranks as s; s.mpiexec = lambda: '{script}'"
    main = "from sdmgbs_decomp.cli.main import main; main()"
    arguments = *SOLVE[1:], "--ranks", "2"
    return lambda more="": [sys.executable, "-c", f"{change}\n{more}\n{main}", *arguments]


def test_a_signal_ends_a_command_whose_launcher_hangs(tmp_path, stuck_launcher):
    with started(stuck_launcher(), tmp_path) as job:
        job.wait_until((tmp_path / "up").exists)
        job.terminate()
        assert job.finish() == (1, "Error: the run was interrupted before its ranks had started\n")
    wait_for(lambda: not processes_in(tmp_path), 30)


def test_a_launcher_that_hangs_is_given_up(tmp_path, stuck_launcher):
    done = run(stuck_launcher("s._STARTING_SECONDS = s._ENDING_SECONDS = 0.5"), tmp_path)
    assert done.returncode == 1
    assert done.stderr.endswith("mpiexec started no ranks in 0.5 s\n")
    wait_for(lambda: not processes_in(tmp_path), 30)
