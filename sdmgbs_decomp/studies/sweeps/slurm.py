"""A sweep's runs as SLURM job arrays: their scripts, submitting them, and what the queue holds."""

import hashlib
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.parallel.launchers import outside_job
from sdmgbs_decomp.studies.sweeps.folder import ATTEMPT, Job, SweepFolder, Task
from sdmgbs_decomp.studies.sweeps.settings import SlurmSettings

# SLURM's default MaxArraySize allows no more.
_MOST_TASKS = 1000
_BODY = """
cd {folder} || exit 1
# It would send scontrol to another cluster's job of the same id.
unset SLURM_CLUSTERS
case $SLURM_ARRAY_TASK_ID in
{cases}
esac
exec >>"logs/$name.log" 2>&1
echo "{attempt}$(date '+%F %T'), job ${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID"
{modules}
# Every launcher passes SIGUSR1 on, and the ranks then write their best plan.
trap 'ending=warned; kill -USR1 $ranks' USR1
trap 'ending=cancelled; kill -USR1 $ranks' TERM
{launcher} {python} -m sdmgbs_decomp "$@" &
ranks=$!
while wait $ranks; status=$?; kill -0 $ranks 2>/dev/null; do :; done

if [[ $status = 0 ]]; then
  grep -q '"status": "interrupted"' "runs/$name/summary.json" || exit 0
elif [[ ${{ending-}} != warned ]]; then
  exit $status
fi
if [[ ${{ending-}} != cancelled && ${{SLURM_RESTART_COUNT:-0}} -lt {requeues} ]]; then
  scontrol requeue "${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID"
fi
exit $status
"""


def arguments(task: Task) -> list[str]:
    """Of `sdmgbs`, in the sweep's folder, for ranks that are already running."""
    options = task.options
    return [
        "evaluate" if options.plan else "solve",
        str(options.case),
        *options.flags(),
        "--out",
        str(options.out),
        "--resume",
        "--no-report",
    ]


def arrays(tasks: list[Task]) -> Iterator[list[Task]]:
    """The tasks of one array all get the same resources."""

    def ranks(task: Task) -> int:
        return task.options.ranks or 1

    for _, group in itertools.groupby(sorted(tasks, key=ranks), ranks):
        while part := list(itertools.islice(group, _MOST_TASKS)):
            yield part


def _options(folder: Path, tasks: list[Task], settings: SlurmSettings) -> list[str]:
    """Those of sbatch. Of two that set the same thing, the later one counts."""
    ranks, path = tasks[0].options.ranks or 1, str(folder.resolve())
    if not path.isprintable() or "\\" in path or "%" in path:
        raise bad_input(folder, "", "SLURM cannot take a path with %, \\ or a control character")
    throttle = f"%{settings.most_at_once}" if settings.most_at_once else ""
    wanted = {
        "job-name": _job_name(folder),
        "array": f"0-{len(tasks) - 1}{throttle}",
        "ntasks": ranks,
        "nodes": settings.nodes and min(settings.nodes, ranks),
        "time": settings.time,
        "partition": settings.partition,
        "account": settings.account,
        "signal": f"B:USR1@{settings.warning}",
        "chdir": path,
        "output": "logs/slurm-%A.log",
        "open-mode": "append",
    }
    own = [f"--{key}={value}" for key, value in wanted.items() if value]
    return [*own, "--requeue", *settings.options]


def script(folder: Path, tasks: list[Task], settings: SlurmSettings) -> str:
    head = [f"#SBATCH {shlex.quote(x)}" for x in _options(folder, tasks, settings)]
    modules = ["type module >/dev/null 2>&1 || source /etc/profile"] * bool(settings.modules)
    for name in map(shlex.quote, settings.modules):
        modules.append(
            f"module load {name} || {{ echo Error: cannot load module {name}; exit 2; }}"
        )
    body = _BODY.format(
        folder=shlex.quote(str(folder.resolve())),
        cases="\n".join(
            f"  {number}) name={shlex.quote(task.name)}; set -- {shlex.join(arguments(task))} ;;"
            for number, task in enumerate(tasks)
        ),
        attempt=ATTEMPT,
        modules="".join(f"{line}\n" for line in modules),
        launcher=shlex.join(settings.launcher),
        python=shlex.quote(sys.executable),
        requeues=settings.requeues,
    )
    return "\n".join(["#!/bin/bash", *head, body])


def submit(folder: SweepFolder, tasks: list[Task], settings: SlurmSettings) -> str:
    """Returns the array's job id, with its cluster if sbatch names one."""
    # The job would inherit the CPU binding and the memory of one that it is submitted from.
    environment = outside_job() if "SLURM_JOB_ID" in os.environ else dict(os.environ)
    # With it, sbatch would return only when the job has ended, and the job would go unrecorded.
    environment.pop("SBATCH_WAIT", None)
    # SBATCH_ variables override the lines of the script, but not the command line.
    command = ["sbatch", "--parsable", *_options(folder.path, tasks, settings)]
    answer = _ask(command, environment, text := script(folder.path, tasks, settings))
    if not (found := re.findall(r"^(\d+)(?:;([\w.-]+))?$", answer, re.MULTILINE)):
        raise bad_input("sbatch", "", f"gave no job id, but '{' '.join(answer.split())}'")
    job, cluster = found[-1]
    folder.record({x.name: Job(f"{job}_{n}", cluster or None) for n, x in enumerate(tasks)})
    name = f"{job}-{cluster}" if cluster else job
    (folder.path / "logs" / f"slurm-{name}.sbatch").write_text(text, encoding="utf-8")
    return f"{job} on cluster {cluster}" if cluster else str(job)


def queue(folder: SweepFolder) -> dict[Job, str]:
    """Whether each task that SLURM still holds is queued or running."""
    if not shutil.which("squeue"):
        return {}
    # A user's defaults for squeue could hide jobs, which would then be submitted twice.
    hiding = ("SQUEUE_", "SLURM_CLUSTERS")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(hiding)}
    # Jobs are asked for by id, since the user or the site may give them any name.
    ids = defaultdict[str | None, set[str]](set)
    for entry in folder.entries.values():
        if entry.job:
            ids[entry.cluster].add(entry.job.partition("_")[0])
    states, here = {}, str(folder.path.resolve())
    for cluster, own in ids.items():
        # squeue fails on a job that it has forgotten, unless it is given a list of several.
        jobs = ",".join([*own, min(own)])
        asking = ["squeue", "--noheader", "--all", "--array", f"--jobs={jobs}", "--format=%i %T %Z"]
        answer = _ask([*asking, f"--clusters={cluster}"] if cluster else asking, environment)
        for job, state, directory in re.findall(r"^(\d\S*) (\w+) ?(.*)", answer, re.MULTILINE):
            # SLURM uses an id again in time, and a copy of a sweep has the ids of the original.
            if not directory or directory == here:
                states[Job(job, cluster)] = "queued" if state == "PENDING" else "running"
    return states


def _job_name(folder: Path) -> str:
    return "sdmgbs-" + hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:8]


def _ask(command: list[str], environment: dict[str, str], given: str = "") -> str:
    if not shutil.which(command[0]):
        raise bad_input("--slurm", "", f"needs {command[0]}, which is not on the PATH")
    done = subprocess.run(
        command, input=given, capture_output=True, text=True, env=environment, check=False
    )
    if done.returncode:
        raise bad_input(
            command[0], "", " ".join(done.stderr.replace(f"{command[0]}: ", "").split())
        )
    return done.stdout
