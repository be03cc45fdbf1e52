"""Ctrl-C while the command is still loading, and the late loading that allows for it."""

import sys

import pytest
from support.commands import run

# The signal comes as the named module begins to load.
INTERRUPTED = """
import os, runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
loading = sys.argv.pop(1)
def hook(event, arguments):
    if event == "import" and arguments[0] == loading:
        os.kill(os.getpid(), signal.SIGINT)
sys.addaudithook(hook)
runpy.run_module("sdmgbs_decomp", run_name="__main__")
"""


@pytest.mark.parametrize("loading", ["numpy", "pydantic", "typer", "highspy"])
def test_ctrl_c_while_a_library_loads_gives_one_line(tmp_path, loading):
    done = run([sys.executable, "-c", INTERRUPTED, loading, "solve", "demo"], tmp_path)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "was interrupted" in done.stderr.splitlines()[-1]


def test_the_public_names_are_listed_before_they_are_used(tmp_path):
    program = """
import sdmgbs_decomp
assert {"solve", "Plan"} <= set(dir(sdmgbs_decomp))
assert not hasattr(sdmgbs_decomp, "absent")
from sdmgbs_decomp import *
from sdmgbs_decomp import errors
assert callable(scenarios) and InputError is errors.InputError
"""
    done = run([sys.executable, "-c", program], tmp_path)
    assert done.returncode == 0, done.stderr
