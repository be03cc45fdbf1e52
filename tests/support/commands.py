"""Running the installed command, and editing the files that it reads."""

import json
import os
import signal
import subprocess
import sysconfig
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = Path(sysconfig.get_path("scripts"))
# The demo never quite closes its gap, so this runs until it is stopped.
ENDLESS = ["demo", "--gap", "0", "--time-limit", "3000", "--no-report"]


def mpiexec(ranks):
    return [SCRIPTS / "mpiexec", "-n", str(ranks)]


def run(command, cwd):
    words = [str(word) for word in command]
    return subprocess.run(words, cwd=cwd, capture_output=True, text=True, timeout=600, check=False)


def sdmgbs(*arguments, cwd, ranks=None):
    return run([*(mpiexec(ranks) if ranks else ()), SCRIPTS / "sdmgbs", *arguments], cwd)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def wait_for(condition, seconds=300):
    """The limit only keeps a broken test from hanging."""
    until = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < until, "waited in vain"
        time.sleep(0.05)
    return found


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def processes_in(folder):
    """The live processes that work in this folder, with their environments."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (entry / "cwd").readlink().is_relative_to(folder):
                pairs = (entry / "environ").read_text(errors="replace").split("\0")
                found[int(entry.name)] = dict(x.split("=", 1) for x in pairs if "=" in x)
    return found


def rank_process(folder, rank):
    (pid,) = (p for p, env in processes_in(folder).items() if env.get("PMI_RANK") == str(rank))
    return pid


@contextmanager
def started(command, cwd):
    """A process in a group of its own. `finish()` returns its exit status and its output.

    `wait_until(condition)` fails with that output as soon as the process has ended.
    """
    with tempfile.TemporaryFile("a+") as output:
        words = [str(word) for word in command]
        process = subprocess.Popen(
            words, cwd=cwd, stdin=subprocess.DEVNULL, stdout=output, stderr=output, process_group=0
        )

        def said():
            return os.pread(output.fileno(), 1 << 24, 0).decode(errors="replace")

        def wait_until(condition):
            with suppress(AssertionError):
                wait_for(lambda: process.poll() is not None or condition())
            found = condition()
            assert found, f"status {process.poll()} after this:\n{said()}"
            return found

        def finish():
            wait_until(lambda: process.poll() is not None)
            return process.returncode, said()

        process.wait_until, process.finish = wait_until, finish
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
