"""Running the installed command, and editing the files that it reads."""

import subprocess
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = Path(sysconfig.get_path("scripts"))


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
