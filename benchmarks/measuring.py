"""One whole process, from its start to its exit, and what its run folder says."""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

HERE = Path(__file__).resolve().parents[1]
OUT = HERE / "runs/benchmarks"

Row = dict[str, object]


def measured(name: str, *arguments: object, ranks: int = 2, checkout: Path = HERE) -> Row:
    """`near` is the time of the first plan within 5 % of the last."""
    run = OUT / "runs" / name
    words = [sys.executable, "-m", "sdmgbs_decomp", *arguments, "--ranks", ranks, "--overwrite"]
    began, environment = time.monotonic(), os.environ | {"PYTHONPATH": str(checkout)}
    with (OUT / f"{name}.log").open("w") as log:
        command = [str(word) for word in (*words, "--out", run)]
        done = subprocess.run(
            command, cwd=checkout, env=environment, stdout=log, stderr=log, check=False
        )
    row: Row = {"name": name, "ranks": ranks, "seconds": round(time.monotonic() - began, 1)}
    if done.returncode:
        return row | {"status": "no plan", "gap": math.inf}
    if not (run / "summary.json").exists():
        return row | {"status": "study"}
    summary = json.loads((run / "summary.json").read_text())
    history, last = pd.read_csv(run / "convergence.csv"), summary["objective"]
    plans = history.dropna(subset="objective")
    near = plans[plans.objective <= last + 0.05 * abs(last)]
    row |= {"first": float(plans.seconds.iloc[0]), "near": float(near.seconds.iloc[0])}
    keys = "status", "objective", "bound", "gap", "peak_memory_mb", "time_limit_seconds"
    keys += "benefit_gap", "iterations", "plan_from"
    return row | {key: summary.get(key) for key in keys} | _of_iterations(history)


def _of_iterations(history: pd.DataFrame) -> Row:
    """The mean time of an iteration that tried no plan, and what hedging began and ended with."""
    if "method_iteration" not in history:
        return {}
    ends = history.method_iteration
    own = ends.notna() & ends.shift().notna()
    row: Row = (
        {"iteration_seconds": round(history.seconds.diff()[own].mean(), 2)} if own.any() else {}
    )
    if len(hedged := history.dropna(subset="primal_residual")):
        for name in ("objective", "primal_residual", "dual_residual"):
            known = hedged[name].dropna().round(4).tolist()
            row[f"{name}s"] = known[:1] + known[-1:]
    return row
