"""The figures of docs/performance.md. Run it on an otherwise idle machine.

python benchmarks/run.py targets|scaling|tight|4|16|160|1000 [METHOD...]
"""

import json
import shutil
import statistics
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import pandas as pd
from cases import write_case

OUT = Path("runs/benchmarks")
SCRIPTS = Path(sysconfig.get_path("scripts"))
PAPER_PLAN = Path(__file__).parents[1] / "scenarios/ieee123/paper-plan.json"
# The target gap and the time limit for each number of scenarios.
SETTINGS = {4: (0.01, 600), 16: (0.01, 600), 160: (0.015, 300), 1000: (0.02, 600)}
REPEATS = 3


def case(scenarios: int) -> Path:
    shutil.rmtree(folder := OUT / f"case-{scenarios}", ignore_errors=True)
    return write_case(scenarios, folder)


def measure(ranks: int, *arguments: object) -> dict[str, object]:
    """One whole process, from its start to its exit."""
    command = [SCRIPTS / "mpiexec", "-n", ranks, SCRIPTS / "sdmgbs", *arguments]
    began, run = time.monotonic(), OUT / "run"
    with (OUT / "log.txt").open("a") as log:
        words = [str(word) for word in (*command, "--out", run, "--overwrite")]
        done = subprocess.run(words, stdout=log, stderr=log, check=False)
    row: dict[str, object] = {"ranks": ranks, "seconds": round(time.monotonic() - began, 1)}
    if done.returncode:
        return row | {"status": f"exit {done.returncode}"}
    summary = json.loads((run / "summary.json").read_text())
    row["first_plan"] = float(pd.read_csv(run / "convergence.csv").dropna().seconds.iloc[0])
    keys = "scenarios", "method", "status", "objective", "bound", "gap", "peak_memory_mb"
    return row | {key: summary[key] for key in keys} | (summary["model_size"] or {})


def targets() -> None:
    """The repeats take turns, so that a slow minute of the machine hits all of them alike."""
    commands = [
        (2, "solve", "ieee123"),
        (1, "solve", "ieee123"),
        (2, "solve", "ieee123", "--ac"),
        (2, "solve", "ieee123", "--gap", 0.005),
        (2, "solve", "ieee123", "--gap", 0.015),
        (2, "solve", "ieee123", "--gap", 0.015, "--method", "ph"),
        (1, "evaluate", "ieee123", "--plan", PAPER_PLAN),
    ]
    laps = [[measure(*command) for command in commands] for _ in range(REPEATS)]
    for command, rows in zip(commands, zip(*laps, strict=True), strict=True):
        seconds = [row["seconds"] for row in rows]
        print(*command[1:], seconds, rows[seconds.index(statistics.median(seconds))])


def scaling() -> None:
    for ranks in (2, 1):
        print(measure(ranks, "solve", case(160), "--gap", 0.015), flush=True)


def tight() -> None:
    settings = case(16) / "case.toml"
    text = settings.read_text().replace("energy_budget_mwh = 10.0", "energy_budget_mwh = 6.0")
    settings.write_text(text)
    print(measure(2, "solve", settings.parent, "--time-limit", 180))


def methods(scenarios: int, names: list[str]) -> None:
    gap, limit = SETTINGS[scenarios]
    for name in names or ("benders", "ph", "ef"):
        options = "--method", name, "--gap", gap, "--time-limit", limit
        print(measure(2, "solve", case(scenarios), *options), flush=True)


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    what, *rest = sys.argv[1:]
    if what.isdigit():
        methods(int(what), rest)
    else:
        {"targets": targets, "scaling": scaling, "tight": tight}[what]()
