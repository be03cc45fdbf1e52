"""Runs `sdmgbs` once for each line of standard input, and pays for the imports only once.

Each command has a process of its own, so its exit status and its output are a user's. A line is a
JSON list of a folder to work in, the files for output and errors, and the arguments.
"""

import gc
import json
import os
import sys

import pandas  # noqa: F401
import pyomo.environ  # noqa: F401

import sdmgbs_decomp.cli.commands  # noqa: F401
from sdmgbs_decomp.cli.main import main

gc.freeze()
for line in sys.stdin:
    folder, output, errors, arguments = json.loads(line)
    if not (child := os.fork()):
        os.chdir(folder)
        for stream, path in enumerate((output, errors), start=1):
            os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), stream)
        sys.argv[1:] = arguments
        main()
        sys.exit()
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
