"""Commands that srun starts, and commands typed inside an allocation."""

import os
import pty
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from cluster.scheduler import job_field, skip_without, using, write_sweep
from support.commands import ENDLESS, processes_in, rank_process, run, started, summary, wait_for

SOLVE = ["sdmgbs", "solve", "--gap", "0.2", "--no-report"]
MAIN = "from sdmgbs_decomp.cli.main import main; main()"


def type_in(folder, options, *commands):
    """At the prompt of `srun --pty bash`, until one fails. Returns what the terminal showed."""
    terminal, device = pty.openpty()
    words = ["timeout", "--foreground", "300", "srun", *options, "--pty", "bash", "--norc"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), device)
    with (
        subprocess.Popen(words, cwd=folder, **streams) as shell,
        os.fdopen(terminal, "r+b", 0) as keys,
    ):
        os.close(device)
        shown = b""
        with suppress(OSError):
            while b"bash-" not in shown:
                shown += keys.read(4096)
            keys.write(f"{' && '.join(commands)}; exit\n".encode())
            while more := keys.read(4096):
                shown += more
    assert shell.returncode == 0, shown.decode()
    return shown.decode()


@pytest.fixture(scope="session")
def _binding(slurm_site):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two CPUs")
    return slurm_site.cluster("binding", ["bound"], "TaskPlugin=task/affinity")


@pytest.fixture
def binding(_binding):
    """A cluster that binds each task to its CPU."""
    with using(_binding):
        yield


def test_every_way_to_solve_works_at_an_interactive_prompt(tmp_path, slurm):
    skip_without("pmix")
    write_sweep(tmp_path / "sweep.toml", {})
    solve = shlex.join([*SOLVE, "tiny", "--out"])
    shown = type_in(
        tmp_path,
        ["--mpi=pmix"],
        '[ "$PMIX_RANK" = 0 ]',
        f"{solve} alone",
        f"{solve} started --ranks 2",
        f"mpiexec -launcher fork -n 2 {solve} launched",
        "sdmgbs sweep sweep.toml",
    )
    assert [summary(tmp_path / x)["ranks"] for x in ("alone", "started", "launched")] == [1, 2, 2]
    assert shown.count("Objective") >= 2
    assert "Runs: 1 done" in shown


def test_a_prompt_with_several_tasks_is_no_rank_but_a_step_inside_it_is(tmp_path, binding, tiny):
    solve = shlex.join([*SOLVE, str(tiny), "--out"])
    shown = type_in(
        tmp_path,
        ["-n2", "--mpi=pmi2"],
        f"{solve} started --ranks 2",
        f"srun --overlap -n2 {solve} step",
        f"sbatch -n1 --wrap {shlex.quote(f'{solve} job')}",
    )
    assert "all 2 ranks run on this machine, where they share 1 CPU;" in shown
    job = shown.split("Submitted batch job")[1].split()[0]
    assert wait_for(lambda: {job_field(job, "State")} & {"COMPLETED", "FAILED"}) == {"COMPLETED"}
    assert [summary(tmp_path / x)["ranks"] for x in ("started", "step", "job")] == [2, 2, 1]


def test_open_mpi_works_in_a_step_of_one_task(tmp_path, slurm, open_mpi, tiny):
    solve = shlex.join([*SOLVE, str(tiny), "--out"])
    script = f"{solve} alone && {solve} started --ranks 2"
    done = run(["srun", "-n1", "env", open_mpi, "sh", "-c", script], tmp_path)
    assert done.returncode == 0, done.stderr
    assert [summary(tmp_path / name)["ranks"] for name in ("alone", "started")] == [1, 2]


def test_started_ranks_stay_on_their_node_and_need_no_srun(tmp_path, slurm, tiny):
    # The outer step takes every CPU, so another srun would wait for ever.
    script = f"[ $SLURM_PROCID != 0 ] || {shlex.join([*SOLVE, str(tiny)])} --out run --ranks 2"
    site = ["env", "HYDRA_BOOTSTRAP=slurm", "HYDRA_LAUNCHER_EXTRA_ARGS=--external-launcher"]
    done = run(["srun", "-N2", "-n4", *site, "sh", "-c", script], tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Warning: all 2 ranks run on this machine") == 1
    assert summary(tmp_path / "run")["ranks"] == 2


@pytest.mark.parametrize("kind", ["none", "pmix"])
def test_tasks_that_cannot_see_each_other_are_refused(tmp_path, slurm, kind):
    skip_without(kind)
    done = run(["srun", "-n2", f"--mpi={kind}", "-N1", "sdmgbs", "solve", "demo"], tmp_path)
    assert done.returncode == 2
    assert done.stderr.count(f"srun --mpi={kind} started cannot see each other") == 1
    assert "Start them with srun --mpi=pmi2" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["none", "pmi2"])
def test_tasks_that_say_that_they_are_alone_each_solve(tmp_path, slurm, tiny, kind):
    done = run(["srun", "-n2", f"--mpi={kind}", *SOLVE, tiny, "--ranks", "1"], tmp_path)
    assert (done.returncode, done.stdout.count("Objective")) == (0, 2), done.stderr
    assert [summary(folder)["ranks"] for folder in tmp_path.glob("runs/*")] == [1, 1]


def test_a_killed_task_ends_a_step_that_srun_would_leave_running(tmp_path, slurm):
    srun = ["srun", "-N2", "-n2", "--mpi=pmi2", "sdmgbs", "solve", *ENDLESS, "--out", "run"]
    with started(srun, tmp_path) as job:
        job.wait_until((tmp_path / "run/convergence.csv").exists)
        mapped = Path(f"/proc/{(victim := rank_process(tmp_path, 1))}/maps").read_text().split()
        os.kill(victim, signal.SIGKILL)
        status, output = job.finish()
    assert status != 0
    assert output.count("Error:") == output.count("Rank 1 is gone") == 1
    wait_for(lambda: not processes_in(tmp_path), 30)
    # The next job with this id would start on what is left.
    assert not [x for x in mapped if x.startswith("/dev/shm/mpich") and Path(x).exists()]


def test_a_rank_that_holds_the_global_lock_is_not_taken_for_dead(tmp_path, slurm):
    # The first rank looks thousands of times, and gives a verdict no time, while the other holds.
    program = """
import ctypes
from sdmgbs_decomp.parallel.launchers import start_mpi
start_mpi()
from sdmgbs_decomp.parallel import faults as world
world._LOOK_SECONDS, world._MOURNING_SECONDS = 0.001, 0.5
with world.all_ranks() as comm:
    ctypes.PyDLL(None).sleep(3 * comm.rank)
    print(comm.gather(comm.rank))
"""
    done = run(["srun", "-N2", "-n2", "--mpi=pmi2", sys.executable, "-c", program], tmp_path)
    assert (done.returncode, done.stdout) == (0, "[0, 1]\n" * 2), done.stderr


def test_the_extensive_form_borrows_the_cpus_of_bound_ranks(tmp_path, binding, tiny):
    program = f"""
import os, highspy
solve = highspy.Highs.run
def noted(highs):
    print("threads", highs.getOptionValue("threads")[1], "on", len(os.sched_getaffinity(0)))
    return solve(highs)
highspy.Highs.run = noted
{MAIN}
"""
    srun = ["srun", "-n2", "--mpi=pmi2", "--cpu-bind=threads", sys.executable, "-c", program]
    done = run([*srun, "solve", tiny, "--method", "ef", "--gap", "1e-4", "--no-report"], tmp_path)
    assert done.returncode == 0, done.stderr
    seen = {line for line in done.stdout.splitlines() if line.startswith("threads")}
    assert seen == {"threads 1 on 1", "threads 2 on 2"}
